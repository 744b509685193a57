package object

import (
	"bytes"
	"context"
	"hash/crc32"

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
	if err := f.verifyChecksum(ctx, want.Checksum); err != nil {
		return src.blame(ctx, err)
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

func (f *File) verifyChecksum(ctx context.Context, want uint32) error {
	sum := crc32.Checksum(f.whole, castagnoli)
	if f.whole == nil {
		buffer := take[byte](int(min(f.source.Size, 8<<20)))
		defer release(buffer)
		for at := int64(0); at < f.source.Size; at += int64(len(buffer)) {
			p := buffer[:min(int64(len(buffer)), f.source.Size-at)]
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := f.source.ReadAt(ctx, p, at); err != nil {
				return err
			}
			sum = crc32.Update(sum, castagnoli, p)
		}
	}
	if sum != want {
		return damaged("its checksum is %08x, not %08x", sum, want)
	}
	return nil
}
