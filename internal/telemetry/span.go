package telemetry

import (
	"context"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

const (
	tracerName     = "github.com/sinter-io/sinter"
	traceParentKey = "traceparent"
)

// Start begins a span below the one in ctx. Finish it with [End].
func Start(ctx context.Context, name string, attrs ...attribute.KeyValue) (context.Context, trace.Span) {
	return otel.Tracer(tracerName).Start(ctx, name, trace.WithAttributes(attrs...))
}

// End finishes a span, as failed if err is not nil.
func End(span trace.Span, err error) {
	if err != nil {
		span.RecordError(err)
		span.SetStatus(codes.Error, err.Error())
	}
	span.End()
}

// Table is the table that a span works on.
func Table(name string) attribute.KeyValue { return attribute.String("sinter.table", name) }

// Part is the part that a span works on.
func Part(name string) attribute.KeyValue { return attribute.String("sinter.part", name) }

// Policy is the policy that chose a span's work.
func Policy(name string) attribute.KeyValue { return attribute.String("sinter.policy", name) }

// Rows is how many rows a span handled.
func Rows(n int64) attribute.KeyValue { return attribute.Int64("sinter.rows", n) }

// Bytes is how many bytes a span handled.
func Bytes(n int64) attribute.KeyValue { return attribute.Int64("sinter.bytes", n) }

// TraceParent returns the W3C traceparent of the span in ctx, for a log entry to carry, or "" if there is no span.
func TraceParent(ctx context.Context) string {
	carrier := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, carrier)
	return carrier[traceParentKey]
}

// WithTraceParent returns a context whose spans continue that trace. An empty or malformed value changes nothing.
func WithTraceParent(ctx context.Context, traceParent string) context.Context {
	return propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{traceParentKey: traceParent})
}
