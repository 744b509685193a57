// Package iceberg publishes a table's normal objects as an Iceberg table of format version 2, in the table's folder.
//
// A publish has three steps. Manifests are written under unique names. A log entry, which loses to any other that came
// first, makes them the next version. Then that version's metadata file is written, from the state alone, so that any
// replica can finish what another began.
package iceberg

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const (
	// maxSnapshots bounds the metadata file. Beyond it the oldest expire early.
	maxSnapshots  = 1000
	appendTimeout = 10 * time.Second
)

// Publisher writes the Iceberg files of one table. Publish and Expire must take turns; the other methods are safe for
// concurrent use.
type Publisher struct {
	Log    *oplog.Log
	Store  *objstore.Store
	Open   func(parts.Object) object.Source
	Limits merge.Limits
	Logger *slog.Logger

	cached    int64 // the snapshot that listing is of
	listing   listing
	described map[string]dataFile // by object, for the publish that is being tried
	tried     *parts.Definition   // and its columns
}

func (p *Publisher) url(key string) string { return p.Store.URL(p.Log.Table().StoreKey(key)) }

// Publish makes the rows of a state the Iceberg table's, and expires what is due. The target is the head, or comes from
// [parts.State.MergedAs]. A lost race is a [fault.Conflict].
func (p *Publisher) Publish(ctx context.Context, head, target *parts.State, now time.Time) (err error) {
	pub := head.Publication()
	if why := target.Unpublishable(); why != "" {
		return fault.Conflict.Errorf("the table's objects %s", why)
	}
	if pub.Written < pub.Version || target.Position() < pub.Seen {
		return fault.Conflict.Errorf("another publish came first")
	}
	ctx, span := telemetry.Start(p.Log.Metered(ctx), "publish", telemetry.Table(p.Log.Table().Name))
	defer func() { telemetry.End(span, err) }()
	if p.described == nil || p.tried != target.Definition() {
		p.described, p.tried = map[string]dataFile{}, target.Definition()
	}
	d, err := p.newDraft(ctx, pub, target.Definition())
	if err == nil {
		err = d.reach(ctx, head, target)
	}
	if err == nil {
		err = p.append(ctx, parts.Entry{Publish: &parts.Publish{
			Previous: pub.Added, Seen: target.Position(), LastBlock: target.LastBlock(), LastChange: target.LastChange(),
			Snapshots: d.snapshots, Expire: max(expired(head, now), len(pub.Snapshots)+len(d.snapshots)-maxSnapshots),
		}})
	}
	if err != nil {
		p.Log.Abandon(ctx, err, d.written)
		if p.Log.State().Publication().Added != pub.Added {
			// The winner may have collected what this one was reading.
			p.described = nil
			return fault.Conflict.Errorf("another publish came first: %v", err) //nolint:errorlint // its class must not show
		}
		return err
	}
	p.cached, p.listing, p.described = d.parent, d.listing, nil
	return p.Finish(ctx)
}

func (p *Publisher) append(ctx context.Context, e parts.Entry) error {
	ctx, cancel := context.WithTimeout(ctx, appendTimeout)
	defer cancel()
	_, err := p.Log.Append(ctx, e)
	return err
}

// expired counts the snapshots that have not been the current one for iceberg_retention.
func expired(state *parts.State, now time.Time) (n int) {
	snapshots := state.Publication().Snapshots
	for n+1 < len(snapshots) && now.Sub(snapshots[n+1].Time) >= state.Settings().IcebergRetention {
		n++
	}
	return n
}

// ExpiryDue returns when [Publisher.Expire] is worth its writes, and false if it never will be.
func ExpiryDue(state *parts.State) (time.Time, bool) {
	pub, keep := state.Publication(), state.Settings().IcebergRetention
	switch {
	case pub.Exists() && !state.Settings().Iceberg:
		return state.Altered().Add(keep), true
	case len(pub.Snapshots) > 1:
		// Waiting lets one version expire many, unless a publish does it first.
		return pub.Snapshots[1].Time.Add(keep).Add(keep / 4), true
	}
	return time.Time{}, false
}

// Expire drops the snapshots that are past iceberg_retention, or the whole Iceberg table once it has been off that long.
func (p *Publisher) Expire(ctx context.Context, head *parts.State, now time.Time) error {
	due, ok := ExpiryDue(head)
	if !ok || now.Before(due) {
		return nil
	}
	publish := &parts.Publish{Previous: head.Publication().Added, Expire: expired(head, now), Remove: !head.Settings().Iceberg}
	if err := p.append(ctx, parts.Entry{Publish: publish}); err != nil {
		return err
	}
	return p.Finish(ctx)
}

// Finish writes the metadata file of the latest version and points the hint at it, unless the log says that is done.
func (p *Publisher) Finish(ctx context.Context) error {
	state := p.Log.State()
	pub := state.Publication()
	if pub.Written == pub.Version {
		return nil
	}
	ctx = p.Log.Metered(ctx)
	for pointed := int64(0); pointed != state.Publication().Version; {
		pointed = state.Publication().Version
		err := p.point(ctx, state.Publication())
		if err != nil {
			return err
		}
		// A replica that was slow may just have put the hint back, so it looks whether there is a later version.
		if state, err = p.Log.Sync(ctx); err != nil {
			return err
		}
	}
	pub = state.Publication()
	if err := p.sweep(ctx, pub); err != nil && !errors.Is(err, fault.NotFound) && ctx.Err() == nil {
		p.Logger.WarnContext(ctx, "cannot delete old Iceberg metadata; the next publish will try again", "error", err)
	}
	if err := p.append(ctx, parts.Entry{Published: &parts.Published{Version: pub.Version}}); !errors.Is(err, fault.Conflict) {
		return err
	}
	return nil
}

func (p *Publisher) point(ctx context.Context, pub parts.Publication) error {
	table := p.Log.Table()
	if !pub.Exists() {
		return p.Store.Delete(ctx, table.StoreKey(hintKey))
	}
	file, err := p.Metadata(pub)
	if err != nil {
		return err
	}
	if err := p.Store.Put(ctx, table.StoreKey(MetadataKey(pub.Version)), file); err != nil {
		return err
	}
	return p.Store.Put(ctx, table.StoreKey(hintKey), []byte(digits(pub.Version)))
}
