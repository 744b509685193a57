package rowformat

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

type csvReader struct{ in Input }

// csvColumn is where the cells of one heading go.
type csvColumn struct {
	*node
	*speller
	text   bool // the cell is the value
	number bool
}

// csvDecoder appends the rows of a table to a batch. The cells of nested columns are JSON.
type csvDecoder struct {
	*jsonDecoder
	table   *csvTable
	columns []csvColumn // for each heading; without a node if the schema lacks it
	missing []*node
}

func (r csvReader) read(ctx context.Context, s schema.Schema, yield func(*schema.Batch) bool) error {
	table, err := openCSV(ctx, r.in, s)
	if err != nil || len(table.headings) == 0 {
		return err
	}
	d := csvDecoder{jsonDecoder: newJSONDecoder(s), table: table}
	d.options, d.room = r.in.Options, r.in.Room
	if err := d.bind(sync.OnceValues(func() (*csvSurvey, error) { return surveyCSV(ctx, r.in, s, true) })); err != nil {
		return err
	}
	return d.fill(ctx, table.window, d.nextRow, yield)
}

func (d *csvDecoder) bind(survey func() (*csvSurvey, error)) error {
	t := d.table
	d.columns = make([]csvColumn, len(t.headings))
	bound := make([]bool, len(d.root.children))
	for i, h := range t.headings {
		if h.column < 0 {
			if !h.unnamed && !t.in.IgnoreUnknown {
				return t.in.errorAt(t.headerLine, "", unknownColumn(h.name, d.batch.Schema))
			}
			continue
		}
		n := d.root.children[h.column]
		c := csvColumn{node: n, speller: newSpeller(&n.Type, &d.options), number: isNumber(n.Type.Kind)}
		if c.text = n.Type.Kind == schema.String || n.Type.Kind == schema.Enum; t.pointIsUsual() {
			c.usual = firstWay
		}
		c.settle = func() (convention, error) {
			s, err := survey()
			if err != nil {
				return unsettled, placed{err}
			}
			return s.convention(i, c.number), nil
		}
		d.columns[i], bound[h.column] = c, true
	}
	for i, n := range d.root.children {
		switch {
		case bound[i]:
		case n.Nullable:
			d.missing = append(d.missing, n)
		default:
			return t.in.errorAt(t.headerLine, n.Name, fault.Invalid.Errorf("the column is missing, but is declared not null"))
		}
	}
	return nil
}

// placed is an error that names its own line.
type placed struct{ error }

func (d *csvDecoder) nextRow() (bool, error) {
	t := d.table
	if more, err := t.nextRow(); !more || err != nil {
		return false, err
	}
	if err := d.beginRow(len(t.text)); err != nil {
		return false, t.in.errorAt(t.first, "", err)
	}
	for i := range d.columns {
		c, cell := &d.columns[i], t.cells[i]
		if c.node == nil {
			if !t.in.IgnoreUnknown && !isNullWord(bytes.TrimSpace(cell.text)) && !d.options.isNull(cell.text) {
				return false, t.in.errorAt(t.first, "", fmt.Errorf("field %d, %s, has no name: %w",
					i+1, schema.QuoteText(cell.text), unknownColumn(t.headings[i].name, d.batch.Schema)))
			}
		} else if err := d.cell(c, cell); err != nil {
			if p, ok := errors.AsType[placed](err); ok {
				return false, p.error
			}
			_ = d.blame(c.node, err)
			return false, t.in.errorAt(t.first, d.failedColumn(), err)
		}
	}
	for _, n := range d.missing {
		d.pad(n, 0, 0)
	}
	d.batch.Rows++
	return true, nil
}

func (d *csvDecoder) cell(c *csvColumn, cell cell) error {
	v, text, ok := &d.batch.Vectors[c.first], cell.text, false
	switch {
	case len(d.options.Nulls) > 0 && d.options.isNull(text):
		return d.null(c.node, 0, "null")
	case len(text) == 0 && !cell.quoted && (c.Nullable || !c.text):
		return d.null(c.node, 0, "empty")
	case c.text:
		v.Data, ok = append(v.Data, text...), true
	case c.children == nil && (!c.number || c.way == firstWay || bytes.IndexByte(text, '.') < 0):
		v.Data, ok = c.Type.TryValue(v.Data, text)
	}
	if !ok {
		return d.unusualCell(c, bytes.TrimSpace(text))
	}
	v.EndSlot(v.MaxDef, 0)
	return nil
}

func (d *csvDecoder) unusualCell(c *csvColumn, text []byte) (err error) {
	if isNullWord(text) || d.options.isNull(text) {
		return d.null(c.node, 0, "null")
	}
	if c.children != nil {
		d.line, d.at = text, 0
		if err := d.value(c.node, 0); err != nil {
			return err
		}
		return d.endRow()
	}
	v := &d.batch.Vectors[c.first]
	if v.Data, err = c.appendValue(v.Data, text); err == nil {
		v.EndSlot(v.MaxDef, 0)
	} else if c.Nullable && looksLikeNull(text) {
		err = fmt.Errorf("%w; pass --null %s to read it as null", err, shellWord(text))
	}
	return err
}

func looksLikeNull(text []byte) bool {
	return equalsAny(text, "n/a", "na", "n.a.", "nan", "nat", "none", "nil", "(null)", "<na>", "missing", "unknown", "-", "--", "?", ".") ||
		text[0] == '#' && len(text) <= len("#DIV/0!")
}

// shellWord spells a text so that it can be pasted into a command.
func shellWord(text []byte) string {
	plain := !bytes.ContainsFunc(text, func(r rune) bool {
		return (r|0x20 < 'a' || r|0x20 > 'z') && r != '/' && r != '.' && r != '-'
	})
	if plain {
		return string(text)
	}
	return "'" + EscapeTerminal(string(bytes.ReplaceAll(text, []byte("'"), []byte(`'\''`)))) + "'"
}
