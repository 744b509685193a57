package object

import "github.com/sinter-io/sinter/internal/schema"

// worthSifting reports whether the pruner's columns are cheap enough to read twice.
func (r *Reader) worthSifting(g *rowGroup, probes []probe) bool {
	var probed, all int64
	for _, p := range probes {
		probed += g.chunks[r.bindings[p.binding].source].uncompressed
	}
	for _, b := range r.bindings {
		if b.source >= 0 {
			all += g.chunks[b.source].uncompressed
		}
	}
	return !r.dense && len(probes) > 0 && 2*probed < all
}

// sift reads only the pruner's columns, and narrows the spans to where rows match. The pages of other columns need
// then not be fetched or decoded. It gives up for good once most rows turn out to be near a match.
func (r *Reader) sift(g *rowGroup, probes []probe, pages [][]pageEntry, spans []span) ([]span, error) {
	// Skipping fewer rows than gap saves no page. trial is how many rows are looked at before giving up.
	gap, trial := int64(r.mostRows/8), int64(2*r.mostRows)
	scout := &Reader{
		file: r.file, options: r.options, nesting: make([]nesting, len(probes)), fetcher: r.fetcher, memory: r.memory,
		size: r.size, mostRows: r.mostRows, rows: r.rows, group: r.group, end: r.group, before: r.before,
	}
	var scoutPages [][]pageEntry
	for _, p := range probes {
		scout.bindings, scoutPages = append(scout.bindings, r.bindings[p.binding]), append(scoutPages, pages[p.binding])
	}
	scout.selection = scout.selectSpans(g, spans, scoutPages)
	scout.openColumns(g)
	defer scout.closeColumns()

	var narrow []span
	var seen, kept int64
	vectors, keep := make([]*schema.Vector, len(probes)), make([]bool, r.mostRows)
	for scout.left > 0 || len(scout.spans) > 0 {
		if r.dense = seen >= trial && 2*kept > seen; r.dense {
			return spans, nil
		}
		var block *Block
		var err error
		r.options.Workers.Do(func() {
			if block, err = scout.readBlock(); err != nil {
				return
			}
			for i := range vectors {
				vectors[i] = block.Columns[i].Flat()
			}
			r.options.Pruner.Match(vectors, block.Rows, keep[:block.Rows])
		})
		if err != nil {
			return nil, err
		}
		first := scout.row - int64(block.Rows) - (r.before - g.rows)
		for i, matches := range keep[:block.Rows] {
			switch row, last := first+int64(i), len(narrow)-1; {
			case !matches:
			case last >= 0 && row-narrow[last].to <= gap:
				kept, narrow[last].to = kept+row+1-narrow[last].to, row+1
			default:
				kept, narrow = kept+1, append(narrow, span{row, row + 1})
			}
		}
		seen += int64(block.Rows)
		block.Release()
	}
	return narrow, nil
}
