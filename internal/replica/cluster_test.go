package replica_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
)

const (
	table    = "t"
	deadline = 2 * time.Minute // for one test, on a machine that may be very busy
)

var (
	server  *etcd.Server
	scratch string
)

func TestMain(m *testing.M) {
	// Syncing is most of the cost of these tests, and free in memory.
	parent := ""
	if stat := new(syscall.Statfs_t); syscall.Statfs("/dev/shm", stat) == nil && stat.Bavail*uint64(stat.Bsize) > 2<<30 {
		parent = "/dev/shm"
	}
	var err error
	if scratch, err = os.MkdirTemp(parent, "replica"); err == nil {
		server, err = etcd.Embed(context.Background(), filepath.Join(scratch, "etcd"))
	}
	if err != nil {
		panic(err)
	}
	code := m.Run()
	server.Close()
	if err := errors.Join(os.RemoveAll(scratch), goleak.Find()); err != nil && code == 0 {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

// cluster is three replicas in this process, with one table.
type cluster struct {
	*testing.T
	traps
	ctx   context.Context
	dir   string
	nodes [3]*node
	logs  lines
}

// node is a replica, which is nil while it is stopped.
type node struct {
	*replica.Replica
	name, dir string
	diskLimit int64
	stop      func()
}

func newCluster(t *testing.T, definition report.Definition) *cluster {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.WithValue(context.Background(), askedKey{}, true), deadline)
	c := &cluster{T: t, ctx: ctx, dir: filepath.Join(scratch, oplog.NewID())}
	t.Cleanup(func() {
		cancel()
		if t.Failed() {
			c.explain()
		}
		for _, n := range c.nodes {
			if n != nil {
				n.stop()
			}
		}
		c.ok(os.RemoveAll(c.dir))
	})
	for i := range c.nodes {
		name := fmt.Sprint("r", i)
		c.nodes[i] = &node{name: name, dir: filepath.Join(c.dir, name), stop: func() {}}
		c.start(c.nodes[i])
	}
	_, err := c.nodes[0].Create(ctx, table, definition)
	c.ok(err)
	return c
}

func (c *cluster) start(n *node) {
	c.Helper()
	var handler atomic.Pointer[http.Handler]
	peers := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h := handler.Load(); h == nil || c.pass(r.Context(), n, opPeer, r.URL.Path) != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			(*h).ServeHTTP(w, r)
		}
	}))
	client := server.Client()
	client.KV, client.Watcher = trappedKV{client.KV, &c.traps, n}, trappedWatcher{client.Watcher, &c.traps, n}
	n.stop = sync.OnceFunc(func() {
		if n.Replica != nil {
			n.Close()
		}
		n.Replica = nil
		peers.CloseClientConnections()
		peers.Close()
		_ = client.Close() // it reports its own cancellation
	})
	var err error
	n.Replica, err = replica.Start(c.ctx, replica.Config{
		DataDir: n.dir, Name: n.name, URL: peers.URL, EtcdClient: client, EtcdPrefix: "/" + filepath.Base(c.dir) + "/",
		Disk: n.diskLimit, MemtableWait: time.Millisecond, Logger: slog.New(slog.NewTextHandler(&c.logs, nil)),
		Store: objstore.Config{
			URL: "file://" + c.storeDir(),
			Intercept: func(ctx context.Context, op objstore.Op, key string, call func() error) error {
				if err := c.pass(ctx, n, op, key); err != nil {
					return err
				}
				return call()
			},
		},
	})
	c.ok(err)
	h := n.PeerHandler()
	handler.Store(&h)
}

func (c *cluster) storeDir() string { return filepath.Join(c.dir, "store") }

func (c *cluster) restart(n *node) {
	c.Helper()
	n.stop()
	c.start(n)
}

// wipe brings a replica back with an empty disk.
func (c *cluster) wipe(n *node) {
	c.Helper()
	n.stop()
	c.ok(os.RemoveAll(n.dir))
	c.start(n)
}

// live lists the replicas that run, apart from some.
func (c *cluster) live(except ...*node) (nodes []*node) {
	for _, n := range c.nodes {
		if n != nil && n.Replica != nil && !slices.Contains(except, n) {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

func (c *cluster) ok(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

// refused checks an error's class, and that it says all of these things.
func (c *cluster) refused(err, class error, says ...string) {
	c.Helper()
	if !errors.Is(err, class) {
		c.Fatalf("got the error %v, want one of class %q", err, class)
	}
	for _, text := range says {
		if !strings.Contains(err.Error(), text) {
			c.Fatalf("the error %q does not say %q", err, text)
		}
	}
}

func (c *cluster) until(what string, holds func() bool) {
	c.Helper()
	for tick := time.Tick(5 * time.Millisecond); !holds(); {
		select {
		case <-tick:
		case <-c.ctx.Done():
			c.Fatalf("gave up waiting until %s", what)
		}
	}
}

// background runs a call, and returns a function that waits for its result.
func (c *cluster) background(call func() error) (wait func() error) {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return sync.OnceValue(func() error { return <-done })
}

// explain prints the end of the table's log, and of what the replicas logged.
func (c *cluster) explain() {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	var text strings.Builder
	if live := c.live(); len(live) > 0 {
		entries, _ := live[0].Log(ctx, table, 40) // whatever can be had
		for _, e := range entries {
			fmt.Fprintln(&text, e.Position, e.Replica, e.Kind, e.Detail)
		}
	}
	logged := c.logs.with("")
	c.Log("\n" + text.String() + strings.Join(logged[max(0, len(logged)-15):], ""))
}

// lines is what the replicas have logged.
type lines struct {
	mu  sync.Mutex
	all []string
}

func (l *lines) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = append(l.all, string(line))
	return len(line), nil
}

func (l *lines) with(text string) (found []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, line := range l.all {
		if strings.Contains(line, text) {
			found = append(found, line)
		}
	}
	return found
}
