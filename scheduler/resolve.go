package scheduler

import (
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// ResolvePolicy is the policy of the merges that [Resolve] plans.
const ResolvePolicy = "iceberg"

// Resolve returns the merges after which the blocks so far are in objects that hold their rows and no others. They
// are uploaded as they are, so no later block gets into their results. The caller chooses the holder.
func Resolve(view parts.View) (merges []Merge) {
	d, settings := view.Definition(), view.Settings()
	stale := func(normal []*parts.Part) bool {
		return view.Mistyped(normal) || slices.ContainsFunc(view.Changes(), func(c *parts.Change) bool { return view.Touches(c, normal) })
	}
	t := &table{view: view, settings: settings, leaves: len(d.Schema.Leaves())}
	how := selection{reason: "the Iceberg table is waiting for it", upload: true, rewrite: parts.Rewrite{Before: d.Retyped}}
	add := func(sources []*parts.Part) {
		if len(sources) > 0 {
			merges = append(merges, t.newMerge(ResolvePolicy, how, sources))
		}
	}
	for set := range view.Sets() {
		if d.Upsert {
			if stale(set.Normal) || parts.Overlap(set.Normal) {
				add(set.Active())
			}
			continue
		}
		// Small neighbours share an upload. A large part goes alone, so that only the objects that lag are rewritten.
		var small []*parts.Part
		var size parts.Size
		for _, p := range set.Active() {
			lags := stale(set.Beneath(p.Name.Range))
			if size = size.Plus(view.SizeOf(p)); !lags || settings.Large(size) {
				add(small)
				small, size = nil, view.SizeOf(p)
			}
			if lags {
				small = append(small, p)
			} else {
				size = parts.Size{}
			}
		}
		add(small)
	}
	return merges
}
