package parts

import (
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/schema"
)

// cover is an active volatile part, with what is asked of the normal parts beneath it at every plan.
type cover struct {
	Range
	part   *Part
	span   schema.Bounds
	parts  int
	rows   bool // so that span means something
	oldest time.Time
}

func newCover(p *Part, beneath []*Part) *cover {
	c := &cover{Range: p.Name.Range, part: p, parts: len(beneath)}
	c.span, c.rows = Span(beneath)
	for i, normal := range beneath {
		if i == 0 || normal.Time.Before(c.oldest) {
			c.oldest = normal.Time
		}
	}
	return c
}

// covering returns where the set has the covers that share a block with a range.
func (s *Set) covering(r Range) (from, to int) {
	from = sort.Search(len(s.covers), func(i int) bool { return s.covers[i].Max >= r.Min })
	return from, from + sort.Search(len(s.covers)-from, func(i int) bool { return s.covers[from+i].Min > r.Max })
}

// coverOf returns the cover of a volatile part. One that is not active gets a new one.
func (s *Set) coverOf(p *Part) *cover {
	if from, to := s.covering(p.Name.Range); from < to && s.covers[from].part == p {
		return s.covers[from]
	}
	return newCover(p, s.Beneath(p.Name.Range))
}

// Span returns bounds that enclose the keys of one of the set's parts, and false if it has no rows.
func (s *Set) Span(p *Part) (schema.Bounds, bool) {
	if p.Volatile() {
		c := s.coverOf(p)
		return c.span, c.rows
	}
	if n := len(p.Objects); n > 0 {
		return schema.Bounds{Min: p.Objects[0].Bounds.Min, Max: p.Objects[n-1].Bounds.Max}, true
	}
	return schema.Bounds{}, false
}

// Ascending returns the oldest normal parts, as far as the keys of each come before those of the next.
func (s *Set) Ascending() []*Part { return s.Normal[:s.ascending:s.ascending] }

func (s *Set) inOrderAt(i int) bool {
	span, ok := s.Span(s.Normal[i])
	if !ok || i == 0 {
		return ok
	}
	last, _ := s.Span(s.Normal[i-1])
	return Ascends(last, span)
}

// Oldest returns the time of the oldest normal part that has rows of one of the set's parts.
func (s *Set) Oldest(p *Part) time.Time {
	if p.Volatile() {
		return s.coverOf(p).oldest
	}
	return p.Time
}

// Active returns the parts of both kinds that nothing covers, in block order.
//
// The list is made when it is first asked for. A partition may have very many parts, and most states only lead to the
// next one.
func (s *Set) Active() []*Part {
	if s.active == nil {
		return nil
	}
	s.active.once.Do(func() { s.active.parts = uncovered(s.active.normal, s.active.covers) })
	return s.active.parts
}

// activeList has its own lists, since a set that is being changed shares it with the one that it was copied from.
type activeList struct {
	normal []*Part
	covers []*cover
	once   sync.Once
	parts  []*Part
}

// activeIn returns the active parts that share a block with a range.
func (s *Set) activeIn(r Range) []*Part {
	from, to := s.covering(r)
	return uncovered(s.Beneath(r), s.covers[from:to])
}

// IsActive reports whether the set has that part, and nothing covers it.
func (s *Set) IsActive(name Name) bool {
	if from, to := s.covering(name.Range); from < to {
		return s.covers[from].part.Name == name
	}
	_, ok := search(s.Normal, name)
	return ok
}

// SmallParts counts a partition's active parts that are not large, by which inserts are held back. Large ones are as
// merged as they will get, so a table is not held back for having many.
func (s *State) SmallParts(partition Partition) int {
	return s.Set(partition).smallBelow(s.settings.LargeWeight())
}

func (s *Set) smallBelow(large int64) int {
	if large == s.large {
		return s.small
	}
	return countBelow(s.Active(), large)
}

func countBelow(list []*Part, weight int64) (n int) {
	for _, p := range list {
		if p.Size.Weight() < weight {
			n++
		}
	}
	return n
}

// uncovered puts each cover in the place of the normal parts beneath it.
func uncovered(normal []*Part, covers []*cover) []*Part {
	if len(covers) == 0 {
		return normal
	}
	n := len(normal)
	for _, c := range covers {
		n += 1 - c.parts
	}
	active := make([]*Part, 0, max(n, len(covers)))
	for _, c := range covers {
		from, to := intersecting(normal, c.Range)
		active, normal = append(append(active, normal[:from]...), c.part), normal[to:]
	}
	return slices.Clip(append(active, normal...))
}
