package oplog

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

func TestWrongStoreOrEtcdIsRefused(t *testing.T) {
	w, taken, empty := newWorld(t), newWorld(t), newWorld(t)
	w.node("r1")
	taken.node("r1")
	for _, other := range []*world{taken, empty} {
		_, err := w.connect("r2", w.prefix, other.url)
		w.refused(err, fault.Conflict, w.url, other.url, "--store")
		_, err = w.connect("r2", other.prefix, w.url)
		w.refused(err, fault.Conflict, w.url, "--etcd")
	}
	if keys, objects := empty.keys(empty.prefix), empty.objects(""); keys != 0 || len(objects) != 0 {
		t.Errorf("the refusals left %d keys and the objects %q", keys, objects)
	}
	w.ok(w.node("r2").Ping(w.ctx))
}

func TestEmptiedStoreIsRefused(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	w.ok(w.store.Delete(w.ctx, markerKey))
	_, err := w.connect("r2", w.prefix, w.url)
	w.refused(err, fault.Conflict, w.url)
	w.refused(n.Ping(w.ctx), fault.Unavailable, markerKey)
}

func TestTrailingSlashesSpellTheSameCluster(t *testing.T) {
	w := newWorld(t)
	l := w.open(w.node("r1"), "events")
	n, err := w.connect("r2", w.prefix+"/", w.url+"/")
	w.ok(err)
	if got := w.open(n, "events").Table(); got != l.Table() {
		t.Fatalf("got %v, want %v", got, l.Table())
	}
}

