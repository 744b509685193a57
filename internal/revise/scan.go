package revise

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

var errStopped = errors.New("the consumer stopped")

// Scan yields the live rows of the objects that pass a filter, which may be nil, in key order. columns are places in
// the definition's schema, or nil for all. A batch is valid until the next one.
func (p *Partition) Scan(ctx context.Context, objects []Object, columns []int, filter merge.Filter) iter.Seq2[*schema.Batch, error] {
	if filter != nil {
		objects = slices.DeleteFunc(slices.Clone(objects), func(o Object) bool { return !filter.MayMatch(p.ranges(&o)) })
	}
	changes, superseding := p.pending(objects), p.superseding(objects)
	if len(changes) == 0 && !superseding {
		return merge.Scan(ctx, merge.Query{
			Schema: p.Definition.Schema, Key: p.Definition.Key, Runs: runs(objects), Columns: columns, Filter: filter, Limits: p.Limits,
		})
	}
	return p.newPipeline(changes, superseding, columns, filter).batches(ctx, objects)
}

// ranges is what a filter may go by to leave an object out.
func (p *Partition) ranges(o *Object) []schema.Range {
	if p.Definition.Upsert { // a row that does not match may still have to hide an older one that does
		return p.Definition.Key.Ranges(p.Definition.Schema, o.Bounds)
	}
	return p.State.Ranges(p.Definition, p.Name, &o.Object, p.Through+1)
}

// pipeline takes merged rows through everything that is pending.
type pipeline struct {
	*Partition
	// all is the definition's columns, then the dropped ones that a mutation needs, then the stamp. read are the places
	// in it that the kernel reads, in order.
	all  schema.Schema
	read []int

	superseding bool
	mutations   []*parts.Change
	tombstones  []*parts.Change
	early       merge.Filter // for the kernel
	late        merge.Filter // for what the kernel cannot judge yet
	output      []int        // places in all

	rowsIn int64 // how many rows the kernel has given
	keep   []bool
	spans  []schema.Span
	out    *schema.Batch
}

func (p *Partition) newPipeline(changes []*parts.Change, superseding bool, columns []int, filter merge.Filter) *pipeline {
	l := &pipeline{Partition: p, all: slices.Clone(p.Definition.Schema), superseding: superseding, output: columns}
	if columns == nil {
		for i := range l.all {
			l.output = append(l.output, i)
		}
	}
	l.read = slices.Clone(l.output)
	for _, c := range changes {
		if c.Mutation == nil {
			l.tombstones = append(l.tombstones, c)
		} else {
			l.mutations = append(l.mutations, c)
		}
	}
	for _, c := range l.mutations {
		for _, column := range c.Program().Columns() {
			l.read = append(l.read, l.include(c.Program().Definition.Schema[column]))
		}
	}
	if superseding || len(l.tombstones) > 0 {
		l.read = append(l.read, keyColumns(p.Definition)...)
	}
	if filter != nil {
		settled := func(column int) bool {
			return slices.Contains(keyColumns(p.Definition), column) ||
				!superseding && !slices.ContainsFunc(l.mutations, func(c *parts.Change) bool { return c.Writes(l.all[column].ID) })
		}
		if l.early = filter; slices.ContainsFunc(filter.Columns(), func(column int) bool { return !settled(column) }) {
			l.early, l.late, l.read = pruneOnly(filter, settled), filter, append(l.read, filter.Columns()...)
		}
	}
	l.all = merge.WithStamp(l.all)
	l.read = append(l.read, len(l.all)-1)
	slices.Sort(l.read)
	l.read = slices.Compact(l.read)
	return l
}

// include returns the place of a column in all, where it is added if it has been dropped.
func (l *pipeline) include(f schema.Field) int {
	if i := slices.IndexFunc(l.all, func(have schema.Field) bool { return have.ID == f.ID }); i >= 0 {
		return i
	}
	f = l.State.LastForm(f) // it may have been widened after the mutation
	for l.all.Index(f.Name) >= 0 {
		f.Name += "_"
	}
	f.Nullable = true // later objects lack it
	l.all = append(l.all, f)
	return len(l.all) - 1
}

// vectors returns the leaves of a column of all, in a batch that the kernel has read.
func (l *pipeline) vectors(b *schema.Batch, column int) []schema.Vector {
	place, _ := slices.BinarySearch(l.read, column)
	first := b.Schema.FirstLeaf(place)
	return b.Vectors[first : first+l.all[column].Type.LeafCount()]
}

