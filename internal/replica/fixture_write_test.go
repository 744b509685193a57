package replica_test

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

var writeFixture = flag.Bool("write-fixture", false, "write "+fixture+" anew, which is only right before its format is released")

const (
	// fixtureFolder is where the fixture is written. Iceberg's files hold their own URLs, and this one is the same on
	// every Linux machine.
	fixtureFolder = "/proc/self/cwd/sinter-data"
	keyedRow      = `{"id":0,"p":7,"v":"keyed"}`
	never         = "2000000h"
)

// chronicle changes the fixture's table, and keeps apart from it what the rows should then be.
type chronicle struct {
	*cluster
	values map[int]string // of the rows that are left, by id; all are in partition 0
}

// TestWriteFixture does nothing without its flag:
//
//	go test ./internal/replica -run TestWriteFixture -write-fixture
func TestWriteFixture(t *testing.T) {
	if !*writeFixture {
		t.Skip("it only runs with -write-fixture")
	}
	target, _ := filepath.Abs(fixture)
	machine := t.TempDir()
	t.Chdir(machine)
	c := chronicle{alone(t, fixtureFolder), map[int]string{}}
	c.ok(os.Mkdir(c.dir, 0o750))
	// Otherwise the replica would be named after this machine.
	c.ok(os.WriteFile(filepath.Join(c.dir, "replica.json"), []byte(`{"format":1,"disk":"fixturefixture22","name":"fixture"}`+"\n"), 0o600))
	c.ok(c.startAlone())
	definition := plain("iceberg=on", "iceberg_interval=10ms", "iceberg_max_lag="+never, "upload_idle="+never, "upload_max_age="+never,
		"tombstone_age="+never, "purge_after="+never, "max_merge_parts=3")
	definition.Columns, definition.PartitionBy = "id int64, p int32, v string", "p"
	_, err := c.nodes[0].Create(c.ctx, table, definition)
	c.ok(err)

	c.everything(0, "packed in the snapshot")
	c.directly(func(l *oplog.Log) {
		c.append(l, manyReceipts("early"))
		for l.State().Snapshot().Position == 0 {
			c.append(l, parts.Entry{Settle: &parts.Settle{Partition: "none"}})
		}
	})
	c.everything(1000, "in an entry")
	_, err = c.nodes[0].Create(c.ctx, "empty", report.Definition{Unordered: true})
	c.ok(err)
	c.alter(c.nodes[0], report.AlterRequest{AddColumns: []string{"more int64"}})
	c.directly(func(l *oplog.Log) {
		c.append(l, manyReceipts("late"))
		c.checkKinds(l)
	})

	var want strings.Builder
	for _, id := range slices.Sorted(maps.Keys(c.values)) {
		fmt.Fprintf(&want, "{\"id\":%d,\"p\":0,\"v\":%q,\"more\":null}\n", id, c.values[id])
	}
	c.expect(want.String())
	c.nodes[0].stop()
	c.ok(os.WriteFile(filepath.Join(c.dir, "rows.ndjson"), []byte(want.String()), 0o600))
	if paths := filesWith(c.dir, machine); len(paths) > 0 {
		t.Fatalf("%q hold a path of this machine", paths)
	}
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	c.ok(errors.Join(archive.AddFS(os.DirFS(c.dir)), archive.Close(), os.MkdirAll(filepath.Dir(target), 0o750), os.WriteFile(target, packed.Bytes(), 0o600)))
}

// put inserts every other id of a range, so that two such parts overlap.
func (c chronicle) put(partition, from, to int) {
	var text strings.Builder
	for _, id := range ids(from, to, 2) {
		fmt.Fprintf(&text, "{\"id\":%d,\"p\":%d,\"v\":\"row %[1]d\"}\n", id, partition)
		if partition == 0 {
			c.values[id] = fmt.Sprint("row ", id)
		}
	}
	c.insert(c.nodes[0], text.String())
}

func (c chronicle) remove(id int) {
	c.deleteKeys(c.nodes[0], fmt.Sprintf(`{"id":%d}`, id))
	delete(c.values, id)
}

