package oplog

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

func (w *world) join(n *node, disk string) *Lease {
	w.Helper()
	lease, err := n.Join(w.ctx, Member{Disk: disk, URL: "http://" + disk})
	w.ok(err)
	return lease
}

func (w *world) leaseOf(n *node) clientv3.LeaseID {
	w.Helper()
	resp, err := w.etcd.Get(w.ctx, n.memberKey(n.self))
	w.ok(err)
	if len(resp.Kvs) == 0 {
		return clientv3.NoLease
	}
	return clientv3.LeaseID(resp.Kvs[0].Lease)
}

func (w *world) untilFloor(n *node, table parts.TableID, want parts.Position) {
	w.Helper()
	w.until("the floor has moved", func() bool {
		floors, err := n.Floors(w.ctx, table)
		w.ok(err)
		return slices.Min(slices.Collect(maps.Values(floors))) == want
	})
}

func copyOn(replica parts.Replica, added parts.Position) parts.Copy {
	block := parts.Block(added)
	return parts.Copy{Name: parts.Name{Partition: "all", Range: parts.Range{Min: block, Max: block}, Level: 1}, Added: added, Replica: replica}
}

func TestNameInUseIsRefusedUntilItsHolderLeaves(t *testing.T) {
	w := newWorld(t)
	leave := w.run(w.join(w.node("r1"), "first").Run)
	n := w.node("r1")
	second := &Lease{cluster: n.Cluster, member: Member{Disk: "second"}}
	w.refused(second.register(w.ctx), fault.Conflict, "http://first", "--name")

	var err error
	joined := make(chan struct{})
	w.run(func(ctx context.Context) {
		_, err = n.Join(ctx, second.member)
		close(joined)
	})
	leave()
	<-joined
	w.ok(err)
}

func TestRestartFromTheSameDiskReplacesTheOldLease(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	crashed := w.join(n, "disk")
	crashed.SetFloor("t", 9)
	_, err := crashed.publish(w.ctx, nil)
	w.ok(err)
	restarted := &Lease{cluster: n.Cluster, member: crashed.member}
	w.ok(restarted.register(w.ctx))
	if w.leaseOf(n) != restarted.id || w.keys(w.prefix+"/live/") != 1 {
		t.Fatal("the crashed process's lease or keys are still there")
	}
}

func TestJoinWithALostReply(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	n.traps <- loseReply
	if lease := w.join(n, "disk"); lease.id != w.leaseOf(n) {
		t.Fatal("the member's key is not under the lease that is kept alive")
	}
}

func TestLostLeaseIsTakenAgainWithItsKeys(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	lease := w.join(n, "disk")
	lease.SetFloor("t", 7)
	lease.SetWork("t", []parts.Copy{copyOn("r1", 3)}, []report.Problem{{Error: "stuck"}})
	leave := w.run(lease.Run)
	published := func() bool { return w.keys(w.prefix+"/live/") == 4 }
	w.until("all is published", published)
	_, err := w.etcd.Revoke(w.ctx, w.leaseOf(n))
	w.ok(err)
	w.until("all is published again", published)
	w.untilFloor(n, "t", 7)
	leave()
	w.until("the replica has left", func() bool { return w.keys(w.prefix+"/live/") == 0 })
}

func TestLeaseDoesNotFenceAppends(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	_, err := w.etcd.Revoke(w.ctx, w.join(n, "disk").id)
	w.ok(err)
	l := w.running(n)
	w.holds(l, w.fill(l, 1)...)
}

func TestFloorIsThatOfTheSlowestLiveReplica(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	mine := w.join(n, "a")
	w.run(mine.Run)
	mine.SetFloor("t", 9)
	w.untilFloor(n, "t", 9)

	theirs := w.join(w.node("r10"), "b")
	w.untilFloor(n, "t", 0) // it may be reading anything
	leave := w.run(theirs.Run)
	theirs.SetFloor("t2", 2)
	theirs.SetFloor("t", 5)
	w.untilFloor(n, "t", 5)
	leave()
	w.untilFloor(n, "t", 9)
}

func TestRosterFollowsWhatReplicasSay(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	mine, theirs := w.join(n, "a"), w.join(w.node("r2"), "b")
	w.run(mine.Run)
	leave := w.run(theirs.Run)
	roster := n.Roster()
	w.run(roster.Run)

	var held []parts.Copy // more than fit in one transaction
	for added := range parts.Position(200) {
		held = append(held, copyOn("r2", added+1))
	}
	mine.SetWork("t", []parts.Copy{copyOn("r1", 500)}, nil)
	theirs.SetWork("t", held, make([]report.Problem, 2*maxProblems))
	theirs.SetWork("t2", held[:1], nil)
	theirs.SetDiskShort(true)
	theirs.Drain()
	w.until("the roster has it all", func() bool {
		members := roster.Members()
		problems, err := n.Problems(w.ctx, "t")
		w.ok(err)
		return len(roster.PeerCopies("t")) == len(held) && len(roster.PeerCopies("t2")) == 1 && len(problems) == maxProblems &&
			len(members) == 2 && members[1].Draining && members[1].DiskShort
	})
	if url, _ := roster.URL("r2"); url != "http://b" {
		t.Errorf("r2 is at %q", url)
	}
	theirs.SetWork("t", held[:1], nil)
	theirs.Leave("t2")
	w.until("the copies are withdrawn", func() bool {
		return slices.Equal(roster.PeerCopies("t"), held[:1]) && len(roster.PeerCopies("t2")) == 0
	})
	leave()
	w.until("the peer has gone", func() bool { return len(roster.Members()) == 1 && len(roster.PeerCopies("t")) == 0 })
}

func TestRosterForgetsWhoLeftDuringACompactedWatch(t *testing.T) {
	w := newWorld(t)
	n := w.deaf("r1")
	peer := w.join(w.node("r2"), "b")
	roster := n.Roster()
	w.run(roster.Run)
	w.until("the roster has the peer", func() bool { return len(roster.Members()) == 1 })
	_, err := w.etcd.Revoke(w.ctx, peer.id)
	w.ok(err)
	_, err = w.etcd.Compact(w.ctx, w.put(w.prefix+"/unrelated", ""))
	w.ok(err)
	close(n.watches)
	w.until("the roster is empty", func() bool { return len(roster.Members()) == 0 })
}

func TestWatchTablesReportsCreatesAndDrops(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	var calls atomic.Int64
	w.run(func(ctx context.Context) { n.WatchTables(ctx, func() { calls.Add(1) }) })
	w.until("the watch has begun", func() bool { return calls.Load() == 1 })
	table := w.open(n, "events").Table()
	w.until("the create is reported", func() bool { return calls.Load() == 2 })
	w.ok(n.Drop(w.ctx, table))
	w.until("the drop is reported", func() bool { return calls.Load() == 3 })
}
