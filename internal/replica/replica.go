// Package replica runs the loops of one replica, and carries out what its API is asked. It is the only package that
// knows all the workers.
package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/attach"
	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/materializer"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// Defaults of a [Config].
const (
	DefaultMemory       = 1 << 30
	DefaultMemtableSize = 4 << 20
	DefaultMemtableWait = 50 * time.Millisecond
)

// Config describes a replica. Only DataDir and URL are required.
type Config struct {
	DataDir string
	Name    string // by default the host's, with a suffix that is kept in DataDir
	URL     string // where its peers reach it
	Token   string // what its peers expect
	Version string
	// PeerTransport carries every request to a peer. With none they go over plain TCP.
	PeerTransport http.RoundTripper

	Store      objstore.Config  // with no URL, a folder in DataDir
	Etcd       etcd.Config      // with no endpoints, a server embedded in the process and kept in DataDir
	EtcdClient *clientv3.Client // instead of Etcd; the caller closes it
	EtcdPrefix string
	AttachFrom []string // URLs of the prefixes that files may be attached from

	Memory       int64 // what inserts and merges are sized to fit in
	Disk         int64 // for materialized parts
	Threads      int   // for one merge
	MemtableSize int64
	MemtableWait time.Duration

	Logger *slog.Logger
}

// Replica is a running replica.
type Replica struct {
	cfg     Config
	name    parts.Replica
	logger  *slog.Logger
	dir     *dataDir
	store   *objstore.Store
	sources *attach.Sources
	cluster *oplog.Cluster
	lease   *oplog.Lease
	roster  *oplog.Roster
	disk    *materializer.Disk
	peers   *materializer.Peers
	inserts *ingest.Memory
	scans   scanMemory
	metrics *telemetry.Metrics

	storeLink           storeLink
	diskShort, draining atomic.Bool
	standIn             atomic.Uint32 // whose turn it is to serve a scan for this replica

	mu      sync.Mutex
	tables  map[parts.TableID]*table // nil once the replica is closing
	unsaved []*table                 // stopped, and without their last checkpoint

	cleanups []func() // run in reverse by Close
}

// Start opens a replica's folder, store and log, and starts its loops. The context only bounds the start.
func Start(ctx context.Context, cfg Config) (*Replica, error) {
	cfg.Memory = cmp.Or(cfg.Memory, DefaultMemory)
	cfg.MemtableSize = cmp.Or(cfg.MemtableSize, DefaultMemtableSize)
	r := &Replica{cfg: cfg, tables: map[parts.TableID]*table{}, inserts: ingest.NewMemory(cfg.Memory / 4), scans: newScanMemory(cfg.Memory / 2)}
	r.storeLink.doubted = make(chan struct{}, 1)
	for _, step := range []func(context.Context) error{r.openFolder, r.openMetrics, r.connect, r.join, r.openTables, r.observe} {
		if err := step(ctx); err != nil {
			r.Close()
			return nil, err
		}
	}
	return r, nil
}

// Close stops the replica. What it has materialized stays on its disk for the next start.
func (r *Replica) Close() {
	for _, cleanup := range slices.Backward(r.cleanups) {
		cleanup()
	}
	r.cleanups = nil
}

func (r *Replica) onClose(cleanup func()) { r.cleanups = append(r.cleanups, cleanup) }

// run starts a loop, which Close ends and waits for.
func (r *Replica) run(loop func(context.Context)) {
	ctx, cancel := context.WithCancel(r.metrics.Context(context.Background()))
	var wg sync.WaitGroup
	wg.Go(func() { loop(ctx) })
	r.onClose(func() {
		cancel()
		wg.Wait()
	})
}

func (r *Replica) openFolder(context.Context) (err error) {
	if r.dir, err = openDataDir(r.cfg.DataDir); err != nil {
		return err
	}
	r.onClose(r.dir.close)
	r.name = cmp.Or(parts.Replica(r.cfg.Name), r.dir.Name)
	r.logger = cmp.Or(r.cfg.Logger, slog.Default()).With("replica", r.name)
	return parts.CheckName("replica", string(r.name))
}

func (r *Replica) connect(ctx context.Context) (err error) {
	store := r.cfg.Store
	store.URL, store.CreateBucket = cmp.Or(store.URL, "file://"+r.dir.join("store")), true
	store.Observe = r.observeStore
	if r.store, err = objstore.Open(ctx, store); err != nil {
		return err
	}
	shared, err := r.reachEtcd(ctx)
	if err == nil {
		r.cluster, err = oplog.Connect(ctx, shared)
	}
	if err != nil {
		return err
	}
	r.store = r.cluster.Store()
	r.sources, err = attach.OpenSources(ctx, r.store, store, r.cfg.AttachFrom)
	return err
}

