// Package revise reads and merges parts through the tombstones and mutations that they do not reflect yet, and keeps
// only the newest row of each key in an upsert table.
//
// The kernel merges the runs as they are, and stamps each row with the version of its part. Then, a batch at a time,
// superseded rows are dropped first, so that a predicate sees only the newest row and deleting it uncovers no older
// one. After that each change applies to the rows whose stamp is below its block. Where nothing is pending, all this is
// skipped.
package revise

import (
	"bytes"
	"context"
	"encoding/binary"
	"math"
	"slices"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// Object is one input. A list of them is in block order, and in key order within each part.
type Object struct {
	parts.Object
	Part   parts.Name
	Source object.Source
	Stored bool // it is in the store, and so can be carried into a result by reference
}

// Partition is one partition, as of some moment.
type Partition struct {
	State      *parts.State // must be pinned
	Name       parts.Partition
	Definition *parts.Definition // gives the columns of the result
	Through    parts.Block       // the last change to apply
	Open       func(parts.Object) object.Source
	Limits     merge.Limits
}

// effect returns the most that any of the changes may do to an object.
func (p *Partition) effect(changes []*parts.Change, o *Object) (most parts.Effect) {
	for _, c := range changes {
		if o.Part.Reflects() < min(c.Blocks.Max, p.Through) && c.Blocks.Min <= p.Through {
			most = max(most, p.State.Effect(c, p.Name, &o.Object))
		}
	}
	return most
}

// pending lists the changes that may touch these objects.
func (p *Partition) pending(objects []Object) (changes []*parts.Change) {
	all := p.State.Changes()
	for i, c := range all {
		if slices.ContainsFunc(objects, func(o Object) bool { return p.effect(all[i:i+1], &o) != parts.Untouched }) {
			changes = append(changes, c)
		}
	}
	return changes
}

// superseding reports whether some of the objects' rows may be older versions of others.
func (p *Partition) superseding(objects []Object) bool {
	return p.Definition.Upsert && slices.ContainsFunc(p.clusters(objects), func(cluster []int) bool {
		return slices.ContainsFunc(cluster, func(i int) bool { return objects[i].Part != objects[cluster[0]].Part })
	})
}

func (p *Partition) clusters(objects []Object) [][]int {
	return parts.Clusters(len(objects), len(p.Definition.Key) > 0, func(i int) schema.Bounds { return objects[i].Bounds })
}

func total(objects []Object) (size parts.Size) {
	for _, o := range objects {
		size = size.Plus(o.Size)
	}
	return size
}

// span returns bounds that enclose the keys of one or more objects.
func span(objects []Object) schema.Bounds {
	return schema.Bounds{
		Min: slices.MinFunc(objects, func(a, b Object) int { return bytes.Compare(a.Bounds.Min, b.Bounds.Min) }).Bounds.Min,
		Max: slices.MaxFunc(objects, func(a, b Object) int { return bytes.Compare(a.Bounds.Max, b.Bounds.Max) }).Bounds.Max,
	}
}

// keyColumns returns the places of the key's columns in the schema.
func keyColumns(d *parts.Definition) []int {
	columns := make([]int, len(d.Key))
	for i, c := range d.Key {
		columns[i] = d.Schema.Index(c.Name)
	}
	return columns
}

// runs presents objects to the kernel.
func runs(objects []Object) (runs []merge.Run) {
	for i, o := range objects {
		if i == 0 || o.Part != objects[i-1].Part {
			runs = append(runs, nil)
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], kernelObject(o.Object, o.Source, o.Part.Reflects()))
	}
	return runs
}

func kernelObject(o parts.Object, source object.Source, stamp parts.Block) merge.Object {
	return merge.Object{Source: source, Rows: o.Rows, RawBytes: o.RawBytes, Bounds: o.Bounds, Stamp: uint64(stamp)}
}

func stampAt(b *schema.Batch, row int) parts.Block {
	return parts.Block(binary.LittleEndian.Uint64(b.Vectors[len(b.Vectors)-1].Data[8*row:]))
}

// Zonemap returns what the log keeps of a file that has just been written, as far as its summary tells.
func Zonemap(key string, written object.Summary) parts.Object {
	return parts.Object{
		Key: key, Size: parts.Size{Rows: written.Rows, Bytes: written.Bytes, RawBytes: written.RawBytes},
		Bounds: written.Bounds, Checksum: written.Checksum, Footer: written.Footer,
	}
}

// Describe returns all that the log keeps of an object that has just been written under a definition.
func Describe(ctx context.Context, d *parts.Definition, key string, written object.Summary, source object.Source) (parts.Object, error) {
	o := Zonemap(key, written)
	o.Layout = d.Layout
	file, err := object.Open(ctx, source)
	if err != nil {
		return o, err
	}
	o.Footer = file.FooterChecksum()
	for _, f := range d.Schema {
		if !parts.HasTimeRange(f.Type) {
			continue
		}
		r := file.Range(f.ID)
		times := parts.TimeRange{Field: f.ID, Min: math.MinInt64, Max: math.MaxInt64, Nulls: !r.NoNulls}
		switch {
		case r.AllNull:
			continue
		case f.Type.Kind == schema.Timestamp && r.HasMin:
			times.Min, times.Max = int64(binary.LittleEndian.Uint64(r.Min)), int64(binary.LittleEndian.Uint64(r.Max))
		case r.HasMin:
			times.Min, times.Max = int64(int32(binary.LittleEndian.Uint32(r.Min))), int64(int32(binary.LittleEndian.Uint32(r.Max)))
		case f.Type.Kind == schema.Date:
			times.Min, times.Max = math.MinInt32, math.MaxInt32
		}
		o.Times = append(o.Times, times)
	}
	return o, nil
}
