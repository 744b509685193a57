package oplog

import (
	"context"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/parts"
)

// writes are those under way on a replica, oldest first. Knowing of them only lets a sweep wait: one that does not is
// as safe, but has them written again.
type writes struct {
	mu   sync.Mutex
	open []*write
}

type write struct {
	began parts.Position
	since time.Time
}

// BeginWrite notes that objects are about to be named and written, until done is called.
func (l *Log) BeginWrite() (done func()) {
	l.writes.mu.Lock()
	defer l.writes.mu.Unlock()
	w := &write{l.State().Position(), time.Now()}
	l.writes.open = append(l.writes.open, w)
	return func() {
		l.writes.mu.Lock()
		defer l.writes.mu.Unlock()
		l.writes.open = slices.DeleteFunc(l.writes.open, func(other *write) bool { return other == w })
	}
}

// OldestWrite returns the position at which the oldest write under way began, if that was before a time, and else 0.
func (l *Log) OldestWrite(before time.Time) parts.Position {
	l.writes.mu.Lock()
	defer l.writes.mu.Unlock()
	if open := l.writes.open; len(open) > 0 && open[0].since.Before(before) {
		return open[0].began
	}
	return 0
}

func (c *Cluster) writingKey(table parts.TableID, name parts.Replica) string {
	return c.prefix + "live/writing/" + string(table) + "/" + string(name)
}

// SetWriting tells the others at which position this replica's oldest long write began, or with 0 that it has none.
func (l *Lease) SetWriting(table parts.TableID, began parts.Position) {
	l.update(func() {
		if l.writing[table] = began; began == 0 {
			delete(l.writing, table)
		}
	})
}

// Writing lists the positions at which the live replicas' oldest long writes to a table began, as of now.
func (c *Cluster) Writing(ctx context.Context, table parts.TableID) ([]parts.Position, error) {
	resp, err := c.get(ctx, c.writingKey(table, ""), clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	return decodeRecords[parts.Position](resp.Kvs)
}
