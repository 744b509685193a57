package parts

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Retirement is what one entry took out of the state. It is kept for the table's retention, so that a read can still
// ask for the state before it.
type Retirement struct {
	Position Position  `json:"position"`
	Time     time.Time `json:"time"`
	Parts    []*Part   `json:"parts,omitempty"`
	Carried  []string  `json:"carried,omitempty"` // keys of their objects that live on in the new part
	Into     Name      `json:"into,omitzero"`     // the merge that replaced them, if one did
	Changes  []*Change `json:"changes,omitempty"`
	Trace    string    `json:"trace,omitempty"` // W3C traceparent of the entry
}

// Garbage lists the keys of the objects that no later state refers to.
func (r Retirement) Garbage() (keys []string) {
	for _, o := range r.Discarded() {
		keys = append(keys, o.Key)
	}
	return keys
}

// Discarded lists those objects themselves.
func (r Retirement) Discarded() (discarded []Object) {
	carried := keySet(r.Carried)
	add := func(objects []Object) {
		for _, o := range objects {
			if !carried[o.Key] {
				discarded = append(discarded, o)
			}
		}
	}
	for _, p := range r.Parts {
		add(p.Objects)
	}
	for _, c := range r.Changes {
		add(c.Objects)
	}
	return discarded
}

func (s *State) retire(r Retirement, e *Entry) {
	r.Position, r.Time, r.Trace = s.position, e.Time, e.Trace
	s.retired, s.retiredRoom = s.retiredRoom.extend(s.retired, r)
}

// revision is a table's definition from one position on.
type revision struct {
	Added      Position    `json:"added"`
	Time       time.Time   `json:"time"`
	Definition *Definition `json:"definition"`
}

// revise checks a definition, and makes it the current one.
func (s *State) revise(d *Definition, e *Entry) (err error) {
	if s.settings, err = d.Check(); err == nil {
		s.definition, s.revisions = d, append(slices.Clip(s.revisions), revision{s.position, e.Time, d})
	}
	return err
}

// DefinitionAt returns the definition as of a position, or nil if nothing in the state is that old.
func (s *State) DefinitionAt(p Position) *Definition {
	for _, r := range slices.Backward(s.revisions) {
		if r.Added <= p {
			return r.Definition
		}
	}
	return nil
}

// LastForm returns a column as it was when it was dropped, or as it is. That form holds the values of every object.
func (s *State) LastForm(f schema.Field) schema.Field {
	for _, r := range s.revisions {
		for _, later := range r.Definition.Schema {
			if later.ID == f.ID && r.Added <= s.position {
				f = later
			}
		}
	}
	return f
}

func (c *Collect) apply(next *State, _ *Entry) error {
	n := 0
	for ; n < len(next.retired) && next.retired[n].Position <= c.Through; n++ {
		if r := next.retired[n]; r.Position > next.horizon { // a recovery has put it past them
			next.horizon, next.horizonTime = r.Position, r.Time
		}
	}
	if n == 0 {
		return fault.Conflict.Errorf("what was retired up to position %d has been collected already", c.Through)
	}
	next.retired, next.retiredRoom = next.retiredRoom.splice(next.retired, 0, n)

	needed := next.horizon
	for set := range next.Sets() {
		for _, p := range set.Volatile {
			needed = min(needed, p.Merge.Seen)
		}
	}
	for c := range next.allChanges() {
		needed = min(needed, c.Added)
	}
	for len(next.revisions) > 1 && next.revisions[1].Added <= needed {
		next.revisions = next.revisions[1:]
	}
	return nil
}

// forever is when something that is still in the state leaves it.
const forever = ^Position(0)

// allChanges yields each change, pending or retired, with the position at which it left the state.
func (s *State) allChanges() iter.Seq2[*Change, Position] {
	return lifetimes(s.retired, func(r Retirement) []*Change { return r.Changes }, s.changes)
}

