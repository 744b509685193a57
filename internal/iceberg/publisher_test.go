package iceberg

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/bits"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

var server *etcd.Server

func TestMain(m *testing.M) {
	dir := must(os.MkdirTemp("", "iceberg"))
	server = must(etcd.Embed(context.Background(), dir))
	code := m.Run()
	server.Close()
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// rig is two replicas' publishers of one table.
type rig struct {
	*testing.T
	a, b    *Publisher
	onPut   func(name string) error // runs before each write of a's publisher
	mu      sync.Mutex
	footers int
}

type memoryFile struct{ bytes.Buffer }

func (*memoryFile) Close() error { return nil }

func newRig(t *testing.T) *rig {
	r, client := &rig{T: t}, server.Client()
	url, prefix, logger := "file://"+t.TempDir(), "/"+oplog.NewID(), slog.New(slog.DiscardHandler)
	var loops sync.WaitGroup
	t.Cleanup(func() { loops.Wait(); _ = client.Close() })
	definition := parts.Definition{Schema: must(schema.ParseColumns("id int64 not null")).WithIDs(), Settings: map[string]string{"iceberg": "on"}}
	var file memoryFile
	b := schema.NewBatch(definition.Schema)
	b.Rows, b.Vectors[0].Data = 1, long(7)
	must(merge.Write(merge.Job{Schema: b.Schema, Codec: "none", ObjectSize: 1 << 20, Create: func(int) (io.WriteCloser, error) { return &file, nil }},
		func(yield func(*schema.Batch, error) bool) { yield(b, nil) }))

	open := func(name parts.Replica) *Publisher {
		store := must(objstore.Open(t.Context(), objstore.Config{URL: url, Intercept: func(_ context.Context, op objstore.Op, key string, call func() error) error {
			// The log writes checkpoints at its own pace, in another goroutine.
			if name == "a" && op == objstore.OpPut && !strings.Contains(key, oplog.CheckpointFolder) && r.onPut != nil {
				if err := r.onPut(path.Base(key)); err != nil {
					return err
				}
			}
			return call()
		}}))
		cluster := must(oplog.Connect(t.Context(), oplog.Config{Etcd: client, Prefix: prefix, Store: store, Replica: name, Logger: logger}))
		table, _, err := cluster.Create(t.Context(), "t", definition)
		log := must(cluster.Open(t.Context(), must(table, err)))
		loops.Go(func() { log.Run(t.Context()) })
		return &Publisher{Log: log, Store: store, Logger: logger, Open: func(o parts.Object) object.Source {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.footers++
			return object.BytesSource(o.Key, file.Bytes())
		}}
	}
	r.a, r.b = open("a"), open("b")
	return r
}

func (r *rig) insert() {
	objects := []parts.Object{{Key: parts.ObjectKey(1, oplog.NewID()), Size: parts.Size{Rows: 1, Bytes: 1}}}
	must(r.b.Log.Append(r.Context(), parts.Entry{Insert: &parts.Insert{Blocks: [][]parts.NewPart{{{Partition: "all", Objects: objects}}}}}))
}

func (r *rig) publish(p *Publisher) error {
	state := must(p.Log.Sync(r.Context()))
	return p.Publish(r.Context(), state, state, time.Now())
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) get(key string) string {
	return string(must(r.b.Store.Get(r.Context(), r.b.Log.Table().StoreKey(key))))
}

func (r *rig) files(suffix string) (n int) {
	for info, err := range r.b.Store.List(r.Context(), r.b.Log.Table().StoreKey(Folder)) {
		if strings.HasSuffix(must(info, err).Key, suffix) {
			n++
		}
	}
	return n
}

func TestAnotherReplicaFinishesAfterACrash(t *testing.T) {
	r := newRig(t)
	r.insert()
	r.onPut = func(name string) error {
		if name == path.Base(hintKey) {
			return fault.Invalid.Errorf("crash")
		}
		return nil
	}
	if err := r.publish(r.a); err == nil {
		t.Fatal("the crash went unnoticed")
	}
	first := r.get(MetadataKey(1))
	r.insert()
	if err := r.publish(r.b); !errors.Is(err, fault.Conflict) {
		t.Fatalf("a version was published before the last was written: %v", err)
	}
	r.ok(r.b.Finish(t.Context()))
	if hint, again := r.get(hintKey), r.get(MetadataKey(1)); hint != "1" || again != first {
		t.Errorf("the hint is %q, and the file went from\n%s\nto\n%s", hint, first, again)
	}
}

func TestTheLoserOfARaceLeavesNothing(t *testing.T) {
	r := newRig(t)
	r.insert()
	r.onPut = func(string) error {
		r.onPut = nil
		return r.publish(r.b)
	}
	if err := r.publish(r.a); !errors.Is(err, fault.Conflict) || r.files(".avro") != 2 {
		t.Errorf("got %v and %d Avro files, want a conflict and the winner's 2", err, r.files(".avro"))
	}
}

func TestASlowReplicaDoesNotLeaveTheHintBehind(t *testing.T) {
	r := newRig(t)
	r.insert()
	r.onPut = func(name string) error {
		if name != path.Base(hintKey) {
			return nil
		}
		r.onPut = nil
		r.insert()
		return errors.Join(r.b.Finish(t.Context()), r.publish(r.b))
	}
	r.ok(r.publish(r.a))
	if hint := r.get(hintKey); hint != "2" {
		t.Errorf("the hint is %q, want 2", hint)
	}
}

func TestAPublishCostsItsChanges(t *testing.T) {
	const rounds = 32
	r := newRig(t)
	for i := range rounds {
		r.insert()
		r.ok(r.publish([]*Publisher{r.a, r.b}[i%3%2]))
	}
	r.ok(r.publish(r.a)) // with nothing new
	state, entries := must(r.a.Log.Sync(t.Context())), 0
	for i, s := range state.Publication().Snapshots {
		manifests := must(read[manifest](t.Context(), r.a, listKey(s.Version, s.ID)))
		if len(manifests) > bits.Len(rounds) || s.Total.Count != int64(i+1) {
			t.Errorf("snapshot %d has %d manifests and %d objects", i, len(manifests), s.Total.Count)
		}
		entries += len(must(read[entry](t.Context(), r.a, manifests[len(manifests)-1].key())))
	}
	if writes := state.Totals().Writes.Requests; writes != 4*rounds || r.footers != rounds || entries > rounds*bits.Len(rounds) {
		t.Errorf("%d publishes took %d writes, %d footers and %d manifest entries", rounds, writes, r.footers, entries)
	}
}

func TestExpirySweepsOrphansButNotWorkInProgress(t *testing.T) {
	r := newRig(t)
	for range 5 {
		r.insert()
		r.ok(r.publish(r.a))
	}
	orphan, coming := snapshotKey(3, 1, "m0"), snapshotKey(7, 1, "m0")
	for _, key := range []string{orphan, coming} {
		r.ok(r.a.Store.Put(t.Context(), r.a.Log.Table().StoreKey(key), []byte("x")))
	}
	r.ok(r.a.Expire(t.Context(), r.a.Log.State(), time.Now().Add(24*time.Hour)))
	// The last snapshot has a list, its own manifest and one of its parent's.
	got := []int{r.files(".avro"), r.files(orphan), r.files(coming), r.files(".json")}
	if list := must(r.b.listingOf(t.Context(), r.a.Log.State().Publication())); len(list) != 2 || !slices.Equal(got, []int{4, 0, 1, 2}) {
		t.Errorf("%d manifests are listed, and the Avro, orphaned, coming and metadata files number %v", len(list), got)
	}
}
