package telemetry

import (
	"context"
	"io"
	"log/slog"

	"go.opentelemetry.io/otel/trace"

	"github.com/sinter-io/sinter/internal/fault"
)

// NewLogger returns a logger that writes "text" or "json" from a level up: debug, info, warn or error. Empty values
// mean text and info. A record logged with a context that has a span gets its trace_id.
func NewLogger(w io.Writer, format, level string) (*slog.Logger, error) {
	var least slog.Level
	if level != "" && least.UnmarshalText([]byte(level)) != nil {
		return nil, fault.Invalid.Errorf("there is no log level %q; use debug, info, warn or error", level)
	}
	options := &slog.HandlerOptions{Level: least}
	switch format {
	case "", "text":
		return slog.New(traceHandler{slog.NewTextHandler(w, options)}), nil
	case "json":
		return slog.New(traceHandler{slog.NewJSONHandler(w, options)}), nil
	}
	return nil, fault.Invalid.Errorf("there is no log format %q; use text or json", format)
}

type traceHandler struct{ slog.Handler }

func (h traceHandler) Handle(ctx context.Context, record slog.Record) error {
	if span := trace.SpanContextFromContext(ctx); span.IsValid() {
		record = record.Clone()
		record.AddAttrs(slog.String("trace_id", span.TraceID().String()))
	}
	return h.Handler.Handle(ctx, record)
}

func (h traceHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return traceHandler{h.Handler.WithAttrs(attrs)}
}

func (h traceHandler) WithGroup(name string) slog.Handler {
	return traceHandler{h.Handler.WithGroup(name)}
}
