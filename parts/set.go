package parts

import (
	"slices"
	"sort"
	"time"
)

// Set is the parts of one partition. Its slices are shared between states, and must not be changed.
type Set struct {
	Partition Partition `json:"partition"`
	// Normal parts are disjoint and in block order. Together they hold every row.
	Normal []*Part `json:"normal"`
	// Volatile parts are in block order, each before those that it covers.
	Volatile []*Part `json:"volatile,omitempty"`

	LastInsert    time.Time        `json:"last_insert"`
	Pauses        [2]time.Duration `json:"pauses,omitzero"`          // the last two between inserts that outlasted upload_idle
	SettleThrough Block            `json:"settle_through,omitempty"` // the last block that someone asked to settle

	normalRoom, volatileRoom *spare[*Part]

	// These follow from the lists, and are worked out when the set is sealed.
	covers    []*cover // in block order
	coverRoom *spare[*cover]
	active    *activeList
	large     int64 // the weight from which a part was large then
	small     int   // the active parts below it
	ascending int   // so many of the first normal parts have their keys in order
}

// Find returns the normal or volatile part of that name, or nil.
func (s *Set) Find(name Name) *Part {
	for _, list := range [][]*Part{s.Normal, s.Volatile} {
		if i, ok := search(list, name); ok {
			return list[i]
		}
	}
	return nil
}

// Beneath returns the normal parts that hold the rows of a block range.
func (s *Set) Beneath(r Range) []*Part {
	from, to := intersecting(s.Normal, r)
	return s.Normal[from:to:to]
}

// intersecting returns where a list of disjoint parts has those that share a block with a range.
func intersecting(list []*Part, r Range) (from, to int) {
	from = sort.Search(len(list), func(i int) bool { return list[i].Name.Max >= r.Min })
	// Few parts intersect as a rule, so the end is looked for nearby first.
	near := 16
	for from+near < len(list) && list[from+near].Name.Min <= r.Max {
		near *= 4
	}
	return from, from + sort.Search(min(near, len(list)-from), func(i int) bool { return list[from+i].Name.Min > r.Max })
}

// Holds reports whether each of these keys is an object of a normal part in a block range.
func (s *Set) Holds(r Range, keys []string) bool {
	if len(keys) == 0 {
		return true
	}
	live := map[string]bool{}
	for _, p := range s.Beneath(r) {
		for _, o := range p.Objects {
			live[o.Key] = true
		}
	}
	return !slices.ContainsFunc(keys, func(key string) bool { return !live[key] })
}

func search(list []*Part, name Name) (int, bool) {
	i := sort.Search(len(list), func(i int) bool {
		if first := list[i].Name.Min; first != name.Min {
			return first > name.Min
		}
		return compareNames(list[i].Name, name) >= 0
	})
	return i, i < len(list) && list[i].Name == name
}

// with returns a copy of the list that has the part in its place.
func with(list []*Part, p *Part) []*Part {
	i, _ := search(list, p.Name)
	return slices.Concat(list[:i], []*Part{p}, list[i:])
}

// without returns a copy of the list that lacks the parts whose names match.
func without(list []*Part, match func(Name) bool) []*Part {
	return slices.DeleteFunc(slices.Clone(list), func(p *Part) bool { return match(p.Name) })
}

// addVolatile is like with, for a set that is being built.
func (s *Set) addVolatile(p *Part) {
	i, _ := search(s.Volatile, p.Name)
	s.Volatile, s.volatileRoom = s.volatileRoom.splice(s.Volatile, i, i, p)
}

// replace takes the parts of both kinds that a volatile part covers, and that part itself, out of a set that is being
// built. The normal part that it has become, if any, takes their place.
func (s *Set) replace(name Name, normal ...*Part) {
	from, to := intersecting(s.Normal, name.Range)
	kept := without(s.Normal[from:to], name.Covers)
	for _, p := range normal {
		kept = with(kept, p)
	}
	s.Normal, s.normalRoom = s.normalRoom.splice(s.Normal, from, to, kept...)

	from, _ = search(s.Volatile, name)
	for to = from + 1; to < len(s.Volatile) && name.Covers(s.Volatile[to].Name); {
		to++
	}
	s.Volatile, s.volatileRoom = s.volatileRoom.splice(s.Volatile, from, to)
}

