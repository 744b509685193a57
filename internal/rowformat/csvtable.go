package rowformat

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// heading is a column of a CSV file.
type heading struct {
	name    string
	column  int  // its place in the schema, or -1
	unnamed bool // the header leaves it blank, so it counts only if it has values
}

// csvTable reads the rows below a header.
type csvTable struct {
	csvRecords
	headings   []heading
	headerLine int
	header     []byte // as it is written
	needed     int    // the cells that a row must have
	unread     bool   // the current row is the first of a file without a header
}

func openCSV(ctx context.Context, in Input, s schema.Schema) (*csvTable, error) {
	t := &csvTable{csvRecords: csvRecords{window: in.window(ctx)}}
	if err := t.findLayout(s, false); err != nil {
		return nil, err
	}
	if more, err := t.nextRow(); !more {
		return t, err
	}
	t.headerLine = t.first
	if in.Options.Header == NoHeader {
		t.numberColumns(s)
		return t, nil
	}
	if err := t.readHeader(s); err != nil {
		return nil, in.errorAt(t.first, "", err)
	}
	return t, nil
}

func numberedName(i int) string { return fmt.Sprintf("column%d", i+1) }

func (t *csvTable) numberColumns(s schema.Schema) {
	t.unread, t.needed = true, len(t.cells)
	for i := range t.cells {
		if i < len(s) {
			t.headings = append(t.headings, heading{name: s[i].Name, column: i})
		} else {
			t.headings = append(t.headings, heading{name: numberedName(i), column: -1, unnamed: len(s) > 0})
		}
	}
}

func (t *csvTable) readHeader(s schema.Schema) error {
	names, exact := newNameMatcher(s), t.in.Format == CSVExact
	taken, matched, spaced := map[string]string{}, false, len(t.cells) > 1
	for i, c := range t.cells {
		spaced = spaced && (i == 0 || c.quoted || bytes.HasPrefix(c.text, []byte(" ")))
		h := heading{name: string(c.text)}
		if _, known := names.exact[h.name]; !known && !exact {
			h.name = string(bytes.TrimSpace(c.text))
		}
		if h.unnamed = h.name == ""; h.unnamed {
			h.name = numberedName(i)
		} else {
			t.needed = i + 1
		}
		target := h.name
		if h.column = names.find(h.name); h.column >= 0 {
			target, matched = s[h.column].Name, true
		}
		if other, ok := taken[target]; ok && (h.column >= 0 || !t.in.IgnoreUnknown) {
			return fault.Invalid.Errorf("the header has both %s and %s, which name one column; rename or remove one",
				schema.QuoteText([]byte(other)), schema.QuoteText([]byte(h.name)))
		}
		taken[target], t.headings = h.name, append(t.headings, h)
	}
	t.header = bytes.Clone(t.text)
	if exact {
		return nil
	}
	t.trimLeft = spaced && bytes.Contains(t.text, []byte{t.delimiter, ' '})
	t.trimRight = t.delimiter != ' ' && bytes.HasSuffix(t.text, []byte(" "))
	i := slices.IndexFunc(t.headings, func(h heading) bool { return looksLikeValue([]byte(h.name)) })
	switch {
	case matched:
	case i >= 0 && t.in.Options.Header == FindHeader:
		return fault.Invalid.Errorf("%s looks like a value, not the name of a column; pass --no-header if the file has "+
			"no header, --skip-rows if it is further down, or --header if this is it", schema.QuoteText([]byte(t.headings[i].name)))
	case len(s) > 0:
		// This is no ErrUnknownColumn, or a table that adds columns would take a row of data for new ones.
		return fault.Invalid.Errorf("the header %s names none of the columns, which are %s; pass --no-header if the file "+
			"has no header, --skip-rows if it is further down, or --delimiter", schema.QuoteText(t.text), s.Names())
	}
	return nil
}

func looksLikeValue(text []byte) bool {
	var r readings
	if r.ofNumber(text); r.ok == [2]bool{} {
		r.ofMoment(text)
	}
	return r.ok != [2]bool{}
}

// nextRow moves to the next row that has something in it, and checks its width.
func (t *csvTable) nextRow() (bool, error) {
	if t.unread {
		t.unread = false
		return true, nil
	}
	for {
		if more, err := t.next(); !more {
			return false, err
		}
		if err := t.split(); err != nil {
			return false, t.errorAt(len(t.cells), err)
		}
		if t.in.Format == CSVExact || !t.isFiller() {
			return true, t.checkWidth()
		}
	}
}

// isFiller reports whether a row is empty, or is the header again, as in files that were joined.
func (t *csvTable) isFiller() bool {
	quotedBlanks := 0
	for _, c := range t.cells {
		switch {
		case c.quoted && len(c.text) == 0:
			quotedBlanks++
		case !c.blank():
			return len(t.headings) > 1 && bytes.Equal(t.text, t.header)
		}
	}
	// A program that quotes every field does so in empty rows too.
	return quotedBlanks == 0 || quotedBlanks == len(t.cells) && bytes.Count(t.header, []byte(`"`)) >= 2*len(t.cells)
}

func (t *csvTable) checkWidth() error {
	want, got := len(t.headings), len(t.cells)
	switch {
	case want == 0 || want == got:
		return nil
	case got < t.needed:
		return t.errorAt(got, fault.Invalid.Errorf("the row %s ends after %d of the %d fields that line %d has",
			schema.QuoteText(t.text), got, t.needed, t.headerLine))
	}
	for i := want; i < got; i++ {
		if text := bytes.TrimSpace(t.cells[i].text); len(text) > 0 {
			return t.errorAt(i, fault.Invalid.Errorf("%s is field %d, but line %d has only %d; put quotes around a value "+
				"that holds the delimiter, or pass --delimiter or --skip-rows", schema.QuoteText(text), i+1, t.headerLine, want))
		}
	}
	for t.cells = t.cells[:min(got, want)]; len(t.cells) < want; {
		t.cells = append(t.cells, cell{})
	}
	return nil
}

// errorAt says where a cell of the current row is.
func (t *csvTable) errorAt(i int, err error) error {
	if i >= len(t.headings) {
		return t.in.errorAt(t.first, "", err)
	}
	return t.in.errorAt(t.first, t.headings[i].name, err)
}

// pointIsUsual reports whether 1.234 is taken as a fraction. Semicolons come from places where it may be a thousand.
func (t *csvTable) pointIsUsual() bool {
	return t.delimiter == ',' || t.delimiter != ';' && !t.commaNumbers
}
