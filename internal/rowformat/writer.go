package rowformat

import (
	"io"

	"github.com/sinter-io/sinter/internal/schema"
)

// Writer writes batches of one schema, and does not retain them. Output is buffered and whole only after Close, which
// leaves the underlying writer open. To abandon an output, do not call Close.
type Writer interface {
	Write(*schema.Batch) error
	Close() error
}

// NewWriter returns a writer of a format.
func NewWriter(w io.Writer, f Format, s schema.Schema) (Writer, error) {
	switch f {
	case NDJSON:
		return &ndjsonWriter{output: output{w: w}, encoder: newJSONEncoder(s)}, nil
	case CSV, CSVExact, TSV:
		return newCSVWriter(w, s, f), nil
	case Table:
		return newTableWriter(w, s), nil
	case Arrow:
		return newArrowWriter(w, s), nil
	case Parquet:
		return newParquetWriter(w, s), nil
	default:
		return nil, unknownFormat(string(f))
	}
}

// output buffers lines of text. Its first error sticks.
type output struct {
	w      io.Writer
	buffer []byte
	err    error
}

func (o *output) endLine() error {
	if o.buffer = append(o.buffer, '\n'); len(o.buffer) >= 64<<10 {
		return o.flush()
	}
	return o.err
}

func (o *output) flush() error {
	if o.err == nil && len(o.buffer) > 0 {
		_, o.err = o.w.Write(o.buffer)
	}
	o.buffer = o.buffer[:0]
	return o.err
}

type ndjsonWriter struct {
	output
	encoder *jsonEncoder
}

func (w *ndjsonWriter) Write(b *schema.Batch) error {
	w.encoder.start(b)
	for range b.Rows {
		w.buffer = w.encoder.appendObject(w.buffer, w.encoder.root)
		if err := w.endLine(); err != nil {
			return err
		}
	}
	return nil
}

func (w *ndjsonWriter) Close() error { return w.flush() }
