package parts

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

type storedState struct {
	Format     int          `json:"format"`
	Position   Position     `json:"position"`
	LastBlock  Block        `json:"last_block"`
	Created    time.Time    `json:"created"`
	Definition Definition   `json:"definition"`
	Sets       []*Set       `json:"partitions,omitempty"`
	Retired    []Retirement `json:"retired,omitempty"`
	Receipts   []*Receipt   `json:"receipts,omitempty"`
	Totals     Totals       `json:"totals"`
	Snapshot   Snapshot     `json:"snapshot,omitzero"`
}

// Encode returns the state as a snapshot stores it.
func (s *State) Encode() ([]byte, error) {
	stored := storedState{
		Format: format, Position: s.position, LastBlock: s.lastBlock, Created: s.created, Definition: s.definition,
		Sets: slices.Collect(s.Sets()), Retired: s.retired, Totals: s.totals, Snapshot: s.snapshot,
	}
	for it := s.receipts.byAge.Iterator(); !it.Done(); {
		_, r := it.Next()
		stored.Receipts = append(stored.Receipts, r)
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
	s.position, s.lastBlock, s.created, s.definition = stored.Position, stored.LastBlock, stored.Created, stored.Definition
	s.retired, s.totals, s.snapshot = stored.Retired, stored.Totals, stored.Snapshot
	var err error
	if s.settings, err = ParseSettings(s.definition.Settings); err != nil {
		return nil, fault.Corrupt.Errorf("a snapshot is damaged: %w", err)
	}
	for _, set := range stored.Sets {
		if err := s.put(*set); err != nil {
			return nil, err
		}
	}
	for _, r := range stored.Receipts {
		s.receipts = s.receipts.with(r)
	}
	return s, nil
}

// Records counts the parts and receipts in the state, as a measure of what a snapshot of it would cost.
func (s *State) Records() int {
	n := s.receipts.byAge.Len()
	for set := range s.Sets() {
		n += len(set.Normal) + len(set.Volatile)
	}
	for _, r := range s.retired {
		n += len(r.Parts)
	}
	return n
}
