package replica

import (
	"context"
	"errors"
	"path"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// outstandingMerges is how many partitions a manual merge has under way at once.
const outstandingMerges = 8

// Merge brings each partition, or what the request names, into one normal part that has no deleted, outdated or
// superseded rows. It returns the merges that it planned.
func (r *Replica) Merge(ctx context.Context, name string, req report.MergeRequest) ([]report.Merge, error) {
	t, state, err := r.current(ctx, name)
	if err == nil && !req.DryRun {
		state, err = r.expireNow(ctx, t)
	}
	if err != nil {
		return nil, err
	}
	if req.Major {
		return r.majorMerge(ctx, t, req)
	}
	goals, err := mergeGoals(state, req)
	if err != nil {
		return nil, err
	}
	var planned []scheduler.Merge
	view := t.materializer.View(state)
	for _, goal := range goals {
		if m, ok := goal.Next(view); ok {
			planned = append(planned, m)
		}
	}
	merges := describeMerges(planned)
	if req.DryRun {
		return merges, nil
	}
	return merges, r.reach(ctx, t, goals)
}

// reach merges until the goals are reached. It uses the slice up.
func (r *Replica) reach(ctx context.Context, t *table, goals []scheduler.Goal) error {
	concerns := func(p parts.Partition) bool {
		return slices.ContainsFunc(goals, func(goal scheduler.Goal) bool { return goal.Partition == p })
	}
	return r.awaitIn(ctx, t, concerns, func(state *parts.State) (bool, error) {
		goals = slices.DeleteFunc(goals, func(goal scheduler.Goal) bool { return goal.Reached(state) })
		for _, goal := range goals[:min(len(goals), outstandingMerges)] {
			if err := r.pursue(ctx, t, state, goal); err != nil && !errors.Is(err, fault.Conflict) {
				return false, err
			}
		}
		return len(goals) == 0, nil
	})
}

// pursue takes the next step towards a goal.
func (r *Replica) pursue(ctx context.Context, t *table, state *parts.State, goal scheduler.Goal) error {
	began := time.Now()
	if m, ok := goal.Next(t.materializer.View(state)); ok {
		return r.propose(t.selected(ctx, m, began), t, m)
	}
	// One volatile part has all the blocks, and only needs to be uploaded.
	set := state.Set(goal.Partition)
	for _, p := range set.Active() {
		if p.Name.Intersects(goal.Blocks) && p.Volatile() && !p.Merge.Upload && p.Name.Max > set.SettleThrough {
			_, err := t.append(ctx, parts.Entry{Settle: &parts.Settle{Partition: goal.Partition}})
			return err
		}
	}
	return nil
}

// mergeGoals returns a goal for each partition that the request concerns.
func mergeGoals(state *parts.State, req report.MergeRequest) (goals []scheduler.Goal, err error) {
	if len(req.Parts) > 0 && len(req.Objects) > 0 {
		return nil, fault.Invalid.Errorf("name either parts or objects, not both")
	}
	named, objects, err := namedParts(state, req)
	if err != nil {
		return nil, err
	}
	for set := range state.Sets() {
		chosen := set.Active()
		if len(named) > 0 {
			chosen = slices.DeleteFunc(slices.Clone(chosen), func(p *parts.Part) bool {
				return !slices.ContainsFunc(named, func(n parts.Name) bool { return n == p.Name || p.Name.Covers(n) })
			})
		}
		if len(chosen) == 0 || req.Partition != "" && req.Partition != string(set.Partition) {
			continue
		}
		goal := scheduler.Goal{
			Partition: set.Partition, Blocks: parts.Range{Min: chosen[0].Name.Min, Max: chosen[len(chosen)-1].Name.Max},
			Version: state.LastChange(), Rewrite: parts.Rewrite{Before: state.Definition().Renamed},
		}
		for _, p := range set.Active() {
			if len(req.Parts) > 0 && goal.Blocks.Contains(p.Name.Range) && !slices.Contains(chosen, p) {
				return nil, fault.Invalid.Errorf("%s lies between the named parts; only adjacent parts can be merged, so name it too", p.Name)
			}
		}
		for _, p := range set.Beneath(goal.Blocks) {
			for _, o := range p.Objects {
				if req.Full || objects[o.Key] {
					goal.Rewrite.Objects = append(goal.Rewrite.Objects, o.Key)
				}
			}
		}
		slices.Sort(goal.Rewrite.Objects)
		goals = append(goals, goal)
	}
	if req.Partition != "" && len(goals) == 0 {
		return nil, parts.Partition(req.Partition).NotFound()
	}
	return goals, nil
}

// namedParts returns the parts that a request names, or that have the objects which it names, and those objects' keys.
func namedParts(state *parts.State, req report.MergeRequest) (names []parts.Name, objects map[string]bool, err error) {
	for _, text := range req.Parts {
		name, err := parts.ParseName(text)
		if err != nil {
			return nil, nil, err
		}
		if !state.Set(name.Partition).IsActive(name) {
			return nil, nil, fault.NotFound.Errorf("%s is not an active part; `sinter parts` lists those that are", name)
		}
		names = append(names, name)
	}
	type place struct {
		part parts.Name
		key  string
	}
	byFile, objects := map[string]place{}, map[string]bool{}
	for set := range state.Sets() {
		for i := 0; i < len(set.Normal) && len(req.Objects) > 0; i++ {
			for _, o := range set.Normal[i].Objects {
				byFile[path.Base(o.Key)] = place{set.Normal[i].Name, o.Key}
			}
		}
	}
	for _, text := range req.Objects {
		found, ok := byFile[path.Base(text)]
		if !ok {
			return nil, nil, fault.NotFound.Errorf("%.200q is not an object of a normal part; `sinter files --raw` lists those that are", text)
		}
		names, objects[found.key] = append(names, found.part), true
	}
	for _, name := range names {
		if name.Partition != names[0].Partition || req.Partition != "" && req.Partition != string(name.Partition) {
			return nil, nil, fault.Invalid.Errorf("%s is in another partition; only parts of one can be merged", name)
		}
	}
	return names, objects, nil
}
