package oplog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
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
	"github.com/sinter-io/sinter/parts"
)

// patience only bounds a test that is failing.
const patience = 20 * time.Second

var (
	server  *etcd.Server
	errLost = errors.New("the connection broke")
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "oplog")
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

// world is a prefix in etcd and a store.
type world struct {
	*testing.T
	ctx    context.Context
	prefix string
	url    string
	limits limits
	etcd   *clientv3.Client // these two have no faults
	store  *objstore.Store
}

func newWorld(t *testing.T) *world {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	w := &world{T: t, ctx: ctx, prefix: "/" + NewID(), url: "file://" + t.TempDir(), limits: defaultLimits, etcd: server.Client()}
	w.limits.checkpoints.tick = 0 // their calls would spring the traps that are set for appends
	t.Cleanup(func() { _ = w.etcd.Close() })
	var err error
	w.store, err = objstore.Open(ctx, objstore.Config{URL: w.url})
	w.ok(err)
	return w
}

func (w *world) ok(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// refused wants an error of a class, which is not in doubt unless that is the class, and which has all the words.
func (w *world) refused(err, class error, words ...string) {
	w.Helper()
	if !errors.Is(err, class) || errors.Is(err, ErrOutcomeUnknown) != errors.Is(class, ErrOutcomeUnknown) {
		w.Fatalf("got %v, want an error of class %q", err, class)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			w.Fatalf("%q does not say %q", err, word)
		}
	}
}

func (w *world) until(what string, holds func() bool) {
	w.Helper()
	for tick := time.Tick(2 * time.Millisecond); !holds(); {
		select {
		case <-tick:
		case <-w.ctx.Done():
			w.Fatalf("timed out waiting until %s", what)
		}
	}
}

// run runs a loop until stop is called or the test ends.
func (w *world) run(loop func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(w.ctx)
	var wg sync.WaitGroup
	wg.Go(func() { loop(ctx) })
	stop = func() { cancel(); wg.Wait() }
	w.Cleanup(stop)
	return stop
}

func (w *world) keys(prefix string) int {
	w.Helper()
	resp, err := w.etcd.Get(w.ctx, prefix, clientv3.WithPrefix(), clientv3.WithCountOnly())
	w.ok(err)
	return int(resp.Count)
}

func (w *world) put(key, value string) (revision int64) {
	w.Helper()
	resp, err := w.etcd.Put(w.ctx, key, value)
	w.ok(err)
	return resp.Header.Revision
}

func (w *world) objects(folder string) (keys []string) {
	w.Helper()
	for info, err := range w.store.List(w.ctx, folder) {
		w.ok(err)
		keys = append(keys, info.Key)
	}
	return keys
}

type (
	// send sends a transaction to etcd, at any time and any number of times.
	send func() (*clientv3.TxnResponse, error)
	// trap decides what becomes of a transaction.
	trap func(send) (*clientv3.TxnResponse, error)
)

func loseRequest(send) (*clientv3.TxnResponse, error) { return nil, errLost }

func loseReply(s send) (*clientv3.TxnResponse, error) {
	_, err := s()
	return nil, errors.Join(err, errLost)
}

// node is one replica's connection, with seams for faults.
type node struct {
	*Cluster
	traps   chan trap // each is for the next transaction that has a comparison
	swaps   atomic.Int64
	watches chan struct{} // if set, each watch waits for a value before it starts
	onStore atomic.Pointer[func(objstore.Op, string)]
}

type trappedKV struct {
	clientv3.KV
	n *node
}

func (kv trappedKV) Txn(ctx context.Context) clientv3.Txn { return &trappedTxn{kv: kv, ctx: ctx} }

type trappedTxn struct {
	kv              trappedKV
	ctx             context.Context
	when            []clientv3.Cmp
	then, otherwise []clientv3.Op
}

func (t *trappedTxn) If(when ...clientv3.Cmp) clientv3.Txn { t.when = when; return t }
func (t *trappedTxn) Then(ops ...clientv3.Op) clientv3.Txn { t.then = ops; return t }
func (t *trappedTxn) Else(ops ...clientv3.Op) clientv3.Txn { t.otherwise = ops; return t }

func (t *trappedTxn) Commit() (*clientv3.TxnResponse, error) {
	commit := func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return t.kv.KV.Txn(ctx).If(t.when...).Then(t.then...).Else(t.otherwise...).Commit()
	}
	if len(t.when) > 0 {
		t.kv.n.swaps.Add(1)
		select {
		case trap := <-t.kv.n.traps:
			return trap(func() (*clientv3.TxnResponse, error) { return commit(context.WithoutCancel(t.ctx)) })
		default:
		}
	}
	return commit(t.ctx)
}

type gatedWatcher struct {
	clientv3.Watcher
	n *node
}

func (g gatedWatcher) Watch(ctx context.Context, key string, opts ...clientv3.OpOption) clientv3.WatchChan {
	if g.n.watches != nil {
		select {
		case <-g.n.watches:
		case <-ctx.Done():
		}
	}
	return g.Watcher.Watch(ctx, key, opts...)
}

