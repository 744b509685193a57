package parts

import (
	"iter"
	"path"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
)

// Placed is a live object, and the normal part or else the tombstone that has it.
type Placed struct {
	*Object
	Part      *Part
	Tombstone *Change
}

// Owner names the part or tombstone.
func (p Placed) Owner() string {
	if p.Part != nil {
		return "part " + p.Part.Name.String()
	}
	return "the tombstone at " + p.Tombstone.Added.phrase()
}

// Objects yields the objects of the normal parts, and then those of the pending tombstones.
func (s *State) Objects() iter.Seq[Placed] {
	return func(yield func(Placed) bool) {
		for set := range s.Sets() {
			for _, p := range set.Normal {
				for i := range p.Objects {
					if !yield(Placed{Object: &p.Objects[i], Part: p}) {
						return
					}
				}
			}
		}
		for _, c := range s.changes {
			for i := range c.Objects {
				if !yield(Placed{Object: &c.Objects[i], Tombstone: c}) {
					return
				}
			}
		}
	}
}

// FindObject finds a live object by its URL, key or file name.
func (s *State) FindObject(name string) (Placed, bool) {
	name = path.Base(name)
	for o := range s.Objects() {
		if path.Base(o.Key) == name {
			return o, true
		}
	}
	return Placed{}, false
}

// Discard gives up an object that is damaged or missing: its rows are lost, or for a tombstone its deletes. The merges
// that have read it, or would, are given up too.
type Discard struct {
	Key string `json:"key"`
}

func (c *Discard) apply(next *State, e *Entry) error {
	found, ok := next.FindObject(c.Key)
	switch {
	case !ok:
		return fault.Conflict.Errorf("%s is no longer an object of the table", c.Key)
	case found.Part != nil:
		return c.fromPart(next, found.Part, e)
	}
	return c.fromTombstone(next, found.Tombstone, e)
}

// spare returns the other objects, and their keys.
func (c *Discard) spare(objects []Object) (rest []Object, keys []string) {
	for _, o := range objects {
		if o.Key != c.Key {
			rest, keys = append(rest, o), append(keys, o.Key)
		}
	}
	return rest, keys
}

func (c *Discard) fromPart(next *State, old *Part, e *Entry) error {
	rest, carried := c.spare(old.Objects)
	set := next.Set(old.Name.Partition).withoutNormal(old.Name)
	if len(rest) > 0 {
		set.Normal = with(set.Normal, &Part{Name: old.Name, Added: next.position, Time: e.Time, Size: Total(rest), Objects: rest, Trace: old.Trace})
	}
	next.retire(Retirement{Parts: []*Part{old}, Carried: carried}, e)
	return next.put(set)
}

func (c *Discard) fromTombstone(next *State, old *Change, e *Entry) error {
	rest, carried := c.spare(old.Objects)
	next.changes = slices.DeleteFunc(slices.Clone(next.changes), func(other *Change) bool { return other == old })
	if len(rest) > 0 {
		next.changes = append(next.changes, &Change{Blocks: old.Blocks, Added: next.position, Time: e.Time, Since: old.Since, Objects: rest})
	}
	next.retire(Retirement{Changes: []*Change{old}, Carried: carried}, e)
	// A copy that reflects the tombstone would give other rows than the parts beneath it.
	reflects := func(n Name) bool { return n.Version >= old.Blocks.Min }
	for set := range next.Sets() {
		changed := *set
		changed.Volatile = without(set.Volatile, reflects)
		if err := next.put(changed); err != nil {
			return err
		}
	}
	return nil
}

func (c *Discard) describe() (kind, detail string) { return "discard", "the damaged object " + c.Key }
