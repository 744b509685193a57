package replica_test

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/recovery"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
)

// copyTree adds the files of one folder to another, as a tool for backups does. Links stay links.
func (c *cluster) copyTree(from, to string) {
	c.Helper()
	c.ok(errors.Join(os.MkdirAll(to, 0o750), exec.Command("cp", "-a", from+"/.", to).Run()))
}

func (c *cluster) collectAll() {
	c.Helper()
	c.until("all that is retired has been collected", func() bool {
		c.gc(c.nodes[0], report.GCRequest{})
		return c.onlyLiveObjects()
	})
}

func TestAnObjectThatTwoRecoveriesOfferIsTakenOnce(t *testing.T) {
	c := newCluster(t, plain())
	frozen := c.fail(checkpoints, errDenied)
	c.sendKeyed("a", rows(ids(0, 10, 1)))
	c.stopAll()
	c.emptyEtcd()
	frozen.lift()
	ctx, kill := context.WithCancel(c.ctx)
	defer kill()
	cfg := c.config(c.prefix())
	cfg.Store.Intercept = func(_ context.Context, op objstore.Op, key string, call func() error) error {
		if op == objstore.OpPut && strings.HasSuffix(key, "report.json") {
			defer kill()
		}
		return call()
	}
	if _, err := replica.Recover(ctx, cfg, recovery.Options{}); err == nil {
		t.Fatal("the first recovery was not cut short")
	}
	second := c.recover()
	c.takeOffer(second)
	earlier := strings.TrimSuffix(second.Earlier[0], "report.json") + table
	again, err := c.nodes[0].Attach(c.ctx, table, report.AttachRequest{Sources: []string{earlier}})
	if c.ok(err); again.Skipped != 1 {
		t.Errorf("the earlier offer gave %+v", again)
	}
	c.expect(rows(ids(0, 10, 1)))
}

func TestCollectedInsertsThatABackupBringsBackAreNotOffered(t *testing.T) {
	c := newCluster(t, plain("retention=0s"))
	data, backup := filepath.Join(c.folder(table), "data"), filepath.Join(c.dir, "backup")
	c.fill(30, 2)
	c.copyTree(data, backup)
	c.deleteWhere(c.nodes[0], "id < 10")
	c.merge()
	c.collectAll()
	c.insert(c.nodes[0], rows([]int{30}))
	c.stopAll()
	c.copyTree(backup, data)
	if found := c.recover().Tables[0]; kindsOf(found) != "doubtful:15 doubtful:15" || found.Offer.Objects > 0 {
		t.Errorf("the objects are %q, and the offer is %+v", kindsOf(found), found.Offer)
	}
	c.expect(rows(ids(10, 31, 1)))
}

func TestAMergeThatMayBeTheOnlyCopyIsNotCalledNeedless(t *testing.T) {
	c := newCluster(t, plain("retention=0s"))
	saved, backup := filepath.Join(c.folder(table), oplog.CheckpointFolder), filepath.Join(c.dir, "backup")
	c.copyTree(saved, backup)
	c.fill(30, 2)
	c.merge()
	c.collectAll()
	c.stopAll()
	c.ok(os.RemoveAll(saved))
	c.copyTree(backup, saved)
	if found := c.recover().Tables[0]; kindsOf(found) != "doubtful:30" {
		t.Errorf("the objects are %+v", found.Newer)
	}
}

func TestOfTwoDataFoldersThatLinkToOneStoreOnlyOneHasIt(t *testing.T) {
	root := t.TempDir()
	first, second := alone(t, filepath.Join(root, "first")), alone(t, filepath.Join(root, "second"))
	store := filepath.Join(root, "store")
	first.ok(errors.Join(os.Mkdir(first.dir, 0o750), os.Mkdir(store, 0o750), os.Symlink(store, filepath.Join(first.dir, "store"))))
	first.ok(first.startAlone())
	_, err := first.nodes[0].Create(first.ctx, table, plain())
	first.ok(err)
	first.nodes[0].stop()
	first.copyTree(first.dir, second.dir)
	first.ok(first.startAlone())
	second.refused(second.startAlone(), fault.Conflict, "now belongs to another etcd")
}

func TestTheLastCheckpointOfALostTableIsTriedAgain(t *testing.T) {
	for name, mishap := range map[string]func(c *cluster, m match) *trap{
		"cut short by the shutdown": (*cluster).hold,
		"refused by the store":      func(c *cluster, m match) *trap { return c.fail(m, errDenied) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain())
			last := c.nodes[0]
			for _, n := range c.live(last) {
				n.stop()
			}
			frozen := c.fail(checkpoints, errDenied)
			c.insert(last, rows(ids(0, 30, 1)))
			c.deleteWhere(last, "id < 10") // which only a checkpoint can bring back
			// The table's own loop now rests, so the next try is the one that follows its closing.
			c.until("a checkpoint has failed", func() bool { return c.logs.with("would know less") != nil })
			first := mishap(c, once(checkpoints))
			frozen.lift()
			c.emptyEtcd()
			c.until("the last checkpoint has been tried", first.sprung)
			c.recover()
			c.expect(rows(ids(10, 30, 1)))
		})
	}
}
