package scheduler

import (
	"cmp"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// Chores are work on a table as a whole.
type Chores struct {
	Retire     []parts.Position // changes that are done
	Expire     *parts.Mutation  // from the expire policy
	Tombstones []*parts.Change  // to be merged into one, from the tombstone policy
	BeginMajor string           // the trigger that calls for a major merge
	EndMajor   *parts.EndMajor
}

// Any reports whether there is a chore to do.
func (c Chores) Any() bool {
	return len(c.Retire)+len(c.Tombstones) > 0 || c.Expire != nil || c.BeginMajor != "" || c.EndMajor != nil
}

func (t *table) chores() (c Chores) {
	for _, done := range t.done {
		c.Retire = append(c.Retire, done.Added)
	}
	if t.majorDone() {
		c.EndMajor = &parts.EndMajor{Began: t.view.Major().Began}
	}
	if !t.settings.AutoMerge && !t.explaining {
		return c
	}
	c.BeginMajor = t.majorTrigger()
	if slices.Contains(t.settings.PolicyList(), "expire") {
		c.Expire = t.expire(false)
	}
	if slices.Contains(t.settings.PolicyList(), "tombstone") {
		c.Tombstones = t.manyTombstones()
	}
	return c
}

// manyTombstones is the tombstone policy: once there are max_merge_parts of them, it makes one of those of like size.
// Tombstones that the compact policy is about to finish off are left alone, or they would never be done.
func (t *table) manyTombstones() []*parts.Change {
	light := slices.DeleteFunc(slices.Clone(t.tombstones), func(c *parts.Change) bool {
		return t.heavy(c) || t.now.Sub(c.Since) >= t.settings.PurgeAfter
	})
	if len(light) < t.settings.MaxMergeParts {
		return nil
	}
	size := func(c *parts.Change) int64 { return parts.Total(c.Objects).Bytes }
	slices.SortStableFunc(light, func(a, b *parts.Change) int { return cmp.Compare(size(a), size(b)) })
	n, total := 2, size(light[0])+size(light[1])
	for ; n < min(len(light), crowdedMerges*t.settings.MaxMergeParts) && size(light[n]) <= max(total, negligibleSize); n++ {
		total += size(light[n])
	}
	return light[:n]
}
