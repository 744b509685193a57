package revise

import (
	"slices"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/schema"
)

// widened is a filter on the first columns of a longer schema.
type widened struct {
	merge.Filter
	width int
}

func (f widened) MayMatch(ranges []schema.Range) bool { return f.Filter.MayMatch(ranges[:f.width]) }

// pruner rules out pages and objects by some columns, and lets every row through.
type pruner struct {
	columns  []int
	mayMatch func([]schema.Range) bool
}

func (f pruner) Columns() []int                      { return f.columns }
func (f pruner) MayMatch(ranges []schema.Range) bool { return f.mayMatch(ranges) }
func (f pruner) Match(_ []*schema.Vector, rows int, keep []bool) {
	allTrue(keep, rows)
}

// pruneOnly returns what can be said for a filter from the columns that are settled, or nil if that is nothing.
func pruneOnly(filter merge.Filter, settled func(column int) bool) merge.Filter {
	columns := slices.DeleteFunc(slices.Clone(filter.Columns()), func(column int) bool { return !settled(column) })
	if len(columns) == 0 {
		return nil
	}
	return pruner{columns, func(ranges []schema.Range) bool {
		known := make([]schema.Range, len(ranges))
		for _, column := range columns {
			known[column] = ranges[column]
		}
		return filter.MayMatch(known)
	}}
}

// meet reports whether two ranges of a column may share a value, null included.
func meet(t schema.Type, a, b schema.Range) bool {
	below := func(x, y schema.Range) bool { return x.HasMax && y.HasMin && t.Compare(x.Max, y.Min) < 0 }
	return !a.NoNulls && !b.NoNulls || !a.AllNull && !b.AllNull && !below(a, b) && !below(b, a)
}
