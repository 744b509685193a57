package oplog

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

const (
	// leaseSeconds is how long after its last sign of life a replica's work passes to others.
	leaseSeconds = 5
	// maxProblems is how many a replica publishes for one table.
	maxProblems = 8
)

// Member is a replica that holds a lease.
type Member struct {
	Name        parts.Replica `json:"name"`
	URL         string        `json:"url"`
	Disk        string        `json:"disk"` // identifies its data folder, which only one process can have open
	Version     string        `json:"version"`
	Started     time.Time     `json:"started"`
	MergeMemory int64         `json:"merge_memory,omitempty"`
	DiskShort   bool          `json:"disk_short,omitempty"`
	Draining    bool          `json:"draining,omitempty"`

	StoreUnreachable bool `json:"store_unreachable,omitempty"`
}

// Lease keeps one replica, and what it says about itself, known to the others.
type Lease struct {
	cluster *Cluster
	id      clientv3.LeaseID
	dirty   chan struct{}

	mu       sync.Mutex
	member   Member
	copies   map[parts.TableID][]parts.Copy
	floors   map[parts.TableID]parts.Position
	writing  map[parts.TableID]parts.Position
	problems map[parts.TableID][]report.Problem
}

func (c *Cluster) memberKey(name parts.Replica) string {
	return c.prefix + "live/members/" + string(name)
}

func (c *Cluster) floorKey(table parts.TableID, name parts.Replica) string {
	return c.prefix + "live/floors/" + string(table) + "/" + string(name)
}

func (c *Cluster) problemKey(table parts.TableID, name parts.Replica) string {
	return c.prefix + "live/problems/" + string(table) + "/" + string(name)
}

func (c *Cluster) copyKey(table parts.TableID, held parts.Copy) string {
	return c.prefix + "live/copies/" + string(table) + "/" + string(held.Replica) + "/" + held.Name.String()
}

// Join takes a lease under the replica's name. It must come before any log is opened, so that no object is collected
// under a read. If another data folder has the name, Join waits for as long as a dead replica's lease could last.
func (c *Cluster) Join(ctx context.Context, member Member) (*Lease, error) {
	member.Name = c.self
	l := &Lease{
		cluster: c, member: member, dirty: make(chan struct{}, 1),
		copies: map[parts.TableID][]parts.Copy{}, floors: map[parts.TableID]parts.Position{},
		problems: map[parts.TableID][]report.Problem{}, writing: map[parts.TableID]parts.Position{},
	}
	deadline := time.Now().Add(2 * leaseSeconds * time.Second)
	for b := newBackoff(); ; {
		err := l.register(ctx)
		if !errors.Is(err, fault.Conflict) || time.Now().After(deadline) || !pause(ctx, b) {
			return l, err
		}
	}
}

func (l *Lease) register(ctx context.Context) error {
	c, key := l.cluster, l.cluster.memberKey(l.cluster.self)
	member := l.self()
	resp, err := c.get(ctx, key)
	if err != nil {
		return err
	}
	for _, kv := range resp.Kvs {
		other, err := decodeRecord[Member](kv)
		if err != nil {
			return err
		}
		if other.Disk != member.Disk {
			return fault.Conflict.Errorf("a replica named %q is already running at %s; give this one another --name", c.self, other.URL)
		}
		l.revoke(ctx, clientv3.LeaseID(kv.Lease)) // its process has lost the folder's lock, so it is dead
	}
	grant, err := retry(ctx, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return c.etcd.Grant(ctx, leaseSeconds)
	})
	if err != nil {
		return err
	}
	put, err := c.txn(ctx, []clientv3.Cmp{absent(key)}, clientv3.OpPut(key, encode(member), clientv3.WithLease(grant.ID)))
	if err == nil && !put.Succeeded {
		err = fault.Conflict.Errorf("a replica named %q is already running; give this one another --name", c.self)
	}
	l.id = grant.ID
	return err
}

// revoke ends a lease early. If that fails, the lease ends by itself.
func (l *Lease) revoke(ctx context.Context, id clientv3.LeaseID) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, _ = l.cluster.etcd.Revoke(ctx, id)
}

// Run keeps the lease, takes a new one whenever it is lost, and gives it up when the context ends.
func (l *Lease) Run(ctx context.Context) {
	defer func() { l.revoke(ctx, l.id) }()
	for {
		err := l.hold(ctx)
		for b := newBackoff(); err != nil; err = l.register(ctx) {
			if !pause(ctx, b) {
				return
			}
			l.cluster.logger.Warn("the replica has no lease; taking a new one", "error", err)
		}
	}
}

// hold publishes changes for as long as the present lease lasts.
func (l *Lease) hold(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	alive, err := l.cluster.etcd.KeepAlive(ctx, l.id)
	if err != nil {
		return err
	}
	published := map[string]string{}
	for signal(l.dirty); ; {
		select {
		case _, ok := <-alive:
			if !ok {
				return errors.New("etcd did not renew the lease")
			}
		case <-l.dirty:
			if published, err = l.publish(ctx, published); err != nil {
				return err
			}
		}
	}
}

