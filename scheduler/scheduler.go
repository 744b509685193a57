// Package scheduler is the policy engine: it decides what a replica should merge, upload and take over.
//
// [Plan] is a pure function. Every replica runs it on nearly the same input, and so mostly agrees with the others on
// who does what; where they disagree, the log lets one win. With no new writes, each merge that it plans leaves fewer
// active parts, fewer that lag behind a change, or fewer objects, so it comes to rest.
package scheduler

import (
	"slices"
	"time"

	"github.com/sinter-io/sinter/parts"
)

// Input is all that a decision depends on.
type Input struct {
	View parts.View
	// Replicas are those that hold a lease, this one included.
	Replicas []Replica
	Now      time.Time
	// FreeDisk is what this replica has room for; 0 if that is not known.
	FreeDisk int64
	// OutOfTime, if it is set, reports that select_timeout has passed. What has been chosen by then stands.
	OutOfTime func() bool
}

// Replica is a live replica, and whether it is giving up its disk.
type Replica struct {
	Name      parts.Replica
	DiskShort bool
	Draining  bool
	Memory    int64 // for the sources of one merge; 0 if that is not known
}

func (r Replica) takesWork() bool { return !r.DiskShort && !r.Draining }

// Merge is a merge worth proposing.
type Merge struct {
	parts.Merge // its Holder is the replica best placed to do it
	Reason      string
	Waits       string // why it must not be proposed yet, if it must not

	// These are estimates.
	Estimate   parts.Size // of the result
	WriteBytes int64      // of the result, less what it carries by reference
	Memory     int64
	Dollars    float64 // for reading its sources and uploading its result

	inputs []*parts.Part // the sources
}

// Name is the name of the result.
func (m Merge) Name() parts.Name { return m.Result() }

// Upload is a part that is materialized, and due for the store.
type Upload struct {
	Part   *parts.Part
	Reason Reason
}

// Decision is what there is to do for one table.
type Decision struct {
	Merges  []Merge  // for the whole cluster
	Due     []Upload // likewise
	Uploads []Upload // those of them that are for this replica
	// Takeovers are active volatile parts whose holder has no lease, and which fall to this replica.
	Takeovers []*parts.Part
	// Checks are parts of a major merge whose checksum this replica is to work out.
	Checks []*parts.Part
	// Chores are for one replica to do, which is Steward unless that one is slow about it.
	Chores  Chores
	Steward parts.Replica
	// Unsettled lists the partitions in which a settle still has merges or uploads to wait for.
	Unsettled []parts.Partition
	// Wake is when the time alone may change the decision.
	Wake time.Time
}

// Plan decides what to do for one table.
func Plan(in Input) Decision { return newTable(in).plan(in) }

func (t *table) plan(in Input) Decision {
	place, policies := newPlacement(in), inOrder(t.settings)
	d := Decision{Wake: in.Now.Add(t.settings.MergeInterval), Chores: t.chores(), Steward: place.steward()}
	sets := slices.Collect(in.View.Sets())
	if in.OutOfTime != nil && len(sets) > 0 { // so that it is not always the same partitions that are left out
		first := int(uint64(in.Now.Unix()/rotationSeconds) * rotationStride % uint64(len(sets)))
		sets = slices.Concat(sets[first:], sets[:first])
	}
	for i, set := range sets {
		p := newPartition(t, set)
		unsettled := i > 0 && in.OutOfTime != nil && in.OutOfTime()
		if unsettled {
			p.candidates.claim()
		} else {
			for _, m := range p.merges(policies) {
				if m.Waits == "" {
					m.Holder = place.assign(m.Estimate, m.inputs)
					unsettled = unsettled || m.Name().Max <= set.SettleThrough
				}
				d.Merges = append(d.Merges, m)
			}
		}
		for _, c := range p.volatile {
			unsettled = unsettled || c.settling
			d.follow(c, in.View, place)
		}
		if unsettled {
			d.Unsettled = append(d.Unsettled, set.Partition)
		}
		if wake := p.wake(); !wake.IsZero() && wake.Before(d.Wake) {
			d.Wake = wake
		}
	}
	return d
}

// The partition that is planned first moves this often, by a large prime.
const rotationSeconds, rotationStride = 10, 1_000_003

// follow decides what this replica has to do next for a volatile part.
func (d *Decision) follow(c volatile, view parts.View, place *placement) {
	merge := c.part.Merge
	unchecked := merge.Checked() && merge.Sum == nil
	if unchecked && place.checker(merge.Holder) == view.Self {
		d.Checks = append(d.Checks, c.part)
	}
	switch {
	case !place.live(merge.Holder):
		if place.heir(c.part) == view.Self {
			d.Takeovers = append(d.Takeovers, c.part)
		}
	case view.Ready(c.part) && !unchecked:
		if reason, ok := uploadNow(c, place.replicas[merge.Holder]); ok {
			if d.Due = append(d.Due, Upload{c.part, reason}); merge.Holder == view.Self && view.Kind(c.part) == parts.Materialized {
				d.Uploads = append(d.Uploads, Upload{c.part, reason})
			}
		}
	}
}
