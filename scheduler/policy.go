package scheduler

import (
	"time"

	"github.com/sinter-io/sinter/parts"
)

// policy picks merges in one partition. It must skip the candidates that are not free, and claim those it takes.
type policy interface {
	name() string
	// optional reports whether auto_merge=off stops it.
	optional() bool
	selectMerges(p *partition) []selection
}

// policies run in this order.
var policies = []policy{uncover{}, basic{}, mutate{}, compact{}}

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

// table is one table while it is being planned.
type table struct {
	view     parts.View
	settings parts.Settings
	now      time.Time

	done       []*parts.Change // those that every normal part has caught up with
	mutations  []*parts.Change // and the others, in block order
	tombstones []*parts.Change
	deadShare  map[string]float64 // by object; worked out when first needed
}

func newTable(in Input) *table {
	t := &table{view: in.View, settings: in.View.Settings(), now: in.Now}
	for _, c := range in.View.Changes() {
		switch {
		case in.View.Done(c):
			t.done = append(t.done, c)
		case c.Mutation != nil:
			t.mutations = append(t.mutations, c)
		default:
			t.tombstones = append(t.tombstones, c)
		}
	}
	return t
}

// newMerge begins a merge that is planned on this view.
func newMerge(view parts.View, policy, reason string) Merge {
	return Merge{Merge: parts.Merge{Policy: policy, Seen: view.Position(), Version: view.LastChange()}, Reason: reason}
}

// rewrite takes the parts for a merge whose result goes straight to the store.
func (r run) rewrite(reason string) selection {
	s := r.take(reason)
	s.upload = true
	return s
}

// partition is one partition while it is being planned.
type partition struct {
	*table
	set        *parts.Set
	candidates run
}

func newPartition(t *table, set *parts.Set) *partition {
	p := &partition{table: t, set: set, candidates: make(run, len(set.Active))}
	for i, part := range set.Active {
		c := candidate{part: part, size: t.view.SizeOf(part), settling: part.Name.Max <= set.SettleThrough}
		if part.Volatile() {
			c.due = p.due(&c)
			c.pending = !t.view.Ready(part) || c.due.immediate()
		}
		p.candidates[i] = c
	}
	return p
}

func (p *partition) quietFor(d time.Duration) bool { return p.now.Sub(p.set.LastInsert) >= d }

func (p *partition) merge(policy string, s selection) Merge {
	m := newMerge(p.view, policy, s.reason)
	m.Upload = s.upload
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
