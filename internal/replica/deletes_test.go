package replica_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/report"
)

// eachDelete runs a test for both ways to delete some ids.
func eachDelete(t *testing.T, test func(t *testing.T, remove func(*cluster, *node, ...int))) {
	t.Run("by key", func(t *testing.T) {
		t.Parallel()
		test(t, func(c *cluster, n *node, list ...int) { c.deleteKeys(n, rows(list)) })
	})
	t.Run("by predicate", func(t *testing.T) {
		t.Parallel()
		test(t, func(c *cluster, n *node, list ...int) {
			c.deleteWhere(n, "id IN ("+strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", ", ")+")")
		})
	})
}

// stages each stop a merge of the whole table at one point. They return a replica that is free to append, and a
// function that lets the merge go on.
var stages = map[string]func(c *cluster) (free *node, resume func()){
	"planned": func(c *cluster) (*node, func()) { return c.mergeUpTo(once(appends("add-vpart"))) },
	"running": func(c *cluster) (*node, func()) { return c.mergeUpTo(mergeReads) },
	"materialized": func(c *cluster) (*node, func()) {
		c.configure("auto_merge=on")
		holder, _ := c.materialized()
		return c.live(holder)[0], func() {}
	},
	"uploading":  func(c *cluster) (*node, func()) { return c.mergeUpTo(once(uploads)) },
	"committing": func(c *cluster) (*node, func()) { return c.mergeUpTo(once(appends("upsert-part"))) },
}

func (c *cluster) mergeUpTo(m match) (free *node, resume func()) {
	held := c.hold(m)
	merged := c.mergeLater(c.nodes[0])
	c.until("the merge is held", held.sprung)
	return c.live(held.first.Load())[0], func() {
		held.lift()
		c.ok(merged())
	}
}

func TestRowsDeletedDuringAMergeStayGone(t *testing.T) {
	for name, reach := range stages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachDelete(t, func(t *testing.T, remove func(*cluster, *node, ...int)) {
				c := newCluster(t, plain())
				want := rows(except(c.fill(400, 4), 0, 17, 399))
				free, resume := reach(c)
				remove(c, free, 0, 17, 399)
				c.expect(want)
				resume()
				c.expect(want)
				c.settle()
				c.expect(want)
				c.merge()
				c.until("the delete has been retired", func() bool { return len(c.entries("retire-changes")) > 0 })
				c.expectStored(want)
			})
		})
	}
}

func TestAMergeInFlightCannotUndoATruncate(t *testing.T) {
	for name, reach := range stages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain("retention=0s"))
			c.fill(400, 4)
			free, resume := reach(c)
			c.changed(free.Truncate(c.ctx, write, report.TruncateRequest{}))
			want := rows([]int{3, 1000})
			c.insert(free, want)
			c.expect(want)
			resume()
			c.settle()
			c.expectStored(want)
			c.until("no file has the old rows", func() bool { return len(filesWith(c.dir, "PAR1")) == 1 })
		})
	}
}

func TestRowsStayGoneWhenTheOnlyPartWithoutThemIsLost(t *testing.T) {
	t.Parallel()
	eachDelete(t, func(t *testing.T, remove func(*cluster, *node, ...int)) {
		c := newCluster(t, plain())
		want := rows(except(c.fill(400, 4), 5, 6))
		noUploads := c.hold(uploads)
		c.configure("auto_merge=on")
		c.materialized()
		remove(c, c.nodes[1], 5, 6)
		c.mergeLater(c.nodes[1])
		var holder *node
		c.until("a local part has the delete applied", func() bool {
			var part report.Part
			holder, part = c.materialized()
			return part.Rows == 398
		})
		noMerges := c.hold(mergeReads)
		for _, n := range append(c.live(holder), holder) {
			c.wipe(n)
		}
		c.expect(want)
		noMerges.lift()
		noUploads.lift()
		c.settle()
		c.expectStored(want)
	})
}

