package oplog

import (
	"testing"

	"go.opentelemetry.io/otel"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
)

func TestEntriesCarryATraceOnlyWhileTracing(t *testing.T) {
	const parent = "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01"
	t.Cleanup(func() { otel.SetTracerProvider(noop.NewTracerProvider()) })
	for want, provider := range map[string]trace.TracerProvider{"": noop.NewTracerProvider(), parent: sdktrace.NewTracerProvider()} {
		otel.SetTracerProvider(provider)
		var entry parts.Entry
		if new(Cluster).stamp(telemetry.WithTraceParent(t.Context(), parent), &entry); entry.Trace != want {
			t.Errorf("the entry carries %q, want %q", entry.Trace, want)
		}
	}
}

func TestHeads(t *testing.T) {
	w := newWorld(t)
	l := w.running(w.node("r1"))
	w.fill(l, 2)
	heads, err := l.cluster.Heads(w.ctx, []parts.TableID{"dropped", l.table.ID})
	w.ok(err)
	if len(heads) != 1 || heads[l.table.ID] != 3 {
		t.Errorf("the heads are %v", heads)
	}
}
