package replica_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/recovery"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/scan"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

var errDenied = fault.Invalid.Errorf("access denied")

func checkpoints(c call) bool { return c.is(objstore.OpPut, "/checkpoints/") }

func (c *cluster) prefix() string { return "/" + filepath.Base(c.dir) + "/" }

func (c *cluster) etcd() *clientv3.Client {
	client := server.Client()
	c.Cleanup(func() { _ = client.Close() })
	return client
}

func (c *cluster) stopAll() {
	for _, n := range c.nodes {
		n.stop()
	}
}

func (c *cluster) startAll() {
	c.Helper()
	for _, n := range c.nodes {
		c.start(n)
	}
}

func (c *cluster) emptyEtcd() {
	c.Helper()
	_, err := c.etcd().Delete(c.ctx, c.prefix(), clientv3.WithPrefix())
	c.ok(err)
}

// config is for a replica or a recovery apart from the three.
func (c *cluster) config(prefix string) replica.Config {
	return replica.Config{DataDir: filepath.Join(c.dir, oplog.NewID()), EtcdClient: c.etcd(), EtcdPrefix: prefix, Store: objstore.Config{URL: "file://" + c.storeDir()}}
}

// recover stops the replicas, loses etcd, lifts some traps, recovers, and starts the replicas on their old disks.
func (c *cluster) recover(lift ...*trap) recovery.Report {
	c.Helper()
	c.stopAll()
	c.emptyEtcd()
	for _, t := range lift {
		t.lift()
	}
	result, err := replica.Recover(c.ctx, c.config(c.prefix()), recovery.Options{Partial: true})
	c.ok(err)
	c.startAll()
	return result
}

func (c *cluster) refusesToStart(prefix string, says ...string) {
	c.Helper()
	r, err := replica.Start(c.ctx, c.config(prefix))
	if err == nil {
		r.Close()
	}
	c.refused(err, fault.Conflict, says...)
}

func (c *cluster) takeOffer(result recovery.Report) report.Attached {
	c.Helper()
	words := strings.Fields(result.Tables[0].Offer.Command)
	attached, err := c.live()[0].Attach(c.ctx, words[2], report.AttachRequest{Sources: words[3:]})
	if c.ok(err); attached.Failed > 0 {
		c.Fatalf("the offer could not be taken up: %+v", attached)
	}
	return attached
}

func (c *cluster) sendKeyed(key, text string) report.Inserted {
	c.Helper()
	done, err := c.send(c.live()[0], ingest.Request{IdempotencyKey: key}, text)
	c.ok(err)
	return done
}

func kindsOf(t recovery.Table) string {
	var kinds []string
	for _, o := range t.Newer {
		kinds = append(kinds, fmt.Sprint(o.Kind, ":", o.Rows))
	}
	return strings.Join(kinds, " ")
}

func TestRecoveryAfterACleanStopLosesNothing(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("iceberg=on", "iceberg_interval=10ms"))
	all := c.fill(300, 3)
	c.deleteWhere(c.nodes[1], "id = 5")
	c.settle()
	c.sendKeyed("k", rows([]int{5}))
	c.insert(c.nodes[1], rows([]int{300}))
	c.configure("auto_merge=on")
	c.until("a part is materialized", func() bool { c.insert(c.nodes[2], rows([]int{7})); return len(filesWith(c.dir, `"complete":true`)) > 0 })
	c.configure("auto_merge=off")
	past := c.deleteKeys(c.nodes[2], `{"id":7}`)
	// As if the lost log had published again.
	c.leave(c.folder(table), "metadata/v90.metadata.json", 0)
	all = append(except(all, 7), 300)

	result := c.recover()
	if got := result.Tables[0]; !result.Whole() || got.Position < past || len(got.Newer) > 0 || got.Resumes <= got.Reached {
		t.Fatalf("the report is %+v", result)
	}
	c.expect(rows(all))
	c.until("the old local parts are gone", func() bool { return len(filesWith(c.dir, `"complete":true`)) == 0 })
	if !c.sendKeyed("k", rows([]int{5})).Duplicate {
		t.Error("an idempotency key was forgotten")
	}
	_, err := c.read(c.nodes[0], scan.Query{At: fmt.Sprint(result.Tables[0].Resumes - 1), Limit: scan.NoLimit})
	c.refused(err, fault.Invalid, "can no longer be read")

	c.configure("retention=0s", "iceberg_retention=0s")
	c.merge()
	if published := c.settle().Iceberg; published.LagSeconds > 0 || !strings.Contains(published.Metadata, "/v9") {
		t.Errorf("the Iceberg table is %+v, want it to go on from version 90", published)
	}
	c.until("only live objects are left", func() bool { c.gc(c.nodes[1], sweepAll); return c.onlyLiveObjects() })
	c.expectStored(rows(all))
}