// all returns both kinds of part in one list, each before those that it covers.
func (s *Set) all() []*Part {
	all := make([]*Part, 0, len(s.Normal)+len(s.Volatile))
	normal := s.Normal
	for _, v := range s.Volatile {
		for len(normal) > 0 && compareNames(normal[0].Name, v.Name) < 0 {
			all, normal = append(all, normal[0]), normal[1:]
		}
		all = append(all, v)
	}
	return append(all, normal...)
}

// seal checks the invariants of a set that has just been built from a sealed one, and works out what follows from its lists.
//
// No invariant relates parts under different active parts. So it is enough to look at the parts in which the two sets
// differ, and at everything under the active parts that those touch.
func (s *Set) seal(old *Set) error {
	normal, volatile := compare(old.Normal, s.Normal), compare(old.Volatile, s.Volatile)
	for s.ascending = min(old.ascending, normal.head); s.ascending < len(s.Normal) && s.inOrderAt(s.ascending); {
		if s.ascending++; s.ascending > len(s.Normal)-normal.tail { // what follows is as it was
			s.ascending = max(s.ascending, old.ascending+len(s.Normal)-len(old.Normal))
		}
	}
	if !normal.differs() && !volatile.differs() {
		s.covers, s.coverRoom, s.active, s.small = old.covers, old.coverRoom, old.active, old.smallBelow(s.large)
		return nil
	}
	changed := volatile.widen(normal.widen(Range{Min: ^Block(0)}))
	if beneath := old.Beneath(changed); len(beneath) > 0 {
		changed = Range{min(changed.Min, beneath[0].Name.Min), max(changed.Max, beneath[len(beneath)-1].Name.Max)}
	}
	from, to := old.covering(changed)
	if from < to {
		changed = Range{min(changed.Min, old.covers[from].Min), max(changed.Max, old.covers[to-1].Max)}
	}

	window := Set{Partition: s.Partition, Normal: normal.within(changed), Volatile: volatile.within(changed)}
	if err := window.check(window.all()); err != nil {
		return err
	}
	var covers []*cover
	for _, p := range window.Volatile {
		if n := len(covers); n == 0 || !covers[n-1].part.Name.Covers(p.Name) {
			covers = append(covers, newCover(p, window.Beneath(p.Name.Range)))
		}
	}
	if s.covers, s.coverRoom = old.covers, old.coverRoom; from < to || len(covers) > 0 {
		s.covers, s.coverRoom = old.coverRoom.splice(old.covers, from, to, covers...)
	}
	s.active = &activeList{normal: s.Normal, covers: s.covers}
	s.small = old.smallBelow(s.large) - countBelow(old.activeIn(changed), s.large) + countBelow(uncovered(window.Normal, covers), s.large)
	return nil
}

// difference is two versions of a list, which have so many parts in common at their head and at their tail.
type difference struct {
	before, after []*Part
	head, tail    int
}

func compare(before, after []*Part) difference {
	shorter, head, tail := min(len(before), len(after)), 0, 0
	if shorter > 0 && &before[0] == &after[0] {
		head = shorter
	}
	for head < shorter && before[head] == after[head] {
		head++
	}
	for head+tail < shorter && before[len(before)-1-tail] == after[len(after)-1-tail] {
		tail++
	}
	return difference{before, after, head, tail}
}

func (d difference) differs() bool { return d.head < max(len(d.before), len(d.after)) }

// widen extends a range over the parts between head and tail, in both versions.
func (d difference) widen(r Range) Range {
	for _, list := range [][]*Part{d.before, d.after} {
		for _, p := range list[d.head : len(list)-d.tail] {
			r = Range{min(r.Min, p.Name.Min), max(r.Max, p.Name.Max)}
		}
	}
	return r
}

// within returns the new version's parts in a range that holds all the differences. It searches only the old version,
// which is known to be in order, so that a part in the wrong place is not missed.
func (d difference) within(r Range) []*Part {
	from := sort.Search(len(d.before), func(i int) bool { return d.before[i].Name.Min >= r.Min })
	to := max(from, sort.Search(len(d.before), func(i int) bool { return d.before[i].Name.Min > r.Max }))
	if !d.differs() {
		return d.after[from:to]
	}
	return d.after[min(from, d.head) : len(d.after)-min(len(d.before)-to, d.tail)]
}
