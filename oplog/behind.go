package oplog

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

const (
	tablesFolder = "tables"
	// concurrentChecks is how many tables are compared with the store at once.
	concurrentChecks = 16
)

func first[T any](seq iter.Seq2[T, error]) (item T, found bool, err error) {
	for item, err := range seq {
		return item, err == nil, err
	}
	return item, false, nil
}

// storedTables lists the tables that have a folder in the store, with one request for each.
func (c *Cluster) storedTables(ctx context.Context) (tables []parts.Table, err error) {
	for after := ""; ; {
		info, found, err := first(c.store.ListAfter(ctx, tablesFolder, after))
		if !found {
			return tables, err
		}
		folder, _, isFolder := strings.Cut(strings.TrimPrefix(info.Key, tablesFolder+"/"), "/")
		if after = info.Key; isFolder {
			after = max(after, tablesFolder+"/"+folder+"/~") // past every name that Sinter gives
		}
		const idLength = 16
		if n := len(folder) - idLength; isFolder && n > 1 && folder[n-1] == '-' && parts.CheckName("table", folder[:n-1]) == nil {
			if table := (parts.Table{Name: folder[:n-1], ID: parts.TableID(folder[n:])}); len(tables) == 0 || tables[len(tables)-1] != table {
				tables = append(tables, table)
			}
		}
	}
}

// Behind is the error for a log that has not reached a position from which the store has this object. Acknowledged rows
// would pass for orphans under it.
func Behind(url string) error {
	return fault.Conflict.Errorf("etcd is behind the store, as it is once an old backup has been restored: its log does not know of %s. "+
		"Nothing was changed. Run `sinter recover` with an empty etcd or another --etcd-prefix", url)
}

// checkInStep refuses an etcd and a store that belong together, but of which one is from an earlier day. It has to come
// before the first append, since a log that is behind would go on to use the same positions again.
func (c *Cluster) checkInStep(ctx context.Context) error {
	tables, err := c.storedTables(ctx)
	if err != nil {
		return err
	}
	known, err := c.Tables(ctx)
	if err != nil {
		return err
	}
	all := map[parts.Table]bool{}
	for _, table := range append(tables, known...) {
		all[table] = true
	}
	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(concurrentChecks)
	for table := range all {
		checks.Go(func() error { return c.checkTableInStep(ctx, table) })
	}
	return checks.Wait()
}

// standing is what etcd says of a table.
type standing struct {
	head, checkpoint parts.Position
	gone             bool // it is on the list of the dropped, or a recovery has left it out
}

func (c *Cluster) standingOf(ctx context.Context, table parts.Table) (s standing, err error) {
	keys := c.logKeys(table.ID)
	resp, err := c.txn(ctx, nil, clientv3.OpGet(keys.head()), clientv3.OpGet(keys.checkpoint()),
		clientv3.OpGet(c.droppedKey(table.ID)), clientv3.OpGet(c.leftOutKey(table.ID)))
	if err != nil {
		return s, err
	}
	for _, kv := range resp.Responses[0].GetResponseRange().Kvs {
		if s.head, err = parsePosition(kv, string(kv.Value)); err != nil {
			return standing{gone: true}, nil //nolint:nilerr // opening the table reports it, and spares the others
		}
	}
	for _, kv := range resp.Responses[1].GetResponseRange().Kvs {
		note, _ := decodeRecord[checkpointNote](kv) // a damaged one says nothing
		s.checkpoint = note.Position
	}
	s.gone = len(unforgotten(resp.Responses[2].GetResponseRange().Kvs)) > 0 || resp.Responses[3].GetResponseRange().Count > 0
	return s, nil
}

// checkTableInStep reads etcd on both sides of the store, since other replicas may be at work.
func (c *Cluster) checkTableInStep(ctx context.Context, table parts.Table) error {
	before, err := c.standingOf(ctx, table)
	if err != nil || before.gone {
		return err
	}
	dropped, err := c.markedDropped(ctx, table)
	if err != nil {
		return err
	}
	if dropped && before.head == 0 { // a write has come after its folder's last purge, so there has to be another
		return c.abandonCreate(ctx, Dropped{Table: table, Time: time.Now().UTC()})
	}
	folders := map[string]parts.Position{CheckpointFolder: 0, "log": before.head + 1, "data": before.head + 1, "tombstones": before.head + 1}
	var furthest, checkpoint parts.Position
	var proof string
	for folder, from := range folders {
		for info, err := range c.store.ListAfter(ctx, table.StoreKey(folder), table.StoreKey(fmt.Sprintf("%s/%012d", folder, from))) {
			if err != nil {
				return err
			}
			position := PositionOf(table, info)
			if position > furthest {
				furthest, proof = position, info.Key
			}
			if folder == CheckpointFolder {
				checkpoint = max(checkpoint, position)
			}
		}
	}
	after, err := c.standingOf(ctx, table)
	if err == nil && after.head == 0 { // it may have been dropped and forgotten meanwhile
		if dropped, err = c.markedDropped(ctx, table); dropped {
			return nil
		}
	}
	switch {
	case err != nil || after.gone:
		return err
	case dropped:
		return Behind(c.store.URL(droppedMarker(table)))
	case furthest > after.head:
		return Behind(c.store.URL(proof))
	case checkpoint > 0 && checkpoint < before.checkpoint:
		return fault.Conflict.Errorf("the store is behind etcd, as an old copy of it is: it has table %q up to position %d, not %d. Check "+
			"--store and --s3-endpoint. To go back to the copy, run `sinter recover` on it with an empty etcd or another --etcd-prefix",
			table.Name, checkpoint, before.checkpoint)
	}
	return nil
}

// PositionOf returns a position that the table's log had reached when an object was written, or 0 if its name has none.
func PositionOf(table parts.Table, object objstore.Info) parts.Position {
	key := strings.TrimPrefix(object.Key, table.StoreKey(""))
	began, _ := parts.Began(key)
	held, _ := HoldsState(key)
	return max(began, held)
}

// droppedMarker names the object that says for ever that a table was dropped. It is outside the table's folder, which a
// slow replica may still write a checkpoint to after it has been emptied.
func droppedMarker(table parts.Table) string { return "dropped/" + table.Name + "-" + string(table.ID) }

func (c *Cluster) markedDropped(ctx context.Context, table parts.Table) (bool, error) {
	_, err := c.store.Stat(ctx, droppedMarker(table))
	if errors.Is(err, fault.NotFound) {
		return false, nil
	}
	return err == nil, err
}

// MarkDropped tells the store that a table has been dropped, so that no recovery brings it back.
func (c *Cluster) MarkDropped(ctx context.Context, table parts.Table) error {
	if marked, err := c.markedDropped(ctx, table); marked || err != nil {
		return err
	}
	return c.store.Put(ctx, droppedMarker(table), []byte("\n"))
}
