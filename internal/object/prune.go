package object

import (
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// Pruner rules out rows by what statistics say of them. Columns are those of [ReadOptions.Schema].
type Pruner interface {
	Columns() []int
	MayMatch(ranges []schema.Range) bool
}

// span is the rows from to to-1 of a row group.
type span struct{ from, to int64 }

// selection is what to read of a row group.
type selection struct {
	spans   []span
	partial bool       // some rows are left out
	extents [][]extent // by binding
	skips   [][]int64  // by binding, if partial: the rows in those extents to pass over before each span
}

// probe is a column that the pruner looks at.
type probe struct {
	column, binding int
}

func (r *Reader) choose(g *rowGroup) (selection, error) {
	s := selection{spans: []span{{0, g.rows}}, extents: make([][]extent, len(r.bindings))}
	var pages [][]pageEntry
	if pruner := r.options.Pruner; pruner != nil {
		var probes []probe
		ranges := make([]schema.Range, len(r.options.Schema))
		for _, column := range pruner.Columns() {
			i := r.options.Schema.FirstLeaf(column)
			switch b := &r.bindings[i]; {
			case r.options.Schema[column].Type.Nested():
			case b.absent:
				ranges[column].AllNull = true
			default:
				stats := g.chunks[b.source].stats
				ranges[column] = r.rangeOf(b, stats, stats.nulls == g.rows)
				probes = append(probes, probe{column, i})
			}
		}
		if !pruner.MayMatch(ranges) {
			return selection{}, nil
		}
		var err error
		if pages, err = r.readPageIndex(g, probes); err != nil {
			return s, err
		}
		s.spans = r.matchingSpans(g, probes, pages, ranges)
		s.partial = len(s.spans) != 1 || s.spans[0] != span{0, g.rows}
	}
	s.skips = make([][]int64, len(r.bindings))
	for i, b := range r.bindings {
		switch {
		case b.source < 0:
		case s.partial:
			s.extents[i], s.skips[i] = choosePages(&g.chunks[b.source], pages[i], s.spans, g.rows)
		default:
			s.extents[i] = []extent{g.chunks[b.source].extent}
		}
	}
	return s, nil
}

// trustsBounds reports whether the bounds in a leaf's statistics are in the layout and order of a key. Other writers
// leave NaN out of them, while Sinter gives no bounds where there is one.
func (f *File) trustsBounds(source int) bool {
	leaf := &f.leaves[source]
	return lookUp(f.ordered, source) && leaf.native() && hasBounds(leaf.Type) && (f.own() || leaf.Type.Order() != schema.OrderFloat)
}

func (r *Reader) rangeOf(b *binding, stats statistics, allNull bool) schema.Range {
	stored := &r.file.leaves[b.source]
	known := schema.Range{NoNulls: stats.nulls == 0 || stored.MaxDef == 0, AllNull: allNull}
	if allNull || !r.file.trustsBounds(b.source) {
		return known
	}
	bound := func(value []byte) ([]byte, bool) {
		if value == nil || stored.width > 0 && len(value) != stored.width {
			return nil, false
		}
		if stored.Type.Equal(b.leaf.Type) {
			return value, true
		}
		from, to := schema.Vector{Width: stored.width, Data: value, Offsets: []uint32{0, uint32(len(value))}}, schema.Vector{}
		err := schema.Convert(&to, &from, stored.Type, b.leaf.Type)
		return to.Data, err == nil
	}
	known.Min, known.HasMin = bound(stats.min)
	known.Max, known.HasMax = bound(stats.max)
	return known
}

// readPageIndex returns the pages of each binding where they are known, with statistics for the probes.
func (r *Reader) readPageIndex(g *rowGroup, probes []probe) ([][]pageEntry, error) {
	pages := make([][]pageEntry, len(r.bindings))
	extents, useful := make([]extent, len(r.bindings)), false
	for _, p := range probes {
		extents[p.binding] = g.chunks[r.bindings[p.binding].source].columnIndex
		useful = useful || extents[p.binding].size > 0
	}
	if !useful {
		return pages, nil
	}
	columnIndexes, err := r.file.readIndexes(r.fetcher.ctx, extents)
	if err != nil {
		return nil, err
	}
	for i, b := range r.bindings {
		if b.source >= 0 {
			extents[i] = g.chunks[b.source].offsetIndex
		}
	}
	offsetIndexes, err := r.file.readIndexes(r.fetcher.ctx, extents)
	for i := 0; err == nil && i < len(pages); i++ {
		if offsetIndexes[i] == nil {
			continue
		}
		if pages[i], err = parseOffsetIndex(offsetIndexes[i], &g.chunks[r.bindings[i].source], g.rows); err == nil && columnIndexes[i] != nil {
			err = parseColumnIndex(columnIndexes[i], pages[i])
		}
	}
	return pages, err
}

// matchingSpans asks the pruner about each stretch of rows in which no probed column starts a page.
func (r *Reader) matchingSpans(g *rowGroup, probes []probe, pages [][]pageEntry, ranges []schema.Range) []span {
	probes = slices.DeleteFunc(probes, func(p probe) bool { return g.chunks[r.bindings[p.binding].source].columnIndex.size == 0 })
	var spans []span
	next := make([]int, len(probes))
	for from := int64(0); from < g.rows; {
		to := g.rows
		for i, p := range probes {
			list := pages[p.binding]
			if next[i] < len(list) && list[next[i]].firstRow == from {
				ranges[p.column] = r.rangeOf(&r.bindings[p.binding], list[next[i]].stats, list[next[i]].allNull)
				next[i]++
			}
			if next[i] < len(list) {
				to = min(to, list[next[i]].firstRow)
			}
		}
		switch last := len(spans) - 1; {
		case !r.options.Pruner.MayMatch(ranges):
		case last >= 0 && spans[last].to == from:
			spans[last].to = to
		default:
			spans = append(spans, span{from, to})
		}
		from = to
	}
	return spans
}

// choosePages returns the bytes of a chunk that hold the spans, and the rows in them that come before each span.
func choosePages(c *chunk, pages []pageEntry, spans []span, rows int64) (extents []extent, skips []int64) {
	if pages == nil {
		pages = []pageEntry{{extent: c.extent}}
	}
	extents = []extent{{c.offset, pages[0].offset - c.offset}} // the dictionary
	skips = make([]int64, len(spans))
	endRow := func(page int) int64 {
		if page+1 < len(pages) {
			return pages[page+1].firstRow
		}
		return rows
	}
	var next int       // the first page that is neither chosen nor passed
	var at, have int64 // the row that the reader has got to, and the end of the pages chosen
	for i, s := range spans {
		if s.from >= have {
			for endRow(next) <= s.from {
				next++
			}
			skips[i], at = have-at, pages[next].firstRow
		}
		skips[i], at = skips[i]+s.from-at, s.to
		for ; have < s.to; next++ {
			if last := &extents[len(extents)-1]; last.end() == pages[next].offset {
				last.size += pages[next].size
			} else {
				extents = append(extents, pages[next].extent)
			}
			have = endRow(next)
		}
	}
	return extents, skips
}
