package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const never = 24 * time.Hour

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// table is one table on a real etcd and a directory, with seams for faults.
type table struct {
	t     *testing.T
	etcd  *etcd.Server
	store *objstore.Store
	id    parts.Table
	log   *oplog.Log // of the first replica

	puts     atomic.Int64
	onPut    atomic.Pointer[func() error]
	onCommit atomic.Pointer[func() error] // runs after a transaction has been applied, and may lose its answer
}

func events(settings map[string]string) parts.Definition {
	return parts.Definition{
		Key: must(schema.ParseKey("id")), PartitionBy: parts.Partitioning{Column: "p"}, Settings: settings,
		Schema: must(schema.ParseColumns("id int64, p string, text string")),
	}
}

func newTable(t *testing.T, d parts.Definition) *table {
	t.Parallel()
	tb := &table{t: t, etcd: must(etcd.Embed(t.Context(), t.TempDir()))}
	t.Cleanup(tb.etcd.Close)
	tb.store = must(objstore.Open(t.Context(), objstore.Config{
		URL: "file://" + t.TempDir(),
		Intercept: func(_ context.Context, op objstore.Op, key string, call func() error) error {
			if op == objstore.OpPut && strings.HasSuffix(key, ".parquet") {
				tb.puts.Add(1)
				if hook := tb.onPut.Load(); hook != nil {
					return errors.Join(call(), (*hook)())
				}
			}
			return call()
		},
	}))
	var err error
	if tb.id, _, err = tb.connect().Create(t.Context(), "events", d); err != nil {
		t.Fatal(err)
	}
	return tb
}

type hookedKV struct {
	clientv3.KV
	tb *table
}

func (kv hookedKV) Txn(ctx context.Context) clientv3.Txn {
	return &hookedTxn{Txn: kv.KV.Txn(ctx), tb: kv.tb}
}

type hookedTxn struct {
	clientv3.Txn
	tb     *table
	writes bool
}

func (x *hookedTxn) If(cs ...clientv3.Cmp) clientv3.Txn   { x.Txn.If(cs...); return x }
func (x *hookedTxn) Else(ops ...clientv3.Op) clientv3.Txn { x.Txn.Else(ops...); return x }

func (x *hookedTxn) Then(ops ...clientv3.Op) clientv3.Txn {
	x.Txn.Then(ops...)
	x.writes = slices.ContainsFunc(ops, clientv3.Op.IsPut)
	return x
}

func (x *hookedTxn) Commit() (*clientv3.TxnResponse, error) {
	answer, err := x.Txn.Commit()
	if hook := x.tb.onCommit.Load(); hook != nil && err == nil && x.writes {
		return nil, (*hook)()
	}
	return answer, err
}

func (tb *table) connect() *oplog.Cluster {
	client := tb.etcd.Client()
	client.KV = hookedKV{client.KV, tb}
	tb.t.Cleanup(func() { _ = client.Close() })
	return must(oplog.Connect(tb.t.Context(), oplog.Config{Etcd: client, Store: tb.store, Replica: "r", Logger: slog.New(slog.DiscardHandler)}))
}

// replica starts another ingester, with its own end of the log.
func (tb *table) replica(cfg Config) *Ingester {
	ctx := tb.t.Context()
	cfg.Log, cfg.Store = must(tb.connect().Open(ctx, tb.id)), tb.store
	cfg.Memory, cfg.MemtableSize = cmp.Or(cfg.Memory, NewMemory(64<<20)), cmp.Or(cfg.MemtableSize, 4<<20)
	g := New(cfg)
	var loops sync.WaitGroup
	loops.Go(func() { cfg.Log.Run(ctx) })
	loops.Go(func() { g.Run(ctx) })
	tb.t.Cleanup(loops.Wait)
	tb.log = cmp.Or(tb.log, cfg.Log)
	return g
}

func request(key, ndjson string) Request {
	return Request{IdempotencyKey: key, Input: rowformat.Input{Format: rowformat.NDJSON, Data: strings.NewReader(ndjson), Size: int64(len(ndjson))}}
}

func row(id int, partition string) string { return fmt.Sprintf(`{"id":%d,"p":%q}`+"\n", id, partition) }

type outcome struct {
	report.Inserted
	err error
}

// begin starts an insert, and returns a function that waits for it.
func (tb *table) begin(g *Ingester, req Request) func() outcome {
	done := make(chan outcome, 1)
	go func() {
		inserted, err := g.Insert(tb.t.Context(), req)
		done <- outcome{inserted, err}
	}()
	return func() outcome { return <-done }
}

// gathered starts an insert, and returns once it is in the memtable.
func (tb *table) gathered(g *Ingester, req Request) func() outcome {
	tb.t.Helper()
	count := func() int {
		g.mu.Lock()
		defer g.mu.Unlock()
		return len(g.memtable)
	}
	before, wait := count(), tb.begin(g, req)
	for poll, deadline := time.Tick(time.Millisecond), time.After(2*time.Minute); count() == before; {
		select {
		case <-poll:
		case <-deadline:
			tb.t.Fatal("the insert did not reach the memtable")
		}
	}
	return wait
}

func (tb *table) ok(o outcome) report.Inserted {
	tb.t.Helper()
	if o.err != nil {
		tb.t.Fatal(o.err)
	}
	return o.Inserted
}

func (tb *table) refused(o outcome, class error, words string) {
	tb.t.Helper()
	if !errors.Is(o.err, class) || !strings.Contains(o.err.Error(), words) {
		tb.t.Fatalf("got %+v, want an error of class %q that says %q", o, class, words)
	}
}

func (tb *table) state() *parts.State { return must(tb.log.Sync(tb.t.Context())) }

// parts returns each normal part with the given columns of its rows, as the store has them. It fails the test if the
// store has any other object of rows.
func (tb *table) parts(columns ...string) (list []string) {
	tb.t.Helper()
	ctx, state, objects := tb.t.Context(), tb.state(), 0
	var s schema.Schema
	for _, name := range columns {
		s = append(s, state.Definition().Schema[state.Definition().Schema.Index(name)])
	}
	for set := range state.Sets() {
		for _, p := range set.Normal {
			var text strings.Builder
			w := must(rowformat.NewWriter(&text, rowformat.CSVExact, s))
			for _, o := range p.Objects {
				objects++
				for b, err := range must(object.Open(ctx, object.BytesSource(o.Key, must(tb.store.Get(ctx, tb.id.StoreKey(o.Key)))))).Batches(ctx, state.Definition().Schema) {
					must(0, w.Write(must(schema.Adapt(must(b, err), s))))
				}
			}
			must(0, w.Close())
			list = append(list, p.Name.String()+": "+strings.Join(strings.Fields(text.String())[1:], " "))
		}
	}
	for _, err := range tb.store.List(ctx, tb.id.StoreKey("data")) {
		objects -= must(1, err)
	}
	if objects != 0 {
		tb.t.Errorf("the store has %d objects that the log does not know", -objects)
	}
	return list
}

func (tb *table) want(parts ...string) {
	tb.t.Helper()
	if got, want := strings.Join(tb.parts("id"), "; "), strings.Join(parts, "; "); got != want {
		tb.t.Fatalf("the table has %.500q, want %q", got, want)
	}
}
