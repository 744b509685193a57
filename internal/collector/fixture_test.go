package collector

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

var server *etcd.Server

func TestMain(m *testing.M) {
	dir := must(os.MkdirTemp("", "collector"))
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

var definition = parts.Definition{Key: must(schema.ParseKey("id")), Schema: must(schema.ParseColumns("id int64")).WithIDs()}

// node is the parts of a replica that a collector works with, on a real etcd.
type node struct {
	*testing.T
	name    parts.Replica
	store   *objstore.Store
	cluster *oplog.Cluster
	lease   *oplog.Lease
	roster  *oplog.Roster
	loops   sync.WaitGroup
}

// join starts a replica of the cluster that has this prefix in etcd.
func join(t *testing.T, prefix string, name parts.Replica, store objstore.Config) *node {
	n, client := &node{T: t, name: name, store: must(objstore.Open(t.Context(), store))}, server.Client()
	t.Cleanup(func() { n.loops.Wait(); _ = client.Close() })
	n.cluster = must(oplog.Connect(t.Context(), oplog.Config{Etcd: client, Prefix: "/" + prefix, Store: n.store, Replica: name, Logger: slog.New(slog.DiscardHandler)}))
	n.lease, n.roster = must(n.cluster.Join(t.Context(), oplog.Member{Disk: string(name)})), n.cluster.Roster()
	n.run(n.lease.Run)
	n.run(n.roster.Run)
	return n
}

func (n *node) run(loop func(context.Context)) { n.loops.Go(func() { loop(n.Context()) }) }

// open returns the collector of a table, which it creates if need be. The collector does not run yet.
func (n *node) open(name string) *Collector {
	table, _, err := n.cluster.Create(n.Context(), name, definition)
	log := must(n.cluster.Open(n.Context(), must(table, err)))
	n.run(log.Run)
	return &Collector{Self: n.name, Cluster: n.cluster, Lease: n.lease, Roster: n.roster, Log: log, Store: n.store, Logger: slog.New(slog.DiscardHandler)}
}

func (n *node) ok(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func (n *node) until(what string, holds func() bool) {
	n.Helper()
	for tick, deadline := time.Tick(5*time.Millisecond), time.Now().Add(time.Minute); !holds(); <-tick {
		if time.Now().After(deadline) {
			n.Fatalf("gave up waiting until %s", what)
		}
	}
}

// write stores an object that no entry refers to yet, and returns its key in the table's folder.
func (n *node) write(c *Collector) string {
	key := parts.ObjectKey(must(c.Log.Sync(n.Context())).Position(), oplog.NewID())
	n.ok(c.Store.Put(n.Context(), c.Log.Table().StoreKey(key), []byte("rows")))
	return key
}

func (n *node) commit(c *Collector, key string) error {
	objects := []parts.Object{{Key: key, Size: parts.Size{Rows: 1, Bytes: 4}}}
	_, err := c.Log.Append(n.Context(), parts.Entry{Insert: &parts.Insert{Blocks: [][]parts.NewPart{{{Partition: "all", Objects: objects}}}}})
	return err
}

// age makes an object in a directory look as if it had been written long ago.
func (n *node) age(c *Collector, key string) {
	then := time.Now().Add(-2 * grace)
	n.ok(os.Chtimes(filepath.FromSlash(strings.TrimPrefix(c.Store.URL(c.Log.Table().StoreKey(key)), "file://")), then, then))
}

func (n *node) has(c *Collector, key string) bool {
	_, err := c.Store.Stat(n.Context(), c.Log.Table().StoreKey(key))
	return err == nil
}

func (n *node) sweepAll(c *Collector) report.Collected {
	return must(c.GC(n.Context(), report.GCRequest{Now: true}))
}
