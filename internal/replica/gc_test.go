package replica_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

var sweepAll = report.GCRequest{Now: true}

// largeDelete makes an entry that is too large for etcd.
var largeDelete = fmt.Sprintf("id = 7 OR v IN ('%s', '%[1]s')", strings.Repeat("<", 8<<10))

func (c *cluster) gc(n *node, req report.GCRequest) report.Collected {
	c.Helper()
	result, err := n.GC(c.ctx, table, req)
	c.ok(err)
	return result
}

// noCheckpoints is for tests that count orphans: a checkpoint is one while the next is replacing it.
func (c *cluster) noCheckpoints() { c.fail(checkpoints, errDenied) }

func (c *cluster) folder(name string) string {
	c.Helper()
	described, err := c.live()[0].Describe(c.ctx, name)
	c.ok(err)
	return pathOf(described.URL)
}

// leave writes a file of some age below a folder, and returns its path.
func (c *cluster) leave(folder, key string, age time.Duration) string {
	c.Helper()
	path, then := filepath.Join(folder, key), time.Now().Add(-age)
	c.ok(os.MkdirAll(filepath.Dir(path), 0o700))
	c.ok(os.WriteFile(path, []byte("planted"), 0o600))
	c.ok(os.Chtimes(path, then, then))
	return path
}

func exists(path string) bool { _, err := os.Stat(path); return err == nil }

func keptFor(result report.Collected, reason string) report.Kept {
	if i := slices.IndexFunc(result.Kept, func(k report.Kept) bool { return k.Reason == reason }); i >= 0 {
		return result.Kept[i]
	}
	return report.Kept{}
}

// overtake holds the first call that matches, and sweeps from another replica while it waits.
func (c *cluster) overtake(step match, start func() (wait func() error)) {
	c.Helper()
	commit := c.hold(once(step))
	wait := start()
	c.until("the commit is under way", commit.sprung)
	swept := c.gc(c.live(commit.first.Load())[0], sweepAll)
	if swept.Orphans.Objects == 0 {
		c.Fatalf("the sweep did not take the objects of the write: %+v", swept)
	}
	commit.lift()
	c.ok(wait())
}

func TestASweepRacesASlowCommit(t *testing.T) {
	sending := func(c *cluster, req ingest.Request, text string) func() func() error {
		return func() func() error {
			return c.background(func() error { _, err := c.send(c.nodes[0], req, text); return err })
		}
	}
	t.Run("insert", func(t *testing.T) {
		t.Parallel()
		c := newCluster(t, plain())
		c.overtake(appends("insert"), sending(c, ingest.Request{}, rows(ids(0, 50, 1))))
		c.expectStored(rows(ids(0, 50, 1)))
	})
	t.Run("delete", func(t *testing.T) {
		t.Parallel()
		c := newCluster(t, plain())
		all := c.fill(50, 1)
		c.overtake(appends("delete"), sending(c, ingest.Request{Delete: true}, `{"id":7}`))
		c.expect(rows(except(all, 7)))
	})
	t.Run("upload", func(t *testing.T) {
		t.Parallel()
		c := newCluster(t, plain())
		all := c.fill(300, 3)
		var reads *trap
		c.overtake(appends("upsert-part"), func() func() error {
			first := c.count(uploads)
			wait := c.mergeLater(c.nodes[0])
			c.until("the merge has been made", first.sprung)
			reads = c.count(mergeReads)
			return wait
		})
		if reads.sprung() || len(c.entries("add-vpart")) != 1 {
			t.Errorf("the merge was run again: %d reads, and %q", reads.caught.Load(), c.entries("add-vpart"))
		}
		c.expectStored(rows(all))
	})
	t.Run("stored entry", func(t *testing.T) {
		t.Parallel()
		c := newCluster(t, plain())
		c.noCheckpoints()
		all := c.fill(50, 1)
		c.hold(mergeReads) // or a sweep might also find the upload that applies the delete
		commit := c.hold(once(func(c call) bool { return c.is(opAppend, "stored:") }))
		wait := c.background(func() error {
			_, err := c.nodes[0].DeleteWhere(c.ctx, write, report.DeleteRequest{Where: largeDelete})
			return err
		})
		c.until("the commit is under way", commit.sprung)
		if swept := c.gc(c.nodes[1], sweepAll); swept.Orphans.Objects != 1 {
			t.Fatalf("the sweep did not take the entry: %+v", swept)
		}
		commit.lift()
		c.ok(wait())
		if swept := c.gc(c.nodes[1], sweepAll); swept.Orphans.Objects != 0 {
			t.Fatalf("a sweep took an entry that is in the log: %+v", swept)
		}
		c.wipe(c.nodes[2])
		c.expect(rows(except(all, 7)))
	})
}