func TestOfferIsTakenUpOnceAndOutlivesSweeps(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	known := c.fill(30, 2)
	position := c.settle().Position
	frozen := c.fail(checkpoints, errDenied)

	c.sendKeyed("a", rows(ids(30, 40, 2)))
	c.sendKeyed("b", rows(ids(31, 40, 2)))
	c.deleteKeys(c.nodes[1], "{\"id\":3}\n{\"id\":33}")
	c.insert(c.nodes[2], rows([]int{3}))
	c.merge()
	// An insert that its replica could not see through is sent again, and once more after the recovery.
	undeleted := c.fail(func(c call) bool { return c.op == objstore.OpDelete }, errDenied)
	stuck := c.hold(appends("insert"))
	for _, n := range c.nodes[:2] {
		caught := stuck.caught.Load()
		c.background(func() error { _, err := c.send(n, ingest.Request{IdempotencyKey: "c"}, rows([]int{40})); return err })
		c.until("its object is written", func() bool { return stuck.caught.Load() > caught })
	}

	result := c.recover(frozen, undeleted, stuck)
	got := result.Tables[0]
	if want := "insert:5 insert:5 delete:2 insert:1 merge:39 repeat:1 insert:1"; kindsOf(got) != want || got.Rows != 30 || got.Position > position {
		t.Fatalf("got %s, want %s, in %+v", kindsOf(got), want, got)
	}
	if want := (recovery.Offer{Objects: 5, Rows: 12, DeletedKeys: 2, UnkeyedRows: 1, Command: got.Offer.Command}); fmt.Sprint(got.Offer) != fmt.Sprint(want) {
		t.Errorf("the offer is %+v", got.Offer)
	}
	c.configure("retention=0s")
	c.gc(c.nodes[0], sweepAll)
	c.expectStored(rows(known))
	if files := filesWith(filepath.Join(c.storeDir(), "tables"), "PAR1"); !slices.Equal(files, slices.Sorted(slices.Values(c.objects()))) {
		t.Errorf("after a sweep the table's folder has %q", files)
	}
	for _, o := range got.Newer {
		if !exists(pathOf(o.URL)) {
			t.Errorf("%s is gone", o.URL)
		}
	}

	c.sendKeyed("c", rows([]int{40}))
	if attached := c.takeOffer(result); attached.Rows != 11 || attached.Skipped != 1 {
		t.Errorf("the offer gave %+v", attached)
	}
	if !c.sendKeyed("b", rows(ids(31, 40, 2))).Duplicate {
		t.Error("an offered insert was applied again")
	}
	c.expect(rows(except(ids(0, 41, 1), 33)))
	c.insert(c.nodes[0], rows([]int{33}))
	if attached := c.takeOffer(result); attached.Skipped != 5 {
		t.Errorf("the second time, the offer gave %+v", attached)
	}
	c.expect(rows(ids(0, 41, 1)))

	if again := c.recover(); len(again.Tables[0].Newer) > 0 || len(again.Earlier) != 1 || again.Tables[0].Resumes <= got.Resumes {
		t.Errorf("a second recovery gave %+v", again)
	}
	c.expect(rows(ids(0, 41, 1)))
}

func TestOfferedInsertThatSpansPartitionsIsWhole(t *testing.T) {
	t.Parallel()
	definition := plain()
	definition.PartitionBy = "id"
	c := newCluster(t, definition)
	frozen := c.fail(checkpoints, errDenied)
	c.sendKeyed("whole", rows(ids(0, 3, 1)))
	c.sendKeyed("cut", rows(ids(3, 6, 1)))
	c.ok(os.Remove(c.objects()[5])) // as if its replica had died before writing it

	result := c.recover(frozen)
	if got, want := kindsOf(result.Tables[0]), "insert:1 insert:1 insert:1 unfinished:1 unfinished:1"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	c.takeOffer(result)
	if whole, cut := c.sendKeyed("whole", rows(ids(0, 3, 1))), c.sendKeyed("cut", rows(ids(3, 6, 1))); !whole.Duplicate || whole.Rows != 3 || cut.Duplicate {
		t.Errorf("the repeats gave %+v and %+v", whole, cut)
	}
	c.expect(rows(ids(0, 6, 1)))
}

