package object

import (
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// Range returns what the statistics of a file that Sinter wrote say about a flat column of fixed width.
func (f *File) Range(id schema.FieldID) schema.Range {
	source := slices.IndexFunc(f.leaves, func(leaf storedLeaf) bool { return leaf.ID == id && len(leaf.Path) == 1 })
	if source < 0 {
		return schema.Range{AllNull: true}
	}
	leaf := &f.leaves[source]
	r, bounded := schema.Range{NoNulls: true, AllNull: true}, f.trustsBounds(source)
	for i := range f.groups {
		stats := f.groups[i].chunks[source].stats
		if r.NoNulls = r.NoNulls && (stats.nulls == 0 || leaf.MaxDef == 0); stats.nulls == f.groups[i].rows {
			continue
		}
		if bounded = bounded && len(stats.min) == leaf.width && len(stats.max) == leaf.width; bounded {
			if r.AllNull || leaf.Type.Compare(stats.min, r.Min) < 0 {
				r.Min = stats.min
			}
			if r.AllNull || leaf.Type.Compare(stats.max, r.Max) > 0 {
				r.Max = stats.max
			}
		}
		r.AllNull = false
	}
	r.HasMin, r.HasMax = bounded && !r.AllNull, bounded && !r.AllNull
	return r
}