func (l *pipeline) batches(ctx context.Context, objects []Object) iter.Seq2[*schema.Batch, error] {
	return func(yield func(*schema.Batch, error) bool) {
		err := l.run(ctx, objects, func(b *schema.Batch, keep []bool) error {
			if b = l.project(b, keep); b.Rows > 0 && !yield(b, nil) {
				return errStopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(nil, err)
		}
	}
}

// run passes each batch on, with its updates applied and with which of its rows are live and pass the filter.
func (l *pipeline) run(ctx context.Context, objects []Object, emit func(b *schema.Batch, keep []bool) error) error {
	dead := l.openTombstones(ctx, objects)
	defer dead.close()
	revise := func(b *schema.Batch, keep []bool) (err error) {
		if err := dead.mark(b, keep); err != nil {
			return err
		}
		for _, c := range l.mutations {
			if b, err = l.mutate(c, b, keep); err != nil {
				return err
			}
		}
		l.filter(b, keep)
		return emit(b, keep)
	}
	newest := newestRows{key: l.Definition.Key, emit: revise}
	query := merge.Query{Schema: l.all, Key: l.Definition.Key, Runs: runs(objects), Columns: l.read, Limits: l.Limits}
	if l.early != nil {
		query.Filter = widened{l.early, len(l.Definition.Schema)}
	}
	for b, err := range merge.Scan(ctx, query) {
		if err != nil {
			return err
		}
		l.rowsIn, l.keep = l.rowsIn+int64(b.Rows), allTrue(l.keep, b.Rows)
		if l.superseding {
			err = newest.add(b, l.keep)
		} else {
			err = revise(b, l.keep)
		}
		if err != nil {
			return err
		}
	}
	return newest.flush()
}

func allTrue(flags []bool, n int) []bool {
	flags = slices.Grow(flags[:0], n)[:n]
	for i := range flags {
		flags[i] = true
	}
	return flags
}

func (l *pipeline) filter(b *schema.Batch, keep []bool) {
	if l.late == nil {
		return
	}
	var vectors []*schema.Vector
	for _, column := range l.late.Columns() {
		vectors = append(vectors, &l.vectors(b, column)[0])
	}
	passes := make([]bool, b.Rows)
	l.late.Match(vectors, b.Rows, passes)
	for row := range passes {
		keep[row] = keep[row] && passes[row]
	}
}

// project returns the kept rows of the columns that were asked for.
func (l *pipeline) project(b *schema.Batch, keep []bool) *schema.Batch {
	if l.out == nil {
		fields := make(schema.Schema, len(l.output))
		for i, column := range l.output {
			fields[i] = l.all[column]
		}
		l.out = schema.NewBatch(fields)
	}
	whole := &schema.Batch{Schema: l.out.Schema, Rows: b.Rows}
	for _, column := range l.output {
		whole.Vectors = append(whole.Vectors, l.vectors(b, column)...)
	}
	if !slices.Contains(keep, false) {
		return whole
	}
	l.spans = schema.Spans(l.spans[:0], keep)
	l.out.Reset()
	l.out.AppendRows(whole, l.spans...)
	return l.out
}

// newestRows passes on only the last row of each key. It holds a batch's last row back until it has seen the next.
type newestRows struct {
	key  schema.Key
	emit func(b *schema.Batch, keep []bool) error
	held *schema.Batch
}

func (n *newestRows) add(b *schema.Batch, keep []bool) error {
	if n.held == nil {
		n.held = schema.NewBatch(b.Schema)
	}
	encode := n.key.Encoder(b)
	key, next := encode(nil, 0), []byte(nil)
	if n.held.Rows > 0 && string(n.key.Encode(nil, n.held, 0)) != string(key) {
		if err := n.flush(); err != nil {
			return err
		}
	}
	for row := range b.Rows - 1 {
		next = encode(next[:0], row+1)
		keep[row] = string(key) != string(next)
		key, next = next, key
	}
	keep[b.Rows-1] = false
	n.held.Reset()
	n.held.AppendRows(b, schema.Span{From: b.Rows - 1, To: b.Rows})
	return n.emit(b, keep)
}

func (n *newestRows) flush() error {
	if n.held == nil || n.held.Rows == 0 {
		return nil
	}
	return n.emit(n.held, []bool{true})
}
