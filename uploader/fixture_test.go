package uploader_test

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/goleak"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
	"github.com/sinter-io/sinter/uploader"
)

var server *etcd.Server

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "uploader")
	if err == nil {
		server, err = etcd.Embed(context.Background(), dir)
	}
	if err != nil {
		panic(err)
	}
	code := m.Run()
	server.Close()
	if err := errors.Join(os.RemoveAll(dir), goleak.Find()); err != nil && code == 0 {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

// disk holds one part in real files.
type disk struct {
	dir      string
	manifest parts.Manifest
	lost     bool
	readers  atomic.Int64
	damage   error
}

func (d *disk) Acquire(*parts.Part) (parts.Manifest, string, func(error), bool) {
	if d.lost {
		return parts.Manifest{}, "", nil, false
	}
	d.readers.Add(1)
	return d.manifest, d.dir, func(damage error) { d.readers.Add(-1); d.damage = damage }, true
}

// trap decides what becomes of a transaction.
type trap func(commit func() (*clientv3.TxnResponse, error)) (*clientv3.TxnResponse, error)

// trappedKV hands each transaction that has a comparison to the next trap, if there is one.
type trappedKV struct {
	clientv3.KV
	traps chan trap
}

func (kv trappedKV) Txn(ctx context.Context) clientv3.Txn {
	return &trappedTxn{Txn: kv.KV.Txn(context.WithoutCancel(ctx)), traps: kv.traps}
}

type trappedTxn struct {
	clientv3.Txn
	traps    chan trap
	compares bool
}

func (t *trappedTxn) If(when ...clientv3.Cmp) clientv3.Txn {
	t.Txn, t.compares = t.Txn.If(when...), len(when) > 0
	return t
}
func (t *trappedTxn) Then(ops ...clientv3.Op) clientv3.Txn { t.Txn = t.Txn.Then(ops...); return t }
func (t *trappedTxn) Else(ops ...clientv3.Op) clientv3.Txn { t.Txn = t.Txn.Else(ops...); return t }

func (t *trappedTxn) Commit() (*clientv3.TxnResponse, error) {
	if t.compares && len(t.traps) > 0 {
		return (<-t.traps)(t.Txn.Commit)
	}
	return t.Txn.Commit()
}

// rig is a table with three inserts, whose merge r1 has materialized: two local files, and the third object carried.
type rig struct {
	*testing.T
	ctx   context.Context
	log   *oplog.Log
	peer  *oplog.Log // of r2
	store *objstore.Store
	disk  *disk
	part  *parts.Part
	traps chan trap
	// onPut runs before the nth put of the uploader, counted from 1, and may fail it.
	onPut func(ctx context.Context, n int) error
	puts  []string
	*uploader.Uploader
}

var (
	inserted = []string{"first", "second", "third"} // the keys and the contents of the inserts' objects
	merged   = []string{"merged 0", "merged 1", "third"}
)

func object(key, contents string) parts.Object {
	return parts.Object{
		Key: key, Size: parts.Size{Rows: 1, Bytes: int64(len(contents))},
		Checksum: crc32.Checksum([]byte(contents), crc32.MakeTable(crc32.Castagnoli)),
	}
}

func newRig(t *testing.T) *rig {
	url, prefix, logger := "file://"+t.TempDir(), "/"+oplog.NewID(), slog.New(slog.DiscardHandler)
	r := &rig{T: t, disk: &disk{dir: t.TempDir()}, traps: make(chan trap, 4)}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	client := server.Client()
	var loops sync.WaitGroup
	t.Cleanup(func() { cancel(); loops.Wait(); _ = client.Close() })
	client.KV, r.ctx = trappedKV{client.KV, r.traps}, ctx
	var err error
	r.store, err = objstore.Open(ctx, objstore.Config{URL: url, Intercept: holdCheckpoints})
	r.ok(err)
	columns, err := schema.ParseColumns("id int64")
	r.ok(err)
	open := func(name parts.Replica) *oplog.Log {
		cluster, err := oplog.Connect(ctx, oplog.Config{Etcd: client, Prefix: prefix, Store: r.store, Replica: name, Logger: logger})
		r.ok(err)
		table, _, err := cluster.Create(ctx, "events", parts.Definition{Key: schema.Key{{Name: "id"}}, Schema: columns.WithIDs()})
		r.ok(err)
		log, err := cluster.Open(ctx, table)
		r.ok(err)
		loops.Go(func() { log.Run(ctx) })
		return log
	}
	r.log, r.peer = open("r1"), open("r2")

	var sources []parts.Name
	for i, key := range inserted {
		r.ok(r.store.Put(ctx, r.log.Table().StoreKey(key), []byte(key)))
		block := []parts.NewPart{{Partition: "all", Objects: []parts.Object{object(key, key)}}}
		sources = append(sources, r.append(r.log, parts.Entry{Insert: &parts.Insert{Blocks: [][]parts.NewPart{block}}}).Set("all").Active()[i].Name)
	}
	r.part = r.propose(sources...)
	for i, contents := range merged[:2] {
		r.ok(os.WriteFile(r.file(i), []byte(contents), 0o600))
		r.disk.manifest.Objects = append(r.disk.manifest.Objects, object(filepath.Base(r.file(i)), contents))
	}
	r.disk.manifest.Objects, r.disk.manifest.Carried = append(r.disk.manifest.Objects, object("third", "third")), []string{"third"}

	faulty, err := objstore.Open(ctx, objstore.Config{URL: url, Intercept: r.intercept})
	r.ok(err)
	r.Uploader = uploader.New(uploader.Config{Self: "r1", Log: r.log, Store: faulty, Disk: r.disk, Logger: logger})
	t.Cleanup(func() { cancel(); r.Wait() })
	return r
}

// holdCheckpoints stops the one that a log writes after some seconds. It would add an object, and spring a trap.
func holdCheckpoints(ctx context.Context, op objstore.Op, key string, call func() error) error {
	if op == objstore.OpPut && strings.Contains(key, oplog.CheckpointFolder) {
		<-ctx.Done()
		return ctx.Err()
	}
	return call()
}

func (r *rig) intercept(ctx context.Context, op objstore.Op, key string, call func() error) error {
	if op == objstore.OpPut {
		if r.puts = append(r.puts, key); r.onPut != nil {
			if err := r.onPut(ctx, len(r.puts)); err != nil {
				return err
			}
		}
	}
	return call()
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) await(signal <-chan struct{}) {
	r.Helper()
	select {
	case <-signal:
	case <-r.ctx.Done():
		r.Fatal("timed out")
	}
}

func (r *rig) file(i int) string { return filepath.Join(r.disk.dir, fmt.Sprint(i, ".parquet")) }

func (r *rig) append(log *oplog.Log, entry parts.Entry) *parts.State {
	r.Helper()
	state, err := log.Append(r.ctx, entry)
	r.ok(err)
	return state
}

func (r *rig) propose(sources ...parts.Name) *parts.Part {
	proposal := parts.AddVolatile{Merge: parts.Merge{Sources: sources, Holder: "r1", Seen: r.log.State().Position()}}
	return r.append(r.log, parts.Entry{AddVolatile: &proposal}).Set("all").Active()[0]
}

// view is the head of the log, with the part and any others materialized on r1.
func (r *rig) view(others ...*parts.Part) parts.View {
	r.Helper()
	state, err := r.log.Sync(r.ctx)
	r.ok(err)
	var copies []parts.Copy
	for _, p := range append(others, r.part) {
		copies = append(copies, parts.Copy{Name: p.Name, Added: p.Added, Replica: "r1"})
	}
	return parts.NewView(state, "r1", copies)
}

func (r *rig) start(ctx context.Context) {
	r.Reconcile(ctx, r.view(), []scheduler.Upload{{Part: r.part, Reason: "settle"}})
}

// pauseAt stops the nth put until resume is called or the put is cancelled. reached waits for it.
func (r *rig) pauseAt(nth int) (reached, resume func()) {
	there, resumed := make(chan struct{}), make(chan struct{})
	r.onPut = func(ctx context.Context, n int) error {
		if n == nth {
			close(there)
			select {
			case <-resumed:
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	}
	return func() { r.await(there) }, func() { close(resumed) }
}

// ends waits for the uploads. It wants the table to read as live, and the store to have just stored objects of it.
func (r *rig) ends(live []string, stored int) {
	r.Helper()
	r.Wait()
	var got []string
	for _, p := range r.view().Set("all").Normal {
		for _, o := range p.Objects {
			contents, err := r.store.Get(r.ctx, r.log.Table().StoreKey(o.Key))
			r.ok(err)
			got = append(got, string(contents))
		}
	}
	if !slices.Equal(got, live) {
		r.Errorf("the table reads as %q, want %q", got, live)
	}
	var keys []string
	for info, err := range r.store.List(r.ctx, r.log.Table().Folder()) {
		r.ok(err)
		keys = append(keys, info.Key)
	}
	if len(keys) != stored {
		r.Errorf("the store has %q, want %d objects", keys, stored)
	}
	if readers, problems := r.disk.readers.Load(), r.Problems(); readers != 0 || len(problems) != 0 {
		r.Errorf("%d readers and the problems %v are left", readers, problems)
	}
}
