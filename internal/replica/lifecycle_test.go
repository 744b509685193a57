package replica_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
)

func TestEachUploadRule(t *testing.T) {
	setting := func(pair string) func(*cluster, *node) { return func(c *cluster, _ *node) { c.configure(pair) } }
	for rule, trigger := range map[string]func(c *cluster, holder *node){
		"size":         setting("small_object_size=2KiB"),
		"parts":        setting("upload_max_parts=4"),
		"age":          setting("upload_max_age=1ms"),
		"idle":         setting("upload_idle=1ms"),
		"volatile off": setting("volatile=off"),
		"settle":       func(c *cluster, _ *node) { c.settle() },
		"last merge":   func(c *cluster, holder *node) { c.update(holder, "v = v || ''", "id = 1") },
		"drain":        func(c *cluster, holder *node) { c.ok(c.live(holder)[0].Drain(c.ctx, holder.name)) },
		"disk": func(c *cluster, holder *node) {
			for _, n := range c.live(holder) {
				n.stop() // or they might take over
			}
			holder.diskLimit = 1
			c.restart(holder)
		},
	} {
		t.Run(rule, func(t *testing.T) {
			t.Parallel()
			c, holder, _, want := withLocalPart(t)
			if early := c.entries("upsert-part"); early != nil {
				t.Fatalf("uploaded before any rule held: %q", early)
			}
			trigger(c, holder)
			c.until("the part is normal", func() bool { return c.stats().NormalParts == 1 })
			if got := c.entries("upsert-part"); len(got) != 1 || !strings.HasSuffix(got[0], "("+rule+")") {
				t.Fatalf("the uploads are %q, want one for this rule", got)
			}
			c.expectStored(want)
			c.until("the local file has gone", func() bool { return filesWith(holder.dir, "PAR1") == nil })
		})
	}
}

func TestSettleEndsUnderASteadyStream(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("auto_merge=on", "max_merge_parts=3"))
	stop := c.streamRows(0)
	for range 3 {
		var local report.Part
		c.until("there is a volatile part", func() bool {
			return slices.ContainsFunc(c.parts(c.nodes[0]), func(p report.Part) bool { local = p; return p.State != "normal" })
		})
		c.settle()
		all, err := c.nodes[1].Parts(c.ctx, table, true)
		c.ok(err)
		if !slices.ContainsFunc(all, func(p report.Part) bool {
			return p.State == "normal" && p.MinBlock <= local.MinBlock && local.MaxBlock <= p.MaxBlock
		}) {
			t.Fatalf("no normal part has the blocks of %s after a settle", local.Name)
		}
	}
	c.expect(rows(stop()))
}

func TestADrainedReplicaServesButTakesNoMerges(t *testing.T) {
	t.Parallel()
	c, holder, _, want := withLocalPart(t)
	c.ok(c.live(holder)[0].Drain(c.ctx, holder.name))
	before := c.stats()
	if before.VolatileParts != 0 {
		t.Fatalf("%d parts are still volatile", before.VolatileParts)
	}
	for round := range 4 {
		more := rows(ids(400+100*round, 500+100*round, 1))
		c.insert(holder, more)
		want += more
		c.settle()
	}
	after := c.stats()
	if after.MergedBytes == before.MergedBytes || after.MergesByReplica[holder.name] != before.MergesByReplica[holder.name] {
		t.Fatalf("merges went from %v to %v, with %s drained", before.MergesByReplica, after.MergesByReplica, holder.name)
	}
	c.expectStored(want)
}

func TestOneKeySentToTwoReplicasAtOnceAppliesOnce(t *testing.T) {
	t.Parallel()
	c := newCluster(t, withColumns("id int64, n int64"))
	keyed := write
	keyed.Key = "update"
	for kind, send := range []func(n *node) (report.Changed, error){
		func(n *node) (report.Changed, error) {
			done, err := c.send(n, ingest.Request{IdempotencyKey: "insert"}, `{"id":1,"n":1}`)
			return report.Changed{Position: done.Position, Duplicate: done.Duplicate}, err
		},
		func(n *node) (report.Changed, error) {
			return n.Update(c.ctx, keyed, report.UpdateRequest{Set: []string{"n = n + 1"}, Where: "true"})
		},
	} {
		held := c.hold(appends("receipts"))
		var done [2]report.Changed
		first := c.background(func() (err error) { done[0], err = send(c.nodes[0]); return err })
		second := c.background(func() (err error) { done[1], err = send(c.nodes[1]); return err })
		c.until("both are about to append", func() bool { return held.caught.Load() >= 2 })
		held.lift()
		c.ok(first())
		c.ok(second())
		if done[0].Position != done[1].Position || done[0].Duplicate == done[1].Duplicate {
			t.Fatalf("write %d was answered with %+v, want one position and one duplicate", kind, done)
		}
	}
	_, err := c.send(c.nodes[2], ingest.Request{IdempotencyKey: "insert"}, `{"id":2}`)
	c.refused(err, fault.Conflict, "another request")
	c.settle()
	c.expectStored("{\"id\":1,\"n\":2}\n")
	c.configure("retention=0s")
	c.until("the loser's object has gone", c.onlyLiveObjects)
}

func TestRetiredObjectsAreCollectedAfterRetention(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	want := rows(c.fill(400, 4))
	c.merge()
	if n, stats := len(filesWith(c.storeDir(), "PAR1")), c.stats(); n != 5 || stats.RetiredObjects != 4 {
		t.Fatalf("the store has %d objects and %d are retired, want 5 and 4", n, stats.RetiredObjects)
	}
	c.nodes[2].stop() // a replica that has left holds nothing up
	c.configure("retention=100ms")
	c.until("they have gone", func() bool { return c.stats().RetiredObjects == 0 && c.onlyLiveObjects() })
	c.expectStored(want)
}

func TestDropLeavesNothing(t *testing.T) {
	t.Parallel()
	c, holder, _, _ := withLocalPart(t)
	c.deleteKeys(holder, rows([]int{1}))
	held := c.hold(uploads)
	settled := c.settleLater()
	c.until("an upload is under way", held.sprung)
	c.ok(c.live(holder)[0].Drop(c.ctx, table, ""))
	if settled() == nil {
		t.Fatal("a settle succeeded on a table that was dropped under it")
	}
	c.until("no file is left", func() bool { return filesWith(c.dir, "PAR1") == nil })
	held.lift()
	_, err := c.read(holder, everything)
	c.refused(err, fault.NotFound)

	_, err = holder.Create(c.ctx, table, plain())
	c.ok(err)
	c.insert(c.nodes[1], rows([]int{1}))
	c.expectStored(rows([]int{1}))
}

func TestDropClearsTheDiskOfAReplicaThatCannotOpenTheTable(t *testing.T) {
	t.Parallel()
	c, holder, file, _ := withLocalPart(t)
	c.fail(appends("add-vpart"), errDenied) // so that no merge replaces the part
	c.hold(uploads)
	c.deleteWhere(holder, largeDelete)
	c.fail(func(k call) bool { return k.node == holder && k.is(objstore.OpGet, ".entry.zst") }, errDenied)
	c.restart(holder)
	if _, err := c.read(holder, everything); err == nil || !exists(file) {
		t.Fatalf("the holder has opened the table, or lost its part: %v", err)
	}
	c.ok(holder.Drop(c.ctx, table, ""))
	c.until("its disk is empty", func() bool { return filesWith(holder.dir, "PAR1") == nil })
}
