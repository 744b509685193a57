package object

import (
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// Pruner rules out rows, which a [Reader] may then leave out. Columns are those of [ReadOptions.Schema].
type Pruner interface {
	Columns() []int
	// MayMatch judges by statistics, which it gets by column of the schema.
	MayMatch(ranges []schema.Range) bool
	// Match judges by values, which it gets for each of Columns. It sets keep[:rows].
	Match(vectors []*schema.Vector, rows int, keep []bool)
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

// choose prunes a row group by its statistics, then by those of its pages, then by the values of the pruner's columns.
func (r *Reader) choose(g *rowGroup) (selection, error) {
	pruner := r.options.Pruner
	if pruner == nil {
		return r.selectSpans(g, []span{{0, g.rows}}, nil), nil
	}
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
	pages, err := r.readPageIndex(g, probes)
	if err != nil {
		return selection{}, err
	}
	spans := r.matchingSpans(g, probes, pages, ranges)
	if len(spans) > 0 && len(probes) == len(pruner.Columns()) && r.worthSifting(g, probes) {
		spans, err = r.sift(g, probes, pages, spans)
	}
	return r.selectSpans(g, spans, pages), err
}

// selectSpans finds the bytes that hold some rows. It needs pages, by binding, unless those are all rows.
func (r *Reader) selectSpans(g *rowGroup, spans []span, pages [][]pageEntry) selection {
	s := selection{
		spans: spans, partial: len(spans) != 1 || spans[0] != span{0, g.rows},
		extents: make([][]extent, len(r.bindings)), skips: make([][]int64, len(r.bindings)),
	}
	for i, b := range r.bindings {
		switch {
		case b.source < 0:
		case s.partial:
			s.extents[i], s.skips[i] = choosePages(&g.chunks[b.source], pages[i], spans, g.rows)
		default:
			s.extents[i] = []extent{g.chunks[b.source].extent}
		}
	}
	return s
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
	extents := make([]extent, len(r.bindings))
	for _, p := range probes {
		extents[p.binding] = g.chunks[r.bindings[p.binding].source].columnIndex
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
		if err = g.checkIndexes(r.bindings[i].source, columnIndexes[i], offsetIndexes[i]); err != nil {
			break
		}
		if pages[i], err = parseOffsetIndex(offsetIndexes[i], &g.chunks[r.bindings[i].source], g.rows); err == nil && columnIndexes[i] != nil {
			err = parseColumnIndex(columnIndexes[i], pages[i])
		}
	}
	return pages, err
}

// matchingSpans asks the pruner about each stretch of rows in which no probed column starts a page.
func (r *Reader) matchingSpans(g *rowGroup, probes []probe, pages [][]pageEntry, ranges []schema.Range) []span {
	probes = slices.DeleteFunc(slices.Clone(probes), func(p probe) bool { return g.chunks[r.bindings[p.binding].source].columnIndex.size == 0 })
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
