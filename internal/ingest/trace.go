package ingest

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/sinter-io/sinter/internal/telemetry"
)

// startFreeze begins the span of a freeze, which shows in the trace of each of its inserts.
func (g *Ingester) startFreeze(ctx context.Context, inserts []*insert) (context.Context, trace.Span) {
	var rows int64
	traces := make([]string, len(inserts))
	for i, in := range inserts {
		traces[i], rows = in.trace, rows+in.receipt.Rows
	}
	return telemetry.StartShared(ctx, "freeze", traces,
		telemetry.Table(g.cfg.Log.Table().Name), telemetry.Rows(rows), attribute.Int("sinter.inserts", len(inserts)))
}
