package collector

import (
	"context"
	"errors"
	"time"

	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const (
	// stragglers is how long after a drop writes that were under way may still reach the table's folder.
	stragglers  = 10 * time.Minute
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
	return store.Delete(ctx, keys...)
}

// PurgeDropped empties the folders of tables that were dropped some time ago once more, and then forgets them.
func PurgeDropped(ctx context.Context, cluster *oplog.Cluster, store *objstore.Store, now time.Time) error {
	dropped, err := cluster.Dropped(ctx)
	for _, d := range dropped {
		if failed := cluster.MarkDropped(ctx, d.Table); failed != nil || now.Sub(d.Time) < stragglers {
			err = errors.Join(err, failed)
			continue
		}
		if failed := Purge(ctx, store, d.Table); failed != nil {
			err = errors.Join(err, failed)
		} else {
			err = errors.Join(err, cluster.Forget(ctx, d.ID))
		}
	}
	return err
}
