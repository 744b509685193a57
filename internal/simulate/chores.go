package simulate

import (
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// doChores does the steward's work, which takes no time here.
func (s *simulation) doChores(chores scheduler.Chores) error {
	var entries []parts.Entry
	if len(chores.Retire) > 0 {
		entries = append(entries, parts.Entry{RetireChanges: &parts.RetireChanges{Changes: chores.Retire}})
	}
	if len(chores.Tombstones) > 0 {
		entries = append(entries, parts.Entry{MergeTombstones: s.mergeTombstones(chores.Tombstones)})
	}
	if chores.EndMajor != nil {
		entries = append(entries, parts.Entry{EndMajor: chores.EndMajor})
	}
	if chores.BeginMajor != "" {
		entries = append(entries, parts.Entry{BeginMajor: scheduler.NewMajor(s.state, false, chores.BeginMajor)})
	}
	for _, e := range entries {
		if err := s.append(e); err != nil {
			return err
		}
	}
	return nil
}

func (s *simulation) mergeTombstones(tombstones []*parts.Change) *parts.MergeTombstones {
	var entry parts.MergeTombstones
	var size parts.Size
	var keys span
	for _, c := range tombstones {
		entry.Sources, size = append(entry.Sources, c.Added), size.Plus(parts.Total(c.Objects))
		keys.max = max(keys.max, spanOf(&c.Objects[0]).max)
	}
	entry.Objects = []parts.Object{s.newObject(size.Rows, size.Bytes, keys)}
	s.write(&s.result.Tombstones, size.Bytes, 1)
	return &entry
}
