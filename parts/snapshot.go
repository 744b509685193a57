package parts

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
)

type storedState struct {
	Format      int          `json:"format"`
	Position    Position     `json:"position"`
	LastBlock   Block        `json:"last_block"`
	Created     time.Time    `json:"created"`
	LastChange  Block        `json:"last_change,omitempty"`
	Revisions   []revision   `json:"revisions"`
	Changes     []*Change    `json:"changes,omitempty"`
	Horizon     Position     `json:"horizon,omitempty"`
	HorizonTime time.Time    `json:"horizon_time,omitzero"`
	Sets        []*Set       `json:"partitions,omitempty"`
	Retired     []Retirement `json:"retired,omitempty"`
	Receipts    receipts     `json:"receipts,omitzero"`
	Progress    Progress     `json:"progress"`
	Major       Major        `json:"major,omitzero"`
	Freezes     int          `json:"freezes,omitempty"`
	Attached    []Attachment `json:"attached,omitempty"`
	Totals      Totals       `json:"totals"`
	Fence       Position     `json:"fence,omitempty"`
	Snapshot    Snapshot     `json:"snapshot,omitzero"`
	Publication Publication  `json:"publication,omitzero"`
}

// Encode returns the state as a snapshot stores it.
func (s *State) Encode() ([]byte, error) {
	stored := storedState{
		Format: format, Position: s.position, LastBlock: s.lastBlock, Created: s.created,
		LastChange: s.lastChange, Revisions: s.revisions, Changes: s.changes, Horizon: s.horizon, HorizonTime: s.horizonTime,
		Sets: slices.Collect(s.Sets()), Retired: s.retired, Totals: s.totals, Snapshot: s.snapshot, Major: s.major, Freezes: s.freezes,
		Publication: s.publication, Fence: s.fence, Receipts: s.receipts, Progress: s.progress,
	}
	for it := s.attached.Iterator(); !it.Done(); {
		token, bytes, _ := it.Next()
		stored.Attached = append(stored.Attached, Attachment{token, bytes})
	}
	return json.Marshal(stored)
}

// DecodeState reads what [State.Encode] wrote, and checks its invariants.
func DecodeState(data []byte) (*State, error) {
	var stored storedState
	if err := decode("snapshot", data, &stored); err != nil {
		return nil, err
	}
	s := Empty()
	s.position, s.lastBlock, s.lastChange, s.created = stored.Position, stored.LastBlock, stored.LastChange, stored.Created
	s.revisions, s.changes, s.horizon, s.horizonTime = stored.Revisions, stored.Changes, stored.Horizon, stored.HorizonTime
	s.retired, s.totals, s.snapshot = stored.Retired, stored.Totals, stored.Snapshot
	s.major, s.freezes = stored.Major, stored.Freezes
	s.publication, s.fence, s.receipts, s.progress = stored.Publication, stored.Fence, stored.Receipts, stored.Progress
	if err := errors.Join(s.bind(), s.attach(stored.Attached), s.receipts.check()); err != nil {
		return nil, fault.Corrupt.Errorf("a snapshot is damaged: %w", err)
	}
	for _, set := range stored.Sets {
		if err := s.put(*set); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// bind works out what a snapshot leaves out: the settings, and the programs of its mutations.
func (s *State) bind() (err error) {
	if s.definition = s.DefinitionAt(s.position); s.definition == nil {
		return errors.New("it has no definition")
	}
	if s.settings, err = s.definition.Check(); err != nil {
		return err
	}
	for c := range s.allChanges() {
		if d := s.DefinitionAt(c.Added); d == nil {
			return fmt.Errorf("it has no definition for %s", c.Added.phrase())
		} else if c.Mutation != nil {
			if c.program, err = c.Mutation.Compile(d); err != nil {
				return err
			}
		}
	}
	return nil
}

// Records measures, in parts, what a snapshot of the state would cost.
func (s *State) Records() int {
	n := s.receipts.len()/limit.ReceiptsPerRecord + s.attached.Len()
	for set := range s.Sets() {
		n += len(set.Normal) + len(set.Volatile)
	}
	for _, r := range s.retired {
		n += len(r.Parts)
	}
	return n
}
