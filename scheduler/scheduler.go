// Package scheduler is the policy engine: it decides what a replica should merge, upload and take over.
//
// [Plan] is a pure function. Every replica runs it on nearly the same input, and so mostly agrees with the others on
// who does what; where they disagree, the log lets one win. With no new writes, each merge that it plans leaves fewer
// active parts, or fewer that lag behind a change, so it comes to rest.
package scheduler

import (
	"time"

	"github.com/sinter-io/sinter/parts"
)

// Input is all that a decision depends on.
type Input struct {
	View parts.View
	// Replicas are those that hold a lease, this one included.
	Replicas []Replica
	Now      time.Time
}

// Replica is a live replica, and whether it is giving up its disk.
type Replica struct {
	Name      parts.Replica
	DiskShort bool
	Draining  bool
}

func (r Replica) takesWork() bool { return !r.DiskShort && !r.Draining }

// Merge is a merge worth proposing.
type Merge struct {
	parts.Merge            // its Holder is the replica best placed to do it
	Estimate    parts.Size // of the result, which is also what it reads and what an upload of it would write
	Reason      string
}

// Name is the name of the result.
func (m Merge) Name() parts.Name { return m.Result() }

// Upload is a part that is materialized and held here, and due for the store.
type Upload struct {
	Part   *parts.Part
	Reason Reason
}

// Decision is what there is to do for one table.
type Decision struct {
	Merges  []Merge  // for the whole cluster
	Uploads []Upload // for this replica
	// Takeovers are active volatile parts whose holder has no lease, and which fall to this replica.
	Takeovers []*parts.Part
	// Chores are for one replica to do, which is Steward unless that one is slow about it.
	Chores  Chores
	Steward parts.Replica
	// Unsettled lists the partitions in which a settle still has merges or uploads to wait for.
	Unsettled []parts.Partition
	// Wake is when the time alone may change the decision.
	Wake time.Time
}

// Plan decides what to do for one table.
func Plan(in Input) Decision {
	t, place := newTable(in), newPlacement(in)
	d := Decision{Wake: in.Now.Add(t.settings.MergeInterval), Chores: t.chores(), Steward: place.steward()}
	for set := range in.View.Sets() {
		p := newPartition(t, set)
		unsettled := false
		for _, pol := range policies {
			if pol.optional() && !t.settings.AutoMerge {
				continue
			}
			for _, s := range pol.selectMerges(p) {
				m := p.merge(pol.name(), s)
				m.Holder = place.holder(m)
				d.Merges = append(d.Merges, m)
				unsettled = unsettled || m.Name().Max <= set.SettleThrough
			}
		}
		for i := range p.candidates {
			c := &p.candidates[i]
			if !c.part.Volatile() {
				continue
			}
			unsettled = unsettled || c.settling
			switch holder := c.part.Merge.Holder; {
			case !place.live(holder):
				if place.heir(c.part) == in.View.Self {
					d.Takeovers = append(d.Takeovers, c.part)
				}
			case holder == in.View.Self && in.View.Kind(c.part) == parts.Materialized:
				if reason, ok := uploadNow(c, place.replicas[holder]); ok {
					d.Uploads = append(d.Uploads, Upload{c.part, reason})
				}
			}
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
