package oplog

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

func (c *Cluster) tableKey(name string) string        { return c.prefix + "tables/" + name }
func (c *Cluster) droppedKey(id parts.TableID) string { return c.prefix + "dropped/" + string(id) }

func decodeRecord[T any](kv *mvccpb.KeyValue) (record T, err error) {
	if err := json.Unmarshal(kv.Value, &record); err != nil {
		return record, fault.Corrupt.Errorf("the etcd key %s is damaged: %w", kv.Key, err)
	}
	return record, nil
}

func decodeRecords[T any](kvs []*mvccpb.KeyValue) (records []T, err error) {
	records = make([]T, len(kvs))
	for i, kv := range kvs {
		if records[i], err = decodeRecord[T](kv); err != nil {
			return nil, err
		}
	}
	return records, nil
}

// Create makes a table and the first entry of its log. If the name is taken it returns that table, and false.
func (c *Cluster) Create(ctx context.Context, name string, definition parts.Definition) (parts.Table, bool, error) {
	table := parts.Table{Name: name, ID: parts.TableID(NewID())}
	if err := parts.CheckName("table", name); err != nil {
		return table, false, err
	}
	entry := &parts.Entry{Create: &definition}
	c.stamp(ctx, entry)
	if _, err := parts.Empty().Apply(entry); err != nil {
		return table, false, err
	}
	announced, err := c.announce(ctx, table, entry)
	if err != nil {
		return table, false, err
	}
	record, err := c.record(ctx, table, 0, entry)
	if err != nil {
		return table, false, err
	}
	keys := c.logKeys(table.ID)
	_, err = c.txn(ctx, append(announced, absent(c.tableKey(name)), absent(c.droppedKey(table.ID)), present(c.clusterKey())),
		clientv3.OpDelete(c.creatingKey(table.ID)),
		clientv3.OpPut(c.tableKey(name), encode(table)),
		clientv3.OpPut(keys.entry(1), record.value),
		clientv3.OpPut(keys.head(), headValue(1)))
	if err != nil {
		return table, false, fault.Unknown.Errorf("table %q may or may not have been created: %w", name, err)
	}
	// The reply does not settle it: a repeated request loses to its own first try.
	current, err := c.Lookup(ctx, name)
	if err == nil && current.ID != table.ID && record.stored != "" {
		_ = c.abandonCreate(ctx, Dropped{Table: table, Time: entry.Time}) // or else a later pass does
	}
	return current, current.ID == table.ID, err
}

// Lookup finds a table by name, as of now.
func (c *Cluster) Lookup(ctx context.Context, name string) (parts.Table, error) {
	if err := parts.CheckName("table", name); err != nil {
		return parts.Table{}, err
	}
	resp, err := c.get(ctx, c.tableKey(name))
	if err != nil {
		return parts.Table{}, err
	}
	if len(resp.Kvs) == 0 {
		// A sender that is told that its table is missing drops the rows.
		if err := c.checkEtcd(ctx); err != nil {
			return parts.Table{}, err
		}
		return parts.Table{}, fault.NotFound.Errorf("there is no table %q; `sinter tables` lists those there are, "+
			"and `sinter create` makes one", name)
	}
	return decodeRecord[parts.Table](resp.Kvs[0])
}

