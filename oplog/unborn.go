package oplog

import (
	"context"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/parts"
)

// A first entry that is too large for etcd goes to the table's folder before the table exists. If the table then never
// does, no sweep would look there. So etcd is told of the folder first, and the create takes that note away.

func (c *Cluster) creatingKey(id parts.TableID) string { return c.prefix + "creating/" + string(id) }

// announce notes a table's folder if its first entry will be stored there, and returns what the create has to compare.
func (c *Cluster) announce(ctx context.Context, table parts.Table, entry *parts.Entry) ([]clientv3.Cmp, error) {
	if data, err := entry.Encode(); err != nil || len(data) <= c.limits.inlineBytes {
		return nil, err
	}
	key, note := c.creatingKey(table.ID), encode(Dropped{Table: table, Time: entry.Time})
	_, err := c.txn(ctx, []clientv3.Cmp{absent(c.logKeys(table.ID).head())}, clientv3.OpPut(key, note))
	return []clientv3.Cmp{clientv3.Compare(clientv3.Value(key), "=", note)}, err
}

// AbandonCreates has the tables whose creation began before a time, and has not ended, count as dropped.
func (c *Cluster) AbandonCreates(ctx context.Context, before time.Time) error {
	resp, err := c.get(ctx, c.creatingKey(""), clientv3.WithPrefix())
	if err != nil {
		return err
	}
	notes, err := decodeRecords[Dropped](resp.Kvs)
	for i := 0; i < len(notes) && err == nil; i++ {
		if notes[i].Time.Before(before) {
			err = c.abandonCreate(ctx, notes[i])
		}
	}
	return err
}

// abandonCreate does nothing to a table that exists. Any other never will, since no late try can land afterwards.
func (c *Cluster) abandonCreate(ctx context.Context, note Dropped) error {
	_, err := c.txn(ctx, []clientv3.Cmp{absent(c.logKeys(note.ID).head())},
		clientv3.OpPut(c.droppedKey(note.ID), encode(note)), clientv3.OpDelete(c.creatingKey(note.ID)))
	return err
}
