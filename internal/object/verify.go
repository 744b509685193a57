package object

import (
	"bytes"
	"context"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Verify reads all of an object and checks it against what was recorded when it was written: its size and checksum,
// each page, its row count, its key order and its bounds. What is wrong is reported as [fault.Corrupt].
func Verify(ctx context.Context, src Source, s schema.Schema, key schema.Key, want Summary) error {
	if err := key.Check(s); err != nil {
		return fault.Invalid.Wrap(err)
	}
	if src.Size != want.Bytes {
		return src.blame(ctx, damaged("it has %d bytes, not %d", src.Size, want.Bytes))
	}
	f, err := Open(ctx, src)
	if err != nil {
		return err
	}
	whole := src
	if f.whole != nil {
		whole = BytesSource(src.Name, f.whole)
	}
	if err := Check(ctx, whole, want.Checksum); err != nil {
		return err
	}
	r, err := f.NewReader(ctx, 0, len(f.groups), ReadOptions{Schema: s, Match: ByID})
	if err != nil {
		return err
	}
	defer r.Close()
	keys, rows := Tracker{Keyer: NewKeyer(s, key)}, int64(0)
	for {
		block, err := r.Next()
		if err != nil {
			return err
		}
		if block == nil {
			break
		}
		if len(key) > 0 && !keys.Add(block) {
			return src.blame(ctx, damaged("rows %d to %d are not in the order of the key %s", max(rows, 1), rows+int64(block.Rows), key))
		}
		rows += int64(block.Rows)
		block.Release()
	}
	if rows != want.Rows {
		return src.blame(ctx, damaged("it has %d rows, not %d", rows, want.Rows))
	}
	if got := schema.NewBounds(keys.First, keys.Last); !bytes.Equal(got.Min, want.Bounds.Min) || !bytes.Equal(got.Max, want.Bounds.Max) {
		return src.blame(ctx, damaged("its least and greatest keys are not those of its zonemap"))
	}
	return nil
}
