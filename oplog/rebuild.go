package oplog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// Rebuild fills an empty etcd from a store. Its steps are [Rebuild.Begin], then [Rebuild.Restore] or [Rebuild.LeaveOut]
// for each table, then [Rebuild.End]. Until the last no replica starts, and after a crash all can be run again.
type Rebuild struct {
	cluster *Cluster
	known   identity // zero until one has begun
}

// leftOutKey names a table whose folder a recovery has left in the store without a log.
func (c *Cluster) leftOutKey(id parts.TableID) string { return c.prefix + "left-out/" + string(id) }

// NewRebuild checks that etcd is empty, or holds only a rebuild of this store that has not ended. It changes nothing.
// With no client in the configuration it can only read the store.
func NewRebuild(ctx context.Context, cfg Config) (*Rebuild, error) {
	c := newCluster(cfg)
	r := &Rebuild{cluster: c}
	marker, err := c.readMarker(ctx)
	if err != nil && !errors.Is(err, fault.Corrupt) { // a damaged one is written anew
		return nil, err
	}
	if _, used, err := first(c.store.ListAfter(ctx, tablesFolder, "")); err != nil {
		return nil, err
	} else if !used && marker.ID == "" {
		return nil, fault.NotFound.Errorf("%s holds no Sinter cluster, so there is nothing to recover; check --store, or --data-dir", c.store.URL(""))
	}
	if c.etcd == nil {
		return r, nil
	}
	if r.known, err = c.readIdentity(ctx); err != nil {
		return nil, err
	}
	const instead = "give an empty etcd or another --etcd-prefix; for an embedded one, move the folder etcd out of --data-dir"
	switch {
	case r.known.Recovering != "" && r.known.Store == c.location:
		return r, nil
	case r.known.ID != "" && r.known.ID == marker.ID && r.known.Store == c.location:
		return nil, fault.Conflict.Errorf("etcd already holds this store's cluster, and nothing was changed. "+
			"If it is from an old backup or is damaged, %s", instead)
	case r.known.ID != "":
		return nil, fault.Conflict.Errorf("etcd already holds a cluster, that of %s, and nothing was changed; %s", r.known.Store, instead)
	}
	members, err := c.Members(ctx)
	if err != nil {
		return nil, err
	} else if len(members) > 0 {
		return nil, fault.Conflict.Errorf("the replica %q at %s is still running; stop every replica first, with SIGTERM, "+
			"so that it writes all that it knows to the store", members[0].Name, members[0].URL)
	}
	resp, err := c.get(ctx, c.prefix, clientv3.WithPrefix(), clientv3.WithLimit(1), clientv3.WithKeysOnly())
	if err == nil && len(resp.Kvs) > 0 {
		err = fault.Conflict.Errorf("etcd already has the key %q, and nothing was changed; %s", resp.Kvs[0].Key, instead)
	}
	return r, err
}

// Tables lists the tables that have a folder in the store, apart from those that were dropped.
func (r *Rebuild) Tables(ctx context.Context) (tables, dropped []parts.Table, err error) {
	stored, err := r.cluster.storedTables(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, table := range stored {
		if gone, err := r.cluster.markedDropped(ctx, table); err != nil {
			return nil, nil, err
		} else if gone {
			dropped = append(dropped, table)
		} else {
			tables = append(tables, table)
		}
	}
	return tables, dropped, nil
}

// ReadState reads a snapshot or checkpoint by its key in the table's folder.
func (r *Rebuild) ReadState(ctx context.Context, table parts.Table, key string) (*parts.State, error) {
	position, _ := HoldsState(key)
	return r.cluster.readState(ctx, table.StoreKey(key), position)
}

// Wrote reports whether a key is of a snapshot that an earlier run of this very rebuild wrote.
func (r *Rebuild) Wrote(key string) bool {
	return r.known.ID != "" && strings.HasSuffix(key, "-"+r.known.ID+".snapshot.zst")
}

// Begin takes the store from whichever etcd had it. Once it returns, that one's replicas change the store no more. It
// returns a name for the rebuild, which is the same in every run.
func (r *Rebuild) Begin(ctx context.Context) (name string, err error) {
	c, id := r.cluster, NewID()
	name = time.Now().UTC().Format("20060102-150405-") + id[:4]
	if r.known, err = c.proposeIdentity(ctx, identity{Format: format, ID: id, Store: c.location, Recovering: name}); err != nil {
		return "", err
	}
	if r.known.Recovering == "" || r.known.Store != c.location {
		return "", fault.Conflict.Errorf("another process has just put the cluster of %s into this etcd; nothing was changed", r.known.Store)
	}
	if err := c.writeMarker(ctx, r.known.ID); err != nil {
		return "", err
	}
	c.id, c.store = r.known.ID, c.store.Guarded(c.guard)
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case <-time.After(2 * trustMarkerFor):
		return r.known.Recovering, nil
	}
}

// change runs a transaction unless the rebuild has ended, as it has if two runs were started at once.
func (r *Rebuild) change(ctx context.Context, ops ...clientv3.Op) error {
	c := r.cluster
	resp, err := c.txn(ctx, []clientv3.Cmp{clientv3.Compare(clientv3.Value(c.clusterKey()), "=", encode(r.known))}, ops...)
	if err == nil && !resp.Succeeded {
		err = fault.Conflict.Errorf("another run has ended this recovery already")
	}
	return err
}

// Restore gives a table a log that goes on from a state, as [parts.State.Recovered] has it.
func (r *Rebuild) Restore(ctx context.Context, table parts.Table, state *parts.State, recovery parts.Recovery) error {
	c, keys := r.cluster, r.cluster.logKeys(table.ID)
	recovery.Key = fmt.Sprintf("log/%012d-%s.snapshot.zst", recovery.Position, r.known.ID)
	state, err := state.Recovered(recovery)
	if err != nil {
		return err
	}
	data, err := encodeChecked(state)
	if err == nil {
		err = r.change(ctx) // the snapshot is in use once the rebuild has ended
	}
	if err == nil {
		err = c.putCompressed(ctx, table.StoreKey(recovery.Key), data)
	}
	if err != nil {
		return err
	}
	return r.change(ctx, clientv3.OpPut(c.tableKey(table.Name), encode(table)), clientv3.OpDelete(c.leftOutKey(table.ID)),
		clientv3.OpPut(keys.head(), headValue(state.Position())), clientv3.OpPut(keys.snapshot(), encode(state.Snapshot())))
}

// LeaveOut records that a table's folder stays in the store with no log, where nothing changes it.
func (r *Rebuild) LeaveOut(ctx context.Context, table parts.Table) error {
	return r.change(ctx, clientv3.OpPut(r.cluster.leftOutKey(table.ID), encode(table)))
}

// Drop has the replicas finish emptying the folder of a table that was dropped.
func (r *Rebuild) Drop(ctx context.Context, table parts.Table) error {
	return r.change(ctx, clientv3.OpPut(r.cluster.droppedKey(table.ID), encode(Dropped{Table: table, Time: time.Now().UTC()})))
}

// End lets replicas start.
func (r *Rebuild) End(ctx context.Context) error {
	if err := r.cluster.checkMarker(ctx); err != nil {
		return err
	}
	ended := identity{Format: format, ID: r.known.ID, Store: r.known.Store, Paired: true}
	// A repeat loses to its own first try, or to another run that wrote the same.
	if err := r.change(ctx, clientv3.OpPut(r.cluster.clusterKey(), encode(ended))); !errors.Is(err, fault.Conflict) {
		return err
	}
	return r.cluster.checkEtcd(ctx)
}
