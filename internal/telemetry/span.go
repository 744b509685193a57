package telemetry

import (
	"context"
	"net/http"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
)

const (
	scope          = "github.com/sinter-io/sinter"
	traceParentKey = "traceparent"
	// maxSharers bounds the spans that one piece of shared work makes.
	maxSharers = 512
)

// operation is a span whose time also goes to the metrics, whether or not it is sampled.
type operation struct {
	trace.Span
	ended   func(error)
	sharers []trace.Span
}

// Start begins an operation: a span below the one in ctx, or a new trace. Finish it with [End]. The name is also a label
// of metrics and the cause of the store requests below it, so it must be a constant.
func Start(ctx context.Context, name string, attrs ...attribute.KeyValue) (context.Context, trace.Span) {
	return start(ctx, name, attrs)
}

func start(ctx context.Context, name string, attrs []attribute.KeyValue) (context.Context, *operation) {
	ctx, span := otel.Tracer(scope).Start(WithCause(ctx, causeFor(ctx, name)), name, trace.WithAttributes(attrs...))
	began := time.Now()
	return ctx, &operation{Span: span, ended: func(err error) {
		if m := metricsOf(ctx); m != nil {
			m.operations.Record(ctx, time.Since(began).Seconds(), metric.WithAttributes(attribute.String("operation", name), outcome(err)))
		}
	}}
}

func causeFor(ctx context.Context, operation string) string {
	switch {
	case operation == "materialize":
		return "merge"
	case operation == "freeze" && causeOf(ctx) == "delete":
		return "delete"
	case operation == "freeze":
		return "insert"
	}
	return operation
}

// StartShared is like [Start] for work that is done once for several traces, given by their traceparents. It goes on
// in the first that is sampled. Each of the others gets a span of the same name and length, linked with that one.
func StartShared(ctx context.Context, name string, traceParents []string, attrs ...attribute.KeyValue) (context.Context, trace.Span) {
	var parents []trace.SpanContext
	home := ctx
	for _, text := range traceParents {
		parent := parse(text)
		if parent.IsValid() && len(parents) == 0 {
			home = trace.ContextWithSpanContext(ctx, parent)
		}
		if parent.IsSampled() && len(parents) < maxSharers {
			parents = append(parents, parent)
		}
	}
	home, op := start(home, name, attrs)
	for _, parent := range parents[min(1, len(parents)):] {
		op.AddLink(trace.Link{SpanContext: parent})
		_, sharer := otel.Tracer(scope).Start(trace.ContextWithSpanContext(ctx, parent), name,
			trace.WithAttributes(attrs...), trace.WithLinks(trace.Link{SpanContext: op.SpanContext()}))
		op.sharers = append(op.sharers, sharer)
	}
	return home, op
}

// Step begins a span only if ctx is in a trace already, so that background work starts no flood of traces.
func Step(ctx context.Context, name string, kind trace.SpanKind, attrs ...attribute.KeyValue) (context.Context, trace.Span) {
	if !trace.SpanContextFromContext(ctx).IsValid() {
		return ctx, noop.Span{}
	}
	return otel.Tracer(scope).Start(ctx, name, trace.WithSpanKind(kind), trace.WithAttributes(attrs...))
}

// Serve begins the span of a request that has arrived.
func Serve(ctx context.Context, name string) (context.Context, trace.Span) {
	return otel.Tracer(scope).Start(ctx, name, trace.WithSpanKind(trace.SpanKindServer))
}

// Past records work that began earlier and has just ended, and returns a context for what follows from it.
func Past(ctx context.Context, name string, began time.Time, attrs ...attribute.KeyValue) context.Context {
	ctx, span := otel.Tracer(scope).Start(ctx, name, trace.WithTimestamp(began), trace.WithAttributes(attrs...))
	span.End()
	return ctx
}

// Link points from a span to the one with a traceparent, if that was sampled.
func Link(span trace.Span, traceParent string, attrs ...attribute.KeyValue) {
	if other := parse(traceParent); other.IsSampled() {
		span.AddLink(trace.Link{SpanContext: other, Attributes: attrs})
	}
}

func parse(traceParent string) trace.SpanContext {
	return trace.SpanContextFromContext(WithTraceParent(context.Background(), traceParent))
}

// End finishes a span, as failed if err is not nil.
func End(span trace.Span, err error) {
	if op, ok := span.(*operation); ok {
		op.ended(err)
		for _, sharer := range op.sharers {
			End(sharer, err)
		}
	}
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

// Inject has a request carry the trace of ctx.
func Inject(ctx context.Context, header http.Header) {
	otel.GetTextMapPropagator().Inject(ctx, propagation.HeaderCarrier(header))
}

// WithTraceParent returns a context whose spans continue that trace. An empty or malformed value changes nothing.
func WithTraceParent(ctx context.Context, traceParent string) context.Context {
	return propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{traceParentKey: traceParent})
}