func TestAfterSettleAndGCTheStoreHasOnlyTheListedFiles(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("auto_merge=on", "retention=0s"))
	lost := c.fail(func(c call) bool { return c.op == objstore.OpDelete }, objstore.ErrNotFound)
	all := c.fill(600, 12)
	c.deleteKeys(c.nodes[1], `{"id":7}`)
	c.merge()
	orphan := c.leave(c.folder(table), parts.ObjectKey(2, oplog.NewID()), 0)
	c.settle()
	lost.lift()
	if result := c.gc(c.nodes[2], sweepAll); len(result.Kept) > 0 || exists(orphan) || !c.onlyLiveObjects() {
		t.Fatalf("gc gave %+v, and left %q", result, filesWith(c.storeDir(), "PAR1"))
	}
	c.expectStored(rows(except(all, 7)))
}

func TestGCSaysWhatItLeaves(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	c.noCheckpoints()
	all, folder := c.fill(300, 3), c.folder(table)
	c.merge()
	old, young := c.leave(folder, parts.ObjectKey(2, oplog.NewID()), 2*time.Hour), c.leave(folder, parts.TombstoneKey(3, oplog.NewID()), 0)
	var foreign []string
	for _, key := range []string{"notes.txt", "data/mine.parquet", "data/000000000001-backup.parquet"} {
		foreign = append(foreign, c.leave(folder, key, 2*time.Hour))
	}

	dry := c.gc(c.nodes[0], report.GCRequest{DryRun: true})
	if !slices.Equal(dry.URLs, []string{"file://" + old}) || !exists(old) || len(c.entries("fence")) > 0 {
		t.Fatalf("a dry run gave %+v, and the fences are %q", dry, c.entries("fence"))
	}
	result := c.gc(c.nodes[0], report.GCRequest{})
	if fmt.Sprint(result) != fmt.Sprint(dry) || exists(old) || !exists(young) {
		t.Fatalf("gc gave %+v, and its dry run %+v", result, dry)
	}
	for reason, want := range map[string]int{"retention": 3, "recent": 1, "foreign": 3} {
		if got := keptFor(result, reason); got.Objects != want {
			t.Errorf("kept for %s: %+v, want %d objects", reason, got, want)
		}
	}

	c.gc(c.nodes[1], sweepAll)
	late := c.leave(folder, parts.ObjectKey(2, oplog.NewID()), 0) // a put that lands after its sweep
	c.gc(c.nodes[1], report.GCRequest{})
	if fences := c.entries("fence"); exists(young) || exists(late) || len(fences) != 2 || slices.ContainsFunc(foreign, func(p string) bool { return !exists(p) }) {
		t.Fatalf("the store has %q after the fences %q", filesWith(folder, "planted"), fences)
	}
	c.expectStored(rows(all))
}

func TestARetriedInsertArrivesAfterItsPartWasMerged(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("retention=0s"))
	keyed := ingest.Request{IdempotencyKey: "batch"}
	first, err := c.send(c.nodes[0], keyed, rows(ids(0, 100, 2)))
	c.ok(err)
	original := c.objects()[0]
	c.insert(c.nodes[1], rows(ids(1, 100, 2)))
	c.merge()
	if c.gc(c.nodes[1], sweepAll); exists(original) {
		t.Fatal("the insert's own object is still there")
	}
	c.wipe(c.nodes[2])
	again, err := c.send(c.nodes[2], keyed, rows(ids(0, 100, 2)))
	if c.ok(err); !again.Duplicate || again.Position != first.Position || again.Rows != first.Rows {
		t.Fatalf("the retry gave %+v, and the insert %+v", again, first)
	}
	c.expectStored(rows(ids(0, 100, 1)))
}

