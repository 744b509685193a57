package replica

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// majorMerge begins a major merge, after the one that may be running, and waits for the cluster to finish it.
func (r *Replica) majorMerge(ctx context.Context, t *table, req report.MergeRequest) ([]report.Merge, error) {
	if req.Partition != "" || len(req.Parts)+len(req.Objects) > 0 {
		return nil, fault.Invalid.Errorf("a major merge takes the whole table, and no partition, parts or objects")
	}
	if req.DryRun {
		state := t.log.State()
		if !state.Major().Running() {
			var err error
			if state, err = state.Apply(&parts.Entry{BeginMajor: scheduler.NewMajor(state, req.Full, "hand")}); err != nil {
				return nil, err
			}
		}
		return describeMerges(scheduler.MajorMerges(t.materializer.View(state))), nil
	}
	var begun *parts.State
	err := r.await(ctx, t, func(state *parts.State) (ok bool, err error) {
		if state.Major().Running() {
			return false, nil
		}
		if begun, err = r.beginMajor(ctx, t, state.Major().Began, req.Full, "hand"); errors.Is(err, fault.Conflict) {
			return false, nil
		}
		return true, err
	})
	if err != nil {
		return nil, err
	}
	return describeMerges(scheduler.MajorMerges(t.materializer.View(begun))), r.await(ctx, t, func(state *parts.State) (bool, error) {
		m := state.Major()
		if m.Began == begun.Position() && m.Failure != "" {
			return true, fault.Corrupt.Errorf("the major merge has failed: %s", m.Failure)
		}
		return m.Began != begun.Position() || m.Ended, nil
	})
}

// beginMajor freezes every replica, and then fixes the position up to which the table is to be merged.
func (r *Replica) beginMajor(ctx context.Context, t *table, previous parts.Position, full bool, trigger string) (*parts.State, error) {
	if _, err := r.Freeze(ctx, t.Name, "", ""); err != nil { // what it holds has not been acknowledged, and can come after
		r.logger.WarnContext(ctx, "beginning a major merge without freezing every replica", "table", t.Name, "error", err)
	}
	state, err := t.log.Sync(ctx)
	if err != nil {
		return nil, err
	}
	begin := scheduler.NewMajor(state, full, trigger)
	begin.Previous = previous
	return t.append(ctx, parts.Entry{BeginMajor: begin})
}

// checkInputs works out the checksum that a part of a major merge has to give, and puts it in the log.
func (t *table) checkInputs(ctx context.Context, p *parts.Part) error {
	sum, err := t.materializer.SumInputs(ctx, p)
	if err == nil {
		_, err = t.append(ctx, parts.Entry{Checksum: &parts.Checksum{Name: p.Name, Added: p.Added, Sum: sum}})
	}
	return err
}

// hasTurn reports whether a rotating major merge is with a replica now.
func hasTurn(state *parts.State, replica parts.Replica) bool {
	return state.Settings().MajorRotate && state.Major().Running() &&
		slices.ContainsFunc(state.Checked(), func(p *parts.Part) bool { return p.Merge.Holder == replica })
}

// StandIns returns the URLs of the replicas that are to serve a table's scans instead of this one, best first. There
// are none unless it has its turn in a rotating major merge.
func (r *Replica) StandIns(name string) (urls []string) {
	if !slices.ContainsFunc(r.running(), func(t *table) bool { return t.Name == name && hasTurn(t.log.State(), r.name) }) {
		return nil
	}
	for _, m := range r.roster.Members() {
		if m.Name != r.name {
			urls = append(urls, m.URL)
		}
	}
	first := int(r.standIn.Add(1)) % max(len(urls), 1)
	return slices.Concat(urls[first:], urls[:first])
}

// handOver holds a turn of a rotating major merge back until the scans that were running here have ended, for at most
// the table's warmup. New ones go to the other replicas.
func (r *Replica) handOver(ctx context.Context, t *table, p *parts.Part) {
	state := t.log.State()
	if !p.Merge.Checked() || !hasTurn(state, r.name) || len(r.roster.Members()) < 2 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, state.Settings().Warmup)
	defer cancel()
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for t.scans.Load() > 0 && ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-tick.C:
		}
	}
}
