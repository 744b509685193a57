package replica

import (
	"context"
	"io"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/scan"
	"github.com/sinter-io/sinter/internal/telemetry"
)

// Insert adds rows to a table. It asks for them only once the table is known to exist, and returns once they are durable.
func (r *Replica) Insert(ctx context.Context, name string, receive func() (ingest.Request, error)) (report.Inserted, error) {
	t, err := r.table(ctx, name)
	if err != nil {
		return report.Inserted{}, err
	}
	req, err := receive()
	if err != nil {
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
	state, release := t.log.Pin()
	defer release()
	s, err := scan.Prepare(t.materializer.View(state), q, merge.Limits{Threads: r.cfg.Threads, Memory: r.workMemory(), TempDir: r.TempDir()})
	if err != nil {
		return err
	}
	if len(s.Schema) == 0 {
		if format == rowformat.Parquet || format == rowformat.Arrow {
			return fault.Conflict.Errorf("table %q has no columns yet, so it cannot be written as %s; insert into it first", name, format)
		}
		return nil
	}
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