func TestNothingIsCollectedThatTheStoredStateNeeds(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("retention=0s"))
	all := c.fill(30, 2)
	c.settle()
	frozen := c.fail(checkpoints, errDenied)
	c.insert(c.nodes[0], rows([]int{-1}))
	c.insert(c.nodes[0], rows([]int{30}))
	c.merge()
	_, err := c.nodes[0].GC(c.ctx, table, sweepAll)
	c.refused(err, errDenied)

	result := c.recover(frozen)
	if !result.Whole() {
		t.Fatalf("the report is %+v", result)
	}
	c.expectStored(rows(all))
	c.takeOffer(result)
	c.expectStored(rows(ids(-1, 31, 1)))
}

func TestDroppedTablesStayDropped(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	undeleted := c.fail(func(c call) bool { return c.op == objstore.OpDelete }, errDenied)
	again := func(name string, id int) {
		c.ok(c.nodes[0].Drop(c.ctx, table, ""))
		_, err := c.nodes[0].Create(c.ctx, name, plain())
		if c.ok(err); name == table {
			c.insert(c.nodes[0], rows([]int{id}))
		}
	}
	c.insert(c.nodes[0], rows([]int{1}))
	again(table, 2)
	unmarked := c.fail(func(c call) bool { return c.is(objstore.OpPut, "dropped/") }, errDenied)
	second := c.folder(table)
	again(table, 3)

	result := c.recover(undeleted, unmarked)
	if len(result.Tables) != 1 || len(result.LeftOut) != 1 || pathOf(result.LeftOut[0].Folder) != second {
		t.Fatalf("the report is %+v", result)
	}
	c.expect(rows([]int{3}))
}

func TestDamageIsNamedAndSparesOtherTables(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	c.fill(30, 1)
	_, err := c.nodes[0].Create(c.ctx, "t-other", plain())
	c.ok(err)
	gone, other := c.objects()[0], c.folder("t-other")
	c.stopAll()
	c.ok(os.Remove(gone))
	states, _ := filepath.Glob(filepath.Join(other, "checkpoints", "*"))
	c.damage(states[0])
	before := filesWith(c.storeDir(), "")
	if held, err := replica.Recover(c.ctx, c.config("/"+oplog.NewID()), recovery.Options{}); err != nil || !held.DryRun || !slices.Equal(before, filesWith(c.storeDir(), "")) {
		t.Fatalf("without leave to go on, the recovery gave %+v, %v", held, err)
	}

	result := c.recover()
	if result.Whole() || !slices.Equal(result.Tables[0].Missing, []string{"file://" + gone}) ||
		len(result.LeftOut) != 1 || !strings.Contains(result.LeftOut[0].Reason, states[0]) || !exists(states[0]) {
		t.Fatalf("the report is %+v", result)
	}
}

func TestRecoveryThatIsCutShortGoesOn(t *testing.T) {
	t.Parallel()
	// The marker, two copies, the report and two snapshots; after the last, only etcd is left to write.
	for writes := range int64(6) {
		t.Run(fmt.Sprint("after write ", writes+1), func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain())
			_, err := c.nodes[0].Create(c.ctx, "u", plain())
			c.ok(err)
			frozen := c.fail(checkpoints, errDenied)
			all := c.fill(30, 2)
			c.stopAll()
			c.emptyEtcd()
			frozen.lift()

			ctx, kill := context.WithCancel(c.ctx)
			defer kill()
			var made atomic.Int64
			cfg := c.config(c.prefix())
			cfg.Store.Intercept = func(_ context.Context, op objstore.Op, _ string, call func() error) error {
				err := call()
				if op == objstore.OpPut && made.Add(1) > writes {
					kill()
				}
				return err
			}
			_, err = replica.Recover(ctx, cfg, recovery.Options{})
			c.refused(err, context.Canceled, "the same command")
			c.refusesToStart(c.prefix(), "has not ended")

			result, err := replica.Recover(c.ctx, c.config(c.prefix()), recovery.Options{})
			if c.ok(err); len(result.Tables) != 2 || len(result.Earlier) > 0 {
				t.Fatalf("the report is %+v", result)
			}
			_, err = replica.Recover(c.ctx, c.config(c.prefix()), recovery.Options{})
			c.refused(err, fault.Conflict, "already holds this store's cluster")
			c.startAll()
			c.takeOffer(result)
			c.expectStored(rows(all))
		})
	}
}

