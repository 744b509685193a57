package scheduler

import (
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// These follow the buffers of the kernel.
const (
	pageMemory   = 512 << 10 // for each column of a source: a page as stored and as decoded
	blockMemory  = 1 << 20   // a source has about three blocks of rows on their way
	readAhead    = 8 << 20   // of a source in the store or on a peer
	writerMemory = 96 << 20  // a row group being put together, at most
	// readSize is about what one request to the store reads.
	readSize = 4 << 20
)

// sourceMemory estimates what it takes to have one part open in a merge.
func (t *table) sourceMemory(size parts.Size) int64 {
	row := size.RawBytes / max(size.Rows, 1)
	pages := min(int64(t.leaves)*pageMemory, size.RawBytes+size.Bytes) + row
	return pages + min(3*max(blockMemory, row), 4*size.RawBytes) + min(size.Bytes, readAhead)
}

// width is how many of these parts one merge may take: max_merge_parts, or fewer if they are too wide for its memory.
func (t *table) width(r run) int {
	var widest int64 = 1
	for i := range r {
		if !t.settings.Large(r[i].size) {
			widest = max(widest, t.sourceMemory(r[i].size))
		}
	}
	if t.memory == 0 {
		return t.settings.MaxMergeParts
	}
	return int(max(min(t.memory/widest, int64(t.settings.MaxMergeParts)), 2))
}

// estimate fills in what a merge of these parts will take.
func (t *table) estimate(m *Merge, sources []*parts.Part) {
	type input struct {
		object *parts.Object // nil for a volatile part
		part   *parts.Part
		bounds schema.Bounds
		size   parts.Size
	}
	set, inputs := t.view.Set(sources[0].Name.Partition), make([]input, 0, len(sources))
	m.Sources = make([]parts.Name, 0, len(sources))
	for _, p := range sources {
		size := t.view.SizeOf(p)
		m.Sources, m.Estimate, m.Memory = append(m.Sources, p.Name), m.Estimate.Plus(size), m.Memory+t.sourceMemory(size)
		if p.Volatile() {
			span, _ := set.Span(p)
			inputs = append(inputs, input{nil, p, span, size})
		}
		for i := range p.Objects {
			inputs = append(inputs, input{&p.Objects[i], p, p.Objects[i].Bounds, p.Objects[i].Size})
		}
	}
	if t.memory > 0 { // beyond that, the kernel merges in several passes
		m.Memory = min(m.Memory, t.memory)
	}
	m.Memory += min(writerMemory, 2*m.Estimate.RawBytes)

	carried := func(in input) bool {
		stays := len(sources) == 1 || m.Late != "" && in.part == sources[0] || t.settings.Large(in.size.Plus(in.size))
		return in.object != nil && stays && !m.Rewrite.Has(in.object) && !slices.ContainsFunc(t.view.Changes(), func(c *parts.Change) bool {
			return in.part.Name.Reflects() < c.Blocks.Max && t.view.Effect(c, in.part.Name.Partition, in.object) == parts.Touched
		})
	}
	var reads int64
	for _, cluster := range parts.Clusters(len(inputs), len(t.view.Definition().Key) > 0, func(i int) schema.Bounds { return inputs[i].bounds }) {
		for _, i := range cluster {
			if in := inputs[i]; len(cluster) > 1 || !carried(in) {
				if m.WriteBytes += in.size.Bytes; in.object != nil {
					reads += 1 + in.size.Bytes/readSize
				}
			}
		}
	}
	if m.Dollars = t.settings.Prices.Reads(reads); m.WriteBytes > 0 {
		objects := max(m.WriteBytes/t.settings.TargetObjectSize, 1)
		m.Dollars += t.settings.Prices.Writes(parts.Writes{Bytes: m.WriteBytes, Requests: objects * parts.UploadRequests(m.WriteBytes/objects)})
	}
}
