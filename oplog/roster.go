package oplog

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

// Roster follows what the live replicas say about themselves. It is advice, and may be behind.
type Roster struct {
	cluster *Cluster

	mu      sync.Mutex
	members map[parts.Replica]Member
	copies  map[parts.TableID]map[string]parts.Copy // by etcd key
	changed chan struct{}
}

// Roster returns a roster that stays empty until its [Roster.Run] is called.
func (c *Cluster) Roster() *Roster { return &Roster{cluster: c, changed: make(chan struct{})} }

// Run follows the replicas until the context ends.
func (r *Roster) Run(ctx context.Context) {
	prefix := r.cluster.prefix + "live/"
	r.cluster.mirror(ctx, prefix, func(reset bool, events []*clientv3.Event) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if reset {
			r.members, r.copies = map[parts.Replica]Member{}, map[parts.TableID]map[string]parts.Copy{}
		}
		for _, event := range events {
			if err := r.note(strings.TrimPrefix(string(event.Kv.Key), prefix), event); err != nil {
				r.cluster.logger.Warn("ignoring what a replica says about itself", "error", err)
			}
		}
		close(r.changed)
		r.changed = make(chan struct{})
	})
}

func (r *Roster) note(key string, event *clientv3.Event) error {
	kind, rest, _ := strings.Cut(key, "/")
	id, _, _ := strings.Cut(rest, "/")
	table, gone := parts.TableID(id), event.Type == clientv3.EventTypeDelete
	switch {
	case kind == "members" && gone:
		delete(r.members, parts.Replica(rest))
	case kind == "members":
		member, err := decodeRecord[Member](event.Kv)
		if err != nil {
			return err
		}
		r.members[parts.Replica(rest)] = member
	case kind == "copies" && gone:
		if delete(r.copies[table], key); len(r.copies[table]) == 0 {
			delete(r.copies, table)
		}
	case kind == "copies":
		held, err := decodeRecord[parts.Copy](event.Kv)
		if err != nil {
			return err
		}
		if r.copies[table] == nil {
			r.copies[table] = map[string]parts.Copy{}
		}
		r.copies[table][key] = held
	}
	return nil
}

// Changed returns a channel that is closed at the next change.
func (r *Roster) Changed() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.changed
}

// Members lists the live replicas by name.
func (r *Roster) Members() []Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.members), func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
}

// URL returns the address of a live replica.
func (r *Roster) URL(name parts.Replica) (string, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	member, ok := r.members[name]
	return member.URL, ok
}

// PeerCopies lists the parts of a table that are materialized on other replicas.
func (r *Roster) PeerCopies(table parts.TableID) []parts.Copy {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(r.copies[table])), func(c parts.Copy) bool {
		return c.Replica == r.cluster.self
	})
}

// Members lists the live replicas by name, as of now.
func (c *Cluster) Members(ctx context.Context) ([]Member, error) {
	resp, err := c.get(ctx, c.memberKey(""), clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	return decodeRecords[Member](resp.Kvs)
}

// Problems lists the work on a table that keeps failing on any live replica, as of now.
func (c *Cluster) Problems(ctx context.Context, table parts.TableID) ([]report.Problem, error) {
	resp, err := c.get(ctx, c.problemKey(table, ""), clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	lists, err := decodeRecords[[]report.Problem](resp.Kvs)
	return slices.Concat(lists...), err
}