func TestReplicasStartAndCreateAtOnce(t *testing.T) {
	w := newWorld(t)
	definition := w.definition("id int64")
	tables, created := make([]parts.Table, 6), make([]bool, 6)
	var wg sync.WaitGroup
	for i := range tables {
		wg.Go(func() {
			n, err := w.connect(parts.Replica(fmt.Sprint("r", i)), w.prefix, w.url)
			if err == nil {
				tables[i], created[i], err = n.Create(w.ctx, "events", definition)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if ids, makers := slices.Compact(tables), slices.DeleteFunc(created, func(made bool) bool { return !made }); len(ids) != 1 || len(makers) != 1 {
		t.Fatalf("%d replicas created the tables %v", len(makers), ids)
	}
}

func TestStartFinishesAPairingThatCrashed(t *testing.T) {
	for _, markerWritten := range []bool{false, true} {
		w := newWorld(t)
		w.put(w.prefix+"/cluster", encode(identity{Format: format, ID: "id", Store: w.store.URL("")}))
		if markerWritten {
			w.ok(w.store.Put(w.ctx, markerKey, []byte(encode(identity{Format: format, ID: "id"}))))
		}
		w.ok(w.node("r1").Ping(w.ctx))
	}
}

func TestNewerOrForeignIdentityIsRefused(t *testing.T) {
	for value, class := range map[string]fault.Class{`{"format":999,"id":"x"}`: fault.TooNew, `{}`: fault.Corrupt, `?`: fault.Corrupt} {
		w := newWorld(t)
		w.put(w.prefix+"/cluster", value)
		_, err := w.connect("r1", w.prefix, w.url)
		w.refused(err, class, w.prefix+"/cluster")

		w = newWorld(t)
		w.ok(w.store.Put(w.ctx, markerKey, []byte(value)))
		_, err = w.connect("r1", w.prefix, w.url)
		w.refused(err, class, markerKey)
	}
}

func TestOneTableNameIsAPrefixOfAnother(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	long, short := w.appending(n), w.open(n, "event")
	w.run(short.Run)
	w.append(long, insert("long"))
	w.append(short, insert("short"))
	w.holds(short, "short")
	w.ok(n.Drop(w.ctx, short.Table()))
	w.holds(long, "long")
	tables, err := n.Tables(w.ctx)
	w.ok(err)
	if !slices.Equal(tables, []parts.Table{long.Table()}) {
		t.Errorf("the tables are %v", tables)
	}
	_, err = n.Lookup(w.ctx, "event")
	w.refused(err, fault.NotFound, `"event"`)
}

func TestBadTableNameIsRefused(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	for _, name := range []string{"", "..", "a/b", "a\nb"} {
		_, _, err := n.Create(w.ctx, name, w.definition("id int64"))
		w.refused(err, fault.Invalid)
		_, err = n.Lookup(w.ctx, name)
		w.refused(err, fault.Invalid)
	}
}

func TestDropAndCreateAgain(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	old := w.running(n)
	w.fill(old, 2)
	w.ok(n.Drop(w.ctx, old.Table()))
	l := w.running(n)
	w.refused(<-begin(w.ctx, old, insert("never")), fault.NotFound, "dropped")
	w.ok(n.Drop(w.ctx, old.Table())) // a late repeat leaves the new table alone
	w.holds(l, w.fill(l, 1)...)
	if l.Table().Folder() == old.Table().Folder() || w.keys(string(old.keys)) != 0 {
		t.Error("the tables share a folder, or the old log is still there")
	}
	dropped, err := n.Dropped(w.ctx)
	w.ok(err)
	if len(dropped) != 1 || dropped[0].Table != old.Table() {
		t.Fatalf("the dropped tables are %v", dropped)
	}
	w.ok(n.Forget(w.ctx, old.Table().ID))
	if dropped, err = n.Dropped(w.ctx); err != nil || len(dropped) > 0 {
		t.Errorf("the table has not been forgotten: %v, %v", dropped, err)
	}
	trace, err := w.etcd.Get(w.ctx, n.droppedKey(old.Table().ID))
	w.ok(err)
	_, err = w.etcd.Revoke(w.ctx, clientv3.LeaseID(trace.Kvs[0].Lease)) // as etcd does when its time is up
	if w.ok(err); w.keys(n.droppedKey("")) != 0 {
		t.Error("a trace of the table is left")
	}
}

func TestCreateWithALostReplyAndALateRepeat(t *testing.T) {
	for _, forgotten := range []bool{false, true} { // at once, by a replica whose clock is far ahead
		t.Run(fmt.Sprint("forgotten=", forgotten), func(t *testing.T) {
			w := newWorld(t)
			n := w.node("r1")
			arrived, resume := w.hold(n)
			resume(loseReply)
			table, created, err := n.Create(w.ctx, "events", w.definition("id int64"))
			if err != nil || !created {
				t.Fatalf("created %v: %v", created, err)
			}
			if w.ok(n.Drop(w.ctx, table)); forgotten {
				w.ok(n.Forget(w.ctx, table.ID))
			}
			_, err = arrived()()
			w.ok(err)
			_, err = n.Lookup(w.ctx, "events")
			w.refused(err, fault.NotFound)
		})
	}
}

func TestLargeCreateThatLosesLeavesItsFolderToBePurged(t *testing.T) {
	w := newWorld(t)
	w.limits.inlineBytes = 0
	n := w.node("r1")
	live := w.open(n, "events").Table()
	w.open(n, "events")
	dropped, err := n.Dropped(w.ctx)
	w.ok(err)
	if len(dropped) != 1 || dropped[0].ID == live.ID || len(w.objects(dropped[0].Folder())) != 1 {
		t.Fatalf("%v is live and %v to be purged; the store has %q", live, dropped, w.objects(""))
	}
}

func TestRequestsPastEtcdLimitsAreRejectedForCertain(t *testing.T) {
	w := newWorld(t)
	var many []clientv3.Op
	for i := range 129 {
		many = append(many, clientv3.OpPut(fmt.Sprint(w.prefix, "/", i), ""))
	}
	for name, ops := range map[string][]clientv3.Op{
		"1.5 MiB":        {clientv3.OpPut(w.prefix, strings.Repeat("x", 3<<19))},
		"129 operations": many,
		"one key twice":  {many[0], many[0]},
		"ended lease":    {clientv3.OpPut(w.prefix, "", clientv3.WithLease(1))},
	} {
		if _, err := w.etcd.Txn(w.ctx).Then(ops...).Commit(); !rejected(err) || w.keys(w.prefix) != 0 {
			t.Errorf("%s: got %v, and %d keys", name, err, w.keys(w.prefix))
		}
	}
}

func TestAStartFindsALateWriteToAForgottenTable(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	table := w.open(n, "events").Table()
	w.ok(errors.Join(n.Drop(w.ctx, table), n.MarkDropped(w.ctx, table), n.Forget(w.ctx, table.ID)))
	w.ok(n.store.Put(w.ctx, table.StoreKey(checkpointKey(1)), []byte("late")))
	if dropped, err := w.node("r2").Dropped(w.ctx); err != nil || len(dropped) != 1 || dropped[0].Table != table {
		t.Fatalf("the tables to be purged are %v, %v", dropped, err)
	}
}
