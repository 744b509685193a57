package replica

import (
	"cmp"
	"context"
	"errors"
	runtimemetrics "runtime/metrics"
	"slices"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

const (
	// The oldest tables have a label of their own, so that a new one displaces none. No table can have the name that
	// the rest share.
	labelledTables, otherTables = 100, "(other)"

	headsTimeout      = 2 * time.Second // metrics matter most when etcd is down, so they do not wait long for it
	lastExportTimeout = 5 * time.Second
)

// Metrics are the replica's instruments.
func (r *Replica) Metrics() *telemetry.Metrics { return r.metrics }

// Version is that of the program.
func (r *Replica) Version() string { return r.cfg.Version }

func (r *Replica) openMetrics(ctx context.Context) (err error) {
	if r.metrics, err = telemetry.NewMetrics(ctx, r.Name(), r.cfg.Version); err != nil {
		return err
	}
	r.onClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), lastExportTimeout)
		defer cancel()
		if err := r.metrics.Shutdown(ctx); err != nil {
			r.logger.Warn("cannot send the last metrics", "error", err)
		}
	})
	return nil
}

func (r *Replica) observeStore(ctx context.Context, op objstore.Op, bytes int64, took time.Duration, err error) {
	r.metrics.StoreRequest(ctx, string(op), bytes, took, err)
	r.storeLink.note(took, err)
}

// gauge is a figure of the whole replica.
type gauge struct {
	name, unit, help string
	read             func() int64
}

func (r *Replica) gauges() []gauge {
	return []gauge{
		{"sinter.replicas", "", "Replicas that hold a lease, as this one knows them.", func() int64 { return int64(len(r.roster.Members())) }},
		{"sinter.draining", "", "1 if the replica takes no more merges.", func() int64 { return oneIf(r.draining.Load()) }},
		{"sinter.memory.limit", "By", "The memory to work in.", func() int64 { return r.cfg.Memory }},
		{"sinter.memory.used", "By", "The memory that the process holds.", heldMemory},
		{"sinter.insert.memory.limit", "By", "The share of memory for inserts.", r.inserts.Size},
		{"sinter.insert.memory.used", "By", "The memory that inserts have reserved.", r.inserts.Used},
		{"sinter.disk.limit", "By", "The limit on materialized parts, or 0 for none.", func() int64 { return r.cfg.Disk }},
		{"sinter.disk.used", "By", "The size of the materialized parts.", func() int64 { used, _ := r.disk.Usage(); return used }},
		{"sinter.disk.free", "By", "Free space on the data folder's file system.", func() int64 { _, free := r.disk.Usage(); return free }},
		{"sinter.disk.short", "", "1 if the replica uploads early for want of disk.", func() int64 { return oneIf(r.disk.Short()) }},
	}
}

// heldMemory is what the runtime compares with its memory limit.
func heldMemory() int64 {
	samples := []runtimemetrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	runtimemetrics.Read(samples)
	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}

func oneIf(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// observe has the replica's state read whenever its metrics are collected.
func (r *Replica) observe(context.Context) (err error) {
	meter, gauges := r.metrics.Meter, r.gauges()
	instruments := map[string]metric.Float64Observable{}
	var all []metric.Observable
	declare := func(name, unit, help string, counter bool) {
		var failed error
		switch {
		case instruments[name] != nil:
			return
		case counter:
			instruments[name], failed = meter.Float64ObservableCounter(name, metric.WithUnit(unit), metric.WithDescription(help))
		default:
			instruments[name], failed = meter.Float64ObservableGauge(name, metric.WithUnit(unit), metric.WithDescription(help))
		}
		all, err = append(all, instruments[name]), errors.Join(err, failed)
	}
	for _, g := range gauges {
		declare(g.name, g.unit, g.help, false)
	}
	for _, f := range figures {
		declare(f.name, f.unit, f.help, f.kind == lifetime)
	}
	if err != nil {
		return err
	}
	registration, err := meter.RegisterCallback(func(ctx context.Context, o metric.Observer) error {
		for _, g := range gauges {
			o.ObserveFloat64(instruments[g.name], float64(g.read()))
		}
		for s, value := range tally(r.readTables(ctx)) {
			labels := []attribute.KeyValue{attribute.String("table", s.table)}
			if s.state != "" {
				labels = append(labels, attribute.String("state", string(s.state)))
			}
			o.ObserveFloat64(instruments[s.name], value, metric.WithAttributes(labels...))
		}
		return nil
	}, all...)
	if err == nil {
		r.onClose(func() { _ = registration.Unregister() }) // the SDK's cannot fail
	}
	return err
}

func (r *Replica) readTables(ctx context.Context) []*reading {
	tables := r.running()
	ids := make([]parts.TableID, len(tables))
	for i, t := range tables {
		ids[i] = t.ID
	}
	ctx, cancel := context.WithTimeout(r.metrics.Context(ctx), headsTimeout)
	defer cancel()
	heads, _ := r.cluster.Heads(ctx, ids) // a failure counts among etcd's requests, and leaves the lag out
	readings := make([]*reading, len(tables))
	for i, t := range tables {
		readings[i] = t.read(heads[t.ID], time.Now())
	}
	return readings
}

// series names one value of a figure.
type series struct {
	name, table string
	state       parts.Kind
}

// tally works out the figures of tables, under a bounded number of labels.
func tally(readings []*reading) map[series]float64 {
	slices.SortFunc(readings, func(a, b *reading) int { return cmp.Or(a.created.Compare(b.created), cmp.Compare(a.table, b.table)) })
	values := map[series]float64{}
	for i, reading := range readings {
		for _, f := range figures {
			s, value := series{f.name, reading.table, f.state}, f.read(reading)
			if i >= labelledTables {
				s.table = otherTables
			}
			switch {
			case value == unknown, f.kind == lifetime && s.table == otherTables: // that sum would fall when a table left it
			case f.kind == worst:
				values[s] = max(values[s], value)
			default:
				values[s] += value
			}
		}
	}
	return values
}
