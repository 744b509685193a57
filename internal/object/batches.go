package object

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

const batchBytes = 4 << 20

// Batches yields the file's rows in order, with columns matched [ByName] and converted where no value changes. Each
// batch is a few MiB and belongs to the caller. Nothing follows an error.
func (f *File) Batches(ctx context.Context, as schema.Schema) iter.Seq2[*schema.Batch, error] {
	return func(yield func(*schema.Batch, error) bool) {
		r, err := f.NewReader(ctx, 0, len(f.groups), ReadOptions{Schema: as})
		if err != nil {
			yield(nil, err)
			return
		}
		defer r.Close()
		for row := int64(0); ; {
			batch, err := r.nextBatch()
			if batch != nil {
				err = f.source.blame(ctx, cmp.Or(r.checkSizes(batch, row), r.checkText(batch, row)))
				row += int64(batch.Rows)
			}
			if err != nil {
				yield(nil, err)
			}
			if err != nil || batch == nil || !yield(batch, nil) {
				return
			}
		}
	}
}

// nextBatch joins blocks into vectors without spare capacity, since the caller may keep them for long.
func (r *Reader) nextBatch() (*schema.Batch, error) {
	var blocks []*Block
	for size := 0; size < batchBytes; {
		block, err := r.Next()
		if err != nil {
			return nil, err
		}
		if block == nil {
			break
		}
		// A row counts for something however narrow it is, since the caller will sort it.
		blocks, size = append(blocks, block), size+max(block.Size, 16*block.Rows)+minPooled*len(block.Columns)
	}
	if blocks == nil {
		return nil, nil
	}
	batch := schema.NewBatch(r.options.Schema)
	for i := range batch.Vectors {
		v, size, slots := &batch.Vectors[i], 0, 0
		for _, b := range blocks {
			flat := b.Columns[i].Flat()
			size, slots = size+len(flat.Data), slots+flat.Len()
		}
		if v.Data = make([]byte, 0, size); v.Width == 0 {
			v.Offsets = make([]uint32, 1, slots+1)
		}
		if v.MaxDef > 0 {
			v.Def = make([]uint8, 0, slots)
		}
		if v.MaxRep > 0 {
			v.Rep = make([]uint8, 0, slots)
		}
		for _, b := range blocks {
			v.AppendSlots(&b.Columns[i].Vector, 0, b.Columns[i].Len())
		}
	}
	for _, b := range blocks {
		batch.Rows += b.Rows
		b.Release()
	}
	return batch, nil
}

// checkSizes refuses a row that is too large only with all its columns together.
func (r *Reader) checkSizes(batch *schema.Batch, firstRow int64) error {
	room := r.memory.room
	if batch.Size() <= room.RowLimit() {
		return nil
	}
	sizes := make([]int, batch.Rows)
	for i := range batch.Vectors {
		v, row := &batch.Vectors[i], -1
		for slot := range v.Len() {
			if v.MaxRep == 0 || v.Rep[slot] == 0 {
				row++
			}
			if sizes[row] += len(v.Value(slot)) + 1; sizes[row] > room.RowLimit() {
				return fmt.Errorf("row %d: %w", firstRow+int64(row)+1, room.RowTooLarge())
			}
		}
	}
	return nil
}

// checkText refuses strings that are not UTF-8. One of them would make other tools refuse the whole object.
func (r *Reader) checkText(batch *schema.Batch, firstRow int64) error {
	for i, b := range r.bindings {
		if !holdsText(b.leaf.Type) {
			continue
		}
		v := &batch.Vectors[i]
		valid := utf8.Valid(v.Data)
		for _, offset := range v.Offsets {
			valid = valid && (int(offset) == len(v.Data) || utf8.RuneStart(v.Data[offset]))
		}
		for slot := 0; !valid; slot++ {
			if !utf8.Valid(v.Value(slot)) {
				bad := misfitAt(v, slot, fault.Invalid.Errorf("the value is not valid UTF-8"))
				return rowError(b.leaf, firstRow+int64(bad.row), bad.err)
			}
		}
	}
	return nil
}

func holdsText(t schema.Type) bool {
	return t.Kind == schema.String || t.Kind == schema.JSON || t.Kind == schema.Enum
}
