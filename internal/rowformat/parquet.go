package rowformat

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

type parquetReader struct{ in Input }

func (r parquetReader) open(ctx context.Context) (*object.File, error) {
	f, err := object.Open(ctx, object.Source{Name: r.in.label(), Size: r.in.Size, ReadAt: r.in.readAt, Room: r.in.Room})
	return f, asBadInput(err)
}

// asBadInput puts damage down to the request, so that nobody takes it for damage to a table.
func asBadInput(err error) error {
	if errors.Is(err, fault.Corrupt) {
		return fault.Invalid.Errorf("%s", err.Error())
	}
	return err
}

func (r parquetReader) infer(ctx context.Context, known schema.Schema) (schema.Schema, error) {
	f, err := r.open(ctx)
	if err != nil {
		return nil, err
	}
	return withoutIDs(without(f.Schema(), known)), nil
}

// withoutIDs drops the ids of a user's file, which mean nothing in a table.
func withoutIDs(fields []schema.Field) []schema.Field {
	fields = slices.Clone(fields)
	for i := range fields {
		fields[i].ID, fields[i].Type.Fields = 0, withoutIDs(fields[i].Type.Fields)
	}
	return fields
}

func (r parquetReader) read(ctx context.Context, s schema.Schema, yield func(*schema.Batch) bool) error {
	f, err := r.open(ctx)
	if err != nil {
		return err
	}
	if err := r.in.refuseUnknown(f.Schema(), s); err != nil {
		return err
	}
	leaves, leastRow := len(s.Leaves()), 0
	for _, leaf := range s.Leaves() {
		leastRow += cmp.Or(leaf.Type.Width(), 4)
	}
	if err := r.in.checkDecoded(float64(f.Rows()) * float64(leastRow)); err != nil { // without reading them all first
		return err
	}
	for b, err := range f.Batches(ctx, slices.Concat(s, without(f.Schema(), s))) {
		if err != nil {
			return asBadInput(err)
		}
		if !yield(&schema.Batch{Schema: s, Rows: b.Rows, Vectors: slices.Clone(b.Vectors[:leaves])}) {
			return nil
		}
	}
	return nil
}

type parquetWriter struct{ *object.Writer }

func newParquetWriter(w io.Writer, s schema.Schema) Writer {
	return parquetWriter{object.NewWriter(w, s, nil, "")}
}

func (w parquetWriter) Close() error {
	_, err := w.Writer.Close()
	return err
}
