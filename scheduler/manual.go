package scheduler

import (
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// ManualPolicy is the policy of the merges that someone has asked for.
const ManualPolicy = "manual"

// Goal is what a manual merge is to bring about: one normal part with all of these blocks.
type Goal struct {
	Partition parts.Partition
	Blocks    parts.Range
	Version   parts.Block   // which reflects the changes up to this one,
	Rewrite   parts.Rewrite // and has none of these objects
}

// Reached reports whether the normal parts are as the goal asks.
func (g Goal) Reached(state *parts.State) bool {
	normal := state.Set(g.Partition).Beneath(g.Blocks)
	return len(normal) == 0 || len(normal) == 1 && !g.wantsMore(state, normal[0])
}

func (g Goal) wantsMore(state *parts.State, p *parts.Part) bool {
	return slices.ContainsFunc(state.Changes(), func(c *parts.Change) bool {
		return c.Blocks.Min <= g.Version && p.Name.Reflects() < g.Version && state.Lags(p, c)
	}) ||
		slices.ContainsFunc(p.Objects, func(o parts.Object) bool { return g.Rewrite.Has(&o) })
}

// Next returns the merge that leads to the goal, to be uploaded at once. It reports false if there is none to propose:
// the goal is reached, or a volatile part has to be uploaded first. The caller chooses the holder.
func (g Goal) Next(view parts.View) (Merge, bool) {
	var sources []*parts.Part
	for _, p := range view.Set(g.Partition).Active() {
		if p.Name.Intersects(g.Blocks) {
			sources = append(sources, p)
		}
	}
	// A merge that is being checked has to be seen through.
	if len(sources) == 0 || len(sources) == 1 && !g.wantsMore(view.State, sources[0]) ||
		slices.ContainsFunc(sources, func(p *parts.Part) bool { return p.Volatile() && p.Merge.Checked() }) {
		return Merge{}, false
	}
	t := &table{view: view, settings: view.Settings(), leaves: len(view.Definition().Schema.Leaves())}
	return t.newMerge(ManualPolicy, selection{reason: "asked for", upload: true, rewrite: g.Rewrite}, sources), true
}
