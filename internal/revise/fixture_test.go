package revise_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// row is a key, a value, and a serial number that tells equal rows apart.
type row [3]int64

const null = -1

// table is a real state, whose objects are in memory.
type table struct {
	t      *rapid.T
	state  *parts.State
	files  []*file
	limits merge.Limits
}

type file struct{ bytes.Buffer }

func (*file) Close() error { return nil }

func (tb *table) ok(err error) {
	if err != nil {
		tb.t.Fatal(err)
	}
}

// try applies an entry as the log would.
func (tb *table) try(e parts.Entry) error {
	if err := conflict.Check(tb.state, &e); err != nil {
		return err
	}
	next, err := tb.state.Apply(&e)
	if err == nil {
		tb.state = next
	}
	return err
}

func (tb *table) create(int) (io.WriteCloser, error) {
	tb.files = append(tb.files, new(file))
	return tb.files[len(tb.files)-1], nil
}

func (tb *table) open(o parts.Object) object.Source {
	var n int
	_, err := fmt.Sscan(o.Key, &n)
	tb.ok(err)
	return object.BytesSource(o.Key, tb.files[n].Bytes())
}

// write sorts the first columns of some rows into an object.
func (tb *table) write(columns schema.Schema, rows []row) parts.Object {
	b := schema.NewBatch(columns)
	b.Rows = len(rows)
	for _, r := range rows {
		for i := range b.Vectors {
			if r[i] == null {
				b.Vectors[i].AppendNull(0, 0)
			} else {
				b.Vectors[i].Append(binary.LittleEndian.AppendUint64(nil, uint64(r[i])), 0)
			}
		}
	}
	out, _ := tb.create(0)
	summary, err := merge.Sort(tb.t.Context(), out, columns, tb.state.Definition().Key, []*schema.Batch{b}, "none", 1)
	tb.ok(err)
	return revise.Zonemap(fmt.Sprint(len(tb.files)-1), summary)
}

func (tb *table) partition(through parts.Block) *revise.Partition {
	return &revise.Partition{State: tb.state, Name: "all", Definition: tb.state.Definition(), Through: through, Open: tb.open, Limits: tb.limits}
}

func (tb *table) objects(normal []*parts.Part) (objects []revise.Object) {
	for _, p := range normal {
		for _, o := range p.Objects {
			objects = append(objects, revise.Object{Object: o, Part: p.Name, Source: tb.open(o), Stored: true})
		}
	}
	return objects
}

// finish runs the merge of a volatile part, and makes the result normal.
func (tb *table) finish(p *parts.Part, objectSize int64, late parts.LateData) {
	settings, first := tb.state.Settings(), len(tb.files)
	settings.Compression, settings.TargetObjectSize, settings.SmallObjectSize = "none", objectSize, objectSize
	sources := tb.objects(tb.state.Set("all").Beneath(p.Name.Range))
	outputs, err := tb.partition(p.Name.Version).Merge(tb.t.Context(), sources, revise.Job{Settings: settings, Late: late, Create: tb.create})
	tb.ok(err)
	entry := &parts.UpsertPart{Name: p.Name, Added: p.Added}
	for _, out := range outputs {
		if out.Carried != nil {
			entry.Objects, entry.Carried = append(entry.Objects, *out.Carried), append(entry.Carried, out.Carried.Key)
		} else {
			entry.Objects = append(entry.Objects, revise.Zonemap(fmt.Sprint(first+out.File), out.Summary))
		}
	}
	tb.ok(tb.try(parts.Entry{UpsertPart: entry}))
}

func (tb *table) tombstones() []*parts.Change {
	return slices.DeleteFunc(slices.Clone(tb.state.Changes()), func(c *parts.Change) bool { return c.Mutation != nil })
}

func (tb *table) mergeTombstones(list []*parts.Change) {
	d, first, entry := tb.state.Definition(), len(tb.files), &parts.MergeTombstones{}
	job := merge.Job{Schema: merge.WithStamp(d.KeyFields()), Key: d.Key, Codec: "none", Create: tb.create}
	runs := revise.TombstoneRuns(list, tb.open, func(parts.Object) bool { return true })
	outputs, err := merge.Write(job, merge.Scan(tb.t.Context(), merge.Query{Schema: job.Schema, Key: d.Key, Runs: runs, Limits: tb.limits}))
	tb.ok(err)
	for _, c := range list {
		entry.Sources = append(entry.Sources, c.Added)
	}
	for _, out := range outputs {
		entry.Objects = append(entry.Objects, revise.Zonemap(fmt.Sprint(first+out.File), out.Summary))
	}
	tb.ok(tb.try(parts.Entry{MergeTombstones: entry}))
}

// scan returns rows that have only the columns asked for filled in.
func (tb *table) scan(columns []int, filter merge.Filter) (rows []row) {
	objects := tb.objects(tb.state.Set("all").Normal)
	for b, err := range tb.partition(tb.state.LastChange()).Scan(tb.t.Context(), objects, columns, filter) {
		tb.ok(err)
		if b.Rows > tb.limits.BatchRows {
			tb.t.Fatalf("a batch has %d rows, more than the limit of %d", b.Rows, tb.limits.BatchRows)
		}
		for i := range b.Rows {
			var r row
			for place, column := range columns {
				if r[column] = int64(binary.LittleEndian.Uint64(b.Vectors[place].Value(i))); b.Vectors[place].IsNull(i) {
					r[column] = null
				}
			}
			rows = append(rows, r)
		}
	}
	return rows
}
