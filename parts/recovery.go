package parts

import (
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

// Recovery says how a log goes on from a stored state, once the entries after that state have been lost.
type Recovery struct {
	// Position is where it goes on. It is past all that the lost log reached, so that no position means two things.
	Position       Position
	Time           time.Time
	Key            string // of the snapshot that it begins with
	IcebergVersion int64  // the highest that has a metadata file in the store
}

// Recovered returns the same rows as the first state of a rebuilt log. It has no volatile parts and no past, and takes
// no object that was begun under the lost log.
func (s *State) Recovered(r Recovery) (*State, error) {
	if r.Position <= s.position {
		return nil, fault.Invalid.Errorf("a log cannot go on from %s at %s", s.position.phrase(), r.Position.phrase())
	}
	next := *s
	next.position, next.fence, next.horizon, next.horizonTime = r.Position, r.Position, r.Position, r.Time
	next.snapshot = Snapshot{Position: r.Position, Key: r.Key}
	for old := range s.Sets() {
		set := *old
		set.Volatile = nil
		if err := next.put(set); err != nil {
			return nil, err
		}
	}
	// The lost log may have published later versions and deleted the files of this one, so the Iceberg table begins anew.
	p := s.publication
	written := max(p.Written, r.IcebergVersion)
	next.publication = Publication{Added: p.Added, Time: p.Time, Version: written, Written: written, Floor: p.Floor, Sequence: p.Sequence}
	if r.IcebergVersion > 0 && !s.settings.Iceberg {
		next.publication.Version++ // one that removes it
	}
	return &next, nil
}

// Forgets reports what the state may no longer know of a write that began at a position and was committed: its objects,
// once they have been collected, and its idempotency key.
func (s *State) Forgets(began Position) (objects, key bool) {
	if len(s.receipts.Pages) >= leastPages {
		key = true
		for line := range strings.SplitSeq(s.receipts.Pages[0].Lines, "\n") {
			if r, _ := parseReceipt(line); r.Position <= began { // the lines were checked when they were read
				return began < s.horizon, false
			}
		}
	}
	return began < s.horizon, key
}
