package replica_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/scan"
	"github.com/sinter-io/sinter/objstore"
)

func withColumns(columns string, pairs ...string) report.Definition {
	d := plain(pairs...)
	d.Columns = columns
	return d
}

func TestSmallPartsMergeAcrossASchemaChange(t *testing.T) {
	t.Parallel()
	c := newCluster(t, withColumns("id int32, n int32, old string, again string"))
	c.insert(c.nodes[0], `{"id":1,"n":10,"old":"a","again":"gone"}`)
	c.insert(c.nodes[1], `{"id":3,"n":30,"old":"c","again":"gone"}`)
	c.alter(c.nodes[2], report.AlterRequest{
		DropColumns: []string{"again"}, RenameColumns: map[string]string{"old": "new"},
		WidenColumns: []string{"id int64", "n int64"}, AddColumns: []string{"again string"}, Settings: settings("compression=snappy"),
	})
	c.insert(c.nodes[0], `{"id":2,"n":5000000000,"new":"b","again":"here"}`)
	c.insert(c.nodes[1], `{"id":5000000000}`)
	c.configure("auto_merge=on")
	c.materialized()
	c.settle()
	c.expectStored(`{"id":1,"n":10,"new":"a","again":null}
{"id":2,"n":5000000000,"new":"b","again":"here"}
{"id":3,"n":30,"new":"c","again":null}
{"id":5000000000,"n":null,"new":null,"again":null}
`)
}

func TestAnInsertSeesAnAlterThatItsReplicaHasNotHeardOf(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	c.expect("")
	c.hold(news(c.nodes[1]))
	c.alter(c.nodes[0], report.AlterRequest{DropColumns: []string{"v"}, AddColumns: []string{"v string"}})
	c.insert(c.nodes[1], rows([]int{1}))
	c.expect(rows([]int{1}))
}

func TestAPendingMutationOutlivesAColumnThatIsWidenedAndDropped(t *testing.T) {
	for wider, value := range map[string]string{"int64": "5000000000", "float64": "0.5", "decimal(20,2)": "0.25"} {
		t.Run(wider, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, withColumns("id int64, n int32"))
			c.insert(c.nodes[0], `{"id":1,"n":1}`+"\n"+`{"id":3,"n":3}`)
			noMerges := c.hold(mergeReads)
			c.deleteWhere(c.nodes[0], "n = 3")
			c.alter(c.nodes[1], report.AlterRequest{WidenColumns: []string{"n " + wider}})
			c.insert(c.nodes[2], `{"id":2,"n":`+value+`}`)
			c.alter(c.nodes[0], report.AlterRequest{DropColumns: []string{"n"}})
			const want = "{\"id\":1}\n{\"id\":2}\n"
			c.expect(want)
			noMerges.lift()
			c.merge()
			c.expectStored(want)
		})
	}
}

func TestAnUpdateThatFailsOnARacingRowLeavesItAndEnds(t *testing.T) {
	t.Parallel()
	c := newCluster(t, withColumns("id int64, n int64"))
	c.insert(c.nodes[0], `{"id":1,"n":4}`)
	divide := func() error {
		_, err := c.nodes[0].Update(c.ctx, write, report.UpdateRequest{Set: []string{"n = 100 / n"}, Where: "true"})
		return err
	}
	held := c.hold(once(appends("mutate")))
	updated := c.background(divide)
	c.until("the update has been tried on the rows", held.sprung)
	c.insert(c.nodes[1], `{"id":2,"n":0}`+"\n"+`{"id":3,"n":50}`)
	held.lift()
	c.ok(updated())
	const want = "{\"id\":1,\"n\":25}\n{\"id\":2,\"n\":0}\n{\"id\":3,\"n\":2}\n"
	c.expect(want)
	if stats := c.settle(); stats.PendingMutations != 0 {
		t.Fatalf("the update is still pending: %+v", stats.Mutations)
	}
	c.refused(divide(), fault.Invalid, "nothing was updated")
	c.expectStored(want)
}

func TestFilesRefusesUntilAMerge(t *testing.T) {
	for says, change := range map[string]func(c *cluster){
		"deleted rows":       func(c *cluster) { c.deleteKeys(c.nodes[1], rows([]int{5})) },
		"hold deleted":       func(c *cluster) { c.deleteWhere(c.nodes[1], "id = 5") },
		"before an update":   func(c *cluster) { c.update(c.nodes[1], "v = 'new'", "id = 5") },
		"superseded":         func(c *cluster) { c.insert(c.nodes[1], `{"id":5,"v":"new"}`) },
		"dropped or renamed": func(c *cluster) { c.alter(c.nodes[1], report.AlterRequest{DropColumns: []string{"v"}}) },
	} {
		t.Run(says, func(t *testing.T) {
			t.Parallel()
			d := plain()
			d.Upsert = true
			c := newCluster(t, d)
			c.fill(100, 1)
			files := func() error { _, err := c.nodes[2].Files(c.ctx, table, false); return err }
			c.ok(files())
			noMerges := c.hold(mergeReads)
			change(c)
			c.refused(files(), fault.Conflict, says, "sinter merge")
			want, err := c.read(c.nodes[0], everything)
			c.ok(err)
			noMerges.lift()
			c.merge()
			c.ok(files())
			c.expectStored(want)
		})
	}
}

