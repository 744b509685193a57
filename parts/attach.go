package parts

import (
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
)

// Attachment records that a file from outside the table has been taken in. Unlike a receipt it is kept until the whole
// table is truncated, so that a prefix can be attached again and again.
type Attachment struct {
	Token string `json:"token"` // a hash of its URL
	Bytes int64  `json:"bytes"`
}

// Attached returns the size that a file had when it was attached, and false if it has not been.
func (s *State) Attached(token string) (bytes int64, ok bool) { return s.attached.Get(token) }

func (s *State) attach(files []Attachment) error {
	for _, f := range files {
		if _, ok := s.Attached(f.Token); ok {
			return fault.Conflict.Errorf("the file has been attached already")
		}
		s.attached = s.attached.Set(f.Token, f.Bytes)
	}
	return nil
}

// Detach takes a normal part out of the table, once its objects have been copied to a folder. Merges that were to cover
// it are given up.
type Detach struct {
	Name   Name   `json:"name"`
	Folder string `json:"folder"`
}

func (c *Detach) apply(next *State, e *Entry) error {
	part := next.Find(c.Name)
	if part == nil || part.Volatile() {
		return fault.Conflict.Errorf("%s is no longer a normal part", c.Name)
	}
	next.retire(Retirement{Parts: []*Part{part}}, e)
	return next.put(next.Set(c.Name.Partition).withoutNormal(c.Name))
}

// withoutNormal returns a copy of the set that lacks a normal part, and the merges that were to cover it.
func (s *Set) withoutNormal(name Name) Set {
	set := *s
	set.Normal = without(s.Normal, func(n Name) bool { return n == name })
	set.Volatile = without(s.Volatile, func(n Name) bool { return n.Covers(name) })
	return set
}

func (c *Detach) describe() (kind, detail string) {
	return "detach", c.Name.String() + " to " + c.Folder
}

// foreign reports whether any of these objects lacks the table's field ids, by which Iceberg's readers go.
func foreign(objects []Object) bool {
	return slices.ContainsFunc(objects, func(o Object) bool { return o.FieldIDs != nil })
}

func (s *State) hasForeign() bool {
	for set := range s.Sets() {
		if slices.ContainsFunc(set.Normal, func(p *Part) bool { return foreign(p.Objects) }) {
			return true
		}
	}
	return false
}
