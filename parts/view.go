package parts

import (
	"cmp"
	"slices"
)

// Copy says that a volatile part is materialized on a replica's disk.
type Copy struct {
	Name    Name     `json:"name"`
	Added   Position `json:"added"` // tells the part from a dropped one of the same name
	Replica Replica  `json:"replica"`
	Size    Size     `json:"size"`
}

// Manifest lists the objects of a materialized part, in key order.
type Manifest struct {
	// The key of an object is the name of a file on the holder's disk, unless the object is carried.
	Objects []Object `json:"objects"`
	// Carried are the keys of those that are in the store already, as objects of covered parts.
	Carried []string `json:"carried,omitempty"`
}

// Carries reports whether an object of the manifest is in the store and not on the disk.
func (m Manifest) Carries(o Object) bool { return slices.Contains(m.Carried, o.Key) }

// Kind is a part's standing on one replica. Each part has one, so no part is both volatile and materialized.
type Kind string

// The kinds of part.
const (
	Normal       Kind = "normal"
	Volatile     Kind = "volatile"
	Materialized Kind = "materialized"
)

// View is a state as one replica sees it, together with the copies that it knows of.
type View struct {
	*State
	Self   Replica
	copies map[Name][]Copy
}

// NewView joins a state with copies on this and other replicas. Copies of parts that the state lacks are left out.
func NewView(state *State, self Replica, copies []Copy) View {
	v := View{State: state, Self: self, copies: make(map[Name][]Copy, len(copies))}
	for _, c := range copies {
		if p := state.Find(c.Name); p != nil && p.Volatile() && p.Added == c.Added {
			v.copies[c.Name] = append(v.copies[c.Name], c)
		}
	}
	for name, list := range v.copies {
		if len(list) == 1 {
			continue
		}
		distance := map[Replica]int{state.Find(name).Merge.Holder: -1}
		distance[self] = -2
		slices.SortFunc(list, func(a, b Copy) int {
			return cmp.Or(cmp.Compare(distance[a.Replica], distance[b.Replica]), cmp.Compare(a.Replica, b.Replica))
		})
	}
	return v
}

// Copies lists where a part is materialized: first here, then on its holder, then elsewhere.
func (v View) Copies(p *Part) []Copy {
	if !p.Volatile() {
		return nil
	}
	return v.copies[p.Name]
}

// Kind returns a part's standing on this replica.
func (v View) Kind(p *Part) Kind {
	switch copies := v.Copies(p); {
	case !p.Volatile():
		return Normal
	case len(copies) > 0 && copies[0].Replica == v.Self:
		return Materialized
	}
	return Volatile
}

// Ready reports whether a part has bytes anywhere: in the store, or on some replica's disk.
func (v View) Ready(p *Part) bool { return !p.Volatile() || len(v.Copies(p)) > 0 }

// SizeOf returns a part's true size if it is ready, and otherwise the estimate.
func (v View) SizeOf(p *Part) Size {
	if copies := v.Copies(p); len(copies) > 0 {
		return copies[0].Size
	}
	return p.Size
}

// Sources returns the parts that a volatile part is merged from.
func (v View) Sources(p *Part) []*Part {
	set := v.Set(p.Name.Partition)
	sources := make([]*Part, len(p.Merge.Sources))
	for i, name := range p.Merge.Sources {
		sources[i] = set.Find(name)
	}
	return sources
}

// Superseded reports whether a part that is ready covers this volatile one, whose bytes are then of no more use.
func (v View) Superseded(p *Part) bool {
	return slices.ContainsFunc(v.Set(p.Name.Partition).Volatile, func(above *Part) bool {
		return above.Name.Covers(p.Name) && v.Ready(above)
	})
}
