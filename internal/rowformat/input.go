package rowformat

import (
	"context"
	"io"
	"iter"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Input is some rows in a format. It can be read any number of times.
type Input struct {
	Format Format
	Name   string // for errors; may be empty
	Data   io.ReaderAt
	Size   int64
}

// reader reads an input of one format.
type reader interface {
	infer(ctx context.Context) (schema.Schema, error)
	// read hands over batches until there are no more or yield returns false.
	read(ctx context.Context, s schema.Schema, yield func(*schema.Batch) bool) error
}

func (in Input) reader() (reader, error) {
	switch in.Format {
	case NDJSON:
		return ndjsonReader{in}, nil
	case Parquet:
		return parquetReader{in}, nil
	case "":
		return nil, fault.Invalid.Errorf("%s is neither Parquet nor NDJSON; convert it to one of them", in.label())
	default:
		return nil, fault.Invalid.Errorf("%s is in %s format, which cannot be inserted; %s",
			in.label(), in.Format, convertAdvice)
	}
}

func (in Input) label() string {
	if in.Name == "" {
		return "the input"
	}
	return EscapeTerminal(in.Name)
}

// Infer returns the schema that the input gives a table which has none, with field ids left 0. It is nil if the input
// names no columns.
func (in Input) Infer(ctx context.Context) (schema.Schema, error) {
	r, err := in.reader()
	if err != nil {
		return nil, err
	}
	return r.infer(ctx)
}

// Batches reads the rows in a schema, as batches of a few MiB that the caller may keep. An error ends the sequence,
// and may come after some batches.
func (in Input) Batches(ctx context.Context, s schema.Schema) iter.Seq2[*schema.Batch, error] {
	return func(yield func(*schema.Batch, error) bool) {
		r, err := in.reader()
		if err == nil {
			err = r.read(ctx, s, func(b *schema.Batch) bool { return yield(b, nil) })
		}
		if err != nil {
			yield(nil, err)
		}
	}
}
