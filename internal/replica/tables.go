package replica

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sinter-io/sinter/internal/collector"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/materializer"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/uploader"
)

// catalogInterval is how often the tables are looked over even if the list has not changed.
const catalogInterval = 30 * time.Second

// table is the workers of one table on this replica.
type table struct {
	parts.Table
	opened chan struct{} // closed once err or the workers are set
	err    error

	log          *oplog.Log
	ingester     *ingest.Ingester
	materializer *materializer.Materializer
	uploader     *uploader.Uploader
	collector    *collector.Collector
	publisher    *publisher
	poked        chan struct{}
	scans        atomic.Int32 // those being served here

	cancel context.CancelFunc
	loops  sync.WaitGroup
}

// table finds a table by name as of now, and opens it if this replica had not heard of it yet.
func (r *Replica) table(ctx context.Context, name string) (*table, error) {
	id, err := r.cluster.Lookup(ctx, name)
	if err != nil {
		return nil, err
	}
	return r.open(ctx, id)
}

func (r *Replica) open(ctx context.Context, id parts.Table) (*table, error) {
	r.mu.Lock()
	if r.tables == nil {
		r.mu.Unlock()
		return nil, fault.Unavailable.Errorf("the replica is shutting down")
	}
	t := r.tables[id.ID]
	if t == nil {
		life, cancel := context.WithCancel(r.metrics.Context(context.Background()))
		t = &table{Table: id, opened: make(chan struct{}), poked: make(chan struct{}, 1), cancel: cancel}
		r.tables[id.ID] = t
		t.loops.Go(func() {
			r.lease.Leave(id.ID)
			if t.err = r.start(life, t); t.err != nil {
				cancel()
				r.lease.SetUnopened(id.ID)
				r.forget(t)
			}
			close(t.opened)
		})
	}
	r.mu.Unlock()
	select {
	case <-t.opened:
		return t, t.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *Replica) start(ctx context.Context, t *table) (err error) {
	if t.log, err = r.cluster.Open(ctx, t.Table); err != nil {
		return err
	}
	logger := r.logger.With("table", t.Name)
	t.materializer, err = r.disk.Open(materializer.Config{
		Self: r.name, Log: t.log, Store: r.store, Peers: r.peers, Logger: logger,
		Prepare: func(ctx context.Context, p *parts.Part) { r.handOver(ctx, t, p) },
	})
	if err != nil {
		return err
	}
	t.uploader = uploader.New(uploader.Config{Self: r.name, Log: t.log, Store: r.store, Disk: t.materializer, Sum: t.materializer.SumOutputs, Logger: logger, Changed: t.poke})
	t.ingester = ingest.New(ingest.Config{
		Log: t.log, Store: r.store, Memory: r.inserts,
		MemtableSize: r.cfg.MemtableSize, MemtableWait: r.cfg.MemtableWait, Threads: r.cfg.Threads,
	})
	t.collector = &collector.Collector{Self: r.name, Cluster: r.cluster, Lease: r.lease, Roster: r.roster, Log: t.log, Store: r.store, Logger: logger}
	t.publisher = r.newPublisher(t, logger)
	t.collector.Metadata = t.publisher.files.Orphans
	t.loops.Go(func() { t.publisher.run(ctx) })
	decide := &decider{r: r, t: t, logger: logger}
	for _, loop := range []func(context.Context){t.log.Run, t.ingester.Run, t.collector.Run, decide.run} {
		t.loops.Go(func() { loop(ctx) })
	}
	return nil
}

// poke has the table decided on again.
func (t *table) poke() {
	select {
	case t.poked <- struct{}{}:
	default:
	}
}

// forget takes a table off the list, and reports whether it was on it.
func (r *Replica) forget(t *table) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	listed := r.tables[t.ID] == t
	if listed {
		delete(r.tables, t.ID)
	}
	return listed
}

func (r *Replica) stop(t *table, dropped bool) {
	t.cancel()
	t.loops.Wait()
	if t.err == nil {
		t.uploader.Wait()
		t.materializer.Close(dropped)
		r.lease.Leave(t.ID)
		r.keepUnsaved(t)
	}
}

func (r *Replica) listTables() []*table {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.tables))
}

// running lists the tables whose workers have started.
func (r *Replica) running() []*table {
	return slices.DeleteFunc(r.listTables(), func(t *table) bool { return !t.running() })
}

func (t *table) running() bool {
	select {
	case <-t.opened:
		return t.err == nil
	default:
		return false
	}
}

func (r *Replica) closeTables() {
	r.mu.Lock()
	tables := r.tables
	r.tables = nil
	r.mu.Unlock()
	var stopping sync.WaitGroup
	for _, t := range tables {
		stopping.Go(func() { r.stop(t, false) })
	}
	stopping.Wait()
	r.saveStopped(context.Background())
}

// syncTables opens the tables that are new, and closes those that have been dropped.
func (r *Replica) syncTables(ctx context.Context) error {
	defer r.saveStopped(ctx)
	known := r.listTables() // before the list is read: a table opened after it is missing there, but not dropped
	listed, err := r.cluster.Tables(ctx)
	if err != nil {
		return err
	}
	r.lease.ForgetUnopened(listed)
	r.disk.Prune(listed)
	for _, t := range known {
		if !slices.Contains(listed, t.Table) && r.forget(t) {
			r.stop(t, true)
		}
	}
	for _, id := range listed {
		if _, failed := r.open(ctx, id); failed != nil && !errors.Is(failed, fault.NotFound) && ctx.Err() == nil {
			r.logger.Error("cannot open a table", "table", id.Name, "error", failed)
			err = errors.Join(err, failed)
		}
	}
	return err
}

func (r *Replica) followCatalog(ctx context.Context) {
	changed := make(chan struct{}, 1)
	var watch sync.WaitGroup
	defer watch.Wait()
	watch.Go(func() {
		r.cluster.WatchTables(ctx, func() {
			select {
			case changed <- struct{}{}:
			default:
			}
		})
	})
	tick := time.NewTicker(catalogInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-tick.C:
			_ = r.cluster.Ping(ctx) // so that an idle replica finds out too if its store has been recovered into another etcd
			if err := collector.PurgeDropped(telemetry.WithCause(ctx, "collect"), r.cluster, r.store, time.Now()); err != nil && ctx.Err() == nil {
				r.logger.Warn("cannot delete the objects of a dropped table; will try again", "error", err)
			}
		}
		_ = r.syncTables(ctx) // it logs each table that fails, and a watch that has broken reports a change once it is back
	}
}
