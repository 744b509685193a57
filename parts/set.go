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
	// Active parts are those of both kinds that nothing covers, in block order.
	Active []*Part `json:"-"`

	LastInsert    time.Time `json:"last_insert"`
	SettleThrough Block     `json:"settle_through,omitempty"` // the last block that someone asked to settle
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

// IsActive reports whether the set has that part, and nothing covers it.
func (s *Set) IsActive(name Name) bool {
	_, ok := search(s.Active, name)
	return ok
}

// Beneath returns the normal parts that hold the rows of a block range.
func (s *Set) Beneath(r Range) []*Part {
	from := sort.Search(len(s.Normal), func(i int) bool { return s.Normal[i].Name.Max >= r.Min })
	to := sort.Search(len(s.Normal), func(i int) bool { return s.Normal[i].Name.Min > r.Max })
	return s.Normal[from:max(from, to):max(from, to)]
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
	i, ok := slices.BinarySearchFunc(list, name, func(p *Part, n Name) int { return compareNames(p.Name, n) })
	return i, ok && list[i].Name == name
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

// seal checks the invariants of a set that has just been built, and works out its active parts.
func (s *Set) seal() error {
	all := s.all()
	if err := s.check(all); err != nil {
		return err
	}
	s.Active = all[:0]
	for _, p := range all {
		if n := len(s.Active); n == 0 || !s.Active[n-1].Name.Covers(p.Name) {
			s.Active = append(s.Active, p)
		}
	}
	return nil
}
