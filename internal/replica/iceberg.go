package replica

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/iceberg"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

const (
	// publishPatience is how long a publish is left to the table's steward.
	publishPatience = 10 * time.Second
	// publishPause follows a failure, so that a store that is down is not asked again at once.
	publishPause = 5 * time.Second
)

// publisher decides when this replica moves a table's Iceberg table on.
type publisher struct {
	r       *Replica
	t       *table
	files   *iceberg.Publisher
	turn    chan struct{} // taken by whoever is publishing
	failure atomic.Pointer[string]
}

func (r *Replica) newPublisher(t *table, logger *slog.Logger) *publisher {
	files := &iceberg.Publisher{Log: t.log, Store: r.store, Open: t.materializer.Stored, Limits: r.readLimits(), Logger: logger}
	return &publisher{r: r, t: t, files: files, turn: make(chan struct{}, 1)}
}

func (p *publisher) run(ctx context.Context) {
	var waiting time.Time // since when work has been left to the steward
	var last parts.Position
	for {
		state, changed := p.t.log.Watch()
		now, pub := time.Now(), state.Publication()
		pause := min(state.Settings().IcebergInterval, recheck)
		work, later := p.due(state, now)
		if work == nil || pub.Added != last || resolving(state) {
			waiting, last = now, pub.Added
		}
		if work == nil {
			p.failure.Store(nil)
		} else if now.Sub(waiting) >= publishPatience || p.isSteward(state, now) {
			if err := p.inTurn(ctx, work); err != nil && !errors.Is(err, fault.Conflict) && ctx.Err() == nil {
				p.files.Logger.Warn("cannot publish the Iceberg table; will try again", "error", err)
				p.failure.Store(new(err.Error()))
				pause = publishPause
			}
		}
		if work == nil && !later {
			select {
			case <-ctx.Done():
			case <-changed:
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (p *publisher) isSteward(state *parts.State, now time.Time) bool {
	decision, leased := p.r.plan(p.t.materializer.View(state), now)
	return leased && decision.Steward == p.r.name
}

// due returns the work that there is now, or else whether time alone may bring some.
func (p *publisher) due(state *parts.State, now time.Time) (work func(context.Context) error, later bool) {
	pub, settings := state.Publication(), state.Settings()
	if p.t.log.Stopped() != nil {
		return nil, false
	}
	if pub.Written < pub.Version {
		return p.files.Finish, true
	}
	if pub.Exists() && now.Sub(pub.Time) < settings.IcebergInterval {
		return nil, true
	}
	since, behind := state.Unpublished()
	if behind && (state.Unpublishable() == "" || now.Sub(since) >= settings.IcebergMaxLag && !resolving(state)) {
		return func(ctx context.Context) error { return p.publish(ctx, state) }, true
	}
	expiry, expires := iceberg.ExpiryDue(state)
	if expires && !now.Before(expiry) {
		return func(ctx context.Context) error { return p.files.Expire(ctx, state, now) }, true
	}
	return nil, behind || expires
}

func (p *publisher) inTurn(ctx context.Context, work func(context.Context) error) error {
	select {
	case p.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-p.turn }()
	err := work(ctx)
	if err == nil {
		p.failure.Store(nil)
	}
	return err
}

// resolving reports whether some replica has merges under way for the Iceberg table.
func resolving(state *parts.State) bool {
	for set := range state.Sets() {
		if slices.ContainsFunc(set.Volatile, func(v *parts.Part) bool { return v.Merge.Policy == scheduler.ResolvePolicy }) {
			return true
		}
	}
	return false
}

// publish publishes the rows of a state. If its objects have other rows too, it first has them merged. The table may
// move on meanwhile, and the snapshot is still of that state.
func (p *publisher) publish(ctx context.Context, state *parts.State) error {
	if state.Publication().Added != p.t.log.State().Publication().Added {
		return fault.Conflict.Errorf("another publish came first")
	}
	if state.Unpublishable() == "" {
		return p.files.Publish(ctx, state, state, time.Now())
	}
	// The merges are planned on the very latest state, as they would otherwise lose to those proposed since.
	state = p.t.log.State()
	var proposals errgroup.Group // at once, so that they share a transaction
	merges := scheduler.Resolve(p.t.materializer.View(state))
	for _, m := range merges {
		proposals.Go(func() error { return p.r.propose(ctx, p.t, m) })
	}
	// One that lost may have lost to a merge that does as well.
	if err := proposals.Wait(); err != nil && !errors.Is(err, fault.Conflict) {
		return err
	}
	err := p.r.await(ctx, p.t, func(head *parts.State) (bool, error) { return !resolving(head) || !head.Settings().Iceberg, nil })
	if err != nil {
		return err
	}
	if err := p.files.Finish(ctx); err != nil {
		return err
	}
	head := p.t.log.State()
	target, err := state.MergedAs(head)
	if err != nil {
		return err
	}
	if head.Settings().Iceberg && head.Unpublishable() == "" {
		target = head
	}
	return p.files.Publish(ctx, head, target, time.Now())
}

// catchUp returns once the Iceberg table, if there is to be one, has every write so far.
func (p *publisher) catchUp(ctx context.Context) error {
	goal := p.t.log.State().Position()
	return p.r.await(ctx, p.t, func(state *parts.State) (bool, error) {
		pub := state.Publication()
		_, behind := state.Unpublished()
		work := p.files.Finish
		switch {
		case pub.Written < pub.Version:
		case !behind || pub.Seen >= goal:
			return true, nil
		case resolving(state):
			return false, nil
		default:
			work = func(ctx context.Context) error { return p.publish(ctx, state) }
		}
		if err := p.inTurn(ctx, work); !errors.Is(err, fault.Conflict) {
			return false, err
		}
		return false, nil
	})
}

// report describes the Iceberg table, or returns nil if there is none and is not to be one.
func (p *publisher) report(state *parts.State, now time.Time) *report.Iceberg {
	pub := state.Publication()
	if !pub.Exists() && !state.Settings().Iceberg {
		return nil
	}
	figures := &report.Iceberg{Position: uint64(pub.Seen), Snapshots: len(pub.Snapshots)}
	if pub.Exists() && pub.Written > 0 {
		figures.Metadata = p.r.store.URL(p.t.StoreKey(iceberg.MetadataKey(pub.Written)))
	}
	since, behind := state.Unpublished()
	if pub.Written < pub.Version && (!behind || pub.Time.Before(since)) {
		since, behind = pub.Time, true
	}
	if behind {
		figures.LagSeconds = max(now.Sub(since), time.Millisecond).Round(time.Millisecond).Seconds()
	}
	switch failure, why := p.failure.Load(), state.Unpublishable(); {
	case !state.Settings().Iceberg:
		figures.Waiting = "iceberg is off, and what was published goes after iceberg_retention"
	case behind && failure != nil:
		figures.Waiting = *failure
	case behind && why != "":
		figures.Waiting = "the objects " + why
	}
	return figures
}

// IcebergTables lists the names of the tables that have been published.
func (r *Replica) IcebergTables(ctx context.Context) ([]string, error) {
	ids, err := r.cluster.Tables(ctx)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, id := range ids {
		_, state, err := r.current(ctx, id.Name)
		if err != nil && !errors.Is(err, fault.NotFound) { // or else it was dropped just now
			return nil, err
		} else if err == nil && state.Settings().Iceberg && state.Publication().Exists() {
			names = append(names, id.Name)
		}
	}
	return names, nil
}

// IcebergMetadata returns the URL and the content of a table's latest Iceberg metadata file.
func (r *Replica) IcebergMetadata(ctx context.Context, name string) (url string, file []byte, err error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return "", nil, err
	}
	pub := state.Publication()
	switch {
	case !state.Settings().Iceberg:
		return "", nil, fault.NotFound.Errorf("table %q is not published; `sinter alter %s --set iceberg=on` does that", name, name)
	case !pub.Exists():
		return "", nil, fault.NotFound.Errorf("table %q has not been published yet; once it has columns, `sinter settle %s` does that", name, name)
	case pub.Written < pub.Version: // a client may go on to read the file itself
		if err := t.publisher.files.Finish(ctx); err != nil {
			return "", nil, err
		}
	}
	file, err = t.publisher.files.Metadata(pub)
	return r.store.URL(t.StoreKey(iceberg.MetadataKey(pub.Version))), file, err
}
