package collector

import (
	"context"
	"errors"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const (
	// stragglers is how long after a drop writes that were under way may still reach the table's folder.
	stragglers = 10 * time.Minute
	// lastLook is for a replica that was paused or cut off for longer.
	lastLook    = 24 * time.Hour
	deleteBatch = 1000
)

// Purge deletes the folder of a table that has been dropped.
func Purge(ctx context.Context, store *objstore.Store, table parts.Table) error {
	var keys []string
	for info, err := range store.List(ctx, table.Folder()) {
		if err != nil {
			return err
		}
		if keys = append(keys, info.Key); len(keys) == deleteBatch {
			if err := store.Delete(ctx, keys...); err != nil {
				return err
			}
			keys = keys[:0]
		}
	}
	if err := store.Delete(ctx, keys...); err != nil {
		return err
	}
	unfinished, err := store.ListUnfinished(ctx, table.Folder())
	if errors.Is(err, fault.Unavailable) || ctx.Err() != nil { // a store that refuses would do so for ever
		return err
	}
	return abort(ctx, store, unfinished)
}

// PurgeDropped empties the folders of tables that were dropped some time ago, or never came to be. It does so twice, and
// then forgets them.
func PurgeDropped(ctx context.Context, cluster *oplog.Cluster, store *objstore.Store, now time.Time) error {
	if err := cluster.AbandonCreates(ctx, now.Add(-stragglers)); err != nil {
		return err
	}
	dropped, err := cluster.Dropped(ctx)
	for _, d := range dropped {
		last := now.Sub(d.Time) >= lastLook
		if d.Purged && !last {
			continue
		}
		if failed := cluster.MarkDropped(ctx, d.Table); failed != nil || now.Sub(d.Time) < stragglers {
			err = errors.Join(err, failed)
			continue
		}
		switch failed := Purge(ctx, store, d.Table); {
		case failed != nil:
			err = errors.Join(err, failed)
		case last:
			err = errors.Join(err, cluster.Forget(ctx, d.ID))
		default:
			err = errors.Join(err, cluster.NotePurged(ctx, d))
		}
	}
	return err
}
