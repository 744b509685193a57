package replica

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

const (
	// recheck is how soon to look again at what has to wait.
	recheck       = 500 * time.Millisecond
	appendTimeout = 10 * time.Second
)

// decider runs the scheduler for one table whenever something changes, and hands the decision to the workers.
type decider struct {
	r      *Replica
	t      *table
	logger *slog.Logger

	// waiting holds since when work has been left to another replica, by the first part that it concerns.
	// Chores are under the zero name.
	waiting map[parts.Name]time.Time

	errands errands
}

func (d *decider) run(ctx context.Context) {
	defer d.errands.wg.Wait()
	for {
		state, logChanged := d.t.log.Watch()
		rosterChanged, diskChanged := d.r.roster.Changed(), d.r.disk.Changed()
		wake := d.step(ctx, state, time.Now())
		select {
		case <-ctx.Done():
			return
		case <-logChanged:
		case <-rosterChanged:
		case <-diskChanged:
		case <-d.t.poked:
		case <-time.After(time.Until(wake)):
		}
	}
}

// step acts on one state, and returns when to look again if nothing changes.
func (d *decider) step(ctx context.Context, state *parts.State, now time.Time) time.Time {
	t := d.t
	if t.log.Stopped() != nil {
		return now.Add(time.Hour)
	}
	soon := t.materializer.Reconcile(ctx, t.materializer.View(state))
	d.r.lease.SetWork(t.ID, t.materializer.Copies(), slices.Concat(t.materializer.Problems(), t.uploader.Problems(), d.errands.problems(d.r.name)))

	view := t.materializer.View(state)
	in, leased := d.r.input(view, now)
	decision := scheduler.Plan(in)
	t.uploader.Reconcile(ctx, view, decision.Uploads)
	// Without a lease, whatever the replica took on would be taken from it at once.
	if leased {
		soon = d.claim(ctx, state, in.Replicas, decision, now) || soon
	}
	if soon && decision.Wake.Sub(now) > recheck {
		return now.Add(recheck)
	}
	return decision.Wake
}

// claim appends the entries that make work this replica's. It reports whether any work is left unclaimed.
func (d *decider) claim(ctx context.Context, state *parts.State, live []scheduler.Replica, decision scheduler.Decision, now time.Time) bool {
	waited, stillWaiting := d.waiting, map[parts.Name]time.Time{}
	defer func() { d.waiting = stillWaiting }()
	overdue := func(name parts.Name) bool {
		since, ok := waited[name]
		if !ok {
			since = now
		}
		stillWaiting[name] = since
		return now.Sub(since) >= limit.Patience
	}
	var appends sync.WaitGroup // at once, so that they share a transaction
	defer appends.Wait()

	// Whom a part falls to changes with every merge. So its wait runs on every replica, or on a busy table none would end.
	for set := range state.Sets() {
		for _, p := range set.Volatile {
			if !slices.ContainsFunc(live, func(r scheduler.Replica) bool { return r.Name == p.Merge.Holder }) {
				overdue(p.Name)
			}
		}
	}
	for _, p := range decision.Takeovers {
		if overdue(p.Name) {
			appends.Go(func() { d.note(ctx, "take over "+p.Name.String(), d.takeOver(ctx, p)) })
		}
	}
	room, willing := d.t.materializer.Room(), !d.r.diskShort.Load() && !d.r.draining.Load()
	merges := slices.DeleteFunc(decision.Merges, func(m scheduler.Merge) bool { return m.Waits != "" })
	for _, m := range merges {
		if (m.Holder == d.r.name || overdue(m.Sources[0]) && willing) && room(m.Estimate) {
			appends.Go(func() { d.note(ctx, "propose "+m.Name().String(), d.r.propose(d.t.selected(ctx, m, now), d.t, m)) })
		}
	}
	if len(decision.Checks) > 0 {
		d.start(ctx, "work out a checksum", func() error { return d.t.checkInputs(ctx, decision.Checks[0]) })
	}
	if decision.Chores.Any() && (decision.Steward == d.r.name || overdue(parts.Name{})) {
		d.doChores(ctx, state, decision.Chores)
	}
	return len(decision.Takeovers)+len(merges) > 0 || decision.Chores.Any()
}

func (d *decider) takeOver(ctx context.Context, p *parts.Part) error {
	ctx = telemetry.WithTraceParent(ctx, p.Merge.Trace)
	_, err := d.t.append(ctx, parts.Entry{TakeVolatile: &parts.TakeVolatile{Name: p.Name, From: p.Merge.Holder}})
	if err == nil {
		d.logger.Info("took over a part", "part", p.Name, "from", p.Merge.Holder)
	}
	return err
}

// note logs a failed append. Nothing else is needed: the next state shows what came of it.
func (d *decider) note(ctx context.Context, what string, err error) {
	switch {
	case err == nil, errors.Is(ctx.Err(), context.Canceled), errors.Is(err, fault.NotFound):
	case errors.Is(err, fault.Conflict):
		d.logger.Debug("lost a race", "to", what, "reason", err)
	default:
		d.logger.Warn("cannot "+what, "error", err)
	}
}

// propose appends add-vpart for a merge, with this replica as its holder.
func (r *Replica) propose(ctx context.Context, t *table, m scheduler.Merge) error {
	ctx, span := telemetry.Start(ctx, "propose", telemetry.Table(t.Name), telemetry.Part(m.Name().String()),
		telemetry.Policy(m.Policy), telemetry.Rows(m.Estimate.Rows), telemetry.Bytes(m.Estimate.Bytes),
		attribute.String("sinter.reason", m.Reason))
	m.Holder = r.name
	_, err := t.append(ctx, parts.Entry{AddVolatile: &parts.AddVolatile{Merge: m.Merge, Estimate: m.Estimate}})
	if lost := new(conflict.Lost); errors.As(err, &lost) {
		t.noteWinner(span, lost.Winner)
		telemetry.End(span, nil) // losing is the protocol at work
	} else {
		telemetry.End(span, err)
	}
	return err
}
