package rowformat

import (
	"bytes"
	"io"
	"strings"

	"github.com/sinter-io/sinter/internal/schema"
)

// csvWriter quotes as RFC 4180 says, and ends lines with a line feed. Null is an empty field and empty text is "",
// which encoding/csv cannot tell apart.
type csvWriter struct {
	output
	encoder   *jsonEncoder
	delimiter byte
	guard     bool // keep a spreadsheet from reading text as a formula
	cell      []byte
}

func newCSVWriter(out io.Writer, s schema.Schema, f Format) *csvWriter {
	w := &csvWriter{output: output{w: out}, encoder: newJSONEncoder(s), delimiter: ',', guard: f != CSVExact}
	if f == TSV {
		w.delimiter = '\t'
	}
	for i, f := range s {
		if i > 0 {
			w.buffer = append(w.buffer, w.delimiter)
		}
		w.appendText([]byte(f.Name))
	}
	w.buffer = append(w.buffer, '\n')
	return w
}

func (w *csvWriter) Write(b *schema.Batch) error {
	w.encoder.start(b)
	for range b.Rows {
		for i, n := range w.encoder.root.children {
			if i > 0 {
				w.buffer = append(w.buffer, w.delimiter)
			}
			switch {
			case w.encoder.skipNull(n):
			case isNumber(n.Type.Kind):
				w.buffer = w.encoder.appendCell(w.buffer, n)
			default:
				w.cell = w.encoder.appendCell(w.cell[:0], n)
				w.appendText(w.cell)
			}
		}
		if err := w.endLine(); err != nil {
			return err
		}
	}
	return nil
}

// needsQuotes takes in semicolons and tabs, at which some spreadsheets would start a new cell.
var needsQuotes = [256]bool{',': true, '"': true, '\r': true, '\n': true, ';': true, '\t': true}

func (w *csvWriter) appendText(text []byte) {
	// A reader would take a space or a byte order mark at the edge of a bare field for padding.
	quoted := len(text) == 0 || len(bytes.TrimSpace(text)) < len(text) || bytes.HasPrefix(text, []byte(byteOrderMark))
	out := w.buffer
	for i := 0; i < len(text) && !quoted; i++ {
		quoted = needsQuotes[text[i]]
	}
	if quoted {
		out = append(out, '"')
	}
	if w.guard && len(text) > 0 && strings.IndexByte("=+-@\t\r", text[0]) >= 0 {
		out = append(out, '\'')
	}
	if quoted {
		for _, c := range text {
			if out = append(out, c); c == '"' {
				out = append(out, c)
			}
		}
		out = append(out, '"')
	} else {
		out = append(out, text...)
	}
	w.buffer = out
}

func (w *csvWriter) Close() error { return w.flush() }
