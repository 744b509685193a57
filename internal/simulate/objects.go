package simulate

import (
	"encoding/binary"
	"slices"
	"sort"
	"strconv"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// span is the keys from min to max. An object's rows are taken to be spread evenly over its span.
type span struct{ min, max int64 }

func spanOf(o *parts.Object) span {
	return span{int64(binary.BigEndian.Uint64(o.Bounds.Min)), int64(binary.BigEndian.Uint64(o.Bounds.Max))}
}

// through is the share of the span that is not above a key.
func (k span) through(key int64) float64 {
	return min(max(float64(key-k.min+1)/float64(k.max-k.min+1), 0), 1)
}

func (s *simulation) newObject(rows, bytes int64, keys span) parts.Object {
	s.objects++
	ends := make([]byte, 16)
	binary.BigEndian.PutUint64(ends, uint64(keys.min))
	binary.BigEndian.PutUint64(ends[8:], uint64(keys.max))
	return parts.Object{
		Key:    strconv.FormatInt(s.objects, 36),
		Size:   parts.Size{Rows: rows, Bytes: bytes, RawBytes: rows * s.RowSize * expansion},
		Bounds: schema.Bounds{Min: ends[:8:8], Max: ends[8:]},
	}
}

// input is one object of a merge's sources.
type input struct {
	*parts.Object
	stored bool
	live   int64 // the rows that no tombstone kills
}

// stretch is inputs whose keys lie apart from those of all others.
type stretch struct {
	inputs []input
	dirty  bool
}

func (t stretch) carriable() bool { return len(t.inputs) == 1 && !t.dirty && t.inputs[0].stored }

// merge works out the objects of a volatile part. It joins, carries and cuts by the rules of package revise.
func (s *simulation) merge(p *parts.Part) (result parts.Manifest) {
	inputs := s.inputs(p)
	var waiting stretch
	flush := func() {
		if waiting.carriable() {
			o := waiting.inputs[0].Object
			result.Objects, result.Carried = append(result.Objects, *o), append(result.Carried, o.Key)
		} else if len(waiting.inputs) > 0 {
			result.Objects = append(result.Objects, s.cut(waiting.inputs)...)
		}
		waiting = stretch{inputs: waiting.inputs[:0]}
	}
	standsAlone := func(t stretch) bool { return t.carriable() && t.inputs[0].Weight() >= s.settings.SmallObjectSize/16 }
	for _, cluster := range parts.Clusters(len(inputs), true, func(i int) schema.Bounds { return inputs[i].Bounds }) {
		t := stretch{inputs: make([]input, len(cluster))}
		for n, i := range cluster {
			in := inputs[i]
			t.inputs[n], t.dirty = in, t.dirty || in.live < in.Rows || p.Merge.Rewrite.Has(in.Object)
		}
		size := t.inputs[0].Size
		alone := t.carriable() && (len(p.Merge.Sources) == 1 || s.settings.Large(size.Plus(size)))
		if alone || t.dirty && standsAlone(waiting) || waiting.dirty && standsAlone(t) {
			flush()
		}
		waiting = stretch{append(waiting.inputs, t.inputs...), waiting.dirty || t.dirty}
		if alone {
			flush()
		}
	}
	flush()
	return result
}

func (s *simulation) inputs(p *parts.Part) []input {
	set, inputs := s.state.Set(p.Name.Partition), make([]input, 0, len(p.Merge.Sources))
	for _, name := range p.Merge.Sources {
		source, survival := set.Find(name), 1.0
		if p.Merge.Shrinks {
			survival = s.survival(name.Reflects(), p.Name.Version)
		}
		manifest := parts.Manifest{Objects: source.Objects}
		if source.Volatile() {
			manifest = s.held[name].Manifest
		}
		for i := range manifest.Objects {
			o := &manifest.Objects[i]
			live := o.Rows
			if survival < 1 {
				live = min(live, s.round(survival*float64(o.Rows)))
			}
			inputs = append(inputs, input{o, !source.Volatile() || manifest.Carries(*o), live})
		}
	}
	return inputs
}

// survival is the share of rows that outlive the deletes after one block, up to another.
func (s *simulation) survival(after, through parts.Block) float64 {
	share := 1.0
	first := sort.Search(len(s.deletes), func(i int) bool { return s.deletes[i].block > after })
	for _, d := range s.deletes[first:] {
		if d.block <= through {
			share *= 1 - d.share
		}
	}
	return share
}

// cut writes the live rows of some inputs as objects near the target size.
func (s *simulation) cut(inputs []input) (objects []parts.Object) {
	var rows, estimate int64
	keys := spanOf(inputs[0].Object)
	for _, in := range inputs {
		k := spanOf(in.Object)
		rows, estimate, keys = rows+in.live, estimate+in.Bytes, span{min(keys.min, k.min), max(keys.max, k.max)}
	}
	// The size that revise aims at, which leaves no sliver at the end.
	target := s.settings.TargetObjectSize
	count := max(1, (estimate+target/2)/target)
	rowSize := s.MergedSize * float64(s.BatchSize) / float64(s.BatchSize/s.RowSize)
	most := max(1, int64(float64(max(target, estimate/count+estimate/count/(6*count)))/rowSize))

	for done := int64(0); done < rows; {
		n, own := min(most, rows-done), keys
		if done += n; done < rows {
			own.max = keyAt(inputs, keys, done)
			keys.min = min(own.max+1, keys.max)
		}
		objects = append(objects, s.newObject(n, max(1, int64(float64(n)*rowSize)), own))
	}
	return slices.Clip(objects)
}

// keyAt returns the key within a span that so many of the live rows are not above.
func keyAt(inputs []input, within span, rows int64) int64 {
	for within.min < within.max {
		middle, below := within.min+(within.max-within.min)/2, 0.0
		for _, in := range inputs {
			below += float64(in.live) * spanOf(in.Object).through(middle)
		}
		if below < float64(rows) {
			within.min = middle + 1
		} else {
			within.max = middle
		}
	}
	return within.min
}
