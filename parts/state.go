package parts

import (
	"iter"
	"time"

	"github.com/benbjohnson/immutable"

	"github.com/sinter-io/sinter/internal/fault"
)

// State is a table at one position of its log. It is immutable, and so is all that its methods return.
type State struct {
	position    Position
	lastBlock   Block
	created     time.Time
	lastChange  Block
	definition  *Definition // the last of the revisions
	revisions   []revision
	changes     []*Change
	horizon     Position // the last retirement that has been collected, and so the oldest position that can be read
	horizonTime time.Time
	settings    Settings
	sets        *immutable.SortedMap[string, *Set]
	retired     []Retirement
	retiredRoom *spare[Retirement]
	major       Major
	freezes     int
	attached    *immutable.SortedMap[string, int64]
	receipts    receipts
	progress    Progress
	totals      Totals
	fence       Position
	snapshot    Snapshot
	publication Publication
}

// Totals are counted over a table's whole life, for all replicas.
type Totals struct {
	Inserted Size   `json:"inserted"`
	Merged   Size   `json:"merged"`   // the estimates of all volatile parts
	Uploaded Size   `json:"uploaded"` // the new objects of merged parts
	Writes   Writes `json:"writes"`
	// Spared estimates the uploads of the volatile parts that were merged again before they were uploaded.
	Spared   Writes                  `json:"spared"`
	ByPolicy map[string]PolicyTotals `json:"by_policy,omitempty"`
	// Merges counts the volatile parts that each replica has proposed or taken over.
	Merges map[Replica]int64 `json:"merges,omitempty"`
}

// PolicyTotals count the volatile parts of one policy.
type PolicyTotals struct {
	Merges int64 `json:"merges"`
	Bytes  int64 `json:"bytes"`
}

// Empty returns the state before a log's first entry.
func Empty() *State {
	return &State{definition: &Definition{}, sets: immutable.NewSortedMap[string, *Set](nil), attached: immutable.NewSortedMap[string, int64](nil)}
}

// Apply returns the state after an entry, or the reason why the entry is refused.
func (s *State) Apply(e *Entry) (*State, error) {
	c, err := e.step()
	if err != nil {
		return nil, err
	}
	if s.position == 0 && e.Create == nil {
		return nil, fault.Invalid.Errorf("a log must begin by creating its table")
	}
	next := *s
	next.position++
	next.totals.Writes.Bytes += e.Writes.Bytes
	next.totals.Writes.Requests += e.Writes.Requests
	if len(e.Receipts) > 0 {
		if next.receipts, err = s.receipts.add(e.Receipts, next.position, e.Time, s.settings.IdempotencyWindow); err != nil {
			return nil, err
		}
	}
	if err := c.apply(&next, e); err != nil {
		return nil, err
	}
	// Last, so that a repeat of an entry that is in the log already is refused as that, and not written again.
	if err := s.checkFence(e); err != nil {
		return nil, err
	}
	next.noteProgress(s, e)
	return &next, nil
}

// Position is that of the last entry applied.
func (s *State) Position() Position { return s.position }

// LastBlock is the highest block given out so far.
func (s *State) LastBlock() Block { return s.lastBlock }

// Created is the time of the first entry.
func (s *State) Created() time.Time { return s.created }

// Definition is the table's key, partitioning and columns.
func (s *State) Definition() *Definition { return s.definition }

// Settings are the table's settings.
func (s *State) Settings() Settings { return s.settings }

// Totals are the table's counters.
func (s *State) Totals() Totals { return s.totals }

// Retired lists the retirements that have not been collected, oldest first.
func (s *State) Retired() []Retirement { return s.retired }

// Snapshot is the latest snapshot, or the zero value.
func (s *State) Snapshot() Snapshot { return s.snapshot }

// Sets yields the parts of each partition, in the order of the partitions' names.
func (s *State) Sets() iter.Seq[*Set] {
	return func(yield func(*Set) bool) {
		for it := s.sets.Iterator(); !it.Done(); {
			if _, set, _ := it.Next(); !yield(set) {
				return
			}
		}
	}
}

// Set returns the parts of a partition. One that has none gives an empty set.
func (s *State) Set(partition Partition) *Set {
	if set, ok := s.sets.Get(string(partition)); ok {
		return set
	}
	return &Set{Partition: partition}
}

// Find returns the normal or volatile part of that name, or nil.
func (s *State) Find(name Name) *Part { return s.Set(name.Partition).Find(name) }

// put stores a changed copy of a set in a state that is being built.
func (s *State) put(set Set) error {
	set.large = s.settings.LargeWeight()
	if err := set.seal(s.Set(set.Partition)); err != nil {
		return err
	}
	if len(set.Normal)+len(set.Volatile) == 0 {
		s.sets = s.sets.Delete(string(set.Partition))
	} else {
		s.sets = s.sets.Set(string(set.Partition), &set)
	}
	return nil
}
