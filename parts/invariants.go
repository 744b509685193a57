package parts

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
)

func broken(format string, args ...any) error {
	return fault.Corrupt.Errorf("broken invariant: %s", fmt.Sprintf(format, args...))
}

// check holds a set to the invariants. It runs on what each entry changes, in production too.
func (s *Set) check(all []*Part) error {
	var above []*Part // the parts that cover the one at hand, outermost first
	for _, p := range all {
		if p.Name.Partition != s.Partition || p.Name.Min < 1 || p.Name.Min > p.Name.Max {
			return broken("%s does not belong in partition %s", p.Name, s.Partition)
		}
		for len(above) > 0 && above[len(above)-1].Name.Max < p.Name.Min {
			above = above[:len(above)-1]
		}
		if len(above) > 0 {
			switch parent := above[len(above)-1]; {
			case !parent.Name.Covers(p.Name):
				return broken("%s and %s overlap, and neither covers the other", parent.Name, p.Name)
			case !parent.Volatile():
				return broken("%s is still there under the normal part %s", p.Name, parent.Name)
			}
		}
		above = append(above, p)
	}
	for _, p := range s.Volatile {
		if err := s.checkSources(p); err != nil {
			return err
		}
	}
	return nil
}

// checkSources makes sure that a volatile part can be rebuilt: its sources exist, and so do the rows beneath it.
func (s *Set) checkSources(p *Part) error {
	for _, name := range p.Merge.Sources {
		if s.Find(name) == nil || !p.Name.Covers(name) {
			return broken("%s has lost its source %s", p.Name, name)
		}
	}
	var rows int64
	for _, normal := range s.Beneath(p.Name.Range) {
		rows += normal.Size.Rows
	}
	if !p.MayHave(rows) {
		return broken("%s was planned with %d rows from %s, but the normal parts beneath it have %d",
			p.Name, p.Size.Rows, joinNames(p.Merge.Sources), rows)
	}
	return nil
}

// Check holds the whole state to the invariants, and to those of its objects: no object is in two parts, or both live
// and garbage, and the objects of a part are in key order.
func (s *State) Check() error {
	var errs []error
	owners := map[string]Name{}
	for set := range s.Sets() {
		whole := *set
		if err := whole.seal(&Set{}); err != nil {
			errs = append(errs, err)
		} else if !slices.Equal(whole.Active(), set.Active()) {
			errs = append(errs, broken("the active parts of partition %s are not those that nothing covers", set.Partition))
		}
		for _, p := range set.Normal {
			for i, o := range p.Objects {
				if other, taken := owners[o.Key]; taken {
					errs = append(errs, broken("%s is in both %s and %s", o.Key, other, p.Name))
				}
				owners[o.Key] = p.Name
				// Clipped bounds may overlap where the keys do not, but they never go backwards.
				if i > 0 && bytes.Compare(p.Objects[i-1].Bounds.Min, o.Bounds.Min) > 0 {
					errs = append(errs, broken("the objects of %s are not in key order at %s", p.Name, o.Key))
				}
			}
		}
	}
	for _, r := range s.retired {
		for _, key := range r.Garbage() {
			if owner, live := owners[key]; live {
				errs = append(errs, broken("%s was retired at position %d, but %s refers to it", key, r.Position, owner))
			}
		}
	}
	return errors.Join(errs...)
}
