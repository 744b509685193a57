package revise

import (
	"bytes"
	"context"
	"slices"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// inPlace rewrites each base object that late rows fall into, with those rows, and carries the others. Rows beyond the
// last one make new objects.
func (m *merger) inPlace(ctx context.Context, base, late []Object) error {
	if err := m.write(ctx, m.rules.Flush()); err != nil {
		return err
	}
	whole := span(slices.Concat(base, late))
	var read int64
	for i := 0; i <= len(base); i++ {
		r := &region{definition: m.Definition, outer: whole}
		switch {
		case i == len(base):
			r.from = append(slices.Clone(base[i-1].Bounds.Max), 0)
		case i > 0:
			r.from = base[i].Bounds.Min
		}
		if i+1 < len(base) {
			r.below = base[i+1].Bounds.Min
		} else if i+1 == len(base) {
			r.below = append(slices.Clone(base[i].Bounds.Max), 0)
		}
		own := base[i:min(i+1, len(base))]
		arriving := slices.DeleteFunc(slices.Clone(late), func(o Object) bool { return !r.mayHave(o.Bounds) })
		dirty, err := m.hasRows(ctx, arriving, r)
		if err == nil && !dirty && len(own) > 0 {
			if arriving, dirty = nil, m.job.Rewrite.Has(&own[0].Object); !dirty {
				dirty, err = m.alters(ctx, own[0])
			}
		}
		if err != nil {
			return err
		}
		if !dirty {
			for _, o := range own {
				m.outputs, read = append(m.outputs, Output{Carried: &o.Object}), read+o.Rows
			}
			continue
		}
		objects, estimate := slices.Concat(own, arriving), total(own).Plus(total(arriving))
		rows, err := m.revised(ctx, objects, r, estimate)
		if read += rows; err != nil {
			return err
		}
	}
	return checkRows(total(base).Rows+total(late).Rows, read)
}

// hasRows reports whether any row of the objects passes a filter.
func (p *Partition) hasRows(ctx context.Context, objects []Object, filter merge.Filter) (bool, error) {
	d := p.Definition
	for _, err := range merge.Scan(ctx, merge.Query{Schema: d.Schema, Key: d.Key, Runs: runs(objects), Columns: []int{}, Filter: filter, Limits: p.Limits}) {
		return err == nil, err
	}
	return false, nil
}

// region is a filter for the encoded keys that are at least from, and less than below. Either may be nil.
type region struct {
	definition  *parts.Definition
	from, below []byte
	outer       schema.Bounds // encloses every key that it is asked about
}

func (r *region) mayHave(b schema.Bounds) bool {
	return bytes.Compare(b.Max, r.from) >= 0 && (r.below == nil || bytes.Compare(b.Min, r.below) < 0)
}

func (r *region) Columns() []int { return slices.Sorted(slices.Values(keyColumns(r.definition))) }

func (r *region) MayMatch(ranges []schema.Range) bool {
	bounds, d := r.outer, r.definition
	if r.from != nil {
		bounds.Min = r.from
	}
	if r.below != nil {
		bounds.Max = r.below
	}
	within := d.Key.Ranges(d.Schema, bounds)
	return !slices.ContainsFunc(keyColumns(d), func(column int) bool { return !meet(d.Schema[column].Type, ranges[column], within[column]) })
}

func (r *region) Match(vectors []*schema.Vector, rows int, keep []bool) {
	keys := &schema.Batch{Rows: rows}
	for i, column := range r.Columns() {
		keys.Schema, keys.Vectors = append(keys.Schema, r.definition.Schema[column]), append(keys.Vectors, *vectors[i])
	}
	encode, key := r.definition.Key.Encoder(keys), []byte(nil)
	for row := range rows {
		key = encode(key[:0], row)
		keep[row] = r.mayHave(schema.Bounds{Min: key, Max: key})
	}
}