func (r *Replica) embedsEtcd() bool { return r.cfg.EtcdClient == nil && len(r.cfg.Etcd.Endpoints) == 0 }

func (r *Replica) reachEtcd(ctx context.Context) (_ oplog.Config, err error) {
	client := r.cfg.EtcdClient
	if client == nil {
		if client, err = r.dialEtcd(ctx); err != nil {
			return oplog.Config{}, err
		}
		r.onClose(func() { _ = client.Close() }) // it has nothing left to lose
	}
	beside := r.embedsEtcd() && r.store.URL("") == "file://"+r.dir.join("store")
	return oplog.Config{
		Etcd: client, Prefix: r.cfg.EtcdPrefix, Store: r.store, Replica: r.name, Logger: r.logger,
		StoreBeside: beside, CopiedAlone: r.embedsEtcd() && (!beside || isLink(r.dir.join("store"))),
	}, nil
}

func isLink(path string) bool {
	_, err := os.Readlink(path)
	return err == nil
}

func (r *Replica) dialEtcd(ctx context.Context) (*clientv3.Client, error) {
	if len(r.cfg.Etcd.Endpoints) > 0 {
		return etcd.Dial(ctx, r.cfg.Etcd)
	}
	if r.cfg.Store.URL != "" {
		r.logger.Warn("the log is in an embedded etcd, so the tables need this folder as well as the store; "+
			"give --etcd to keep it elsewhere", "folder", r.dir.join("etcd"))
	}
	server, err := etcd.Embed(ctx, r.dir.join("etcd"))
	if err != nil {
		return nil, err
	}
	r.onClose(server.Close)
	return server.Client(), nil
}

func (r *Replica) join(ctx context.Context) (err error) {
	r.lease, err = r.cluster.Join(ctx, oplog.Member{
		URL: r.cfg.URL, Disk: r.dir.Disk, Version: r.cfg.Version, Started: time.Now().UTC(), MergeMemory: r.workMemory(),
	})
	if err != nil {
		return err
	}
	r.run(r.lease.Run)
	r.roster = r.cluster.Roster()
	loaded := r.roster.Changed()
	r.run(r.roster.Run)
	r.run(r.watchStore)
	r.peers = materializer.NewPeers(r.roster, r.cfg.Token, r.cfg.PeerTransport)
	r.onClose(r.peers.Close)
	select {
	case <-loaded:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *Replica) openTables(ctx context.Context) error {
	tables, err := r.cluster.Tables(ctx)
	if err != nil {
		return err
	}
	limits := materializer.Limits{Threads: r.cfg.Threads, Memory: r.workMemory(), Disk: r.cfg.Disk, TempDir: r.TempDir()}
	if r.disk, err = materializer.OpenDisk(r.dir.join("parts"), limits, tables); err != nil {
		return fmt.Errorf("cannot prepare the data folder: %w", err)
	}
	r.onClose(r.closeTables)
	// One damaged table must not take the others down, but a replica that is too old should not serve at all.
	if err := r.syncTables(ctx); errors.Is(err, fault.TooNew) || ctx.Err() != nil {
		return cmp.Or(err, ctx.Err())
	}
	r.run(r.followCatalog)
	return nil
}

// workMemory is for one merge or scan. Two merges run at once and inserts take a quarter; the rest is left to scans
// and the garbage collector.
func (r *Replica) workMemory() int64 { return r.cfg.Memory / 4 }

// Name is the replica's name.
func (r *Replica) Name() string { return string(r.name) }

// StoreURL is the root of the store.
func (r *Replica) StoreURL() string { return r.store.URL("") }

// TempDir is a folder for scratch files, which is emptied at each start.
func (r *Replica) TempDir() string { return r.dir.join("tmp") }

// PublishAddress writes the replica's URL to a file in its folder, for programs that started it on any free port.
func (r *Replica) PublishAddress(url string) error {
	r.onClose(func() { _ = os.Remove(r.dir.join("address")) }) // the next start removes it otherwise
	return writeAtomically(r.dir.join("address"), []byte(url))
}

// Ready reports why the replica should not be sent requests, if it should not.
func (r *Replica) Ready(ctx context.Context) error {
	if err := r.needStore(); err != nil {
		return err
	}
	if err := r.cluster.Ping(ctx); err != nil {
		return fault.Unavailable.Wrap(err)
	}
	if _, ok := r.roster.URL(r.name); !ok {
		return fault.Unavailable.Errorf("the replica has no lease in etcd")
	}
	return nil
}
