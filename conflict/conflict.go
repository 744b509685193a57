// Package conflict decides whether a proposal has lost a race.
//
// A replica plans on the state at some position. By the time its proposal reaches the head of the log, others may
// have added merges or uploaded them. The proposal loses if one of those touches its blocks. Inserts take new blocks,
// so they never conflict.
package conflict

import (
	"fmt"
	"slices"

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

// Check returns why an entry must not follow the state at the head of the log, if it must not: a [*Lost] for a
// proposal that came second. Only the replica that appends runs it, so it may go by what zonemaps tell.
func Check(head *parts.State, e *parts.Entry) error {
	switch {
	case e.AddVolatile != nil && len(e.AddVolatile.Sources) > 0:
		if err := race(head, &e.AddVolatile.Merge); err != nil {
			return err
		}
		if e.AddVolatile.Checked() && (!head.Major().Running() || head.Settings().MajorRotate && len(head.Checked()) > 0) {
			return fault.Conflict.Errorf("the major merge has ended, or it is another replica's turn")
		}
		return uncovers(head, &e.AddVolatile.Merge)
	case e.RetireChanges != nil:
		for _, c := range head.Changes() {
			if slices.Contains(e.RetireChanges.Changes, c.Added) && !head.Done(c) {
				return fault.Conflict.Errorf("a normal part has not caught up with the change at position %d", c.Added)
			}
		}
	case e.Detach != nil:
		p := head.Find(e.Detach.Name)
		if p != nil && slices.ContainsFunc(head.Changes(), func(c *parts.Change) bool { return head.Lags(p, c) }) {
			return fault.Conflict.Errorf("rows of %s were deleted or updated while it was being detached", p.Name)
		}
	case e.Mutate != nil && e.Mutate.Expiry:
		if head.DefinitionAt(e.Mutate.Seen) != head.Definition() {
			return fault.Conflict.Errorf("the table has been altered since the expiry was planned")
		}
		if slices.ContainsFunc(head.Changes(), func(c *parts.Change) bool { return c.Mutation != nil && c.Mutation.Expiry && !head.Done(c) }) {
			return fault.Conflict.Errorf("rows are being expired already")
		}
	}
	return nil
}

func race(head *parts.State, m *parts.Merge) error {
	proposed := m.Result()
	set := head.Set(proposed.Partition)
	for _, list := range [][]*parts.Part{set.Volatile, set.Beneath(proposed.Range)} {
		for _, p := range list {
			if p.Added > m.Seen && p.Name.Level > 0 && p.Name.Intersects(proposed.Range) {
				return &Lost{Proposed: proposed, Winner: p.Name}
			}
		}
	}
	return nil
}

// uncovers refuses a merge that would delete the newest row of a key in an upsert table, while an older one stays
// behind in a part that it does not take.
func uncovers(head *parts.State, m *parts.Merge) error {
	proposed := m.Result()
	set := head.Set(proposed.Partition)
	if !head.Definition().Upsert || len(set.Active()) == 0 || set.Active()[0].Name == m.Sources[0] {
		return nil
	}
	for _, c := range head.Changes() {
		if c.DeletesByPredicate() && c.Blocks.Max <= proposed.Version && head.Touches(c, set.Beneath(proposed.Range)) {
			return fault.Conflict.Errorf("%s would apply the delete at position %d without the older parts from %s on",
				proposed, c.Added, set.Active()[0].Name)
		}
	}
	return nil
}
