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

// outstandingMerges is how many partitions a manual merge has under way at once.
const outstandingMerges = 8

// Settle returns once the blocks inserted so far are merged as far as the policies go, and all in normal parts.
func (r *Replica) Settle(ctx context.Context, name string) (report.Stats, error) {
	t, err := r.table(ctx, name)
	if err != nil {
		return report.Stats{}, err
	}
	if err := t.askToSettle(ctx, ""); err != nil {
		return report.Stats{}, err
	}
	err = r.await(ctx, t, func(state *parts.State) (bool, error) {
		decision, _ := r.plan(t.materializer.View(state), time.Now())
		return len(decision.Unsettled) == 0, nil
	})
	if err != nil {
		return report.Stats{}, err
	}
	return r.Stats(ctx, name)
}

func (t *table) askToSettle(ctx context.Context, partition parts.Partition) error {
	ctx, cancel := context.WithTimeout(ctx, appendTimeout)
	defer cancel()
	_, err := t.log.Append(ctx, parts.Entry{Settle: &parts.Settle{Partition: partition}})
	return err
}

// await calls done on each new state until it is true. It fails if some replica reports that work on the table cannot
// go on, since it would otherwise wait for ever.
func (r *Replica) await(ctx context.Context, t *table, done func(*parts.State) (bool, error)) error {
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
			if err != nil {
				return err
			}
			if i := slices.IndexFunc(problems, func(p report.Problem) bool { return p.Lasting }); i >= 0 {
				return fault.Corrupt.Errorf("replica %s, part %s: %s; `sinter verify %s` names all that is damaged",
					problems[i].Replica, problems[i].Part, problems[i].Error, t.Name)
			}
		}
	}
}

// Merge brings each partition, or the named parts, into one normal part, and returns the merges that this took.
func (r *Replica) Merge(ctx context.Context, name string, req report.MergeRequest) ([]report.Merge, error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return nil, err
	}
	goals, err := mergeGoals(state, req)
	if err != nil {
		return nil, err
	}
	view, merges := t.materializer.View(state), []report.Merge{}
	for _, goal := range goals {
		if m, ok := scheduler.Manual(view, goal); ok {
			merge := report.Merge{Name: m.Name().String(), Rows: m.Estimate.Rows, Bytes: m.Estimate.Bytes}
			for _, source := range m.Sources {
				merge.Sources = append(merge.Sources, source.String())
			}
			merges = append(merges, merge)
		}
	}
	if req.DryRun {
		return merges, nil
	}
	return merges, r.await(ctx, t, func(state *parts.State) (bool, error) {
		goals = slices.DeleteFunc(goals, func(goal parts.Name) bool { return len(state.Set(goal.Partition).Beneath(goal.Range)) <= 1 })
		for _, goal := range goals[:min(len(goals), outstandingMerges)] {
			if err := r.pursue(ctx, t, state, goal); err != nil && !errors.Is(err, fault.Conflict) {
				return false, err
			}
		}
		return len(goals) == 0, nil
	})
}

// pursue takes the next step towards one normal part that has all the blocks of the goal.
func (r *Replica) pursue(ctx context.Context, t *table, state *parts.State, goal parts.Name) error {
	if m, ok := scheduler.Manual(t.materializer.View(state), goal); ok {
		ctx, cancel := context.WithTimeout(ctx, appendTimeout)
		defer cancel()
		return r.propose(ctx, t, state, m)
	}
	// One volatile part has them all, and only needs to be uploaded.
	set := state.Set(goal.Partition)
	for _, p := range set.Active {
		if p.Name.Contains(goal.Range) && p.Volatile() && !p.Merge.Upload && p.Name.Max > set.SettleThrough {
			return t.askToSettle(ctx, goal.Partition)
		}
	}
	return nil
}

// mergeGoals returns a name with the partition and blocks of each part that the request asks for.
func mergeGoals(state *parts.State, req report.MergeRequest) (goals []parts.Name, err error) {
	if len(req.Parts) > 0 {
		goal, err := namedGoal(state, req)
		return []parts.Name{goal}, err
	}
	for set := range state.Sets() {
		if req.Partition == "" || req.Partition == string(set.Partition) {
			goals = append(goals, parts.MergeOf([]parts.Name{set.Active[0].Name, set.Active[len(set.Active)-1].Name}))
		}
	}
	if req.Partition != "" && len(goals) == 0 {
		return nil, fault.NotFound.Errorf("there is no partition %.140q; `sinter parts` shows those there are", req.Partition)
	}
	return goals, nil
}

func namedGoal(state *parts.State, req report.MergeRequest) (goal parts.Name, err error) {
	named := map[parts.Name]bool{}
	for i, text := range req.Parts {
		name, err := parts.ParseName(text)
		switch {
		case err != nil:
			return goal, err
		case !state.Set(name.Partition).IsActive(name):
			return goal, fault.NotFound.Errorf("%s is not an active part; `sinter parts` lists those that are", name)
		case i == 0:
			goal = name
		}
		if name.Partition != goal.Partition || req.Partition != "" && req.Partition != string(name.Partition) {
			return goal, fault.Invalid.Errorf("%s is in another partition; only parts of one can be merged", name)
		}
		goal.Min, goal.Max, named[name] = min(goal.Min, name.Min), max(goal.Max, name.Max), true
	}
	for _, p := range state.Set(goal.Partition).Active {
		if goal.Contains(p.Name.Range) && !named[p.Name] {
			return goal, fault.Invalid.Errorf("%s lies between the named parts; only adjacent parts can be merged, so name it too", p.Name)
		}
	}
	return goal, nil
}
