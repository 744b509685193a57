package replica

import (
	"time"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

// reading is a table as this replica sees it at one moment.
type reading struct {
	report.Stats
	table   string
	created time.Time

	parts           map[parts.Kind]amount
	toMerge, held   amount // of the active parts that this replica holds: those without bytes, and those with
	merges          int64
	uploads, failed int
	oldestHeld      time.Duration
	oldestMutation  time.Duration
	pressure, lag   float64
	stopped         bool
}

type amount struct{ count, bytes float64 }

func (a amount) plus(size parts.Size) amount {
	return amount{a.count + 1, a.bytes + float64(size.Bytes)}
}

// unknown is the value of a figure that is left out.
const unknown = -1

// read takes a reading. The head is that of the log in etcd a moment ago, or zero if etcd did not tell.
func (t *table) read(head parts.Position, now time.Time) *reading {
	state := t.log.State()
	view, settings := t.materializer.View(state), state.Settings()
	r := &reading{
		Stats: summarize(state, t.log.CheckpointWrites()), table: t.Name, created: state.Created(), parts: map[parts.Kind]amount{},
		merges: state.Totals().Merges[view.Self], uploads: t.uploader.Backlog(),
		failed: len(t.materializer.Problems()) + len(t.uploader.Problems()), lag: unknown, stopped: t.log.Stopped() != nil,
	}
	if head > 0 {
		r.lag = float64(head - min(head, state.Position()))
	}
	for _, m := range r.Mutations {
		r.oldestMutation = max(r.oldestMutation, now.Sub(m.Time))
	}
	for set := range state.Sets() {
		for _, list := range [][]*parts.Part{set.Normal, set.Volatile} {
			for _, p := range list {
				r.parts[view.Kind(p)] = r.parts[view.Kind(p)].plus(view.SizeOf(p))
			}
		}
		var small float64
		for _, p := range set.Active() {
			small += float64(oneIf(!settings.Large(p.Size)))
			switch {
			case !p.Volatile() || p.Merge.Holder != view.Self:
			case view.Kind(p) == parts.Materialized:
				r.held, r.oldestHeld = r.held.plus(view.SizeOf(p)), max(r.oldestHeld, now.Sub(p.Time))
			default:
				r.toMerge = r.toMerge.plus(p.Size)
			}
		}
		r.pressure = max(r.pressure, small/float64(settings.RejectInsertsAt))
	}
	return r
}

// figure is a metric that each table has.
type figure struct {
	name, unit, help string
	kind             figureKind
	state            parts.Kind // a second label, if not empty
	read             func(*reading) float64
}

// figureKind says what becomes of a figure when tables share a label.
type figureKind int

const (
	level    figureKind = iota // a gauge that adds up
	worst                      // a gauge of which the greatest counts
	lifetime                   // a counter over the table's life
)

var figures = append(partFigures(), []figure{
	{"sinter.active_parts", "", "Parts that no other part covers.", level, "", func(r *reading) float64 { return float64(r.ActiveParts) }},
	{"sinter.rows", "", "Rows in the normal parts.", level, "", func(r *reading) float64 { return float64(r.Rows) }},
	{"sinter.retired_objects", "", "Objects that wait for retention to pass.", level, "", func(r *reading) float64 { return float64(r.RetiredObjects) }},
	{"sinter.tombstones", "", "Tombstones in the log's state.", level, "", func(r *reading) float64 { return float64(r.Tombstones) }},
	{"sinter.tombstone.size", "By", "Stored size of the tombstones.", level, "", func(r *reading) float64 { return float64(r.TombstoneBytes) }},
	{"sinter.pending_mutations", "", "Mutations that some normal part lags behind.", level, "", func(r *reading) float64 { return float64(r.PendingMutations) }},
	{"sinter.mutation.age", "s", "Age of the oldest pending mutation.", worst, "", func(r *reading) float64 { return r.oldestMutation.Seconds() }},
	{"sinter.insert.pressure", "1", "Small active parts of the fullest partition, over reject_inserts_at.", worst, "", func(r *reading) float64 { return r.pressure }},

	{"sinter.table.inserted", "By", "Stored size of all inserted parts.", lifetime, "", func(r *reading) float64 { return float64(r.InsertedBytes) }},
	{"sinter.table.merged", "By", "Size of the sources of all merges.", lifetime, "", func(r *reading) float64 { return float64(r.MergedBytes) }},
	{"sinter.table.uploaded", "By", "Size of all merged objects that were uploaded.", lifetime, "", func(r *reading) float64 { return float64(r.UploadedBytes) }},
	{"sinter.table.written", "By", "All that the replicas have written to the store.", lifetime, "", func(r *reading) float64 { return float64(r.StoreWriteBytes) }},
	{"sinter.write_amplification", "1", "Written over inserted bytes, over the table's life.", worst, "", func(r *reading) float64 { return r.WriteAmplification }},

	{"sinter.merges", "", "Merges that this replica has proposed with success, or taken over.", lifetime, "", func(r *reading) float64 { return float64(r.merges) }},
	{"sinter.merge.backlog", "", "Parts that this replica has yet to materialize.", level, "", func(r *reading) float64 { return r.toMerge.count }},
	{"sinter.merge.backlog.size", "By", "Estimated size of the parts that this replica has yet to materialize.", level, "", func(r *reading) float64 { return r.toMerge.bytes }},
	{"sinter.upload.backlog", "", "Parts that are due for upload from this replica.", level, "", func(r *reading) float64 { return float64(r.uploads) }},
	{"sinter.held.size", "By", "Merged work that only this replica's disk has, due for upload or not.", level, "", func(r *reading) float64 { return r.held.bytes }},
	{"sinter.held.age", "s", "Age of the oldest active part that is materialized here.", worst, "", func(r *reading) float64 { return r.oldestHeld.Seconds() }},
	{"sinter.problems", "", "Merges and uploads on this replica whose last try failed.", level, "", func(r *reading) float64 { return float64(r.failed) }},
	{"sinter.table.stopped", "", "1 if this replica takes no more changes to the table.", level, "", func(r *reading) float64 { return float64(oneIf(r.stopped)) }},
	{"sinter.log.lag", "", "Entries in etcd that this replica has not applied.", worst, "", func(r *reading) float64 { return r.lag }},
}...)

func partFigures() (list []figure) {
	for _, state := range []parts.Kind{parts.Normal, parts.Volatile, parts.Materialized} {
		list = append(list,
			figure{"sinter.parts", "", "Parts as this replica sees them, the covered ones included.", level, state, func(r *reading) float64 { return r.parts[state].count }},
			figure{"sinter.parts.size", "By", "Size of the parts.", level, state, func(r *reading) float64 { return r.parts[state].bytes }})
	}
	return list
}
