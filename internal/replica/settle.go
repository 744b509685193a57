package replica

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// Settle returns once the blocks so far are merged as far as the policies go and all in normal parts, and the mutations
// so far are done.
func (r *Replica) Settle(ctx context.Context, name string) (report.Stats, error) {
	t, _, err := r.current(ctx, name)
	if err == nil {
		_, err = r.expireNow(ctx, t)
	}
	if err != nil {
		return report.Stats{}, err
	}
	asked, err := t.append(ctx, parts.Entry{Settle: &parts.Settle{}})
	if err != nil {
		return report.Stats{}, err
	}
	err = r.await(ctx, t, func(state *parts.State) (bool, error) {
		decision, _ := r.plan(t.materializer.View(state), time.Now())
		earlier := func(c *parts.Change) bool { return c.Blocks.Max <= asked.LastBlock() }
		major := state.Major().Running() && state.Major().Through <= asked.LastBlock() || decision.Chores.BeginMajor != "" && state.LastBlock() == asked.LastBlock()
		return len(decision.Unsettled) == 0 && !major && !slices.ContainsFunc(decision.Chores.Tombstones, earlier) &&
			!slices.ContainsFunc(state.Changes(), func(c *parts.Change) bool { return earlier(c) && (c.Mutation != nil || state.Done(c)) }), nil
	})
	if err == nil {
		err = t.publisher.catchUp(ctx)
	}
	if err != nil {
		return report.Stats{}, err
	}
	r.checkpoint(ctx, t)
	return r.Stats(ctx, name)
}

// expireNow deletes the rows that are past the table's ttl, which the expire policy might wait with. It returns a state
// in which they are gone.
func (r *Replica) expireNow(ctx context.Context, t *table) (after *parts.State, err error) {
	now := time.Now()
	err = r.await(ctx, t, func(state *parts.State) (bool, error) {
		if slices.ContainsFunc(state.Changes(), func(c *parts.Change) bool { return c.Mutation != nil && c.Mutation.Expiry }) {
			return false, nil // it may have an earlier cutoff
		}
		expiry := scheduler.Expire(t.materializer.View(state), now)
		if after = state; expiry == nil {
			return true, nil
		}
		if after, err = t.append(ctx, parts.Entry{Mutate: expiry}); errors.Is(err, fault.Conflict) {
			return false, nil
		}
		return true, err
	})
	return after, err
}

// await calls done on each new state until it is true. It fails if some replica reports that work on the table cannot
// go on, since it would otherwise wait for ever.
func (r *Replica) await(ctx context.Context, t *table, done func(*parts.State) (bool, error)) error {
	return r.awaitIn(ctx, t, nil, done)
}

// awaitIn is like await, but goes on through the problems of partitions that do not concern it.
func (r *Replica) awaitIn(ctx context.Context, t *table, concerns func(parts.Partition) bool, done func(*parts.State) (bool, error)) error {
	blocking := obstacles{t: t, concerns: concerns, mended: map[report.Problem]time.Time{}}
	tick := time.NewTicker(recheck)
	defer tick.Stop()
	for {
		state, changed := t.log.Watch()
		if err := t.log.Stopped(); err != nil {
			return err
		}
		if ok, err := done(state); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		case <-tick.C:
			problems, err := r.cluster.Problems(ctx, t.ID)
			if err == nil {
				err = blocking.first(ctx, problems)
			}
			if err != nil {
				return err
			}
		}
	}
}
