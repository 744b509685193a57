package replica

import (
	"context"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// input is what the scheduler goes by on this replica. It also reports whether the replica holds its lease. One
// that is cut off from the store counts as having none, both here and on the others.
func (r *Replica) input(view parts.View, now time.Time) (in scheduler.Input, leased bool) {
	free := r.disk.Free()
	if short := free <= 0; r.diskShort.Swap(short) != short {
		r.lease.SetDiskShort(short)
	}
	in = scheduler.Input{
		View: view, Now: now, FreeDisk: max(free, 1),
		Replicas:  []scheduler.Replica{{Name: r.name, DiskShort: free <= 0, Draining: r.draining.Load(), Memory: r.workMemory()}},
		OutOfTime: func() bool { return time.Since(now) > view.Settings().SelectTimeout },
	}
	cutOff, stranded := r.storeLink.get()
	for _, m := range r.roster.Members() {
		if m.Name == r.name {
			leased = !cutOff
		} else if !m.StoreUnreachable || !stranded[m.Name] {
			in.Replicas = append(in.Replicas, scheduler.Replica{Name: m.Name, DiskShort: m.DiskShort, Draining: m.Draining, Memory: m.MergeMemory})
		}
	}
	return in, leased
}

// plan asks the scheduler, and reports whether this replica holds its lease.
func (r *Replica) plan(view parts.View, now time.Time) (decision scheduler.Decision, leased bool) {
	in, leased := r.input(view, now)
	return scheduler.Plan(in), leased
}

// Plan says what each policy would do now or why it does nothing, and what is under way.
func (r *Replica) Plan(ctx context.Context, name string) (report.Plan, error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return report.Plan{}, err
	}
	view := t.materializer.View(state)
	in, _ := r.input(view, time.Now())
	plan := report.Plan{Position: uint64(state.Position()), AutoMerge: state.Settings().AutoMerge, Running: t.underWay(view, scheduler.Plan(in).Due)}
	room := t.materializer.Room()
	for _, e := range scheduler.Explain(in) {
		for i, m := range e.Merges {
			if m.Holder == r.name && !room(m.Estimate) {
				e.Merges[i].Waits = "the replica has as many merges as it takes on at once"
			}
		}
		plan.Policies = append(plan.Policies, report.PolicyPlan{Policy: e.Policy, Reason: e.Reason, Merges: describeMerges(e.Merges)})
	}
	return plan, nil
}

func (t *table) underWay(view parts.View, due []scheduler.Upload) []report.Running {
	list := []report.Running{}
	for set := range view.Sets() {
		for _, p := range set.Active() {
			if !p.Volatile() {
				continue
			}
			size := view.SizeOf(p)
			item := report.Running{Name: p.Name.String(), Policy: p.Merge.Policy, Holder: string(p.Merge.Holder), Rows: size.Rows, Bytes: size.Bytes, Progress: 1}
			switch i := slices.IndexFunc(due, func(u scheduler.Upload) bool { return u.Part == p }); {
			case !view.Ready(p):
				item.Stage, item.Progress = "materializing", min(float64(t.materializer.Written(p.Name))/float64(max(size.Bytes, 1)), 0.99)
			case i >= 0:
				item.Stage, item.Reason = "uploading", string(due[i].Reason)
			case p.Merge.Checked():
				item.Stage = "checking"
			default:
				item.Stage = "materialized"
			}
			list = append(list, item)
		}
	}
	return list
}

func describeMerges(merges []scheduler.Merge) []report.Merge {
	list := make([]report.Merge, len(merges))
	for i, m := range merges {
		list[i] = report.Merge{
			Name: m.Name().String(), Rows: m.Estimate.Rows, Bytes: m.Estimate.Bytes, Policy: m.Policy, Reason: m.Reason,
			Holder: string(m.Holder), WriteBytes: m.WriteBytes, Memory: m.Memory, Dollars: m.Dollars, Waits: m.Waits,
		}
		for _, source := range m.Sources {
			list[i].Sources = append(list[i].Sources, source.String())
		}
	}
	return list
}
