// Package telemetry sets up traces, metrics and logs, and names what spans carry.
//
// Traces belong to the process, and [Metrics] to a replica, of which a process may have several. A context tells
// whose work it is.
package telemetry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"strings"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/sinter-io/sinter/internal/fault"
)

// Setup turns on W3C propagation for the process and, only if a standard OTEL_* variable names an endpoint, the
// export of traces over OTLP. OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES override the arguments. Failed exports
// go to the default logger. Call shutdown before exit, to send the last spans.
func Setup(ctx context.Context, service, instance, version string) (shutdown func(context.Context) error, err error) {
	otel.SetTextMapPropagator(propagation.NewCompositeTextMapPropagator(propagation.TraceContext{}, propagation.Baggage{}))
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { slog.Warn("telemetry failed", "error", err) }))

	var exporter sdktrace.SpanExporter
	switch protocol, bad := traces.protocol(); {
	case bad != nil:
		return nil, bad
	case protocol == overHTTP:
		exporter, err = otlptracehttp.New(ctx)
	case protocol == overGRPC:
		exporter, err = otlptracegrpc.New(ctx)
	default:
		return func(context.Context) error { return nil }, nil
	}
	if err != nil {
		return nil, fmt.Errorf("start the OTLP exporter: %w", err)
	}
	identity, err := identify(ctx, service, instance, version)
	if err != nil {
		return nil, errors.Join(err, exporter.Shutdown(ctx))
	}
	// The provider reads the sampler, batch and limit variables itself.
	provider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(replicaNamer{sdktrace.NewBatchSpanProcessor(exporter)}),
		sdktrace.WithResource(identity))
	otel.SetTracerProvider(provider)
	return provider.Shutdown, nil
}

// Tracing reports whether the process exports traces.
func Tracing() bool {
	_, ok := otel.GetTracerProvider().(*sdktrace.TracerProvider)
	return ok
}

// replicaNamer puts the replica's name on each span, whichever package starts it.
type replicaNamer struct{ sdktrace.SpanProcessor }

func (n replicaNamer) OnStart(parent context.Context, span sdktrace.ReadWriteSpan) {
	if m := metricsOf(parent); m != nil {
		span.SetAttributes(attribute.String("sinter.replica", m.replica))
	}
	n.SpanProcessor.OnStart(parent, span)
}

func identify(ctx context.Context, service, instance, version string) (*resource.Resource, error) {
	attrs := []attribute.KeyValue{attribute.String("service.name", service), attribute.String("service.version", version)}
	if instance != "" {
		attrs = append(attrs, attribute.String("service.instance.id", instance))
	}
	identity, err := resource.New(ctx, resource.WithTelemetrySDK(), resource.WithAttributes(attrs...), resource.WithFromEnv())
	if err != nil {
		return nil, fault.Invalid.Errorf("OTEL_RESOURCE_ATTRIBUTES must be NAME=VALUE pairs joined by commas: %w", err)
	}
	return identity, nil
}

// signal is a kind of telemetry, as the names of variables spell it.
type signal string

const (
	traces  signal = "TRACES"
	metrics signal = "METRICS"

	overHTTP, overGRPC = "http/protobuf", "grpc"
)

// protocol returns how the signal is to be exported, or "" if it is not.
func (s signal) protocol() (string, error) {
	endpoint, kind := s.setting("ENDPOINT"), strings.ToLower(setting("OTEL_"+string(s)+"_EXPORTER"))
	off := kind == "none" || s == metrics && kind == "prometheus" // which is always served
	if endpoint == "" || off || strings.EqualFold(setting("OTEL_SDK_DISABLED"), "true") {
		return "", nil
	}
	if kind != "" && kind != "otlp" {
		return "", fault.Invalid.Errorf("OTEL_%s_EXPORTER is %q; use otlp or none", s, kind)
	}
	// Given an endpoint that they cannot read, the exporters would quietly use their default.
	if u, err := url.Parse(endpoint); err != nil || (u.Host == "" && u.Scheme != "unix") {
		return "", fault.Invalid.Errorf("the endpoint in OTEL_EXPORTER_OTLP_%s_ENDPOINT or "+
			"OTEL_EXPORTER_OTLP_ENDPOINT is not a URL; write it as http://HOST:PORT or https://HOST:PORT", s)
	}
	protocol := cmp.Or(strings.ToLower(s.setting("PROTOCOL")), overHTTP)
	if protocol != overHTTP && protocol != overGRPC {
		return "", fault.Invalid.Errorf("the OTLP protocol %q is not supported; use http/protobuf or grpc", protocol)
	}
	return protocol, nil
}

// setting prefers the signal's own variable to the one for all signals.
func (s signal) setting(suffix string) string {
	return cmp.Or(setting("OTEL_EXPORTER_OTLP_"+string(s)+"_"+suffix), setting("OTEL_EXPORTER_OTLP_"+suffix))
}

func setting(name string) string { return strings.TrimSpace(os.Getenv(name)) }
