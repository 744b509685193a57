package rowformat

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// Input is some rows in a format. It can be read any number of times.
type Input struct {
	Format        Format
	Name          string // for errors; may be empty
	Data          io.ReaderAt
	Size          int64
	Options       Options
	IgnoreUnknown bool // leave out the columns that the schema lacks

	// A server narrows the limits down with these.
	Room       object.Room
	MaxDecoded int64 // the most that all the rows may take once read, or 0 for any size
}

// ErrUnknownColumn is in the error for a top-level column that the schema lacks, along with [fault.Invalid].
var ErrUnknownColumn = errors.New("there is no column")

func unknownColumn(name string, s schema.Schema) error {
	return fault.Invalid.Errorf("%w %s; the columns are %s. Add it with `sinter alter --add-column`, or set add_columns=on",
		ErrUnknownColumn, schema.QuoteText([]byte(name)), s.Names())
}

// reader reads an input of one format.
type reader interface {
	// infer returns the columns that are not among the known ones.
	infer(ctx context.Context, known schema.Schema) (schema.Schema, error)
	// read hands over batches until there are no more or yield returns false.
	read(ctx context.Context, s schema.Schema, yield func(*schema.Batch) bool) error
}

func (in Input) reader() (reader, error) {
	switch in.Format {
	case NDJSON:
		return ndjsonReader{in}, nil
	case CSV, CSVExact, TSV:
		return csvReader{in}, nil
	case Parquet:
		return parquetReader{in}, nil
	case Arrow:
		return arrowReader{in}, nil
	case "":
		return nil, fault.Invalid.Errorf("%s is not Parquet, JSON, CSV or Arrow; if it is, say which with --format", in.label())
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
func (in Input) Infer(ctx context.Context) (schema.Schema, error) { return in.infer(ctx, nil) }

// Unknown returns the top-level columns of the input that s lacks, nullable and with field ids left 0, or nil. With
// them added to s, [Input.Batches] gives no [ErrUnknownColumn].
func (in Input) Unknown(ctx context.Context, s schema.Schema) (schema.Schema, error) {
	columns, err := in.infer(ctx, s)
	for i := range columns {
		columns[i].Nullable = true
	}
	return columns, err
}

func (in Input) infer(ctx context.Context, known schema.Schema) (schema.Schema, error) {
	r, err := in.reader()
	if err != nil {
		return nil, err
	}
	columns, err := r.infer(ctx, known)
	if err != nil || len(columns) == 0 {
		return nil, err
	}
	if err := columns.Validate(); err != nil {
		return nil, fault.Invalid.Errorf("%s: %w", in.label(), err)
	}
	return columns, nil
}

// without returns the columns whose names are not known.
func without(columns, known schema.Schema) schema.Schema {
	places := placesByName(known)
	return slices.DeleteFunc(slices.Clone(columns), func(f schema.Field) bool {
		_, ok := places[f.Name]
		return ok
	})
}

func placesByName(s schema.Schema) map[string]int {
	places := make(map[string]int, len(s))
	for i, f := range s {
		places[f.Name] = i
	}
	return places
}

// refuseUnknown checks the columns of a file that has a schema of its own.
func (in Input) refuseUnknown(columns, s schema.Schema) error {
	if unknown := without(columns, s); len(unknown) > 0 && !in.IgnoreUnknown {
		return fmt.Errorf("%s: %w", in.label(), unknownColumn(unknown[0].Name, s))
	}
	return nil
}

// Batches reads the rows in a schema, as batches of a few MiB that the caller may keep. An error ends the sequence,
// and may come after some batches.
func (in Input) Batches(ctx context.Context, s schema.Schema) iter.Seq2[*schema.Batch, error] {
	return func(yield func(*schema.Batch, error) bool) {
		r, err := in.reader()
		var decoded float64
		if err == nil {
			err = r.read(ctx, s, func(b *schema.Batch) bool {
				decoded += float64(b.Size())
				if err := in.checkDecoded(decoded); err != nil {
					yield(nil, err)
					return false
				}
				return yield(b, nil)
			})
		}
		if err != nil {
			yield(nil, err)
		}
	}
}

// checkDecoded takes a float, since a file may claim more than an integer can count.
func (in Input) checkDecoded(size float64) error {
	if in.MaxDecoded > 0 && size > float64(in.MaxDecoded) {
		return fault.OverLimit.Errorf("%s has more than %s of rows once it is decoded, which is the limit for a body of its size; split it",
			in.label(), humanize.IBytes(uint64(in.MaxDecoded)))
	}
	return nil
}
