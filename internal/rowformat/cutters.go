package rowformat

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
)

// cutters read a stream to its end, and add each row to a gatherer.
var cutters = map[Format]func(Input, io.Reader, *gatherer) error{
	NDJSON: cutJSON, CSV: cutCSV, CSVExact: cutCSV, TSV: cutCSV, Arrow: cutArrow,
}

// textChunker puts rows on the lines that they had in their stream.
type textChunker struct {
	*gatherer
	options Options
	header  []byte // with its line end
	line    int    // on which the chunk's data ends
}

func (t *textChunker) addRow(text []byte, line int, lineEnd string) error {
	return t.add(func(c *Chunk) {
		if c.Data == nil {
			c.Data, c.Line, c.Options, t.line = append([]byte{}, t.header...), line, t.options, line
			c.Options.FirstLine = line - bytes.Count(t.header, []byte("\n"))
		}
		// Past this many blank lines their number is given up, so that they cannot fill the memory.
		const mostBlankLines = 1 << 16
		for range min(line-t.line, mostBlankLines) {
			c.Data = append(c.Data, '\n')
		}
		c.Data, c.Rows = append(append(c.Data, text...), lineEnd...), c.Rows+1
		t.line = line + bytes.Count(text, []byte("\n")) + len(lineEnd)
	})
}

func cutJSON(in Input, r io.Reader, g *gatherer) error {
	records, t := jsonRecords{window: newWindow(in, r, windowSize)}, textChunker{gatherer: g, options: in.Options}
	t.options.Encoding = "utf-8"
	for {
		if more, err := records.next(); !more {
			return err
		}
		if err := t.addRow(records.text, records.first, ""); err != nil {
			return err
		}
	}
}

func cutCSV(in Input, r io.Reader, g *gatherer) error {
	table := csvTable{csvRecords: csvRecords{window: newWindow(in, r, windowSize)}}
	if err := table.findLayout(nil, true); err != nil {
		return err
	}
	t := textChunker{gatherer: g, options: in.Options}
	t.options.Encoding, t.options.Delimiter, t.options.SkipRows = "utf-8", table.delimiter, 0
	if in.Options.Header != NoHeader {
		if more, err := table.nextRow(); !more {
			return err
		}
		// Chunks are read with their header taken as found, so it is checked here.
		if err := table.readHeader(nil); err != nil {
			return in.errorAt(table.first, "", err)
		}
		t.header, t.options.Header = append(slices.Clip(table.header), '\n'), WithHeader
	}
	for {
		if more, err := table.next(); !more {
			return err
		}
		if !table.valid {
			err := table.split()
			return table.errorAt(len(table.cells), err)
		}
		if len(table.text) == 0 && in.Format != CSVExact {
			continue
		}
		if err := t.addRow(table.text, table.first, "\n"); err != nil {
			return err
		}
	}
}

// cutArrow begins each chunk with the schema and the dictionaries as they then stand.
func cutArrow(in Input, r io.Reader, g *gatherer) error {
	var state, fresh []*arrowMessage // what a new chunk needs; what the pending one lacks
	next, row := streamMessages(r, new(arrowMemory)), in.Options.firstLine()
	for {
		m, err := next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case (m.kind == schemaMessage) != (state == nil):
			return damaged(errors.New("a stream has one schema, at its start"))
		case m.kind != batchMessage:
			replaced := func(old *arrowMessage) bool {
				return !m.delta && old.kind == dictionaryMessage && old.dictionary == m.dictionary
			}
			state, fresh = append(slices.DeleteFunc(state, replaced), m), append(slices.DeleteFunc(fresh, replaced), m)
			size := 0
			for _, kept := range state {
				size += len(kept.meta) + len(kept.body)
			}
			if size > MaxArrowBatch {
				return fault.OverLimit.Errorf("the Arrow dictionaries are over the limit of %d MiB", MaxArrowBatch>>20)
			}
			continue
		case m.rows == 0:
			continue
		}
		err = g.add(func(c *Chunk) {
			needed := fresh
			if c.Data == nil {
				needed, c.Line, c.Options.FirstLine = state, row, row
			}
			for _, before := range needed {
				c.Data = before.appendTo(c.Data)
			}
			c.Data, c.Rows = m.appendTo(c.Data), c.Rows+int(m.rows)
		})
		if fresh, row = nil, row+int(m.rows); err != nil {
			return err
		}
	}
}
