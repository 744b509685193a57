// Package conflict decides, by block range alone, whether a proposed merge has lost a race.
//
// A replica plans on the state at some position. By the time its proposal reaches the head of the log, others may
// have added merges or uploaded them. The proposal loses if one of those touches its blocks. Inserts take new blocks,
// so they never conflict.
package conflict

import (
	"fmt"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// Lost is the error for a proposal that came second. The proposer has done no merge work, and plans again.
type Lost struct {
	Proposed, Winner parts.Name
}

func (l *Lost) Error() string {
	how := "ranges intersect"
	switch {
	case l.Winner.Range == l.Proposed.Range:
		how = "ranges are equal"
	case l.Winner.Contains(l.Proposed.Range):
		how = "it covers the range"
	}
	return fmt.Sprintf("%s lost to %s (%s)", l.Proposed, l.Winner, how)
}

// Unwrap gives the error its class.
func (l *Lost) Unwrap() error { return fault.Conflict }

// Check returns a [*Lost] if the entry is a proposal that must not follow the state at the head of the log.
func Check(head *parts.State, e *parts.Entry) error {
	proposal := e.AddVolatile
	if proposal == nil || len(proposal.Sources) == 0 {
		return nil
	}
	proposed := parts.MergeOf(proposal.Sources)
	set := head.Set(proposed.Partition)
	for _, list := range [][]*parts.Part{set.Volatile, set.Beneath(proposed.Range)} {
		for _, p := range list {
			if p.Added > proposal.Seen && p.Name.Level > 0 && p.Name.Intersects(proposed.Range) {
				return &Lost{Proposed: proposed, Winner: p.Name}
			}
		}
	}
	return nil
}
