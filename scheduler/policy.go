package scheduler

import (
	"time"

	"github.com/sinter-io/sinter/parts"
)

// policy picks merges in one partition. It must skip the candidates that are not free, and claim those it takes.
type policy interface {
	name() string
	selectMerges(p *partition) []selection
}

// policies run in this order.
var policies = []policy{basic{}}

// selection is adjacent candidates that a policy has claimed for one merge.
type selection struct {
	sources run
	reason  string
	upload  bool
}

// candidate is an active part, with what the policies and upload rules need to know of it.
type candidate struct {
	part     *parts.Part
	size     parts.Size
	due      Reason // the upload rule that holds for a volatile part, if any
	settling bool   // a settle has asked for its blocks
	pending  bool   // it cannot be merged until it has been materialized, or uploaded
	claimed  bool   // a policy has taken it, or is keeping it for a merge that has to wait
}

func (c *candidate) free() bool { return !c.pending && !c.claimed }

// run is adjacent candidates. It shares their memory with the partition, so a claim shows everywhere.
type run []candidate

func (r run) free() bool {
	for i := range r {
		if !r[i].free() {
			return false
		}
	}
	return true
}

func (r run) weight() (total int64) {
	for i := range r {
		total += r[i].size.Weight()
	}
	return total
}

func (r run) claim() {
	for i := range r {
		r[i].claimed = true
	}
}

func (r run) take(reason string) selection {
	r.claim()
	return selection{sources: r, reason: reason}
}

// partition is one partition while it is being planned.
type partition struct {
	set        *parts.Set
	settings   parts.Settings
	now        time.Time
	candidates run
}

func newPartition(in Input, set *parts.Set) *partition {
	p := &partition{set: set, settings: in.View.Settings(), now: in.Now, candidates: make(run, len(set.Active))}
	for i, part := range set.Active {
		c := candidate{part: part, size: in.View.SizeOf(part), settling: part.Name.Max <= set.SettleThrough}
		if part.Volatile() {
			c.due = p.due(&c)
			c.pending = !in.View.Ready(part) || c.due.immediate()
		}
		p.candidates[i] = c
	}
	return p
}

func (p *partition) quietFor(d time.Duration) bool { return p.now.Sub(p.set.LastInsert) >= d }

func (p *partition) merge(policy string, s selection) Merge {
	m := Merge{Merge: parts.Merge{Policy: policy, Upload: s.upload}, Reason: s.reason}
	for _, c := range s.sources {
		m.Sources = append(m.Sources, c.part.Name)
		m.Estimate = m.Estimate.Plus(c.size)
	}
	return m
}

// wake returns the next time at which a rule starts to hold, or the zero time.
func (p *partition) wake() (next time.Time) {
	consider := func(t time.Time) {
		if t.After(p.now) && (next.IsZero() || t.Before(next)) {
			next = t
		}
	}
	consider(p.set.LastInsert.Add(p.settings.MergeInterval))
	consider(p.set.LastInsert.Add(p.settings.UploadIdle))
	for _, c := range p.candidates {
		if c.part.Volatile() {
			consider(oldest(p.set.Beneath(c.part.Name.Range)).Add(p.settings.UploadMaxAge))
		}
	}
	return next
}
