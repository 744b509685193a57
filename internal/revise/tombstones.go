package revise

import (
	"bytes"
	"context"
	"iter"
	"slices"
	"sort"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// TombstoneRuns presents those objects of tombstones that are wanted to the kernel. Read with a stamp, each key has the
// block of its delete: an object that was merged from several holds it, and any other takes that of its tombstone.
func TombstoneRuns(tombstones []*parts.Change, open func(parts.Object) object.Source, wanted func(parts.Object) bool) (runs []merge.Run) {
	for _, c := range tombstones {
		for _, o := range c.Objects {
			if wanted(o) {
				runs = append(runs, merge.Run{kernelObject(o, open(o), c.Blocks.Max)})
			}
		}
	}
	return runs
}

// deadKeys walks through the deleted keys alongside the rows, so that memory does not grow with their number.
type deadKeys struct {
	key     schema.Key
	through parts.Block
	next    func() (*schema.Batch, error, bool) // nil once the keys have run out
	close   func()

	batch  *schema.Batch
	encode func([]byte, int) []byte
	row    int

	// The last deleted key that was used, and its latest delete. Rows with that key may go on in the next batch.
	current []byte
	block   parts.Block
	scratch []byte
}

func (l *pipeline) openTombstones(ctx context.Context, objects []Object) *deadKeys {
	d := &deadKeys{key: l.Definition.Key, through: l.Through, close: func() {}}
	if len(l.tombstones) == 0 {
		return d
	}
	span, keys := span(objects), keyColumns(l.Definition)
	within, byKey := d.key.Ranges(l.all, span), merge.Filter(nil)
	if l.early != nil {
		byKey = pruneOnly(l.early, func(column int) bool { return slices.Contains(keys, column) })
	}
	d.next, d.close = iter.Pull2(merge.Scan(ctx, merge.Query{
		Schema: l.all, Key: d.key, Columns: append(slices.Clone(keys), len(l.all)-1), Limits: l.Limits,
		Runs: TombstoneRuns(l.tombstones, l.Open, func(o parts.Object) bool { return o.Bounds.Overlaps(span) }),
		Filter: pruner{slices.Sorted(slices.Values(keys)), func(ranges []schema.Range) bool {
			apart := func(column int) bool { return !meet(l.all[column].Type, ranges[column], within[column]) }
			return !slices.ContainsFunc(keys, apart) && (byKey == nil || byKey.MayMatch(ranges[:len(l.Definition.Schema)]))
		}},
	}))
	return d
}

// peek returns the next deleted key, which is valid until the next call, or nil at the end.
func (d *deadKeys) peek() ([]byte, error) {
	for d.next != nil && (d.batch == nil || d.row == d.batch.Rows) {
		batch, err, ok := d.next()
		if err != nil {
			return nil, err
		}
		if d.batch, d.row = batch, 0; ok {
			d.encode = d.key.Encoder(batch)
		} else {
			d.next = nil
		}
	}
	if d.next == nil {
		return nil, nil
	}
	d.scratch = d.encode(d.scratch[:0], d.row)
	return d.scratch, nil
}

// mark clears keep for the rows that a tombstone kills. Batches must come in key order.
func (d *deadKeys) mark(b *schema.Batch, keep []bool) error {
	if d.next == nil && d.current == nil {
		return nil
	}
	encode := d.key.Encoder(b)
	last, probe, from := encode(nil, b.Rows-1), []byte(nil), 0
	compare := func(row int) int {
		probe = encode(probe[:0], row)
		return bytes.Compare(probe, d.current)
	}
	for {
		if d.current != nil {
			from = gallop(from, b.Rows, func(row int) bool { return compare(row) >= 0 })
			for ; from < b.Rows && compare(from) == 0; from++ {
				keep[from] = keep[from] && stampAt(b, from) >= d.block
			}
		}
		key, err := d.peek()
		if err != nil || key == nil || bytes.Compare(key, last) > 0 {
			return err
		}
		d.current, d.block = append(d.current[:0], key...), 0
		for ; err == nil && bytes.Equal(key, d.current); key, err = d.peek() {
			if block := stampAt(d.batch, d.row); block <= d.through {
				d.block = max(d.block, block)
			}
			d.row++
		}
		if err != nil {
			return err
		}
	}
}

// gallop is [sort.Search] over from..to-1, for an answer that is likely to be near the start.
func gallop(from, to int, found func(int) bool) int {
	step := 1
	for from+step <= to && !found(from+step-1) {
		from, step = from+step, 4*step
	}
	return from + sort.Search(min(step-1, to-from), func(i int) bool { return found(from + i) })
}
