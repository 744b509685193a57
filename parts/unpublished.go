package parts

import (
	"slices"
	"time"
)

// Unpublished returns the time of the oldest entry that the Iceberg table may not reflect, and false if there is none.
func (s *State) Unpublished() (since time.Time, found bool) {
	if !s.settings.Iceberg || s.definition.Schema == nil {
		return since, false
	}
	s.eachEvent(func(p Position, at time.Time) {
		if p > s.publication.Seen && (!found || at.Before(since)) {
			since, found = at, true
		}
	})
	return since, found
}

// Unpublishable says why the normal objects cannot be an Iceberg snapshot as they are. It is empty if they can.
func (s *State) Unpublishable() string {
	for set := range s.Sets() {
		if s.Mistyped(set.Normal) {
			return "still have a column in a type from before it was widened"
		}
	}
	return s.Unresolved()
}

// Mistyped reports whether any of these normal parts has a column that Iceberg cannot read in its present type.
func (s *State) Mistyped(normal []*Part) bool {
	return slices.ContainsFunc(normal, func(p *Part) bool {
		return slices.ContainsFunc(p.Objects, func(o Object) bool { return o.Layout < s.definition.Retyped })
	})
}

// MergedAs returns a state with the same position and rows, but with the results of the merges that have been uploaded
// by a later state, as far as they take in no later block. It has no volatile parts, and is only for reading.
//
// It is how a table that never stops changing still comes to have a past whose objects are just its rows.
func (s *State) MergedAs(later *State) (*State, error) {
	results := map[Name]*Part{}
	for p := range later.allNormal() {
		if p.Added > s.position {
			results[p.Name] = p
		}
	}
	normal := map[Partition][]*Part{}
	for set := range s.Sets() {
		normal[set.Partition] = set.Normal
	}
	for _, r := range later.retired {
		if r.Position <= s.position || r.Into == (Name{}) || r.Into.Reflects() > s.lastBlock {
			continue
		}
		list := without(normal[r.Into.Partition], r.Into.Covers)
		if p := results[r.Into]; p != nil { // or else no row was left
			list = with(list, p)
		}
		normal[r.Into.Partition] = list
	}
	merged := *s
	for partition, list := range normal {
		if err := merged.put(Set{Partition: partition, Normal: list}); err != nil {
			return nil, err
		}
	}
	return &merged, nil
}

// InsertedIn lists the parts that were inserted as a range of blocks, retired or not, unless they have been collected.
func (s *State) InsertedIn(blocks Range) (inserted []*Part) {
	for p := range s.allNormal() {
		if p.Name.Level == 0 && blocks.Contains(p.Name.Range) {
			inserted = append(inserted, p)
		}
	}
	return inserted
}

// Altered is when the table's definition last changed.
func (s *State) Altered() time.Time { return s.revisions[len(s.revisions)-1].Time }
