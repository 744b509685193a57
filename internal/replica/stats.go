package replica

import (
	"context"
	"time"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

// Stats returns a table's figures.
func (r *Replica) Stats(ctx context.Context, name string) (report.Stats, error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return report.Stats{}, err
	}
	if err := t.log.SyncCheckpoints(ctx); err != nil {
		return report.Stats{}, err
	}
	stats := summarize(state, t.log.CheckpointWrites())
	stats.Iceberg = t.publisher.report(state, time.Now())
	problems, err := r.cluster.Problems(ctx, t.ID)
	stats.Problems = append([]report.Problem{}, problems...)
	if stopped := t.log.Stopped(); stopped != nil {
		stats.Problems = append(stats.Problems, report.Problem{Replica: r.Name(), Error: stopped.Error(), Lasting: true})
	}
	return stats, err
}

func summarize(state *parts.State, checkpoints parts.Writes) report.Stats {
	totals := state.Totals()
	totals.Writes = parts.Writes{Bytes: totals.Writes.Bytes + checkpoints.Bytes, Requests: totals.Writes.Requests + checkpoints.Requests}
	stats := report.Stats{
		Position: uint64(state.Position()), InsertedBytes: totals.Inserted.Bytes, MergedBytes: totals.Merged.Bytes,
		UploadedBytes: totals.Uploaded.Bytes, StoreWriteBytes: totals.Writes.Bytes, StoreWriteRequests: totals.Writes.Requests,
		MergesByReplica: map[string]int64{}, Mutations: []report.Mutation{}, MergesByPolicy: map[string]report.PolicyTotals{},
	}
	if stats.InsertedBytes > 0 {
		stats.WriteAmplification = float64(stats.StoreWriteBytes) / float64(stats.InsertedBytes)
	}
	for name, count := range totals.Merges {
		stats.MergesByReplica[string(name)] = count
	}
	for set := range state.Sets() {
		stats.Partitions++
		if len(state.Definition().Key) > 0 {
			stats.OverlapDepth = max(stats.OverlapDepth, parts.Depth(set.Normal))
		}
		stats.ActiveParts += len(set.Active())
		stats.NormalParts += len(set.Normal)
		stats.VolatileParts += len(set.Volatile)
		for _, p := range set.Normal {
			stats.Objects += len(p.Objects)
			stats.Rows += p.Size.Rows
			stats.Bytes += p.Size.Bytes
			stats.RawBytes += p.Size.RawBytes
		}
	}
	for _, c := range state.Changes() {
		if c.Mutation == nil {
			size := parts.Total(c.Objects)
			stats.Tombstones, stats.TombstoneKeys, stats.TombstoneBytes = stats.Tombstones+1, stats.TombstoneKeys+size.Rows, stats.TombstoneBytes+size.Bytes
		} else if m := progress(state, c); m.PartsLeft > 0 {
			stats.Mutations = append(stats.Mutations, m)
		}
	}
	stats.PendingMutations = len(stats.Mutations)
	stats.AverageRows = stats.Rows / int64(max(stats.Objects, 1))
	for name, t := range totals.ByPolicy {
		stats.MergesByPolicy[name] = report.PolicyTotals(t)
	}
	for _, retirement := range state.Retired() {
		for _, o := range retirement.Discarded() {
			stats.RetiredObjects, stats.RetiredBytes = stats.RetiredObjects+1, stats.RetiredBytes+o.Bytes
		}
	}
	for set := range state.Sets() {
		for _, p := range set.Volatile {
			totals.Spared.Bytes += p.Size.Bytes
			totals.Spared.Requests += parts.UploadRequests(p.Size.Bytes)
		}
	}
	prices := state.Settings().Prices
	every := parts.Writes{Bytes: totals.Writes.Bytes + totals.Spared.Bytes, Requests: totals.Writes.Requests + totals.Spared.Requests}
	stats.Cost = report.Cost{
		Writes: prices.Writes(totals.Writes), StoragePerMonth: prices.Month(stats.Bytes + stats.TombstoneBytes + stats.RetiredBytes),
		EveryMergeBytes: every.Bytes, EveryMergeWrites: prices.Writes(every),
	}
	return stats
}

func progress(state *parts.State, c *parts.Change) report.Mutation {
	m := report.Mutation{Position: uint64(c.Added), Time: c.Time, Text: c.Mutation.String()}
	for set := range state.Sets() {
		for _, p := range set.Normal {
			if state.Lags(p, c) {
				m.PartsLeft, m.BytesLeft = m.PartsLeft+1, m.BytesLeft+p.Size.Bytes
			}
		}
	}
	return m
}
