package materializer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// triesOnBadDisk is how often a merge may fail on the local disk before it is left to another replica.
const triesOnBadDisk = 3

// job is a volatile part that is being materialized.
type job struct {
	part    *parts.Part
	cancel  context.CancelFunc
	written atomic.Int64 // bytes, by the present try

	// These are of the last try, and only the job sets them, under the materializer's mutex.
	err     error
	damaged *parts.Object // in the store
}

// start needs the mutex.
func (m *Materializer) start(ctx context.Context, p *parts.Part) {
	ctx, cancel := context.WithCancel(telemetry.WithTraceParent(ctx, p.Merge.Trace))
	j := &job{part: p, cancel: cancel}
	m.jobs[p.Name] = j
	done := m.disk.enlist(m, p.Size)
	m.wg.Go(func() {
		defer cancel()
		m.persist(ctx, j, done)
		m.mu.Lock()
		delete(m.jobs, p.Name)
		m.mu.Unlock()
		m.disk.update(func() {})
	})
}

// Written returns how many bytes of a part have been written, if it is being materialized here.
func (m *Materializer) Written(name parts.Name) int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	if j := m.jobs[name]; j != nil {
		return j.written.Load()
	}
	return 0
}

// persist tries a merge until it works or is no longer wanted. It calls tried after the first try, so that a merge
// which keeps failing does not hold up others.
func (m *Materializer) persist(ctx context.Context, j *job, tried func()) {
	wait := backoff.NewExponentialBackOff()
	wait.InitialInterval, wait.MaxInterval = 200*time.Millisecond, 30*time.Second
	for try := 1; ; try++ {
		err := m.materialize(ctx, j)
		if try == 1 {
			tried()
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		m.cfg.Logger.WarnContext(ctx, "cannot materialize a part; will try again", "part", j.part.Name, "error", err)
		damaged := m.blamed(m.cfg.Log.State(), err)
		m.mu.Lock()
		j.err, j.damaged = err, damaged
		m.mu.Unlock()

		var source *object.SourceError
		badDisk := diskFault(err) && !errors.As(err, &source)
		m.disk.update(func() {
			if badDisk {
				m.disk.failed = time.Now()
			}
		})
		if badDisk && try >= triesOnBadDisk {
			// If this fails the part stays here, and is tried again.
			_, _ = m.cfg.Log.Append(ctx, parts.Entry{DropVolatile: &parts.DropVolatile{Name: j.part.Name, Added: j.part.Added}})
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait.NextBackOff()):
		}
	}
}

func (m *Materializer) materialize(ctx context.Context, j *job) (err error) {
	p := j.part
	// No merge is run again, and takes a turn from others, only to fail on the same object.
	if o := j.damaged; o != nil {
		if _, live := m.cfg.Log.State().FindObject(o.Key); live {
			if err := m.Intact(ctx, *o); err != nil {
				return err
			}
		}
		m.mu.Lock()
		j.err, j.damaged = nil, nil
		m.mu.Unlock()
		m.disk.update(func() {})
	}
	if m.cfg.Prepare != nil {
		m.cfg.Prepare(ctx, p)
	}
	done, err := m.disk.turn(ctx, p.Size)
	if err != nil {
		return err
	}
	defer done()
	state, release := m.cfg.Log.Pin()
	defer release()
	if now := state.Find(p.Name); now == nil || now.Added != p.Added {
		return nil
	}

	ctx, span := telemetry.Start(ctx, "materialize", telemetry.Table(m.cfg.Log.Table().Name),
		telemetry.Part(p.Name.String()), telemetry.Policy(p.Merge.Policy), telemetry.Rows(p.Size.Rows))
	defer func() { telemetry.End(span, err) }()
	linkSources(span, state, p)
	began := time.Now()

	var result *local
	err = m.read(ctx, m.View(state), []*parts.Part{p}, true, func(in []revise.Object) (err error) {
		dir := filepath.Join(m.dir, p.Name.String()+"."+oplog.NewID())
		if result, err = m.write(ctx, dir, state, j, in); err != nil {
			m.remove(dir)
		}
		return err
	})
	if err != nil {
		return err
	}
	m.adopt(result)
	size := parts.Total(result.Objects)
	span.SetAttributes(telemetry.Bytes(size.Bytes))
	m.cfg.Logger.InfoContext(ctx, "materialized", "part", p.Name, "sources", len(p.Merge.Sources),
		"rows", size.Rows, "bytes", size.Bytes, "took", time.Since(began).Round(time.Millisecond))
	return nil
}

// write merges the inputs into a new folder.
func (m *Materializer) write(ctx context.Context, dir string, state *parts.State, j *job, in []revise.Object) (*local, error) {
	p := j.part
	j.written.Store(0)
	l, err := begin(dir, p)
	if err != nil {
		return nil, err
	}
	// File names are unique, so a peer can never mix the bytes of two tries.
	unique := oplog.NewID()
	fileName := func(n int) string { return fmt.Sprintf("%s-%d.parquet", unique, n) }
	partition := m.partition(state, p, filepath.Join(dir, scratchDir))
	settings, err := partition.Definition.Check()
	if err != nil {
		return nil, err
	}
	var audit audit
	outputs, err := partition.Merge(ctx, audit.watch(in), revise.Job{
		Settings: settings, Rewrite: p.Merge.Rewrite, Late: p.Merge.Late,
		Create: func(n int) (io.WriteCloser, error) {
			f, err := os.Create(filepath.Join(dir, fileName(n)))
			return syncedFile{f, &j.written}, err
		},
	})
	if err != nil {
		return nil, err
	}
	var manifest parts.Manifest
	for _, out := range outputs {
		if out.Carried != nil {
			manifest.Objects, manifest.Carried = append(manifest.Objects, *out.Carried), append(manifest.Carried, out.Carried.Key)
			continue
		}
		source, err := object.FileSource(filepath.Join(dir, fileName(out.File)))
		if err != nil {
			return nil, err
		}
		o, err := revise.Describe(ctx, partition.Definition, fileName(out.File), out.Summary, source)
		if err != nil {
			return nil, err
		}
		manifest.Objects = append(manifest.Objects, o)
	}
	if err := audit.finish(ctx, m, p, in, manifest.Carried); err != nil {
		return nil, err
	}
	if rows := parts.Total(manifest.Objects).Rows; !p.MayHave(rows) {
		return nil, fmt.Errorf("the merge gave %d rows, but its sources have %d", rows, p.Size.Rows)
	}
	if err := l.complete(manifest); err != nil {
		return nil, err
	}
	return l, l.end()
}