func TestAKeyInsertedAgainSurvivesEveryMerge(t *testing.T) {
	for _, upsert := range []bool{false, true} {
		t.Run(fmt.Sprint("upsert=", upsert), func(t *testing.T) {
			t.Parallel()
			d := plain("max_merge_parts=4")
			d.Upsert = upsert
			c := newCluster(t, d)
			want := rows(except(c.fill(400, 1), 8, 9))
			c.deleteKeys(c.nodes[0], rows([]int{7, 8}))
			c.insert(c.nodes[1], rows([]int{7, 8}))
			c.deleteKeys(c.nodes[2], rows([]int{8, 10}))
			c.deleteKeys(c.nodes[0], rows([]int{9}))
			c.deleteKeys(c.nodes[1], rows([]int{10}))
			c.insert(c.nodes[2], rows([]int{10}))
			c.expect(want)

			noMerges := c.hold(mergeReads)
			c.configure("auto_merge=on")
			c.until("the tombstones are one", func() bool { return c.stats().Tombstones == 1 })
			c.expect(want)
			noMerges.lift()
			c.settle()
			c.expect(want)
			c.merge()
			c.until("the tombstone has gone", func() bool { return c.stats().Tombstones == 0 })
			c.expectStored(want)
		})
	}
}

func TestDeletingTheNewestRowUncoversNoOlderOne(t *testing.T) {
	t.Parallel()
	d := plain()
	d.Upsert = true
	c := newCluster(t, d)
	want := rows(except(c.fill(400, 1), 7))
	c.insert(c.nodes[1], `{"id":7,"v":"newest"}`)
	c.deleteWhere(c.nodes[2], "v = 'newest'")
	c.expect(want)
	c.settle()
	c.expectStored(want)
}

func TestSteadyDeletesDoNotStarveMerges(t *testing.T) {
	const total = 6000
	for name, remove := range map[string]func(c *cluster, n *node, id int) error{
		"by key": func(c *cluster, n *node, id int) error {
			_, err := c.send(n, ingest.Request{Delete: true}, rows([]int{id}))
			return err
		},
		"by predicate": func(c *cluster, n *node, id int) error {
			_, err := n.DeleteWhere(c.ctx, write, report.DeleteRequest{Where: fmt.Sprint("id = ", id)})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain("max_merge_parts=4", "purge_after=0s", "upload_idle=0s"))
			all := c.fill(total, 12)
			// The ids come from the middle, so that each delete touches every part.
			stop := c.stream(func(n *node, i int) error { return remove(c, n, 100+i%1000) })
			c.configure("auto_merge=on")
			c.until("the parts are one", func() bool { return c.stats().NormalParts == 1 })
			c.expect(rows(slices.Delete(all, 100, 100+min(stop(), 1000))))
		})
	}
}

func TestSteadyMergesDoNotStarveDeletes(t *testing.T) {
	t.Parallel()
	eachDelete(t, func(t *testing.T, remove func(*cluster, *node, ...int)) {
		c := newCluster(t, plain("auto_merge=on", "max_merge_parts=2", "purge_after=0s", "upload_max_parts=20"))
		kept := except(c.fill(400, 4), 5, 6)
		stop := c.streamRows(400)
		c.until("merges are running", func() bool { return len(c.entries("add-vpart")) > 5 })
		remove(c, c.nodes[1], 5, 6)
		c.until("the delete is written out", func() bool { s := c.stats(); return s.Tombstones+s.PendingMutations == 0 })
		c.expect(rows(append(kept, stop()...)))
	})
}

func TestDeletedValuesLeaveTheStoreAndEveryDisk(t *testing.T) {
	t.Parallel()
	eachDelete(t, func(t *testing.T, remove func(*cluster, *node, ...int)) {
		c := newCluster(t, plain("compression=none"))
		want := rows(except(c.fill(400, 4), 17))
		c.configure("auto_merge=on")
		holder, _ := c.materialized()
		if filesWith(holder.dir, valueOf(17)) == nil || filesWith(c.storeDir(), valueOf(17)) == nil {
			t.Fatal("the value cannot be found even before it is deleted")
		}
		remove(c, c.nodes[1], 17)
		c.merge()
		c.configure("retention=0s")
		c.until("no file has the value or its key", func() bool { return filesWith(c.dir, valueOf(17)) == nil && c.onlyLiveObjects() })
		c.expectStored(want)
	})
}
