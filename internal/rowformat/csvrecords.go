package rowformat

import (
	"bytes"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// dialect is how a CSV file sets its fields and rows apart.
type dialect struct {
	delimiter byte
	newline   byte
	trimLeft  bool // a space follows each delimiter
	trimRight bool // lines end in spaces

	commaNumbers bool // the first rows have a number such as 1,5
}

// cell is a field without its quotes.
type cell struct {
	text   []byte
	quoted bool
}

func (c cell) blank() bool { return !c.quoted && len(bytes.TrimSpace(c.text)) == 0 }

// maxCells leaves room for the empty columns that spreadsheets add.
const maxCells = 2 * schema.MaxLeaves

// csvRecords cuts a text into rows, and those into cells.
type csvRecords struct {
	*window
	dialect
	text  []byte // the current row, without its end
	first int    // the line on which it begins
	valid bool   // it is UTF-8
	cells []cell

	notWestern bool // the encoding is given, or has shown itself as UTF-8
	western    bool // rows have been read as Windows-1252
	converted  []byte
	unescaped  []byte
}

// next moves to the next row, blank or not.
func (r *csvRecords) next() (bool, error) {
	if r.skipMark() {
		r.notWestern = true
	}
	if !r.has(0) {
		return false, r.err()
	}
	r.first = r.line
	end := r.find(r.newline, 0)
	for at := 0; ; {
		i := bytes.IndexByte(r.data[at:end], '"')
		if i < 0 {
			break
		}
		if at += i + 1; !r.opensField(r.data[:at-1]) {
			continue
		}
		at = r.quoteEnd(at)
		if at > end {
			r.line += bytes.Count(r.data[end:at], []byte{r.newline})
			end = r.find(r.newline, at)
		}
	}
	if err := r.err(); err != nil && end == len(r.data) {
		return false, err
	}
	r.line++
	r.text = bytes.TrimSuffix(r.take(min(end+1, len(r.data)))[:end], []byte("\r"))
	r.decode()
	return true, nil
}

// opensField reports whether a quote after this text is the start of a field, unlike the one in 5" nails.
func (d *dialect) opensField(before []byte) bool {
	i := len(before) - 1
	for i >= 0 && before[i] == ' ' && d.delimiter != ' ' {
		i--
	}
	return i < 0 || before[i] == d.delimiter
}

// quoteEnd returns the place after the quote that closes a field, or the end of the text.
func (r *csvRecords) quoteEnd(at int) int {
	for {
		if at = r.find('"', at); at == len(r.data) {
			return at
		}
		if !r.has(at+1) || r.data[at+1] != '"' {
			return at + 1
		}
		at += 2
	}
}

// decode takes a file that is not UTF-8 for Windows-1252, as long as it reads like that. A file that is some of each is
// refused.
func (r *csvRecords) decode() {
	if r.valid = isASCII(r.text); r.valid {
		return
	}
	if r.valid = !r.western && utf8.Valid(r.text); r.valid || r.notWestern {
		r.notWestern = true
		return
	}
	if r.converted, r.valid = appendWestern(r.converted[:0], r.text); r.valid {
		r.text, r.western = r.converted, true
	}
}

// split fills cells. After an error they hold the fields before the broken one.
func (r *csvRecords) split() error {
	r.cells, r.unescaped = r.cells[:0], r.unescaped[:0]
	rest := r.text
	if r.trimRight {
		rest = bytes.TrimRight(rest, " ")
	}
	for len(r.cells) < maxCells {
		if len(rest) > 0 && rest[0] == ' ' && r.delimiter != ' ' {
			if trimmed := bytes.TrimLeft(rest, " "); r.trimLeft || len(trimmed) > 0 && trimmed[0] == '"' {
				rest = trimmed
			}
		}
		c, end := cell{}, 0
		if len(rest) > 0 && rest[0] == '"' {
			var err error
			if c, end, err = r.quotedCell(rest); err != nil {
				return err
			}
		} else {
			end = indexOrEnd(rest, r.delimiter)
			c.text = rest[:end]
		}
		if !r.valid && (r.western && !isASCII(c.text) || !utf8.Valid(c.text)) {
			return r.encodingError(c.text)
		}
		if r.cells = append(r.cells, c); end == len(rest) {
			return nil
		}
		rest = rest[end+1:]
	}
	return fault.OverLimit.Errorf("there are more columns than the limit of %d", schema.MaxLeaves)
}

func (r *csvRecords) encodingError(text []byte) error {
	if utf8.Valid(text) {
		return fault.Invalid.Errorf("%s is UTF-8, but earlier lines are not; save the file in one encoding, or %s",
			schema.QuoteText(text), encodingAdvice)
	}
	encoding := r.in.Options.Encoding
	if encoding == "" {
		encoding = "UTF-8"
	}
	return fault.Invalid.Errorf("%s is not valid %s; %s", schema.QuoteText(text), encoding, encodingAdvice)
}

func indexOrEnd(text []byte, c byte) int {
	if i := bytes.IndexByte(text, c); i >= 0 {
		return i
	}
	return len(text)
}

// quotedCell reads the field that a text begins with, and returns where it ends.
func (r *csvRecords) quotedCell(text []byte) (c cell, end int, _ error) {
	start, from := len(r.unescaped), 1
	for {
		if end = from + indexOrEnd(text[from:], '"'); end == len(text) {
			return c, 0, fault.Invalid.Errorf("the quote that begins %s is never closed", schema.QuoteText(text))
		}
		if end+1 == len(text) || text[end+1] != '"' {
			break
		}
		r.unescaped, from = append(r.unescaped, text[from:end+1]...), end+2
	}
	if c = (cell{text: text[from:end], quoted: true}); from > 1 {
		r.unescaped = append(r.unescaped, c.text...)
		c.text = r.unescaped[start:]
	}
	closing := end
	if end += 1 + indexOrEnd(text[end+1:], r.delimiter); len(bytes.TrimLeft(text[closing+1:end], " ")) == 0 {
		return c, end, nil
	}
	// Most programs that write tabs never quote, so there a field may just begin with a quote.
	if r.delimiter == '\t' && !bytes.ContainsAny(text[:end], "\t\r\n") {
		return cell{text: text[:end]}, end, nil
	}
	return c, 0, fault.Invalid.Errorf(`%s goes on after its closing quote; a quote inside quotes is written ""`,
		schema.QuoteText(text[:end]))
}