// Tables lists the tables by name, as of now.
func (c *Cluster) Tables(ctx context.Context) ([]parts.Table, error) {
	resp, err := c.get(ctx, c.tableKey(""), clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	return decodeRecords[parts.Table](resp.Kvs)
}

// WatchTables calls changed whenever the list of tables may have changed, until the context ends.
func (c *Cluster) WatchTables(ctx context.Context, changed func()) {
	c.mirror(ctx, c.tableKey(""), func(bool, []*clientv3.Event) { changed() })
}

// Dropped is a table that is gone from etcd, but whose folder in the store may not be empty yet.
type Dropped struct {
	parts.Table
	Time   time.Time `json:"time"`
	Purged bool      `json:"purged,omitempty"` // the folder has been emptied since the writes under way should have ended
}

// Drop removes a table and its log. The caller calls [Cluster.MarkDropped], deletes its objects, and
// then calls [Cluster.Forget].
func (c *Cluster) Drop(ctx context.Context, table parts.Table) error {
	_, err := c.txn(ctx, []clientv3.Cmp{clientv3.Compare(clientv3.Value(c.tableKey(table.Name)), "=", encode(table))},
		clientv3.OpDelete(c.tableKey(table.Name)),
		clientv3.OpDelete(string(c.logKeys(table.ID)), clientv3.WithPrefix()),
		clientv3.OpPut(c.droppedKey(table.ID), encode(Dropped{Table: table, Time: time.Now().UTC()})))
	if err != nil {
		return fault.Unknown.Errorf("table %q may or may not have been dropped: %w", table.Name, err)
	}
	return nil
}

// Dropped lists the dropped tables that have not been forgotten.
func (c *Cluster) Dropped(ctx context.Context) ([]Dropped, error) {
	resp, err := c.get(ctx, c.droppedKey(""), clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	return decodeRecords[Dropped](unforgotten(resp.Kvs))
}

// unforgotten leaves out the keys of dropped tables that only wait for their lease to end.
func unforgotten(kvs []*mvccpb.KeyValue) []*mvccpb.KeyValue {
	return slices.DeleteFunc(kvs, func(kv *mvccpb.KeyValue) bool { return kv.Lease != 0 })
}

// NotePurged sets [Dropped.Purged], unless the table has been forgotten.
func (c *Cluster) NotePurged(ctx context.Context, d Dropped) error {
	key, listed := c.droppedKey(d.ID), encode(d)
	d.Purged = true
	_, err := c.txn(ctx, []clientv3.Cmp{clientv3.Compare(clientv3.Value(key), "=", listed)}, clientv3.OpPut(key, encode(d)))
	return err
}

// forgetSeconds is how long the key of a forgotten table stays, by etcd's clock. A replica whose clock is a day ahead
// forgets a table as soon as it is dropped, and the key is what refuses a late try at creating it.
const forgetSeconds = 600

// Forget takes a table off the list of the dropped, and has etcd remove the last trace of it some minutes later.
func (c *Cluster) Forget(ctx context.Context, id parts.TableID) error {
	grant, err := retry(ctx, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return c.etcd.Grant(ctx, forgetSeconds)
	})
	if err != nil {
		return err
	}
	_, err = c.txn(ctx, nil, clientv3.OpPut(c.droppedKey(id), "", clientv3.WithLease(grant.ID)))
	return err
}

// mirror reports the keys below a prefix until the context ends: all of them with reset set, at first and after each
// break in the watch, and otherwise what changed.
func (c *Cluster) mirror(ctx context.Context, prefix string, report func(reset bool, events []*clientv3.Event)) {
	for b := newBackoff(); ; {
		if resp, err := c.get(ctx, prefix, clientv3.WithPrefix()); err == nil {
			events := make([]*clientv3.Event, len(resp.Kvs))
			for i, kv := range resp.Kvs {
				events[i] = &clientv3.Event{Type: clientv3.EventTypePut, Kv: kv}
			}
			report(true, events)
			c.watch(ctx, prefix, resp.Header.Revision, func(events []*clientv3.Event) bool {
				b.Reset()
				report(false, events)
				return true
			})
		}
		if !pause(ctx, b) {
			return
		}
	}
}

// watch passes on the changes below a prefix after a revision, until the watch breaks or handle returns false.
func (c *Cluster) watch(ctx context.Context, prefix string, after int64, handle func([]*clientv3.Event) bool, opts ...clientv3.OpOption) {
	// Without the demand for a leader, a watch on a member that is cut off would hang.
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	for resp := range c.etcd.Watch(ctx, prefix, append(opts, clientv3.WithPrefix(), clientv3.WithRev(after+1))...) {
		if resp.Err() != nil || !handle(resp.Events) {
			return
		}
	}
}
