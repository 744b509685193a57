package scheduler

import (
	"fmt"
	"iter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// table is one table while it is being planned.
type table struct {
	view       parts.View
	settings   parts.Settings
	now        time.Time
	leaves     int
	memory     int64
	freeDisk   int64
	explaining bool

	done       []*parts.Change // those that every normal part has caught up with
	mutations  []*parts.Change // and the others, in block order
	tombstones []*parts.Change
	overdue    []*parts.Change // the tombstones older than purge_after
	kills      []float64       // for each tombstone, the share of the rows that it hits which are dead; worked out when first needed

	majorsUnderWay int
	promised       int64 // bytes that the merges under way, and those planned so far, have yet to upload
}

func newTable(in Input) *table {
	t := &table{view: in.View, settings: in.View.Settings(), now: in.Now, freeDisk: in.FreeDisk}
	t.leaves = schema.Type{Kind: schema.Struct, Fields: in.View.Definition().Schema}.LeafCount()
	// The least of all replicas, so that they plan alike.
	for _, r := range in.Replicas {
		if r.Memory > 0 && (t.memory == 0 || r.Memory < t.memory) {
			t.memory = r.Memory
		}
	}
	for _, c := range in.View.Changes() {
		switch {
		case in.View.Done(c):
			t.done = append(t.done, c)
		case c.Mutation != nil:
			t.mutations = append(t.mutations, c)
		default:
			if t.tombstones = append(t.tombstones, c); t.now.Sub(c.Since) >= t.settings.PurgeAfter {
				t.overdue = append(t.overdue, c)
			}
		}
	}
	for set := range in.View.Sets() {
		for p := range activeVolatile(set) {
			t.promised += p.Size.Bytes
		}
	}
	if in.View.Major().Running() {
		t.majorsUnderWay = len(in.View.Checked())
	}
	return t
}

// activeVolatile yields the volatile parts that nothing covers, without a look at every normal one.
func activeVolatile(set *parts.Set) iter.Seq[*parts.Part] {
	return func(yield func(*parts.Part) bool) {
		var covered parts.Block
		for _, p := range set.Volatile {
			if p.Name.Min > covered {
				if covered = p.Name.Max; !yield(p) {
					return
				}
			}
		}
	}
}

// newMerge plans a merge of some active parts.
func (t *table) newMerge(policy string, s selection, sources []*parts.Part) Merge {
	m := Merge{Reason: s.reason, inputs: sources, Merge: parts.Merge{
		Policy: policy, Seen: t.view.Position(), Version: t.view.LastChange(), Upload: s.upload, Rewrite: s.rewrite, Late: s.late,
	}}
	t.estimate(&m, sources)
	return m
}

// waits says why a merge cannot be proposed now, or returns "".
func (t *table) waits(pol policy, s selection, m Merge) string {
	totals := t.view.Totals()
	would := float64(totals.Writes.Bytes+t.promised+m.WriteBytes) / float64(max(totals.Inserted.Bytes, 1))
	switch {
	case pol.need() != required && !t.settings.AutoMerge:
		return "auto_merge is off"
	case pol.need() != optional || s.urgent:
	case m.WriteBytes > 0 && would > t.settings.WriteBudget:
		return fmt.Sprintf("with it the table would have written %.1f times what was inserted, and write_budget is %g", would, t.settings.WriteBudget)
	case t.freeDisk > 0 && m.WriteBytes > t.freeDisk:
		return fmt.Sprintf("it may need %s of disk, and this replica has %s free",
			humanize.IBytes(uint64(m.WriteBytes)), humanize.IBytes(uint64(t.freeDisk)))
	}
	return ""
}

// partition is one partition while it is being planned.
type partition struct {
	*table
	set        *parts.Set
	candidates run
	volatile   []volatile
}

// volatile is a candidate that is a volatile part.
type volatile struct {
	*candidate
	rule Reason // the upload rule that holds for it, if any
}

func newPartition(t *table, set *parts.Set) *partition {
	p := &partition{table: t, set: set, candidates: make(run, len(set.Active()))}
	large := t.settings.LargeWeight()
	for i, part := range set.Active() {
		c := &p.candidates[i]
		c.part, c.weight, c.settling = part, part.Size.Weight(), part.Name.Max <= set.SettleThrough
		if c.large = c.weight >= large; !part.Volatile() {
			continue
		}
		c.weight = t.view.SizeOf(part).Weight()
		c.large = c.weight >= large
		rule := p.due(c)
		c.due, c.final = rule != "", rule.immediate()
		c.pending = !t.view.Ready(part) || c.final
		p.volatile = append(p.volatile, volatile{c, rule})
	}
	return p
}

func (p *partition) quietFor(d time.Duration) bool { return p.now.Sub(p.set.LastInsert) >= d }

func (p *partition) idle() bool { return !p.now.Before(p.set.IdleAt(p.settings.UploadIdle)) }

// merges runs the policies in order. Those merges that have to wait leave their sources to the later ones.
func (p *partition) merges(policies []policy) (merges []Merge) {
	for _, pol := range policies {
		if pol.need() != required && !p.settings.AutoMerge && !p.explaining {
			continue
		}
		for _, s := range pol.selectMerges(p) {
			sources := make([]*parts.Part, len(s.sources))
			for i, c := range s.sources {
				sources[i] = c.part
			}
			m := p.newMerge(pol.name(), s, sources)
			if m.Waits = p.waits(pol, s, m); m.Waits == "" {
				s.sources.claim()
				p.promised += m.WriteBytes
			}
			if !s.hold {
				merges = append(merges, m)
			}
		}
	}
	return merges
}

// wake returns the next time at which a rule starts to hold, or the zero time.
func (p *partition) wake() (next time.Time) {
	consider := func(t time.Time) {
		if t.After(p.now) && (next.IsZero() || t.Before(next)) {
			next = t
		}
	}
	consider(p.set.LastInsert.Add(p.settings.MergeInterval))
	consider(p.set.IdleAt(p.settings.UploadIdle))
	for _, c := range p.volatile {
		consider(p.set.Oldest(c.part).Add(p.settings.UploadMaxAge))
	}
	return next
}
