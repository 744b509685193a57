package objstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
)

const tracerName = "github.com/sinter-io/sinter/objstore"

// traced runs one call of the API in a span, and names the call and its key in the error. A call outside any trace,
// such as a health check, starts none.
func (s *Store) traced(ctx context.Context, verb, key string, run func(context.Context) error,
	attrs ...attribute.KeyValue,
) error {
	span := trace.SpanFromContext(ctx)
	if span.SpanContext().IsValid() {
		ctx, span = otel.Tracer(tracerName).Start(ctx, "objstore."+verb, trace.WithSpanKind(trace.SpanKindClient))
	}
	defer span.End()
	if span.IsRecording() {
		span.SetAttributes(attribute.String("sinter.url", printable(s.URL(key))))
		span.SetAttributes(attrs...)
	}
	err := run(ctx)
	if err == nil {
		return nil
	}
	// That a key is missing is an answer, not a failure of the store.
	if !errors.Is(err, ErrNotFound) {
		span.SetStatus(codes.Error, err.Error())
	}
	return fmt.Errorf("%s %s: %w", verb, printable(s.URL(key)), err)
}

// onKey is traced for a call that needs a valid key.
func (s *Store) onKey(ctx context.Context, verb, key string, run func(context.Context) error,
	attrs ...attribute.KeyValue,
) error {
	return s.traced(ctx, verb, key, func(ctx context.Context) error {
		if err := s.location.checkKey(key); err != nil {
			return err
		}
		return run(ctx)
	}, attrs...)
}

func setBytes(ctx context.Context, n int64) {
	trace.SpanFromContext(ctx).SetAttributes(attribute.Int64("sinter.bytes", n))
}

// printable makes outside text safe for a terminal or a log line, and bounds its length.
func printable(text string) string {
	const limit = 2 * maxKeyLength
	if len(text) > limit {
		text = text[:limit] + "..."
	}
	if quoted := strconv.Quote(text); len(quoted) != len(text)+2 {
		return quoted
	}
	return text
}
