package merge

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// Filter chooses rows. It is used from several goroutines at once.
type Filter interface {
	// Columns lists the columns of the schema that it reads.
	Columns() []int
	// MayMatch reports whether rows of which this much is known, by column of the schema, could pass.
	MayMatch(ranges []schema.Range) bool
	// Match sets keep[:rows]. It gets a vector for each of Columns: the first leaf, if the column is nested.
	Match(vectors []*schema.Vector, rows int, keep []bool)
}

// Query is one scan.
type Query struct {
	Schema  schema.Schema
	Key     schema.Key
	Runs    []Run
	Columns []int  // of the result, in this order; nil means all
	Filter  Filter // may be nil
	Limits  Limits
}

var errStopped = errors.New("the consumer stopped")

// Scan yields the rows that pass the filter, in the order that [Merge] would give them. A batch is valid until the
// next one. Nothing follows an error, and no goroutine outlives the loop.
func Scan(ctx context.Context, q Query) iter.Seq2[*schema.Batch, error] {
	return func(yield func(*schema.Batch, error) bool) {
		if err := q.run(ctx, func(b *schema.Batch) bool { return yield(b, nil) }); err != nil && !errors.Is(err, errStopped) {
			yield(nil, err)
		}
	}
}

func (q Query) run(ctx context.Context, yield func(*schema.Batch) bool) error {
	if err := q.Key.Check(q.Schema); err != nil {
		return fault.Invalid.Wrap(err)
	}
	if q.Columns == nil {
		for i := range q.Schema {
			q.Columns = append(q.Columns, i)
		}
	}
	objects := q.candidates()
	read := slices.Clone(q.Columns)
	if q.Filter != nil {
		read = append(read, q.Filter.Columns()...)
	}
	if !overlap(objects) {
		q.Key = nil // their bounds settle the order, so keys need not be read
	}
	for _, c := range q.Key {
		read = append(read, q.Schema.Index(c.Name))
	}
	slices.Sort(read)
	if read = slices.Compact(read); len(read) > 0 && (read[0] < 0 || read[len(read)-1] >= len(q.Schema)) {
		return fault.Invalid.Errorf("a scan asks for a column outside the %d of the schema", len(q.Schema))
	}
	k, err := newKernel(project(q.Schema, read), q.Key, q.Limits)
	if err != nil {
		return err
	}
	defer k.close()
	if q.Filter != nil {
		k.filter = bindFilter(q.Filter, len(q.Schema), k.schema, read)
	}
	pieces := make([]*piece, len(objects))
	for i, o := range objects {
		pieces[i] = k.objectPiece(o)
		pieces[i].sparse = q.Filter != nil || 2*len(read) < len(q.Schema)
	}
	var leaves []int
	for _, column := range q.Columns {
		place, _ := slices.BinarySearch(read, column)
		for i, first := 0, k.schema.FirstLeaf(place); i < q.Schema[column].Type.LeafCount(); i++ {
			leaves = append(leaves, first+i)
		}
	}
	batch := schema.NewBatch(project(q.Schema, q.Columns))
	return k.merge(ctx, ranked(pieces), func(blocks []*object.Block, picks []object.Pick) error {
		batch.Reset()
		k.workers.Each(len(leaves), func(i int) { object.Gather(&batch.Vectors[i], blocks, leaves[i], picks) })
		if batch.Rows = len(picks); !yield(batch) {
			return errStopped
		}
		return nil
	})
}

// candidates lists the objects that their zonemaps do not rule out, oldest first.
func (q Query) candidates() (objects []Object) {
	for _, run := range q.Runs {
		for _, o := range run {
			if q.Filter == nil || q.Filter.MayMatch(q.Key.Ranges(q.Schema, o.Bounds)) {
				objects = append(objects, o)
			}
		}
	}
	return objects
}

func overlap(objects []Object) bool {
	pieces := make([]*piece, len(objects))
	for i, o := range objects {
		pieces[i] = &piece{bounds: o.Bounds}
	}
	return len(dealLanes(ranked(pieces))) > 1
}

func project(s schema.Schema, columns []int) schema.Schema {
	fields := make(schema.Schema, len(columns))
	for i, column := range columns {
		fields[i] = s[column]
	}
	return fields
}

// boundFilter presents a filter in terms of the columns that are read.
type boundFilter struct {
	filter  Filter
	width   int   // of the filter's schema
	columns []int // for each of the filter's columns: its place among those read
	leaves  []int // and its first leaf there
}

func bindFilter(filter Filter, width int, s schema.Schema, read []int) *boundFilter {
	f := &boundFilter{filter: filter, width: width}
	for _, column := range filter.Columns() {
		place, _ := slices.BinarySearch(read, column)
		f.columns, f.leaves = append(f.columns, place), append(f.leaves, s.FirstLeaf(place))
	}
	return f
}

// Columns implements [object.Pruner].
func (f *boundFilter) Columns() []int { return f.columns }

// MayMatch implements [object.Pruner].
func (f *boundFilter) MayMatch(ranges []schema.Range) bool {
	all := make([]schema.Range, f.width)
	for i, column := range f.filter.Columns() {
		all[column] = ranges[f.columns[i]]
	}
	return f.filter.MayMatch(all)
}

// Match implements [object.Pruner].
func (f *boundFilter) Match(vectors []*schema.Vector, rows int, keep []bool) {
	f.filter.Match(vectors, rows, keep)
}

// apply uses up a block, and returns its rows that pass or nil.
func (f *boundFilter) apply(b *object.Block, keep *[]bool) *object.Block {
	vectors := make([]*schema.Vector, len(f.leaves))
	for i, leaf := range f.leaves {
		vectors[i] = b.Columns[leaf].Flat()
	}
	*keep = slices.Grow((*keep)[:0], b.Rows)[:b.Rows]
	f.filter.Match(vectors, b.Rows, *keep)
	return b.Select(*keep)
}
