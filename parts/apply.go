package parts

import (
	"maps"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
)

func (c *Insert) apply(next *State, e *Entry) error {
	if err := c.addColumns(next, e); err != nil {
		return err
	}
	if err := next.attach(c.Attached); err != nil {
		return err
	}
	next.freezes++
	added := map[Partition][]*Part{}
	for _, block := range c.Blocks {
		next.lastBlock++
		for _, p := range block {
			part := &Part{
				Name:  Name{Partition: p.Partition, Range: Range{next.lastBlock, next.lastBlock}},
				Added: next.position, Time: e.Time, Size: Total(p.Objects), Objects: p.Objects, Trace: e.Trace,
			}
			list := added[p.Partition]
			if twice := len(list) > 0 && list[len(list)-1].Name == part.Name; p.Partition == "" || part.Size.Rows == 0 || twice {
				return fault.Invalid.Errorf("inserted part %s is empty, unnamed or given twice", part.Name)
			}
			if next.settings.Iceberg && foreign(p.Objects) {
				return fault.Conflict.Errorf("iceberg was turned on while a file without field ids was being attached")
			}
			added[p.Partition] = append(list, part)
			next.totals.Inserted = next.totals.Inserted.Plus(part.Size)
		}
	}
	for partition, list := range added {
		set := *next.Set(partition)
		set.Normal, set.normalRoom = set.normalRoom.extend(set.Normal, list...)
		set.noteInsert(e.Time, &next.settings)
		if err := next.put(set); err != nil {
			return err
		}
	}
	return nil
}

func (c *Insert) addColumns(next *State, e *Entry) error {
	d := *next.definition
	switch {
	case len(c.Columns) == 0 && d.Schema == nil:
		return fault.Invalid.Errorf("a table's first insert has to give its columns")
	case len(c.Columns) == 0:
		return nil
	case next.DefinitionAt(c.Seen) != next.definition:
		return fault.Conflict.Errorf("the table's columns were changed during the insert")
	}
	if err := d.AddColumns(c.Columns); err != nil {
		return err
	}
	return next.revise(&d, e)
}

func (c *AddVolatile) apply(next *State, e *Entry) error {
	if len(c.Sources) == 0 || c.Holder == "" {
		return fault.Invalid.Errorf("a merge needs sources and a holder")
	}
	set := *next.Set(c.Sources[0].Partition)
	merge := c.Merge
	part := &Part{Name: merge.Result(), Added: next.position, Time: e.Time, Size: c.Estimate, Merge: &merge}
	if next.DefinitionAt(c.Seen) == nil {
		return fault.Conflict.Errorf("%s was planned too long ago, at %s", part.Name, c.Seen.phrase())
	}
	oldest := next.lastBlock
	part.Size.Rows = 0
	for _, normal := range set.Beneath(part.Name.Range) {
		part.Size.Rows, oldest = part.Size.Rows+normal.Size.Rows, min(oldest, normal.Name.Reflects())
	}
	merge.Trace, merge.Sum, merge.Shrinks = e.Trace, nil, next.definition.Upsert
	for _, pending := range next.changes {
		merge.Shrinks = merge.Shrinks || pending.Blocks.Max > oldest && pending.Blocks.Min <= part.Name.Version
		if pending.Blocks.Min > part.Name.Version && pending.Blocks.Min < part.Name.Max || c.Version > next.lastChange {
			return fault.Invalid.Errorf("%s does not have the version of the state that it was planned on", part.Name)
		}
	}

	active := set.activeIn(Range{part.Name.Min, max(part.Name.Max, c.Sources[0].Max)})
	for i, name := range c.Sources {
		if i >= len(active) || active[i].Name != name {
			if !set.IsActive(name) {
				return fault.Conflict.Errorf("%s is not an active part", name)
			}
			return fault.Invalid.Errorf("%s and %s are not adjacent and in block order", c.Sources[i-1], name)
		}
		// Someone may be waiting for this source to be uploaded, which can now only happen as part of the result.
		if active[i].Volatile() && name.Max <= set.SettleThrough {
			set.SettleThrough = max(set.SettleThrough, part.Name.Max)
		}
	}
	set.addVolatile(part)
	next.totals.Merged = next.totals.Merged.Plus(part.Size)
	next.countMerge(c.Holder)
	byPolicy := map[string]PolicyTotals{}
	maps.Copy(byPolicy, next.totals.ByPolicy)
	byPolicy[c.Policy] = PolicyTotals{byPolicy[c.Policy].Merges + 1, byPolicy[c.Policy].Bytes + part.Size.Bytes}
	next.totals.ByPolicy = byPolicy
	return next.put(set)
}

func (s *State) countMerge(holder Replica) {
	merges := maps.Clone(s.totals.Merges)
	if merges == nil {
		merges = map[Replica]int64{}
	}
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
	part, set, err := next.activeVolatile(c.Name)
	if err != nil {
		return err
	}
	if part.Added != c.Added {
		return fault.Conflict.Errorf("%s has been proposed anew", c.Name)
	}
	return next.put(set)
}

func (c *UpsertPart) apply(next *State, e *Entry) error {
	set := *next.Set(c.Name.Partition)
	volatile := set.Find(c.Name)
	if volatile == nil || !volatile.Volatile() || volatile.Added != c.Added {
		return fault.Conflict.Errorf("%s is no longer a volatile part", c.Name)
	}
	part := &Part{Name: c.Name, Added: next.position, Time: e.Time, Size: Total(c.Objects), Objects: c.Objects, Trace: e.Trace}
	if !volatile.MayHave(part.Size.Rows) {
		return broken("%s was uploaded with %d rows, but the parts that it covers have %d", c.Name, part.Size.Rows, volatile.Size.Rows)
	}
	if want := volatile.Merge.Sum; volatile.Merge.Checked() && (want == nil || c.Sum == nil || *want != *c.Sum) {
		return fault.Conflict.Errorf("%s does not have the checksum of its inputs", c.Name)
	}
	if !set.Holds(c.Name.Range, c.Carried) {
		return fault.Conflict.Errorf("%s carries an object that is no longer live", c.Name)
	}
	retirement := Retirement{Parts: slices.Clone(set.Beneath(c.Name.Range)), Carried: c.Carried, Into: c.Name}
	carried, fresh := keySet(c.Carried), map[string]bool{}
	for _, o := range c.Objects {
		if !carried[o.Key] {
			fresh[o.Key], next.totals.Uploaded = true, next.totals.Uploaded.Plus(o.Size)
		}
	}
	for _, p := range retirement.Parts {
		for i := range p.Objects {
			if key := p.Objects[i].Key; fresh[key] {
				return broken("%s refers to %s, which it would also retire", c.Name, key)
			}
		}
	}
	next.retire(retirement, e)
	for _, p := range set.Volatile {
		if c.Name.Covers(p.Name) {
			next.totals.Spared.Bytes += p.Size.Bytes
			next.totals.Spared.Requests += UploadRequests(p.Size.Bytes)
		}
	}
	// A part without rows is only kept as the source of another merge.
	if part.Size.Rows > 0 || !set.IsActive(c.Name) {
		set.replace(c.Name, part)
	} else {
		set.replace(c.Name)
	}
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
		last := set.Active()[len(set.Active())-1].Name.Max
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

func (c *Snapshot) apply(next *State, _ *Entry) error {
	if c.Previous != next.snapshot.Position || c.Position <= c.Previous || c.Position >= next.position {
		return fault.Conflict.Errorf("the snapshot at position %d does not follow the one at %d", c.Position, next.snapshot.Position)
	}
	next.snapshot = *c
	return nil
}
