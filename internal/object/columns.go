package object

import "github.com/sinter-io/sinter/internal/schema"

// ColumnSummary is what a footer says about a flat column, over all row groups.
type ColumnSummary struct {
	Type  schema.Type // as stored, which may be narrower than the table's
	Bytes int64
	Nulls int64 // -1 if not known
	// Min and Max enclose the values that are not null, in the layout of a vector. Both are nil if they are not known,
	// which is so if a value is NaN.
	Min, Max []byte
}

// Columns summarizes the file's flat columns, by id.
func (f *File) Columns() map[schema.FieldID]ColumnSummary {
	columns := make(map[schema.FieldID]ColumnSummary, len(f.leaves))
	for i := range f.leaves {
		if leaf := &f.leaves[i]; len(leaf.Path) == 1 {
			columns[leaf.ID] = f.summarize(i)
		}
	}
	return columns
}

func (f *File) summarize(source int) ColumnSummary {
	leaf := &f.leaves[source]
	s, bounded := ColumnSummary{Type: leaf.Type}, f.trustsBounds(source)
	whole := func(value []byte) bool { return value != nil && (leaf.width == 0 || len(value) == leaf.width) }
	for i := range f.groups {
		c := &f.groups[i].chunks[source]
		s.Bytes += c.size
		if s.Nulls < 0 || c.stats.nulls < 0 {
			s.Nulls = -1
		} else {
			s.Nulls += c.stats.nulls
		}
		if c.stats.nulls == f.groups[i].rows {
			continue
		}
		if bounded = bounded && whole(c.stats.min) && whole(c.stats.max); !bounded {
			s.Min, s.Max = nil, nil
			continue
		}
		if s.Min == nil || leaf.Type.Compare(c.stats.min, s.Min) < 0 {
			s.Min = c.stats.min
		}
		if s.Max == nil || leaf.Type.Compare(c.stats.max, s.Max) > 0 {
			s.Max = c.stats.max
		}
	}
	return s
}
