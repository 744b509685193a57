package parts

import (
	"encoding/binary"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// Effect is what a change may do to an object, as far as zonemaps tell.
//
// A later version may tell more, so [State.Apply] never depends on it: replicas of two versions must reach one state.
type Effect int

// The effects.
const (
	Untouched Effect = iota
	Touched          // some rows may change or go
	Emptied          // every row goes
)

// TimeRange is the least and greatest value of a date or timestamp column in an object, in the column's own unit.
type TimeRange struct {
	Field schema.FieldID `json:"field"`
	Min   int64          `json:"min"`
	Max   int64          `json:"max"`
	Nulls bool           `json:"nulls,omitempty"`
}

// HasTimeRange reports whether objects record the range of a column of this type.
func HasTimeRange(t schema.Type) bool { return t.Kind == schema.Date || t.Kind == schema.Timestamp }

// TimeRange returns the range of a date or timestamp column, and false if it is null in every row.
func (o *Object) TimeRange(id schema.FieldID) (TimeRange, bool) {
	if i := slices.IndexFunc(o.Times, func(r TimeRange) bool { return r.Field == id }); i >= 0 {
		return o.Times[i], true
	}
	return TimeRange{}, false
}

// Ranges returns what the log knows about each column of an object, once the pending updates below a block are applied.
func (s *State) Ranges(d *Definition, partition Partition, o *Object, below Block) []schema.Range {
	ranges := d.Key.Ranges(d.Schema, o.Bounds)
	for i, f := range d.Schema {
		updated := func(c *Change) bool { return c.Blocks.Max < below && c.Writes(f.ID) }
		switch {
		case HasTimeRange(f.Type) && !slices.ContainsFunc(s.changes, updated):
			r, ok := o.TimeRange(f.ID)
			value := func(v int64) []byte { return binary.LittleEndian.AppendUint64(nil, uint64(v))[:f.Type.Width()] }
			ranges[i] = schema.Range{Min: value(r.Min), Max: value(r.Max), HasMin: ok, HasMax: ok, NoNulls: ok && !r.Nulls, AllNull: !ok}
		case f.Name == d.PartitionBy.Column:
			ranges[i] = d.PartitionBy.Range(f.Type, partition)
		}
	}
	return ranges
}

// Effect tells what a change may do to an object of a part that does not reflect it yet.
func (s *State) Effect(c *Change, partition Partition, o *Object) Effect {
	p := c.program
	if p == nil {
		if slices.ContainsFunc(c.Objects, func(keys Object) bool { return keys.Bounds.Overlaps(o.Bounds) }) {
			return Touched
		}
		return Untouched
	}
	switch ranges := s.Ranges(p.Definition, partition, o, c.Blocks.Min); {
	case !p.Where.MayMatch(ranges):
		return Untouched
	case p.spared != nil && !p.spared.MayMatch(ranges):
		return Emptied
	}
	return Touched
}

// Touches reports whether a change may still alter any of these normal parts.
func (s *State) Touches(c *Change, normal []*Part) bool {
	for _, p := range normal {
		for i := 0; p.Name.Reflects() < c.Blocks.Max && i < len(p.Objects); i++ {
			if s.Effect(c, p.Name.Partition, &p.Objects[i]) != Untouched {
				return true
			}
		}
	}
	return false
}

// Lags reports whether a part has rows that a change may still alter.
func (s *State) Lags(p *Part, c *Change) bool {
	return p.Name.Reflects() < c.Blocks.Max && s.Touches(c, s.Set(p.Name.Partition).Beneath(p.Name.Range))
}

// Done reports whether every normal part has caught up with a change. Materialized parts do not count, since they can
// still be lost.
func (s *State) Done(c *Change) bool {
	for set := range s.Sets() {
		if s.Touches(c, set.Normal) {
			return false
		}
	}
	return true
}

// Unresolved says why the rows in the normal objects, taken as they are, may not be the table's rows. It is empty if
// they are.
func (s *State) Unresolved() string {
	for _, c := range s.changes {
		switch {
		case s.Done(c):
		case c.Mutation != nil && !c.DeletesByPredicate():
			return "may still hold rows from before an update"
		default:
			return "may still hold deleted rows"
		}
	}
	for set := range s.Sets() {
		if s.definition.Upsert && Overlap(set.Normal) {
			return "may hold rows that newer ones have superseded"
		}
	}
	return ""
}
