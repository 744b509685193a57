package scheduler

import (
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// Explanation is what one policy would do now, or why it does nothing.
type Explanation struct {
	Policy string
	Reason string
	Merges []Merge
}

// Explain gives the decision for an input policy by policy. With auto_merge off it shows what the policies would do if
// it were on, as merges that wait.
func Explain(in Input) []Explanation {
	t := newTable(in)
	t.explaining = true
	d := t.plan(in)
	var all []Explanation
	add := func(name, doing, idle string) {
		e := Explanation{Policy: name, Reason: doing}
		for _, m := range d.Merges {
			if m.Policy == name {
				e.Merges = append(e.Merges, m)
			}
		}
		switch {
		case len(e.Merges) == 1:
			e.Reason = e.Merges[0].Reason
		case len(e.Merges) > 1:
			e.Reason = fmt.Sprintf("%d merges", len(e.Merges))
		case doing == "":
			e.Reason = idle
		case !t.settings.AutoMerge:
			e.Reason += ", but auto_merge is off"
		}
		all = append(all, e)
	}
	trigger := ""
	if d.Chores.BeginMajor != "" {
		trigger = "would begin one, by " + d.Chores.BeginMajor
	}
	add(parts.MajorPolicy, trigger, major{}.whyIdle(t))
	add(mutate{}.name(), "", mutate{}.whyIdle(t))
	listed := t.settings.PolicyList()
	for _, name := range listed {
		switch name {
		case "expire":
			add(name, expiring(d.Chores.Expire), t.whyNoExpiry())
		case "tombstone":
			add(name, mergingTombstones(d.Chores.Tombstones), fmt.Sprintf("there are %d tombstones, and it takes max_merge_parts (%d) light ones",
				len(t.tombstones), t.settings.MaxMergeParts))
		default:
			add(name, "", listedPolicies[name].whyIdle(t))
		}
	}
	for _, name := range parts.DefaultPolicies() {
		if !slices.Contains(listed, name) {
			add(name, "", "it is not in the table's policies")
		}
	}
	return all
}

func expiring(m *parts.Mutation) string {
	if m == nil {
		return ""
	}
	return "would delete where " + m.Where
}

func mergingTombstones(tombstones []*parts.Change) string {
	if len(tombstones) == 0 {
		return ""
	}
	return fmt.Sprintf("would merge %d tombstones into one", len(tombstones))
}

func (t *table) whyNoExpiry() string {
	switch {
	case t.settings.TTL.Column == "":
		return "the table has no ttl"
	case t.expire(true) != nil:
		return "some rows are past the ttl, but none by enough to rewrite its object yet"
	}
	return "no row is past the ttl, other than those being deleted"
}

func (basic) whyIdle(t *table) string {
	small, busy := 0, 0
	for set := range t.view.Sets() {
		for _, p := range set.Active() {
			if !t.view.Ready(p) {
				busy++
			} else if !t.settings.Large(t.view.SizeOf(p)) {
				small++
			}
		}
	}
	switch {
	case busy > 0:
		return fmt.Sprintf("it is waiting for the merges under way (%d)", busy)
	case small < 2:
		return "there are no two parts under small_object_size"
	}
	return fmt.Sprintf("%d parts are under small_object_size, but too few are adjacent and of like size to be worth a merge yet", small)
}

func (mutate) whyIdle(t *table) string {
	if len(t.mutations) == 0 {
		return "no mutation is pending"
	}
	return fmt.Sprintf("the parts that lag behind the mutation at position %d are being merged", t.mutations[0].Added)
}

func (u uncover) whyIdle(t *table) string { return mutate{}.whyIdle(t) }

func (compact) whyIdle(t *table) string {
	if len(t.tombstones) == 0 {
		return "there are no tombstones"
	}
	return fmt.Sprintf("no tombstone is heavy or older than purge_after, and no free object has %g of its rows dead", t.settings.DeadRowShare)
}