func TestOldClusterCannotChangeARecoveredStore(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	all, folder, prefix := c.fill(30, 2), c.folder(table), "/"+oplog.NewID()
	// The old cluster goes on for as long as it can, and all that it acknowledges has to be found.
	stopped := c.background(func() error {
		for {
			if _, err := c.send(c.nodes[0], ingest.Request{}, rows([]int{len(all)})); err != nil {
				return err
			}
			all = append(all, len(all))
		}
	})
	result, err := replica.Recover(c.ctx, c.config(prefix), recovery.Options{})
	c.ok(err)
	c.refused(stopped(), fault.Unavailable, "belongs to another etcd")
	if found := result.Tables[0].Rows + result.Tables[0].Offer.Rows; found < int64(len(all)) || found > int64(len(all))+1 {
		t.Errorf("%d rows were acknowledged, and %d found", len(all), found)
	}

	orphan := c.leave(folder, parts.ObjectKey(1, oplog.NewID()), 0)
	before := filesWith(c.storeDir(), "")
	if _, err := c.nodes[1].GC(c.ctx, table, sweepAll); err == nil || !exists(orphan) {
		t.Errorf("the old cluster has swept: %v", err)
	}
	_ = c.nodes[2].Drop(c.ctx, table, "") // its own etcd may still take that
	for _, n := range c.nodes {
		c.refused(n.Ready(c.ctx), fault.Unavailable, "belongs to another etcd")
	}
	c.stopAll()
	c.refusesToStart(c.prefix(), "belongs to another etcd")
	if after := filesWith(c.storeDir(), ""); !slices.Equal(before, after) {
		t.Errorf("the store had %q, and has %q", before, after)
	}
}

func TestEtcdFromABackupIsRefused(t *testing.T) {
	t.Parallel()
	for name, since := range map[string]func(*cluster){
		"an update": func(c *cluster) { c.deleteWhere(c.nodes[0], "id = 1000") },
		"a drop":    func(c *cluster) { c.ok(c.nodes[0].Drop(c.ctx, table, "")) },
		"a create": func(c *cluster) {
			_, err := c.nodes[0].Create(c.ctx, "u", plain())
			c.ok(err)
		},
		"inserts that no checkpoint has": func(c *cluster) {
			c.fail(checkpoints, errDenied)
			c.insert(c.nodes[0], rows([]int{31}))
			c.insert(c.nodes[0], rows([]int{32}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain())
			c.fill(30, 1)
			backup, err := c.etcd().Get(c.ctx, c.prefix(), clientv3.WithPrefix())
			c.ok(err)
			since(c)
			c.stopAll()
			c.emptyEtcd()
			for _, kv := range backup.Kvs {
				_, err := c.etcd().Put(c.ctx, string(kv.Key), string(kv.Value))
				c.ok(err)
			}
			c.refusesToStart(c.prefix(), "etcd is behind the store", "sinter recover")
			_, err = replica.Recover(c.ctx, c.config(c.prefix()), recovery.Options{})
			c.refused(err, fault.Conflict, "--etcd-prefix")
		})
	}
}

func TestSweepStopsAtAnObjectFromTheFuture(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	c.fill(30, 1)
	folder := c.folder(table)
	row, ahead := c.leave(folder, parts.ObjectKey(2, oplog.NewID()), 0), c.leave(folder, parts.ObjectKey(1000, oplog.NewID()), 0)
	_, err := c.nodes[0].GC(c.ctx, table, sweepAll)
	if c.refused(err, fault.Conflict, ahead, "sinter recover"); !exists(row) {
		t.Error("it has deleted what may be an acknowledged row")
	}
}

func TestReplicasOutliveTheirEtcd(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	all := c.fill(30, 3)
	c.emptyEtcd()
	_, err := c.send(c.nodes[0], ingest.Request{}, rows([]int{31}))
	c.refused(err, fault.Unavailable, "sinter recover")
	_, err = c.nodes[0].Create(c.ctx, table, plain())
	c.refused(err, fault.Unavailable, "sinter recover")
	if result := c.recover(); result.Tables[0].Rows != 30 {
		t.Errorf("the report is %+v", result)
	}
	c.expectStored(rows(all))
}
