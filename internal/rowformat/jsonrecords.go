package rowformat

import (
	"bytes"
	"fmt"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// jsonPlace is where a text has got to, outside its objects.
type jsonPlace uint8

const (
	atTop jsonPlace = iota
	afterBracket
	afterComma
	afterItem
)

// jsonRecords cuts a text into the objects that are its rows. It checks only what lies between them.
type jsonRecords struct {
	*window
	text   []byte // the current object
	first  int    // the line on which it begins
	onLine int    // how many objects have begun on that line
	place  jsonPlace
	count  int
	byLine bool // the first object had a line to itself, so the others need not be scanned for their end
}

func (r *jsonRecords) next() (bool, error) {
	if found, err := r.skipGap(); !found {
		return false, err
	}
	if r.count == 1 {
		r.byLine = r.place == atTop && r.byLine && r.line > r.first
	}
	if r.count++; r.line != r.first {
		r.first, r.onLine = r.line, 0
	}
	r.onLine++
	end := 0
	if r.byLine && r.place == atTop && r.onLine == 1 {
		length := r.find('\n', 0)
		if line := bytes.TrimRight(r.data[:length], " \t\r"); line[len(line)-1] == '}' && !bytes.Contains(line, []byte("}{")) {
			end = len(line)
		}
	}
	if end == 0 {
		end = r.objectEnd()
		r.line += bytes.Count(r.data[:end], []byte("\n"))
	}
	if r.count == 1 {
		r.byLine = r.line == r.first
	}
	if r.place != atTop {
		r.place = afterItem
	}
	r.text = r.take(end)
	return r.err() == nil, r.err()
}

// skipGap moves to the next object.
func (r *jsonRecords) skipGap() (bool, error) {
	for i := 0; r.has(i); {
		switch c := r.data[i]; {
		case c == '\n':
			r.line++
		case isSpace(c):
			i++
			continue
		case c == '{' && r.place != afterItem:
			r.take(i)
			return true, nil
		case c == '[' && r.place == atTop:
			r.place = afterBracket
		case c == ',' && r.place == afterItem:
			r.place = afterComma
		case c == ']' && (r.place == afterItem || r.place == afterBracket):
			r.place = atTop
		default:
			if r.take(i); r.place != atTop || !r.skipMark() {
				return false, r.unexpected()
			}
			i = 0
			continue
		}
		r.take(i + 1)
		i = 0
	}
	if err := r.err(); err != nil || r.place == atTop {
		return false, err
	}
	return false, r.in.errorAt(r.line, "", fault.Invalid.Errorf("broken JSON: the input ends before the ] of its array"))
}

func (r *jsonRecords) unexpected() error {
	if err := r.in.refuseForeign(r.data); err != nil && r.count == 0 {
		return err
	}
	text, _, _ := bytes.Cut(r.data, []byte("\n"))
	if r.place == afterItem {
		return r.in.errorAt(r.line, "", fault.Invalid.Errorf("broken JSON: expected a comma or ] at %s", schema.QuoteText(text)))
	}
	return r.in.errorAt(r.line, "", fault.Invalid.Errorf("%s is not a JSON object, which each row must be", schema.QuoteText(text)))
}

// objectEnd finds the end of the object that data begins with. Of a broken one it takes enough to show what is wrong.
func (r *jsonRecords) objectEnd() int {
	depth, quoted := 0, false
	for i := 0; r.has(i); i++ {
		if quoted {
			if i += plainLength(r.data[i:]); i == len(r.data) {
				i--
				continue
			}
		}
		switch c := r.data[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted && c == '\n':
			return i
		case quoted:
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return len(bytes.TrimRight(r.data, " \t\r\n"))
}

// errorAt says where a byte of the current object is.
func (r *jsonRecords) errorAt(offset int, column string, err error) error {
	place := r.in.line(r.first + bytes.Count(r.text[:min(offset, len(r.text))], []byte("\n")))
	if r.onLine > 1 && bytes.IndexByte(r.text, '\n') < 0 {
		place = fmt.Sprintf("%s, object %d", place, r.onLine)
	}
	return errorIn(place, column, err)
}
