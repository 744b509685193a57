package replica

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// selected begins the trace of a merge with the planning that chose it. Planning that chooses nothing leaves no span.
func (t *table) selected(ctx context.Context, m scheduler.Merge, began time.Time) context.Context {
	return telemetry.Past(ctx, "select", began, telemetry.Table(t.Name), telemetry.Part(m.Name().String()),
		telemetry.Policy(m.Policy), telemetry.Rows(m.Estimate.Rows), telemetry.Bytes(m.Estimate.Bytes),
		attribute.String("sinter.reason", m.Reason), attribute.Int("sinter.sources", len(m.Sources)))
}

// noteWinner says on the span of a proposal whom it lost to, and links to that merge.
func (t *table) noteWinner(span trace.Span, winner parts.Name) {
	span.SetAttributes(attribute.String("sinter.lost_to", winner.String()))
	p := t.log.State().Find(winner)
	if p == nil {
		return
	}
	telemetry.Link(span, p.Origin(), telemetry.Part(winner.String()))
	if p.Volatile() {
		span.SetAttributes(attribute.String("sinter.lost_to_replica", string(p.Merge.Holder)))
	}
}
