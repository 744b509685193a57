package replica_test

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
)

// storeCalls matches what these replicas ask of the store.
func storeCalls(of ...*node) match {
	return func(c call) bool {
		return slices.Contains(of, c.node) && c.op != opPeer && c.op != opAppend && c.op != opWatch
	}
}

func (c *cluster) untilCutOff(count int) {
	c.Helper()
	c.until("the right number of replicas is cut off from the store", func() bool {
		list, err := c.nodes[0].Replicas(c.ctx)
		c.ok(err)
		return len(slices.DeleteFunc(list, func(r report.Replica) bool { return !r.StoreUnreachable })) == count
	})
}

func TestOthersTakeOverFromAHolderThatIsCutOffFromTheStore(t *testing.T) {
	t.Parallel()
	c, holder, _, want := withLocalPart(t)
	cut := c.fail(storeCalls(holder), errors.New("no route to host"))
	c.settle()
	_, err := c.send(holder, ingest.Request{}, rows([]int{400}))
	c.refused(err, fault.Unavailable, "cannot reach the store", "try another")

	cut.lift()
	c.untilCutOff(0)
	c.expectStored(want)
	c.until("it takes an insert", func() bool {
		_, err := c.send(holder, ingest.Request{}, rows([]int{400}))
		return err == nil
	})
	c.expect(want + rows([]int{400}))
}

func TestABusyTableDoesNotPutOffATakeover(t *testing.T) {
	t.Parallel()
	c, holder, _, _ := withLocalPart(t)
	c.configure("auto_merge=off")
	c.insert(holder, rows([]int{400}))
	holder.stop()
	// The two heirs take turns, and each merge is a turn.
	for n := c.live()[0]; len(c.entries("take-vpart")) == 0; {
		_, err := n.Merge(c.ctx, table, report.MergeRequest{Parts: []string{c.parts(n)[1].Name}, Full: true})
		c.ok(err)
	}
}

func TestAnOutageOfTheStoreMovesNoPart(t *testing.T) {
	t.Parallel()
	c, holder, _, want := withLocalPart(t)
	down := errors.New("connection refused")
	late, early := c.fail(storeCalls(holder), down), c.fail(storeCalls(c.live(holder)...), down)
	settled := c.settleLater()
	c.untilCutOff(3) // the others have no call to make, and find out only by looking
	early.lift()
	c.until("another replica has the store back", func() bool { return c.logs.with("in reach again") != nil })
	late.lift()
	c.ok(settled())
	c.expectStored(want)
	if taken := c.entries("take-vpart"); len(taken) > 0 {
		t.Fatalf("parts were taken over: %q", taken)
	}
}

func TestASilentPeerIsNotWaitedForByEveryRead(t *testing.T) {
	t.Parallel()
	c, holder, _, want := withLocalPart(t)
	reader := c.live(holder)[0]
	silent := c.hold(func(c call) bool { return c.op == opPeer })
	defer silent.lift()
	const scans = 5
	for range scans {
		got, err := c.read(reader, everything)
		c.ok(err)
		c.same("the scan", got, want)
	}
	if asked := silent.caught.Load(); asked == 0 || asked == scans {
		t.Fatalf("%d scans asked the silent peer %d times", scans, asked)
	}
}

func TestAReadThatOutlivesItsLeaseDoesNotReportDamage(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("retention=0s"))
	want, reader := rows(c.fill(400, 4)), c.nodes[0]
	slow := c.hold(func(c call) bool { return c.node == reader && c.asked && c.is(objstore.OpRead, "/data/") })
	scanned := c.background(func() error { _, err := c.read(reader, everything); return err })
	c.until("the scan has begun", slow.sprung)

	// The keys go as they would with its lease, and it cannot put them back.
	mute := c.hold(func(c call) bool { return c.node == reader && c.op == opAppend && c.key != "" })
	etcd := server.Client()
	defer func() { _ = etcd.Close() }() // it reports its own cancellation
	described, err := reader.Describe(c.ctx, table)
	c.ok(err)
	for _, key := range []string{"members/", "floors/" + described.ID + "/"} {
		_, err := etcd.Delete(c.ctx, "/"+filepath.Base(c.dir)+"/live/"+key+reader.name)
		c.ok(err)
	}
	c.ok(c.mergeLater(c.nodes[1])())
	c.until("the scan's objects are collected", c.onlyLiveObjects)
	mute.lift()
	slow.lift()
	if err = scanned(); errors.Is(err, fault.Corrupt) || errors.Is(err, fault.NotFound) {
		t.Fatalf("the scan reported damage: %v", err)
	}
	c.refused(err, fault.Unavailable, "try again")
	c.expect(want)
}
