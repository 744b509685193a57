package parts

import (
	"maps"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
)

func (c *Insert) apply(next *State, e *Entry) error {
	switch have := next.definition.Schema; {
	case have == nil:
		if err := next.definition.CheckSchema(c.Schema); err != nil {
			return err
		}
		next.definition.Schema = c.Schema
	case c.Schema != nil && !c.Schema.Equal(have):
		return fault.Conflict.Errorf("another insert gave the table its columns first")
	}
	var err error
	if next.receipts, err = next.receipts.add(c.Receipts, next.position, e.Time, next.settings.IdempotencyWindow); err != nil {
		return err
	}
	for _, block := range c.Blocks {
		next.lastBlock++
		for _, p := range block {
			part := &Part{
				Name:  Name{Partition: p.Partition, Range: Range{next.lastBlock, next.lastBlock}},
				Added: next.position, Time: e.Time, Size: Total(p.Objects), Objects: p.Objects,
			}
			set := *next.Set(p.Partition)
			if p.Partition == "" || part.Size.Rows == 0 || set.Find(part.Name) != nil {
				return fault.Invalid.Errorf("inserted part %s is empty, unnamed or given twice", part.Name)
			}
			set.Normal, set.LastInsert = with(set.Normal, part), e.Time
			if err := next.put(set); err != nil {
				return err
			}
			next.totals.Inserted = next.totals.Inserted.Plus(part.Size)
		}
	}
	return nil
}

func (c *AddVolatile) apply(next *State, e *Entry) error {
	if len(c.Sources) == 0 || c.Holder == "" {
		return fault.Invalid.Errorf("a merge needs sources and a holder")
	}
	set := *next.Set(c.Sources[0].Partition)
	merge := c.Merge
	merge.Trace = e.Trace
	part := &Part{Name: MergeOf(c.Sources), Added: next.position, Time: e.Time, Size: c.Estimate, Merge: &merge}
	part.Size.Rows = 0

	first, _ := search(set.Active, c.Sources[0])
	for i, name := range c.Sources {
		if !set.IsActive(name) {
			return fault.Conflict.Errorf("%s is not an active part", name)
		}
		if first+i >= len(set.Active) || set.Active[first+i].Name != name {
			return fault.Invalid.Errorf("%s and %s are not adjacent and in block order", c.Sources[i-1], name)
		}
		source := set.Active[first+i]
		part.Size.Rows += source.Size.Rows
		// Someone may be waiting for this source to be uploaded, which can now only happen as part of the result.
		if source.Volatile() && name.Max <= set.SettleThrough {
			set.SettleThrough = max(set.SettleThrough, part.Name.Max)
		}
	}
	set.Volatile = with(set.Volatile, part)
	next.totals.Merged = next.totals.Merged.Plus(part.Size)
	next.countMerge(c.Holder)
	return next.put(set)
}

func (s *State) countMerge(holder Replica) {
	merges := map[Replica]int64{}
	maps.Copy(merges, s.totals.Merges)
	merges[holder]++
	s.totals.Merges = merges
}

// activeVolatile returns such a part, and a copy of its set without it.
func (s *State) activeVolatile(name Name) (*Part, Set, error) {
	set := *s.Set(name.Partition)
	part := set.Find(name)
	if part == nil || !part.Volatile() || !set.IsActive(name) {
		return nil, set, fault.Conflict.Errorf("%s is not an active volatile part", name)
	}
	set.Volatile = without(set.Volatile, func(n Name) bool { return n == name })
	return part, set, nil
}

func (c *TakeVolatile) apply(next *State, e *Entry) error {
	old, set, err := next.activeVolatile(c.Name)
	if err != nil {
		return err
	}
	if old.Merge.Holder != c.From {
		return fault.Conflict.Errorf("%s has passed from %s to %s", c.Name, c.From, old.Merge.Holder)
	}
	part, merge := *old, *old.Merge
	merge.Holder, part.Merge = e.Replica, &merge
	set.Volatile = with(set.Volatile, &part)
	next.countMerge(e.Replica)
	return next.put(set)
}

func (c *DropVolatile) apply(next *State, _ *Entry) error {
	_, set, err := next.activeVolatile(c.Name)
	if err != nil {
		return err
	}
	return next.put(set)
}

func (c *UpsertPart) apply(next *State, e *Entry) error {
	set := *next.Set(c.Name.Partition)
	volatile := set.Find(c.Name)
	if volatile == nil || !volatile.Volatile() {
		return fault.Conflict.Errorf("%s is no longer a volatile part", c.Name)
	}
	part := &Part{Name: c.Name, Added: next.position, Time: e.Time, Size: Total(c.Objects), Objects: c.Objects}
	if part.Size.Rows != volatile.Size.Rows {
		return broken("%s was uploaded with %d rows, but the parts that it covers have %d", c.Name, part.Size.Rows, volatile.Size.Rows)
	}
	if !set.Holds(c.Name.Range, c.Carried) {
		return fault.Conflict.Errorf("%s carries an object that is no longer live", c.Name)
	}
	retirement := Retirement{next.position, e.Time, slices.Clone(set.Beneath(c.Name.Range)), c.Carried}
	garbage, carried := keySet(retirement.Garbage()), keySet(c.Carried)
	for _, o := range c.Objects {
		if garbage[o.Key] {
			return broken("%s refers to %s, which it would also retire", c.Name, o.Key)
		}
		if !carried[o.Key] {
			next.totals.Uploaded = next.totals.Uploaded.Plus(o.Size)
		}
	}
	next.retired = append(slices.Clip(next.retired), retirement)
	set.Normal = with(without(set.Normal, c.Name.Covers), part)
	set.Volatile = without(set.Volatile, func(n Name) bool { return n == c.Name || c.Name.Covers(n) })
	return next.put(set)
}

func keySet(keys []string) map[string]bool {
	set := make(map[string]bool, len(keys))
	for _, key := range keys {
		set[key] = true
	}
	return set
}

func (c *Settle) apply(next *State, _ *Entry) error {
	for set := range next.Sets() {
		last := set.Active[len(set.Active)-1].Name.Max
		if (c.Partition == "" || c.Partition == set.Partition) && set.SettleThrough < last {
			changed := *set
			changed.SettleThrough = last
			if err := next.put(changed); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Collect) apply(next *State, _ *Entry) error {
	if len(next.retired) == 0 || next.retired[0].Position > c.Through {
		return fault.Conflict.Errorf("what was retired up to position %d has been collected already", c.Through)
	}
	next.retired = slices.DeleteFunc(slices.Clone(next.retired), func(r Retirement) bool { return r.Position <= c.Through })
	return nil
}

func (c *Snapshot) apply(next *State, _ *Entry) error {
	if c.Previous != next.snapshot.Position || c.Position <= c.Previous || c.Position >= next.position {
		return fault.Conflict.Errorf("the snapshot at position %d does not follow the one at %d", c.Position, next.snapshot.Position)
	}
	next.snapshot = *c
	return nil
}