// publish makes etcd agree with what the replica has to say, given what it had said before.
func (l *Lease) publish(ctx context.Context, before map[string]string) (map[string]string, error) {
	now := l.keys()
	var ops []clientv3.Op
	for key, value := range now {
		if before[key] != value {
			ops = append(ops, clientv3.OpPut(key, value, clientv3.WithLease(l.id)))
		}
	}
	for key := range before {
		if _, ok := now[key]; !ok {
			ops = append(ops, clientv3.OpDelete(key))
		}
	}
	for len(ops) > 0 {
		n := min(len(ops), l.cluster.limits.txnEntries)
		if _, err := l.cluster.txn(ctx, nil, ops[:n]...); err != nil {
			return nil, err
		}
		ops = ops[n:]
	}
	return now, nil
}

func (l *Lease) keys() map[string]string {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.cluster
	keys := map[string]string{c.memberKey(c.self): encode(l.member)}
	for table, held := range l.copies {
		for _, h := range held {
			keys[c.copyKey(table, h)] = encode(h)
		}
	}
	for table, floor := range l.floors {
		keys[c.floorKey(table, c.self)] = headValue(floor)
	}
	for table, began := range l.writing {
		keys[c.writingKey(table, c.self)] = headValue(began)
	}
	for table, problems := range l.problems {
		if len(problems) > 0 {
			keys[c.problemKey(table, c.self)] = encode(problems[:min(len(problems), maxProblems)])
		}
	}
	return keys
}

func (l *Lease) self() Member {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.member
}

func (l *Lease) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	signal(l.dirty)
}

// SetDiskShort tells the others whether this replica is short of disk.
func (l *Lease) SetDiskShort(short bool) { l.update(func() { l.member.DiskShort = short }) }

// SetStoreUnreachable tells the others whether this replica is cut off from the store.
func (l *Lease) SetStoreUnreachable(cutOff bool) {
	l.update(func() { l.member.StoreUnreachable = cutOff })
}

// Drain tells the others that this replica takes no more work.
func (l *Lease) Drain() { l.update(func() { l.member.Draining = true }) }

// SetWork tells the others which parts of a table are materialized here, and what keeps failing.
func (l *Lease) SetWork(table parts.TableID, held []parts.Copy, problems []report.Problem) {
	l.mu.Lock()
	same := slices.Equal(l.copies[table], held) && slices.Equal(l.problems[table], problems)
	l.mu.Unlock()
	if !same {
		l.update(func() { l.copies[table], l.problems[table] = held, problems })
	}
}

// SetFloor tells the others that this replica will read no part that was retired at or before a position.
func (l *Lease) SetFloor(table parts.TableID, floor parts.Position) {
	l.update(func() { l.floors[table] = floor })
}

// unread is the floor of a replica that reads nothing of a table.
const unread = ^parts.Position(0)

// SetUnopened tells the others not to wait for this replica, which has failed to open a table. [Lease.Leave] withdraws
// that, and has to come before the next try.
func (l *Lease) SetUnopened(table parts.TableID) { l.SetFloor(table, unread) }

// ForgetUnopened withdraws it for all tables but these.
func (l *Lease) ForgetUnopened(tables []parts.Table) {
	l.update(func() {
		maps.DeleteFunc(l.floors, func(id parts.TableID, floor parts.Position) bool {
			return floor == unread && !slices.ContainsFunc(tables, func(t parts.Table) bool { return t.ID == id })
		})
	})
}

// Leave withdraws all that the replica has said about a table.
func (l *Lease) Leave(table parts.TableID) {
	l.update(func() {
		delete(l.copies, table)
		delete(l.floors, table)
		delete(l.writing, table)
		delete(l.problems, table)
	})
}

// Floors returns, for each live replica, the position up to which it reads no retired part of a table, as of now.
//
// A replica that joins later begins at the head of the log. One that has lost its lease is not waited for: a read of
// its may then fail, but cannot go wrong.
func (c *Cluster) Floors(ctx context.Context, table parts.TableID) (map[parts.Replica]parts.Position, error) {
	resp, err := c.txn(ctx, nil,
		clientv3.OpGet(c.memberKey(""), clientv3.WithPrefix(), clientv3.WithKeysOnly()),
		clientv3.OpGet(c.floorKey(table, ""), clientv3.WithPrefix()))
	if err != nil {
		return nil, err
	}
	floors := map[parts.Replica]parts.Position{c.self: 0}
	for _, kv := range resp.Responses[0].GetResponseRange().Kvs {
		floors[parts.Replica(strings.TrimPrefix(string(kv.Key), c.memberKey("")))] = 0
	}
	for _, kv := range resp.Responses[1].GetResponseRange().Kvs {
		name := parts.Replica(strings.TrimPrefix(string(kv.Key), c.floorKey(table, "")))
		if floors[name], err = parsePosition(kv, string(kv.Value)); err != nil {
			return nil, err
		}
	}
	return floors, nil
}
