package parts

import (
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/predicate"
	"github.com/sinter-io/sinter/internal/schema"
)

// Change is a tombstone or a mutation that some normal part may not reflect yet. It applies to the rows of every part
// whose version is below its block.
type Change struct {
	Blocks Range     `json:"blocks"` // one block, unless it was merged from several tombstones
	Added  Position  `json:"added"`  // identifies it
	Time   time.Time `json:"time"`
	Since  time.Time `json:"since"` // of its oldest delete
	// Objects make it a tombstone. Each is sorted by the table's key; they may overlap.
	Objects  []Object  `json:"objects,omitempty"`
	Mutation *Mutation `json:"mutation,omitempty"`

	program *Program
}

// Mutation is an update, or with nothing to set a delete, of the rows that match a predicate.
type Mutation struct {
	Where  string   `json:"where"`
	Set    []string `json:"set,omitempty"`
	Expiry bool     `json:"expiry,omitempty"` // the expire policy made it
	Seen   Position `json:"seen,omitempty"`   // for an expiry: the position whose ttl it goes by
}

// Program is a mutation bound to the columns that the table had at its commit.
type Program struct {
	Definition *Definition
	Where      *predicate.Predicate
	Update     *predicate.Update // nil for a delete

	spared *predicate.Predicate // the rows that a delete leaves; may be nil
}

// Compile checks a mutation against a table.
func (m *Mutation) Compile(d *Definition) (p *Program, err error) {
	if d.Schema == nil {
		return nil, fault.Invalid.Errorf("the table has no columns yet, and no rows to change")
	}
	p = &Program{Definition: d}
	if p.Where, err = predicate.Parse(m.Where, d.Schema); err != nil {
		return nil, err
	}
	if len(m.Set) == 0 {
		// At the very limit of size or depth this fails, and objects are then read before they are dropped.
		p.spared, _ = predicate.Parse("("+m.Where+"\n) IS NOT TRUE", d.Schema)
		return p, nil
	}
	if p.Update, err = predicate.ParseUpdate(m.Set, d.Schema); err != nil {
		return nil, err
	}
	for _, column := range p.Update.Targets() {
		if role := d.role(d.Schema[column].Name); role != "" {
			return nil, fault.Invalid.Errorf("%q is %s, and cannot be updated; delete the rows and insert them again", d.Schema[column].Name, role)
		}
	}
	return p, nil
}

// Columns lists the columns of the program's schema that it reads or writes.
func (p *Program) Columns() []int {
	columns := p.Where.Columns()
	if p.Update != nil {
		columns = slices.Concat(columns, p.Update.Columns(), p.Update.Targets())
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// Program returns a mutation in the form that runs, or nil for a tombstone.
func (c *Change) Program() *Program { return c.program }

// DeletesByPredicate reports whether the change is a mutation that deletes.
func (c *Change) DeletesByPredicate() bool { return c.Mutation != nil && len(c.Mutation.Set) == 0 }

// Writes reports whether the change is an update of this column.
func (c *Change) Writes(id schema.FieldID) bool {
	p := c.program
	return p != nil && p.Update != nil && slices.ContainsFunc(p.Update.Targets(), func(i int) bool { return p.Definition.Schema[i].ID == id })
}

// Changes lists the tombstones and mutations that are pending. The mutations are in block order.
func (s *State) Changes() []*Change { return s.changes }

// LastChange is the block of the latest tombstone or mutation ever, which is the version of a merge planned now.
func (s *State) LastChange() Block { return s.lastChange }

// Delete adds a tombstone.
type Delete struct {
	Objects  []Object     `json:"objects"`
	Attached []Attachment `json:"attached,omitempty"` // as in [Insert], for keys that a recovery has offered
}

// MergeTombstones replaces several tombstones by one that holds each of their keys with its block.
type MergeTombstones struct {
	Sources []Position `json:"sources"`
	Objects []Object   `json:"objects"`
}

// RetireChanges drops tombstones and mutations that every normal part has caught up with.
type RetireChanges struct {
	Changes []Position `json:"changes"`
}

func (s *State) addChange(c Change, e *Entry) {
	s.lastBlock++
	s.lastChange = s.lastBlock
	c.Blocks, c.Added, c.Time, c.Since = Range{s.lastBlock, s.lastBlock}, s.position, e.Time, e.Time
	s.changes = append(slices.Clip(s.changes), &c)
}

func (c *Delete) apply(next *State, e *Entry) error {
	if len(c.Objects) == 0 || len(next.definition.Key) == 0 {
		return fault.Invalid.Errorf("a tombstone needs keys, and a table that has a key")
	}
	next.addChange(Change{Objects: c.Objects}, e)
	return next.attach(c.Attached)
}

func (m *Mutation) apply(next *State, e *Entry) error {
	program, err := m.Compile(next.definition)
	if err == nil {
		next.addChange(Change{Mutation: m, program: program}, e)
	}
	return err
}

// retireChanges moves changes out of the state, and returns them.
func (s *State) retireChanges(ids []Position, e *Entry) ([]*Change, error) {
	var gone []*Change
	s.changes = slices.DeleteFunc(slices.Clone(s.changes), func(c *Change) bool {
		if slices.Contains(ids, c.Added) {
			gone = append(gone, c)
		}
		return slices.Contains(ids, c.Added)
	})
	if len(gone) == 0 || len(gone) != len(ids) {
		return nil, fault.Conflict.Errorf("some of the changes at positions %v are no longer pending", ids)
	}
	s.retire(Retirement{Changes: gone}, e)
	return gone, nil
}

func (c *RetireChanges) apply(next *State, e *Entry) error {
	_, err := next.retireChanges(c.Changes, e)
	return err
}

func (c *MergeTombstones) apply(next *State, e *Entry) error {
	sources, err := next.retireChanges(c.Sources, e)
	if err != nil {
		return err
	}
	merged := &Change{Blocks: sources[0].Blocks, Added: next.position, Time: e.Time, Since: sources[0].Since, Objects: c.Objects}
	var keys int64
	for _, source := range sources {
		if source.Mutation != nil {
			return fault.Invalid.Errorf("the change at position %d is not a tombstone", source.Added)
		}
		keys += Total(source.Objects).Rows
		merged.Blocks = Range{min(merged.Blocks.Min, source.Blocks.Min), max(merged.Blocks.Max, source.Blocks.Max)}
		if source.Since.Before(merged.Since) {
			merged.Since = source.Since
		}
	}
	if got := Total(c.Objects).Rows; got != keys {
		return broken("the tombstones at positions %v have %d keys, but their merge has %d", c.Sources, keys, got)
	}
	next.changes = append(next.changes, merged)
	return nil
}

// Truncate removes every row of a table or partition. Merges in flight lose their volatile parts, so the log refuses
// whatever they upload.
type Truncate struct {
	Partition Partition `json:"partition,omitempty"` // empty for all
}

func (c *Truncate) apply(next *State, e *Entry) error {
	var retirement Retirement
	for set := range next.Sets() {
		if c.Partition == "" || c.Partition == set.Partition {
			retirement.Parts = append(retirement.Parts, set.Normal...)
			next.sets = next.sets.Delete(string(set.Partition))
		}
	}
	if c.Partition != "" && len(retirement.Parts) == 0 {
		return c.Partition.NotFound()
	}
	if c.Partition == "" {
		next.attached = Empty().attached
	}
	next.retire(retirement, e)
	return nil
}
