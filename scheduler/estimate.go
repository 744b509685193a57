package scheduler

import (
	"bytes"
	"slices"

	"github.com/sinter-io/sinter/internal/arrange"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// These follow the buffers of the kernel. BenchmarkMemoryEstimate holds them against it.
const (
	pageMemory            = 512 << 10         // for each column of a source: a page as stored and as decoded
	blockMemory           = 1 << 20           // a source has about three blocks of rows on their way
	readAhead             = 8 << 20           // of a source in the store or on a peer
	groupBytes, groupRows = 64 << 20, 1 << 20 // the most in a row group, raw
	openPages             = 32 << 20          // the most that the pages being written take, since those of many columns are smaller
	encoderMemory         = 4 << 20
	// readSize is about what one request to the store reads.
	readSize = 4 << 20
)

// sourceMemory estimates what it takes to have one part open in a merge.
func (t *table) sourceMemory(size parts.Size) int64 {
	row := size.RawBytes / max(size.Rows, 1)
	pages := min(int64(t.leaves)*pageMemory, size.RawBytes+size.Bytes) + row
	return pages + min(3*max(blockMemory, row), 4*size.RawBytes) + min(size.Bytes, readAhead)
}

// writerMemory estimates what it takes to write a result. A row group is held compressed, in buffers with room to spare.
func (t *table) writerMemory(size parts.Size) int64 {
	groups := max(float64(size.RawBytes)/groupBytes, float64(size.Rows)/groupRows, 1)
	group := max(int64(float64(size.Bytes)/groups), size.Bytes/max(size.Rows, 1))
	return group + group/2 + min(int64(t.leaves)*pageMemory, size.RawBytes, openPages) + encoderMemory
}

// width is how many of these parts one merge may take: max_merge_parts, or fewer if they are too wide for its memory.
func (t *table) width(r run) int {
	if t.memory == 0 {
		return t.settings.MaxMergeParts
	}
	var widest int64 = 1
	for i := range r {
		if !r[i].large {
			widest = max(widest, t.sourceMemory(t.view.SizeOf(r[i].part)))
		}
	}
	return int(max(min(t.memory/widest, int64(t.settings.MaxMergeParts)), 2))
}

// estimate fills in what a merge of these parts will take.
func (t *table) estimate(m *Merge, sources []*parts.Part) {
	set, runs := t.view.Set(sources[0].Name.Partition), make([][]parts.Object, len(sources))
	m.Sources = make([]parts.Name, len(sources))
	for i, p := range sources {
		size := t.view.SizeOf(p)
		m.Sources[i], m.Estimate, m.Memory = p.Name, m.Estimate.Plus(size), m.Memory+t.sourceMemory(size)
		if runs[i] = p.Objects; p.Volatile() { // one object stands for all of it
			span, _ := set.Span(p)
			runs[i] = []parts.Object{{Size: size, Bounds: span}}
		}
	}
	if t.memory > 0 { // beyond that, the kernel merges in several passes
		m.Memory = min(m.Memory, t.memory)
	}
	m.Memory += t.writerMemory(m.Estimate)

	var reads int64
	t.eachWritten(m, sources, runs, func(o *parts.Object, stored bool) {
		if m.WriteBytes += o.Bytes; stored {
			reads += 1 + o.Bytes/readSize
		}
	})
	if m.Dollars = t.settings.Prices.Reads(reads); m.WriteBytes > 0 {
		objects := max(m.WriteBytes/t.settings.TargetObjectSize, 1)
		m.Dollars += t.settings.Prices.Writes(parts.Writes{Bytes: m.WriteBytes, Requests: objects * parts.UploadRequests(m.WriteBytes/objects)})
	}
}

// eachWritten visits the objects of a merge's sources that it will not carry by reference.
func (t *table) eachWritten(m *Merge, sources []*parts.Part, runs [][]parts.Object, visit func(o *parts.Object, stored bool)) {
	keyed := len(t.view.Definition().Key) > 0
	// A merge that waits is estimated at every plan, so its objects are sorted only if some may be carried.
	all := keyed && interleaved(runs)
	var inputs []arrange.Input
	for source, objects := range runs {
		for i := range objects {
			if stored := !sources[source].Volatile(); all {
				visit(&objects[i], stored)
			} else {
				inputs = append(inputs, arrange.Input{Object: &objects[i], Source: source, Stored: stored})
			}
		}
	}
	dirty := func(in arrange.Input) bool {
		name := sources[in.Source].Name
		return m.Rewrite.Has(in.Object) || slices.ContainsFunc(t.view.Changes(), func(c *parts.Change) bool {
			return name.Reflects() < c.Blocks.Max && t.view.Effect(c, name.Partition, in.Object) == parts.Touched
		})
	}
	rules := arrange.Merge{Settings: &t.settings, Late: m.Late, Inputs: inputs}
	for _, cluster := range parts.Clusters(len(inputs), keyed, func(i int) schema.Bounds { return inputs[i].Bounds }) {
		if rules.Stays(arrange.Stretch{Inputs: cluster}) && !dirty(inputs[cluster[0]]) {
			continue
		}
		for _, i := range cluster {
			visit(inputs[i].Object, inputs[i].Stored)
		}
	}
}

// interleaved reports whether every object of each sorted run overlaps one of the next run.
func interleaved(runs [][]parts.Object) bool {
	for n, objects := range runs {
		next := runs[(n+1)%len(runs)]
		for i := range objects {
			for len(next) > 0 && bytes.Compare(next[0].Bounds.Max, objects[i].Bounds.Min) < 0 {
				next = next[1:]
			}
			if len(next) == 0 || bytes.Compare(next[0].Bounds.Min, objects[i].Bounds.Max) > 0 {
				return false
			}
		}
	}
	return len(runs) > 1
}