func TestThePastCanBeReadOnlyWithinRetention(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	all := c.fill(100, 2)
	position, then := fmt.Sprint(c.stats().Position), time.Now().Format(time.RFC3339Nano)
	c.deleteWhere(c.nodes[1], "id < 50")
	c.merge()
	at := func(when string) (string, error) {
		return c.read(c.nodes[2], scan.Query{At: when, Limit: scan.NoLimit})
	}
	for _, when := range []string{position, then} {
		got, err := at(when)
		c.ok(err)
		c.same("the scan at "+when, got, rows(all))
	}
	_, err := at("-2h")
	c.refused(err, fault.Invalid, "retention of 1h")
	_, err = at("9999")
	c.refused(err, fault.Invalid, "no position 9999")

	c.configure("retention=0s")
	c.until("the old objects have been collected", func() bool { return c.stats().RetiredObjects == 0 })
	c.configure("retention=1h") // which cannot bring them back
	for _, when := range []string{position, then} {
		_, err := at(when)
		c.refused(err, fault.Invalid, "older than the table's retention")
	}
}

func TestALongScanKeepsItsObjects(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("target_object_size=64KiB"))
	want := rows(c.fill(100_000, 2)) // well beyond what a scan reads ahead
	c.merge()
	got := c.interrupted(c.nodes[1], func() {
		c.changed(c.nodes[0].Truncate(c.ctx, write, report.TruncateRequest{}))
		// What was retired before the scan and what is retired under it come of age at once.
		c.configure("retention=0s")
		c.until("the collector has run", func() bool { return len(c.entries("collect")) > 0 })
	})
	c.same("the scan", got, want)
	c.until("the objects have gone after the scan", c.onlyLiveObjects)
}

// readsOf matches reads of the objects at these paths.
func readsOf(paths []string) match {
	return func(c call) bool {
		return slices.ContainsFunc(paths, func(path string) bool { return c.is(objstore.OpRead, filepath.Base(path)) })
	}
}

func TestObjectsThatTheZonemapRulesOutAreNotRead(t *testing.T) {
	t.Parallel()
	eachDelete(t, func(t *testing.T, remove func(*cluster, *node, ...int)) {
		c := newCluster(t, plain("target_object_size=64KiB"))
		all := c.fill(20_000, 2)
		c.merge()
		before := c.objects()
		if len(before) < 3 {
			t.Fatalf("the table has only %d objects", len(before))
		}
		first, others := c.count(readsOf(before[:1])), c.count(readsOf(before[1:]))
		remove(c, c.nodes[1], 5, 6)
		c.update(c.nodes[2], "v = v || ''", "id = 7")
		got, err := c.read(c.nodes[0], scan.Query{Where: "id < 9", Limit: scan.NoLimit})
		c.ok(err)
		c.same("the scan", got, rows(except(all[:9], 5, 6)))
		c.merge()
		if after := c.objects(); !first.sprung() || others.sprung() || !slices.Equal(after[len(after)-len(before)+1:], before[1:]) {
			t.Fatalf("%d reads of other objects turned %q into %q", others.caught.Load(), before, after)
		}
		c.expectStored(rows(except(all, 5, 6)))
	})
}

func aged(id int, age time.Duration) string {
	return fmt.Sprintf("{\"id\":%d,\"ts\":%q}\n", id, time.Now().Add(-age).UTC().Format("2006-01-02T15:04:05"))
}

func (c *cluster) expectIDs(where string, want ...int) {
	c.Helper()
	got, err := c.read(c.nodes[0], scan.Query{Where: where, Columns: []string{"id"}, Limit: scan.NoLimit})
	c.ok(err)
	var text strings.Builder
	for _, id := range want {
		fmt.Fprintf(&text, "{\"id\":%d}\n", id)
	}
	c.same("the scan", got, text.String())
}

func TestExpiredObjectsAreDroppedUnread(t *testing.T) {
	t.Parallel()
	c := newCluster(t, withColumns("id int64, ts timestamp", "ttl=ts+1d"))
	c.insert(c.nodes[0], aged(1, 50*time.Hour)+aged(9, 60*time.Hour))
	reads := c.count(readsOf(c.objects()))
	c.insert(c.nodes[1], aged(2, 50*time.Hour)+aged(3, time.Hour)+`{"id":4}`)
	if stats := c.settle(); stats.Rows != 2 || reads.sprung() {
		t.Fatalf("%d rows are left after %d reads of the expired object, want 2 after none", stats.Rows, reads.caught.Load())
	}
	c.expectIDs("", 3, 4)
}

func TestSettleExpiresRowsThatAPendingUpdateMadeOld(t *testing.T) {
	t.Parallel()
	c := newCluster(t, withColumns("id int64, ts timestamp", "ttl=ts+1d"))
	c.insert(c.nodes[0], aged(1, time.Hour)+aged(2, time.Hour))
	noMerges := c.hold(mergeReads)
	c.update(c.nodes[1], "ts = '2001-01-01'", "id = 1")
	settled := c.settleLater()
	c.until("the settle has been asked for", func() bool { return len(c.entries("settle")) > 0 })
	noMerges.lift()
	c.ok(settled())
	c.expectIDs("", 2)
}

func TestAnExpiryPlannedUnderAnOldTTLDeletesNothing(t *testing.T) {
	t.Parallel()
	c := newCluster(t, withColumns("id int64, ts timestamp", "ttl=ts+1d"))
	c.insert(c.nodes[0], aged(1, 50*time.Hour))
	held := c.hold(once(appends("mutate")))
	c.configure("auto_merge=on")
	c.until("an expiry is on its way", held.sprung)
	slow := held.first.Load()
	c.alter(c.live(slow)[0], report.AlterRequest{Settings: settings("ttl=ts+365d")})
	c.insert(c.live(slow)[0], aged(2, 50*time.Hour))
	held.lift()
	c.insert(slow, aged(3, 0)) // it queues behind the expiry
	c.expectIDs("id > 1", 2, 3)
}
