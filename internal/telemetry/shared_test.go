package telemetry

import (
	"errors"
	"strings"
	"testing"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace/noop"
)

func TestSharedWorkShowsInEachSampledTrace(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	otel.SetTracerProvider(sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)))
	t.Cleanup(func() { otel.SetTracerProvider(noop.NewTracerProvider()) })
	otherID := strings.Repeat("b", 32)
	unsampled, other := "00-"+strings.Repeat("a", 32)+"-"+spanID+"-00", "00-"+otherID+"-"+spanID+"-01"

	_, span := StartShared(t.Context(), "freeze", []string{unsampled})
	End(span, nil)
	ctx, span := StartShared(t.Context(), "freeze", []string{"", unsampled, parent, other})
	End(span, errors.New("disk full"))

	ended := spans.Ended()
	if len(ended) != 2 || !strings.Contains(TraceParent(ctx), traceID) || causeOf(ctx) != "insert" {
		t.Fatalf("got %d spans; the work goes on in %s with the cause %s", len(ended), TraceParent(ctx), causeOf(ctx))
	}
	for i, id := range []string{otherID, traceID} {
		s := ended[i]
		if len(s.Links()) != 1 || s.Links()[0].SpanContext.TraceID() != ended[1-i].SpanContext().TraceID() ||
			s.SpanContext().TraceID().String() != id || s.Status().Code != codes.Error {
			t.Errorf("span %d is %+v", i, tracetest.SpanStubFromReadOnlySpan(s))
		}
	}
}
