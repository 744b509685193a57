package replica

import (
	"context"
	"io"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/scan"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
)

// Insert adds rows to a table, or deletes by keys. It asks for them only once the table is known to exist, and returns
// once the write is durable.
func (r *Replica) Insert(ctx context.Context, name string, receive func() (ingest.Request, error)) (report.Inserted, error) {
	t, _, err := r.current(ctx, name) // the rows are read by the columns of every alter acknowledged so far
	if err != nil {
		return report.Inserted{}, err
	}
	if err := r.needStore(); err != nil {
		return report.Inserted{}, err
	}
	req, err := receive()
	if err != nil {
		return report.Inserted{}, err
	}
	if err := roomForChange(t.log.State()); err != nil && req.Delete {
		return report.Inserted{}, err
	}
	return t.ingester.Insert(ctx, req)
}

// Scan writes the rows of a table that match a query, as of a position that has every write acknowledged so far.
func (r *Replica) Scan(ctx context.Context, name string, q scan.Query, format rowformat.Format, out io.Writer) (err error) {
	ctx, span := telemetry.Start(ctx, "scan", telemetry.Table(name))
	defer func() { telemetry.End(span, err) }()
	t, _, err := r.current(ctx, name)
	if err != nil {
		return err
	}
	t.scans.Add(1)
	defer t.scans.Add(-1)
	state, release, err := t.pin(q.At)
	if err != nil {
		return err
	}
	defer release()
	s, err := scan.Prepare(t.materializer.View(state), q, r.readLimits())
	if err != nil {
		return err
	}
	if len(s.Schema) == 0 {
		if format == rowformat.Parquet || format == rowformat.Arrow {
			return fault.Conflict.Errorf("table %q has no columns yet, so it cannot be written as %s; insert into it first", name, format)
		}
		return nil
	}
	done, err := r.scans.admit(ctx, s.Memory(r.store.Remote(), format == rowformat.Parquet))
	if err != nil {
		return err
	}
	defer done()
	w, err := rowformat.NewWriter(out, format, s.Schema)
	if err != nil {
		return err
	}
	rows, err := s.Run(ctx, t.materializer, w.Write)
	span.SetAttributes(telemetry.Rows(rows))
	if err != nil {
		return err // without Close, which would make the output look complete
	}
	return w.Close()
}

func (r *Replica) readLimits() merge.Limits {
	return merge.Limits{Threads: r.cfg.Threads, Memory: r.workMemory(), TempDir: r.TempDir()}
}

// pin returns the table as of now or of an earlier moment, and keeps its objects in the store until release is called.
func (t *table) pin(at string) (state *parts.State, release func(), err error) {
	if state, release = t.log.Pin(); at == "" {
		return state, release, nil
	}
	defer release()
	now := time.Now()
	position, err := scan.Position(state, at, now)
	if err != nil {
		return nil, nil, err
	}
	past, err := state.At(position, now)
	if err != nil {
		return nil, nil, err
	}
	releasePast, ok := t.log.PinAt(position)
	if !ok {
		return nil, nil, state.TooOld(at)
	}
	return past, releasePast, nil
}
