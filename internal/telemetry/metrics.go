package telemetry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/otlptranslator"
	"go.opentelemetry.io/contrib/instrumentation/runtime"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/metric"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"

	"github.com/sinter-io/sinter/internal/fault"
)

// Metrics are the instruments of one replica.
type Metrics struct {
	// Meter makes further instruments.
	Meter metric.Meter
	// Handler serves them all as Prometheus text.
	Handler http.Handler

	replica  string
	provider *sdkmetric.MeterProvider

	operations, etcd, store, requests    metric.Float64Histogram
	storeRequests, storeBytes, conflicts metric.Int64Counter
	deleted, deletedBytes                metric.Int64Counter
}

// NewMetrics returns a replica's metrics, which are also sent over OTLP if a standard OTEL_* variable names an endpoint.
func NewMetrics(ctx context.Context, replica, version string) (*Metrics, error) {
	identity, err := identify(ctx, "sinter", replica, version)
	if err != nil {
		return nil, err
	}
	registry := prometheus.NewRegistry()
	pull, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo(),
		otelprometheus.WithTranslationStrategy(otlptranslator.UnderscoreEscapingWithSuffixes))
	if err != nil {
		return nil, err
	}
	options := []sdkmetric.Option{sdkmetric.WithResource(identity), sdkmetric.WithReader(pull)}
	if push, err := newMetricExporter(ctx); err != nil {
		return nil, fmt.Errorf("cannot export metrics: %w", err)
	} else if push != nil {
		options = append(options, sdkmetric.WithReader(sdkmetric.NewPeriodicReader(push)))
	}
	m := &Metrics{replica: replica, provider: sdkmetric.NewMeterProvider(options...), Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{})}
	m.Meter = m.provider.Meter(scope)
	if err := errors.Join(m.makeInstruments(ctx), runtime.Start(runtime.WithMeterProvider(m.provider))); err != nil {
		return nil, errors.Join(err, m.Shutdown(ctx))
	}
	return m, nil
}

// newMetricExporter returns nil when nothing is to be exported.
func newMetricExporter(ctx context.Context) (sdkmetric.Exporter, error) {
	protocol, err := metrics.protocol()
	switch protocol {
	case overHTTP:
		return otlpmetrichttp.New(ctx)
	case overGRPC:
		return otlpmetricgrpc.New(ctx)
	}
	return nil, err
}

func (m *Metrics) makeInstruments(ctx context.Context) (err error) {
	seconds := func(name, help string) metric.Float64Histogram {
		h, failed := m.Meter.Float64Histogram(name, metric.WithUnit("s"), metric.WithDescription(help),
			metric.WithExplicitBucketBoundaries(0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120, 600))
		err = errors.Join(err, failed)
		return h
	}
	counter := func(name, unit, help string) metric.Int64Counter {
		c, failed := m.Meter.Int64Counter(name, metric.WithUnit(unit), metric.WithDescription(help))
		err = errors.Join(err, failed)
		return c
	}
	m.operations = seconds("sinter.operation.duration", "Time of inserts, scans, the steps of merges and other work.")
	m.etcd = seconds("sinter.etcd.request.duration", "Time of each attempt at a read or transaction in etcd.")
	m.store = seconds("sinter.store.request.duration", "Time of each attempt at a request to the store.")
	m.requests = seconds("http.server.request.duration", "Time of HTTP requests.")
	m.storeRequests = counter("sinter.store.requests", "", "Attempts at requests to the store.")
	m.storeBytes = counter("sinter.store.transferred", "By", "Object bytes in the requests to the store that worked.")
	m.conflicts = counter("sinter.conflicts", "", "Proposals that lost to another merge.")
	m.conflicts.Add(ctx, 0)
	m.deleted = counter("sinter.deleted.objects", "", "Retired objects, orphans and unfinished writes that were deleted.")
	m.deletedBytes = counter("sinter.deleted.size", "By", "The size of those objects.")
	return err
}

// Shutdown sends the last figures, if they are exported.
func (m *Metrics) Shutdown(ctx context.Context) error { return m.provider.Shutdown(ctx) }

type metricsKey struct{}

// Context returns a context whose work is counted for this replica, and whose spans bear its name.
func (m *Metrics) Context(ctx context.Context) context.Context {
	return context.WithValue(ctx, metricsKey{}, m)
}

func metricsOf(ctx context.Context) *Metrics {
	m, _ := ctx.Value(metricsKey{}).(*Metrics)
	return m
}

type causeKey struct{}

// WithCause says why the store is called under a context, as [Start] does. A cause is a label, so it must be a constant.
func WithCause(ctx context.Context, cause string) context.Context {
	return context.WithValue(ctx, causeKey{}, cause)
}

const unknownCause = "other"

func causeOf(ctx context.Context) string {
	if cause, _ := ctx.Value(causeKey{}).(string); cause != "" {
		return cause
	}
	return unknownCause
}

// StoreRequest counts an attempt at a request to the store.
func (m *Metrics) StoreRequest(ctx context.Context, operation string, bytes int64, took time.Duration, err error) {
	op, cause := attribute.String("operation", operation), attribute.String("cause", causeOf(ctx))
	m.store.Record(ctx, took.Seconds(), metric.WithAttributes(op))
	m.storeRequests.Add(ctx, 1, metric.WithAttributes(op, cause, outcome(err)))
	if bytes > 0 {
		m.storeBytes.Add(ctx, bytes, metric.WithAttributes(op, cause))
	}
}

// HTTPRequest counts a request that was served.
func (m *Metrics) HTTPRequest(ctx context.Context, took time.Duration, attrs ...attribute.KeyValue) {
	m.requests.Record(ctx, took.Seconds(), metric.WithAttributes(attrs...))
}

// EtcdRequest counts an attempt at a request to etcd.
func EtcdRequest(ctx context.Context, operation string, took time.Duration, err error) {
	if m := metricsOf(ctx); m != nil {
		m.etcd.Record(ctx, took.Seconds(), metric.WithAttributes(attribute.String("operation", operation), outcome(err)))
	}
}

// Conflict counts a proposal that lost.
func Conflict(ctx context.Context) {
	if m := metricsOf(ctx); m != nil {
		m.conflicts.Add(ctx, 1)
	}
}

// Deleted counts what the collector has deleted. The kind is a label, so it must be a constant.
func Deleted(ctx context.Context, kind string, objects int, bytes int64) {
	if m := metricsOf(ctx); m != nil {
		label := metric.WithAttributes(attribute.String("kind", kind))
		m.deleted.Add(ctx, int64(objects), label)
		m.deletedBytes.Add(ctx, bytes, label)
	}
}

// outcome keeps "error" for what an operator has to look into.
func outcome(err error) attribute.KeyValue {
	class, _ := errors.AsType[fault.Class](err)
	value := "error"
	switch {
	case err == nil:
		value = "ok"
	case errors.Is(err, context.Canceled):
		value = "canceled"
	case class == fault.Invalid, class == fault.NotFound, class == fault.Conflict, class == fault.OverLimit, class == fault.Busy:
		value = "refused"
	}
	return attribute.String("outcome", value)
}