// allNormal is like allChanges, for normal parts.
func (s *State) allNormal() iter.Seq2[*Part, Position] {
	var live []*Part
	for set := range s.Sets() {
		live = append(live, set.Normal...)
	}
	return lifetimes(s.retired, func(r Retirement) []*Part { return r.Parts }, live)
}

func lifetimes[T any](retired []Retirement, of func(Retirement) []T, live []T) iter.Seq2[T, Position] {
	return func(yield func(T, Position) bool) {
		for _, r := range retired {
			for _, item := range of(r) {
				if !yield(item, r.Position) {
					return
				}
			}
		}
		for _, item := range live {
			if !yield(item, forever) {
				return
			}
		}
	}
}

// eachEvent visits the entries that are known to have changed the normal parts, the changes or the definition.
func (s *State) eachEvent(visit func(Position, time.Time)) {
	for p := range s.allNormal() {
		visit(p.Added, p.Time)
	}
	for c := range s.allChanges() {
		visit(c.Added, c.Time)
	}
	for _, r := range s.retired {
		visit(r.Position, r.Time)
	}
	for _, r := range s.revisions {
		visit(r.Added, r.Time)
	}
}

// clockSlack is how far ahead of a replica's clock a time may be, and still mean the present.
const clockSlack = time.Minute

// PositionAt returns the position that was current at a time, by the clocks of the replicas that wrote the entries.
func (s *State) PositionAt(t, now time.Time) (Position, error) {
	text := t.UTC().Format(time.RFC3339Nano)
	switch {
	case t.After(now.Add(clockSlack)):
		return 0, fault.Invalid.Errorf("%s is in the future", text)
	case t.Before(now.Add(-s.settings.Retention)) || t.Before(s.horizonTime):
		return 0, s.TooOld(text)
	case t.Before(s.created):
		return 0, fault.Invalid.Errorf("%s is before the table was created, at %s", text, s.created.Format(time.RFC3339Nano))
	}
	position := max(s.horizon, 1)
	s.eachEvent(func(p Position, at time.Time) {
		if !at.After(t) {
			position = max(position, p)
		}
	})
	return position, nil
}

// TooOld is the error for a read of a past that is no longer kept.
func (s *State) TooOld(what string) error {
	return fault.Invalid.Errorf("%s is older than the table's retention of %s, so its rows can no longer be read; "+
		"ask for a later one, or raise retention for the future", what, formatDuration(s.settings.Retention))
}

// At returns the table as it was at a position, with only its normal parts. It refuses a position that had been
// overtaken before the table's retention began.
func (s *State) At(position Position, now time.Time) (*State, error) {
	if position < 1 || position > s.position {
		return nil, fault.Invalid.Errorf("there is no position %d; the log runs from 1 to %d", position, s.position)
	}
	tooOld, cutoff := position < s.horizon, now.Add(-s.settings.Retention)
	s.eachEvent(func(p Position, at time.Time) { tooOld = tooOld || p > position && at.Before(cutoff) })
	if tooOld {
		return nil, s.TooOld(position.phrase())
	}
	past := Empty()
	past.position, past.created, past.settings = position, s.created, s.settings
	past.definition, past.revisions = s.DefinitionAt(position), s.revisions
	for c, until := range s.allChanges() {
		if c.Added <= position && position < until {
			past.changes, past.lastChange = append(past.changes, c), max(past.lastChange, c.Blocks.Max)
		}
	}
	slices.SortFunc(past.changes, func(a, b *Change) int { return cmp.Compare(a.Added, b.Added) })
	normal := map[Partition][]*Part{}
	for p, until := range s.allNormal() {
		if p.Added <= position && position < until {
			normal[p.Name.Partition] = append(normal[p.Name.Partition], p)
		}
	}
	for partition, list := range normal {
		slices.SortFunc(list, func(a, b *Part) int { return compareNames(a.Name, b.Name) })
		if err := past.put(Set{Partition: partition, Normal: list}); err != nil {
			return nil, err
		}
	}
	return past, nil
}