func TestASweepTakesTheCopyOfAFileThatIsBeingAttached(t *testing.T) {
	for _, when := range []string{"checked", "committed"} {
		t.Run("before it is "+when, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain())
			all := c.fill(50, 1)
			detached, err := c.nodes[0].Detach(c.ctx, write, report.DetachRequest{Partition: "all"})
			c.ok(err)
			step := appends("insert")
			if when == "checked" {
				step = func(c call) bool { return c.is(objstore.OpRead, "/data/") }
			}
			c.overtake(step, func() func() error {
				return c.background(func() error {
					result, err := c.nodes[0].Attach(c.ctx, table, report.AttachRequest{Sources: detached.Files})
					if err == nil && result.Failed > 0 {
						err = fmt.Errorf("%+v", result)
					}
					return err
				})
			})
			if c.expectStored(rows(all)); !exists(pathOf(detached.Files[0])) {
				t.Fatal("the detached file has gone")
			}
		})
	}
}

func TestGCWaitsForAReadOnlySoLong(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("retention=0s"))
	want := rows(c.fill(30_000, 2))
	got := c.interrupted(c.nodes[2], func() {
		c.merge()
		if kept := keptFor(c.gc(c.nodes[0], sweepAll), "reads"); kept.Objects != 2 || !strings.Contains(kept.Detail, "on r2;") {
			t.Errorf("gc kept %+v, want the objects of the scan", kept)
		}
	})
	c.same("the scan", got, want)
	if result := c.gc(c.nodes[0], sweepAll); len(result.Kept) > 0 || !c.onlyLiveObjects() {
		t.Fatalf("after the scan gc gave %+v", result)
	}
}

func TestGCKeepsWhatIcebergLists(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("retention=0s", "iceberg=on"))
	c.fill(100, 2)
	c.settle()
	c.merge()
	c.settle()
	folder := c.folder(table)
	lost := c.leave(folder, "metadata/1-1-m0.avro", 0)
	before := slices.DeleteFunc(filesWith(folder, ""), func(path string) bool {
		// The first version may be that of the table without rows, which no reader needs any more.
		return strings.Contains(path, oplog.CheckpointFolder) || filepath.Base(path) == "v1.metadata.json"
	})
	result := c.gc(c.nodes[1], sweepAll)
	gone := slices.DeleteFunc(before, exists)
	if keptFor(result, "iceberg").Objects != 2 || !slices.Equal(gone, []string{lost}) {
		t.Fatalf("gc gave %+v, and took %q", result, gone)
	}
}

func TestAReplicaThatCannotOpenATableDoesNotHoldUpItsCollection(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("retention=0s"))
	all := c.fill(100, 2)
	c.deleteWhere(c.nodes[0], largeDelete)
	denied := c.fail(func(k call) bool { return k.node == c.nodes[2] && k.is(objstore.OpGet, ".entry.zst") }, fault.Invalid.Errorf("access denied"))
	c.restart(c.nodes[2])
	_, err := c.read(c.nodes[2], everything)
	c.refused(err, fault.Invalid, "access denied")
	c.merge()
	if result := c.gc(c.nodes[0], sweepAll); len(result.Kept) > 0 || !c.onlyLiveObjects() {
		t.Fatalf("gc gave %+v", result)
	}
	denied.lift()
	c.expect(rows(except(all, 7)))
}

func TestSweepsUnderLoadLoseNoRow(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("auto_merge=on", "upload_max_age=50ms"))
	stop := c.streamRows(0)
	for range 10 {
		c.overtake(appends("insert"), func() func() error { return func() error { return nil } })
	}
	all := stop()
	c.configure("retention=0s")
	c.settle()
	if c.gc(c.nodes[0], sweepAll); !c.onlyLiveObjects() {
		t.Fatalf("the store has %q", filesWith(c.storeDir(), "PAR1"))
	}
	c.expectStored(rows(all))
}
