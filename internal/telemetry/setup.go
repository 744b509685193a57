// Package telemetry sets up traces and logs, and names what spans carry.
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

	exporter, err := newExporter(ctx)
	if err != nil {
		return nil, err
	}
	if exporter == nil {
		return func(context.Context) error { return nil }, nil
	}
	identity, err := resource.New(ctx,
		resource.WithTelemetrySDK(),
		resource.WithAttributes(
			attribute.String("service.name", service),
			attribute.String("service.instance.id", instance),
			attribute.String("service.version", version),
		),
		resource.WithFromEnv(),
	)
	if err != nil {
		err = fault.Invalid.Errorf("OTEL_RESOURCE_ATTRIBUTES must be NAME=VALUE pairs joined by commas: %w", err)
		return nil, errors.Join(err, exporter.Shutdown(ctx))
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { slog.Warn("tracing failed", "error", err) }))
	// The provider reads the sampler, batch and limit variables itself.
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithResource(identity))
	otel.SetTracerProvider(provider)
	return provider.Shutdown, nil
}

// newExporter returns nil when nothing is to be exported.
func newExporter(ctx context.Context) (sdktrace.SpanExporter, error) {
	endpoint := otlpSetting("ENDPOINT")
	kind := strings.ToLower(setting("OTEL_TRACES_EXPORTER"))
	if endpoint == "" || kind == "none" || strings.EqualFold(setting("OTEL_SDK_DISABLED"), "true") {
		return nil, nil
	}
	if kind != "" && kind != "otlp" {
		return nil, fault.Invalid.Errorf("OTEL_TRACES_EXPORTER is %q; use otlp or none", kind)
	}
	// Given an endpoint that they cannot read, the exporters would quietly use their default.
	if u, err := url.Parse(endpoint); err != nil || (u.Host == "" && u.Scheme != "unix") {
		return nil, fault.Invalid.Errorf("the endpoint in OTEL_EXPORTER_OTLP_TRACES_ENDPOINT or " +
			"OTEL_EXPORTER_OTLP_ENDPOINT is not a URL; write it as http://HOST:PORT or https://HOST:PORT")
	}
	var exporter sdktrace.SpanExporter
	var err error
	switch protocol := strings.ToLower(otlpSetting("PROTOCOL")); protocol {
	case "", "http/protobuf":
		exporter, err = otlptracehttp.New(ctx)
	case "grpc":
		exporter, err = otlptracegrpc.New(ctx)
	default:
		return nil, fault.Invalid.Errorf("the OTLP protocol %q is not supported; use http/protobuf or grpc", protocol)
	}
	if err != nil {
		return nil, fmt.Errorf("start the OTLP exporter: %w", err)
	}
	return exporter, nil
}

func setting(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// otlpSetting prefers the variable for traces to the one for all signals.
func otlpSetting(suffix string) string {
	return cmp.Or(setting("OTEL_EXPORTER_OTLP_TRACES_"+suffix), setting("OTEL_EXPORTER_OTLP_"+suffix))
}