// everything does all that a table can have done to it, with ids from one on. It leaves a materialized part, a pending
// tombstone and retired parts.
func (c chronicle) everything(from int, key string) {
	n := c.nodes[0]
	c.configure("retention=0s", "iceberg_retention=0s", "auto_merge=off")
	c.sendKeyed(key, keyedRow)
	c.changed(n.Truncate(c.ctx, write, report.TruncateRequest{Partition: "7"}))
	c.put(0, from, from+100)
	c.put(0, from+1, from+100)
	detached, err := n.Detach(c.ctx, write, report.DetachRequest{Partition: "0"})
	c.ok(err)
	_, err = n.Attach(c.ctx, table, report.AttachRequest{Sources: []string{detached.Folder}})
	c.ok(err)
	c.put(9, 0, 1)
	lost := c.objects()[len(c.objects())-1]
	c.ok(os.Remove(lost))
	c.changed(n.Discard(c.ctx, write, report.DiscardRequest{Object: lost}))

	c.update(n, "v = 'updated'", fmt.Sprint("id = ", from+10))
	c.values[from+10] = "updated"
	c.deleteWhere(n, fmt.Sprint("id = ", from+11))
	delete(c.values, from+11)
	_, err = n.Merge(c.ctx, table, report.MergeRequest{Major: true, Full: true})
	c.ok(err)
	c.settle()
	c.leave(c.folder(table), parts.ObjectKey(parts.Position(c.stats().Position), oplog.NewID()), 0)
	c.until("something has been collected", func() bool { c.gc(n, sweepAll); return c.stats().RetiredObjects == 0 })

	c.configure("retention="+never, "iceberg_retention="+never)
	c.put(0, from+100, from+200)
	c.put(0, from+101, from+200)
	c.merge()
	c.settle()
	for id := range 3 {
		c.remove(from + 20 + id)
	}
	for i := range 3 {
		c.put(0, from+200+i%2+i/2*100, from+300+i/2*100)
	}
	c.directly(func(l *oplog.Log) {
		// A replica proposes a merge and dies, and another takes it over and gives it up.
		set := l.State().Set("0")
		merge := parts.Merge{Sources: []parts.Name{set.Normal[len(set.Normal)-1].Name}, Seen: l.State().Position(), Version: l.State().LastChange(), Holder: "dead"}
		added := c.append(l, parts.Entry{AddVolatile: &parts.AddVolatile{Merge: merge}}).Position()
		c.append(l, parts.Entry{TakeVolatile: &parts.TakeVolatile{Name: merge.Result(), From: "dead"}})
		c.append(l, parts.Entry{DropVolatile: &parts.DropVolatile{Name: merge.Result(), Added: added}})
	})
	c.configure("auto_merge=on")
	c.until("the tombstones are one, and so are the parts", func() bool {
		list := c.parts(c.nodes[0])
		return c.stats().Tombstones == 1 && slices.ContainsFunc(list, func(p report.Part) bool { return p.State == "materialized" }) &&
			!slices.ContainsFunc(list, func(p report.Part) bool { return p.State == "volatile" })
	})
	c.configure("auto_merge=off")
}

// manyReceipts is an entry that is too large for etcd, and that fills a page of receipts.
func manyReceipts(prefix string) parts.Entry {
	entry := parts.Entry{Settle: &parts.Settle{Partition: "none"}}
	for i := range 1000 {
		entry.Receipts = append(entry.Receipts, parts.Receipt{Token: fmt.Sprintf("%s-%030d", prefix, i), Digest: "digest", Rows: 1})
	}
	return entry
}

// directly stops the replica for a while, to append what a lone replica would not.
func (c chronicle) directly(use func(*oplog.Log)) {
	c.nodes[0].stop()
	c.withEtcd(func(client *clientv3.Client) {
		store, err := objstore.Open(c.ctx, objstore.Config{URL: "file://" + c.storeDir()})
		c.ok(err)
		shared, err := oplog.Connect(c.ctx, oplog.Config{Etcd: client, Store: store, Replica: "other", StoreBeside: true, Logger: slog.New(slog.DiscardHandler)})
		c.ok(err)
		id, err := shared.Lookup(c.ctx, table)
		c.ok(err)
		l, err := shared.Open(c.ctx, id)
		c.ok(err)
		running, stop := context.WithCancel(c.ctx)
		var loops sync.WaitGroup
		defer loops.Wait()
		defer stop()
		loops.Go(func() { l.Run(running) })
		use(l)
	})
	c.ok(c.startAlone())
}

func (c chronicle) append(l *oplog.Log, entry parts.Entry) *parts.State {
	c.Helper()
	state, err := l.Append(c.ctx, entry)
	c.ok(err)
	return state
}

// checkKinds wants an entry of every kind after the snapshot. The table "empty" has the one that creates.
func (c chronicle) checkKinds(l *oplog.Log) {
	state := l.State()
	_, entries, err := l.Tail(c.ctx, int(state.Position()-state.Snapshot().Position))
	c.ok(err)
	for field := range reflect.TypeFor[parts.Entry]().Fields() {
		has := func(e *parts.Entry) bool { return !reflect.ValueOf(*e).FieldByIndex(field.Index).IsZero() }
		if (field.Type.Kind() == reflect.Pointer && field.Name != "Create" || field.Name == "Stored") && !slices.ContainsFunc(entries, has) {
			c.Fatalf("no entry after the snapshot has %s", field.Name)
		}
	}
}
