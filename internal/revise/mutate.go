package revise

import (
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// mutate applies a mutation to the live rows that do not reflect it. A delete clears keep; an update returns a new batch.
//
// The mutation runs on the columns as they were at its commit, so that altering them later cannot change its result.
func (l *pipeline) mutate(c *parts.Change, b *schema.Batch, keep []bool) (*schema.Batch, error) {
	program, chosen := c.Program(), make([]bool, b.Rows)
	for row := range chosen {
		chosen[row] = keep[row] && stampAt(b, row) < c.Blocks.Min
	}
	if !slices.Contains(chosen, true) {
		return b, nil
	}
	then := schema.NewBatch(program.Definition.Schema)
	then.Rows = b.Rows
	for _, column := range program.Columns() {
		f := then.Schema[column]
		now := l.include(f)
		if err := narrow(then.Vectors[then.Schema.FirstLeaf(column):], f, l.vectors(b, now), l.all[now], chosen); err != nil {
			return nil, fault.Corrupt.Errorf("column %q has a value that it could not have had at position %d: %w", f.Name, c.Added, err)
		}
	}
	matches := make([]bool, b.Rows)
	program.Where.MatchBatch(then, matches)
	for row := range chosen {
		chosen[row] = chosen[row] && matches[row]
		keep[row] = keep[row] && (!chosen[row] || program.Update != nil)
	}
	if program.Update == nil || !slices.Contains(chosen, true) {
		return b, nil
	}
	// A row on which the update fails stays as it was. Those that were there at the time had it refused.
	updated, _ := program.Update.Apply(then, chosen)
	out := &schema.Batch{Schema: b.Schema, Rows: b.Rows, Vectors: slices.Clone(b.Vectors)}
	for _, column := range program.Update.Targets() {
		f, first := then.Schema[column], then.Schema.FirstLeaf(column)
		now := l.include(f)
		if err := widen(l.vectors(out, now), l.all[now], updated.Vectors[first:first+f.Type.LeafCount()], f, chosen); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func sameLayout(a, b schema.Field) bool { return a.Nullable == b.Nullable && a.Type.Equal(b.Type) }

// narrow sets dst to a column in an earlier form. Only the chosen rows are sure to fit it, and only they are kept.
// A nested column that a mutation uses never changes its form.
func narrow(dst []schema.Vector, earlier schema.Field, src []schema.Vector, later schema.Field, chosen []bool) error {
	if sameLayout(earlier, later) {
		copy(dst, src)
		return nil
	}
	if earlier.Type.Kind == schema.Null {
		for range chosen {
			dst[0].AppendNull(0, 0)
		}
		return nil
	}
	v := src[0]
	if !earlier.Nullable {
		v.MaxDef, v.Def = 0, nil
	}
	if v.Width == 0 || earlier.Type.Equal(later.Type) {
		dst[0] = v
		return nil
	}
	v.Data = slices.Clone(v.Data)
	for row := range chosen {
		if !chosen[row] {
			clear(v.Value(row))
		}
	}
	return schema.Convert(&dst[0], &v, later.Type, earlier.Type)
}

// widen replaces the chosen rows of dst by those of a column in an earlier form.
func widen(dst []schema.Vector, later schema.Field, src []schema.Vector, earlier schema.Field, chosen []bool) error {
	if sameLayout(earlier, later) {
		copy(dst, src)
		return nil
	}
	updated, err := schema.Adapt(&schema.Batch{Schema: schema.Schema{earlier}, Rows: len(chosen), Vectors: src}, schema.Schema{later})
	if err != nil {
		return err
	}
	mixed := schema.NewBatch(updated.Schema).Vectors[0]
	for row := range chosen {
		from := &dst[0]
		if chosen[row] {
			from = &updated.Vectors[0]
		}
		mixed.AppendSlots(from, row, row+1)
	}
	dst[0] = mixed
	return nil
}