// hold stops the node's next transaction on its way. arrived waits for it, and resume hands it to a trap.
func (w *world) hold(n *node) (arrived func() send, resume func(trap)) {
	held, verdict := make(chan send, 1), make(chan trap, 1)
	n.traps <- func(s send) (*clientv3.TxnResponse, error) {
		held <- s
		select {
		case next := <-verdict:
			return next(s)
		case <-w.ctx.Done():
			return nil, w.ctx.Err()
		}
	}
	arrived = func() send {
		w.until("a transaction is sent", func() bool { return len(held) > 0 })
		return <-held
	}
	return arrived, func(next trap) { verdict <- next }
}

func deliver(s send) (*clientv3.TxnResponse, error) { return s() }

func (w *world) connect(name parts.Replica, prefix, url string) (*node, error) {
	n := &node{traps: make(chan trap, 256)}
	client := server.Client()
	w.Cleanup(func() { _ = client.Close() })
	client.KV, client.Watcher = trappedKV{client.KV, n}, gatedWatcher{client.Watcher, n}
	store, err := objstore.Open(w.ctx, objstore.Config{URL: url, Intercept: func(_ context.Context, op objstore.Op, key string, call func() error) error {
		if before := n.onStore.Load(); before != nil {
			(*before)(op, key)
		}
		return call()
	}})
	if err != nil {
		return nil, err
	}
	n.Cluster, err = Connect(w.ctx, Config{Etcd: client, Prefix: prefix, Store: store, Replica: name, Logger: slog.New(slog.DiscardHandler)})
	n.limits = w.limits
	return n, err
}

func (w *world) node(name parts.Replica) *node {
	w.Helper()
	n, err := w.connect(name, w.prefix, w.url)
	w.ok(err)
	return n
}

// deaf returns a node whose watches do not start until they are told to.
func (w *world) deaf(name parts.Replica) *node {
	n := w.node(name)
	n.watches = make(chan struct{})
	return n
}

func (w *world) definition(columns string) parts.Definition {
	w.Helper()
	s, err := schema.ParseColumns(columns)
	w.ok(err)
	return parts.Definition{Key: schema.Key{{Name: "id"}}, Schema: s.WithIDs()}
}

// open returns the log of a table, which it creates if need be. Nothing runs.
func (w *world) open(n *node, name string) *Log {
	w.Helper()
	table, _, err := n.Create(w.ctx, name, w.definition("id int64"))
	w.ok(err)
	l, err := n.Open(w.ctx, table)
	w.ok(err)
	return l
}

// running returns the log of the table "events", with all its loops.
func (w *world) running(n *node) *Log {
	l := w.open(n, "events")
	w.run(l.Run)
	return l
}

// appending returns the log of the table "events", which neither follows nor takes snapshots by itself.
func (w *world) appending(n *node) *Log {
	l := w.open(n, "events")
	w.run(l.appendQueued)
	return l
}

// insert is an entry for one part, with an object of one row for each key.
func insert(keys ...string) parts.Entry {
	part := parts.NewPart{Partition: "all"}
	for _, key := range keys {
		part.Objects = append(part.Objects, parts.Object{Key: key, Size: parts.Size{Rows: 1, Bytes: 1}})
	}
	return parts.Entry{Insert: &parts.Insert{Blocks: [][]parts.NewPart{{part}}}}
}

func propose(holder parts.Replica, seen parts.Position, blocks ...parts.Block) parts.Entry {
	merge := parts.Merge{Holder: holder, Seen: seen}
	for _, b := range blocks {
		merge.Sources = append(merge.Sources, parts.Name{Partition: "all", Range: parts.Range{Min: b, Max: b}})
	}
	return parts.Entry{AddVolatile: &parts.AddVolatile{Merge: merge}}
}

func (w *world) append(l *Log, entry parts.Entry) *parts.State {
	w.Helper()
	state, err := l.Append(w.ctx, entry)
	w.ok(err)
	return state
}

// fill appends count inserts, and returns their keys.
func (w *world) fill(l *Log, count int) (keys []string) {
	w.Helper()
	for range count {
		key := NewID()
		w.append(l, insert(key))
		keys = append(keys, key)
	}
	return keys
}

// begin starts an append, whose error comes on the channel.
func begin(ctx context.Context, l *Log, entry parts.Entry) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := l.Append(ctx, entry)
		done <- err
	}()
	return done
}

func (w *world) untilQueued(l *Log, count int) {
	w.Helper()
	w.until("the appends are queued", func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return len(l.queue) == count
	})
}

// keysOf lists the objects of a state in block order.
func keysOf(state *parts.State) (keys []string) {
	for _, p := range state.Set("all").Normal {
		for _, o := range p.Objects {
			keys = append(keys, o.Key)
		}
	}
	return keys
}

// holds wants exactly these objects, in this order, both in the log at hand and in one that is read afresh.
func (w *world) holds(l *Log, want ...string) {
	w.Helper()
	fresh, err := w.node("fresh").Open(w.ctx, l.Table())
	w.ok(err)
	for _, l := range []*Log{l, fresh} {
		state, err := l.Sync(w.ctx)
		w.ok(err)
		if got := keysOf(state); !slices.Equal(got, want) {
			w.Fatalf("%s has %.20q, want %.20q", l.cluster.self, got, want)
		}
	}
}
