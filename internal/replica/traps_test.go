package replica_test

import (
	"context"
	"flag"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/objstore"
)

var lag = flag.Duration("lag", 0, "delay some kinds of call by up to this long, to find tests that take an order for granted")

// What a replica does besides calling the store.
const (
	opPeer   objstore.Op = "peer"   // it serves a peer; the key is the path
	opAppend objstore.Op = "append" // it sends a transaction to etcd; the key is the values put
	opWatch  objstore.Op = "watch"  // it hears from etcd; the key is the one watched
)

// askedKey marks the context of a test's own requests.
type askedKey struct{}

// call is something that a replica is about to do.
type call struct {
	node  *node
	op    objstore.Op
	key   string
	asked bool // for a request of the test, and not in the background
}

func (c call) is(op objstore.Op, inKey string) bool {
	return c.op == op && strings.Contains(c.key, inKey)
}

// Inserts put data too, so a test traps uploads only once its rows are in.
func uploads(c call) bool       { return c.is(objstore.OpPut, "/data/") }
func mergeReads(c call) bool    { return c.is(objstore.OpRead, "/data/") && !c.asked }
func appends(kind string) match { return func(c call) bool { return c.is(opAppend, `"`+kind+`":`) } }

// news matches what a replica hears of the table's log.
func news(n *node) match {
	return func(c call) bool { return c.node == n && c.op == opWatch && !strings.Contains(c.key, "/live/") }
}

type match func(call) bool

// trap holds, fails or only counts the calls that match, until it is lifted.
type trap struct {
	match  match
	act    func(ctx context.Context, lifted <-chan struct{}) error
	lifted chan struct{}
	lift   func()
	caught atomic.Int64
	first  atomic.Pointer[node]
}

func (t *trap) sprung() bool { return t.caught.Load() > 0 }

type traps struct {
	mu  sync.Mutex
	set []*trap

	lags sync.Map // whether each lane does
}

// lane is a kind of call that one replica makes.
type lane struct {
	node   *node
	op     objstore.Op
	roster bool
}

// dawdle delays the calls of a quarter of the lanes. To delay them all would keep them in their usual order.
func (ts *traps) dawdle(n *node, op objstore.Op, key string) {
	if *lag == 0 {
		return
	}
	if slow, _ := ts.lags.LoadOrStore(lane{n, op, strings.Contains(key, "/live/")}, rand.N(4) == 0); slow == true {
		time.Sleep(rand.N(*lag))
	}
}

func (ts *traps) add(m match, act func(context.Context, <-chan struct{}) error) *trap {
	t := &trap{match: m, act: act, lifted: make(chan struct{})}
	t.lift = sync.OnceFunc(func() {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		ts.set = slices.DeleteFunc(slices.Clone(ts.set), func(other *trap) bool { return other == t })
		close(t.lifted)
	})
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.set = append(slices.Clip(ts.set), t)
	return t
}

func (ts *traps) hold(m match) *trap {
	return ts.add(m, func(ctx context.Context, lifted <-chan struct{}) error {
		select {
		case <-lifted:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
}

func (ts *traps) fail(m match, err error) *trap {
	return ts.add(m, func(context.Context, <-chan struct{}) error { return err })
}

func (ts *traps) count(m match) *trap { return ts.fail(m, nil) }

func (ts *traps) pass(ctx context.Context, n *node, op objstore.Op, key string) error {
	ts.dawdle(n, op, key)
	ts.mu.Lock()
	set := ts.set
	ts.mu.Unlock()
	for _, t := range set {
		if t.match(call{n, op, key, ctx.Value(askedKey{}) != nil}) {
			t.first.CompareAndSwap(nil, n)
			t.caught.Add(1)
			if err := t.act(ctx, t.lifted); err != nil {
				return err
			}
		}
	}
	return nil
}

type trappedKV struct {
	clientv3.KV
	traps *traps
	node  *node
}

func (kv trappedKV) Txn(ctx context.Context) clientv3.Txn {
	return &trappedTxn{Txn: kv.KV.Txn(ctx), pass: func(values string) error { return kv.traps.pass(ctx, kv.node, opAppend, values) }}
}

type trappedTxn struct {
	clientv3.Txn
	pass   func(values string) error
	values []byte
}

func (t *trappedTxn) If(when ...clientv3.Cmp) clientv3.Txn { t.Txn = t.Txn.If(when...); return t }
func (t *trappedTxn) Else(ops ...clientv3.Op) clientv3.Txn { t.Txn = t.Txn.Else(ops...); return t }

func (t *trappedTxn) Then(ops ...clientv3.Op) clientv3.Txn {
	for _, op := range ops {
		t.values = append(t.values, op.ValueBytes()...)
	}
	t.Txn = t.Txn.Then(ops...)
	return t
}

func (t *trappedTxn) Commit() (*clientv3.TxnResponse, error) {
	if err := t.pass(string(t.values)); err != nil {
		return nil, err
	}
	return t.Txn.Commit()
}

type trappedWatcher struct {
	clientv3.Watcher
	traps *traps
	node  *node
}

func (w trappedWatcher) Watch(ctx context.Context, key string, opts ...clientv3.OpOption) clientv3.WatchChan {
	in, out := w.Watcher.Watch(ctx, key, opts...), make(chan clientv3.WatchResponse)
	go func() {
		defer close(out)
		for response := range in {
			if w.traps.pass(ctx, w.node, opWatch, key) != nil {
				return
			}
			select {
			case out <- response:
			case <-ctx.Done():
				return
			}
		}
	}()
	return out
}

// once matches only the first call. A held append keeps its replica from making others, so the rest have to be free.
func once(m match) match {
	var taken atomic.Bool
	return func(c call) bool { return m(c) && taken.CompareAndSwap(false, true) }
}
