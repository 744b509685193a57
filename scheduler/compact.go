package scheduler

import (
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// compact takes dead rows out of the store. It rewrites a normal part by itself, and only the objects that have any.
type compact struct{}

// overdue does not wait for a budget, since purge_after is a promise.
const overdue = "a delete is older than purge_after"

func (compact) name() string { return "compact" }
func (compact) need() need   { return optional }

func (compact) selectMerges(p *partition) (selected []selection) {
	for i := 0; i < len(p.candidates) && len(p.tombstones) > 0; i++ {
		if one := p.candidates[i : i+1]; one.free() && !one[0].part.Volatile() {
			if reason := p.whyCompact(&one[0]); reason != "" {
				selected = append(selected, selection{sources: one, upload: true, reason: reason, urgent: reason == overdue})
			}
		}
	}
	return selected
}

func (p *partition) whyCompact(c *candidate) string {
	if slices.ContainsFunc(p.overdue, func(t *parts.Change) bool { return p.view.Lags(c.part, t) }) {
		return overdue
	}
	for i := range c.part.Objects {
		o := &c.part.Objects[i]
		ripe := false
		for _, tombstone := range p.tombstones {
			if !p.hits(tombstone, c.part, o) {
				continue
			}
			if o.Weight() >= p.settings.SmallObjectSize && p.heavy(tombstone) {
				return "a heavy tombstone hits a large object"
			}
			// A small part is left to the basic policy for a while, whose merges drop dead rows too.
			ripe = ripe || c.settling || c.large || p.now.Sub(tombstone.Since) >= p.settings.MergeInterval
		}
		if !ripe {
			continue
		}
		if dead := p.dead(c.part, o); dead >= p.settings.DeadRowShare {
			return fmt.Sprintf("about %.0f%% of an object's rows are dead", 100*min(dead, 1))
		}
	}
	return ""
}

func (t *table) hits(tombstone *parts.Change, p *parts.Part, o *parts.Object) bool {
	return p.Name.Reflects() < tombstone.Blocks.Max && t.view.Effect(tombstone, p.Name.Partition, o) != parts.Untouched
}

func (t *table) heavy(tombstone *parts.Change) bool {
	size := parts.Total(tombstone.Objects).Bytes
	return size > t.settings.TombstoneLarge || size > t.settings.TombstoneSmall && t.now.Sub(tombstone.Since) >= t.settings.TombstoneAge
}

// dead estimates the share of an object's rows that are dead. It takes each deleted key for one row, and spreads the
// keys of a tombstone evenly over the rows that it may hit.
func (t *table) dead(p *parts.Part, o *parts.Object) (share float64) {
	for _, tombstone := range t.tombstones[len(t.kills):] {
		var rows int64
		for set := range t.view.Sets() {
			for _, p := range set.Normal {
				for i := range p.Objects {
					if t.hits(tombstone, p, &p.Objects[i]) {
						rows += p.Objects[i].Rows
					}
				}
			}
		}
		t.kills = append(t.kills, float64(parts.Total(tombstone.Objects).Rows)/float64(max(rows, 1)))
	}
	for i, tombstone := range t.tombstones {
		if t.hits(tombstone, p, o) {
			share += t.kills[i]
		}
	}
	return share
}
