package telemetry

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace/noop"
	collectorpb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/sinter-io/sinter/internal/fault"
)

const (
	traceID = "0123456789abcdef0123456789abcdef"
	spanID  = "0123456789abcdef"
	parent  = "00-" + traceID + "-" + spanID + "-01"
)

// receiver takes OTLP over both protocols.
type receiver struct {
	collectorpb.UnimplementedTraceServiceServer
	endpoints map[string]string // by protocol

	mu  sync.Mutex
	got []*tracepb.ResourceSpans
}

func (r *receiver) Export(_ context.Context, request *collectorpb.ExportTraceServiceRequest) (*collectorpb.ExportTraceServiceResponse, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.got = append(r.got, request.GetResourceSpans()...)
	return &collectorpb.ExportTraceServiceResponse{}, nil
}

func (r *receiver) received() []*tracepb.ResourceSpans {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.got
}

// startReceiver also clears the OTEL_* variables, and the provider of any earlier test.
func startReceiver(t *testing.T) *receiver {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
			_ = os.Unsetenv(name)
		}
	}
	otel.SetTracerProvider(noop.NewTracerProvider())

	r := &receiver{}
	web := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		var export collectorpb.ExportTraceServiceRequest
		body, err := io.ReadAll(request.Body)
		if err := errors.Join(err, proto.Unmarshal(body, &export)); err != nil || request.URL.Path != "/v1/traces" {
			t.Errorf("bad export to %s: %v", request.URL.Path, err)
		}
		_, _ = r.Export(request.Context(), &export)
	}))
	t.Cleanup(web.Close)

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer()
	collectorpb.RegisterTraceServiceServer(server, r)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	t.Cleanup(func() {
		server.Stop()
		serving.Wait()
	})
	r.endpoints = map[string]string{"http/protobuf": web.URL, "grpc": "http://" + listener.Addr().String()}
	return r
}

// runProcess sets up, traces one failed merge and shuts down. It reports whether the span was recorded.
func runProcess(t *testing.T) bool {
	t.Helper()
	shutdown, err := Setup(t.Context(), "sinter", "r1", "1.2.3")
	if err != nil {
		t.Fatal(err)
	}
	ctx := WithTraceParent(t.Context(), parent)
	_, span := Start(ctx, "merge", Table("logs"), Part("all_1_2_1"), Policy("basic"), Rows(7), Bytes(9))
	recorded := span.IsRecording()
	End(span, errors.New("disk full"))
	if err := shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	return recorded
}

func asMap(attrs []*commonpb.KeyValue) map[string]string {
	values := make(map[string]string)
	for _, attr := range attrs {
		values[attr.GetKey()] = attr.GetValue().GetStringValue()
		if number, ok := attr.GetValue().GetValue().(*commonpb.AnyValue_IntValue); ok {
			values[attr.GetKey()] = fmt.Sprint(number.IntValue)
		}
	}
	return values
}

func TestExport(t *testing.T) {
	for _, protocol := range []string{"http/protobuf", "grpc"} {
		t.Run(protocol, func(t *testing.T) {
			r := startReceiver(t)
			t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", r.endpoints[protocol])
			t.Setenv("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
			t.Setenv("OTEL_SERVICE_NAME", "renamed")
			t.Setenv("OTEL_RESOURCE_ATTRIBUTES", "zone=a")
			runProcess(t)

			got := r.received()
			if len(got) != 1 {
				t.Fatalf("received %v", got)
			}
			identity := asMap(got[0].GetResource().GetAttributes())
			for key, want := range map[string]string{"service.name": "renamed", "service.instance.id": "r1", "service.version": "1.2.3", "zone": "a"} {
				if identity[key] != want {
					t.Errorf("%s is %q, want %q", key, identity[key], want)
				}
			}
			span := got[0].GetScopeSpans()[0].GetSpans()[0]
			want := map[string]string{"sinter.table": "logs", "sinter.part": "all_1_2_1", "sinter.policy": "basic", "sinter.rows": "7", "sinter.bytes": "9"}
			if span.GetName() != "merge" || span.GetStatus().GetMessage() != "disk full" || !maps.Equal(asMap(span.GetAttributes()), want) ||
				hex.EncodeToString(span.GetTraceId()) != traceID || hex.EncodeToString(span.GetParentSpanId()) != spanID {
				t.Errorf("received %v", span)
			}
		})
	}
}

func TestEndpointForTracesAlone(t *testing.T) {
	r := startReceiver(t)
	t.Setenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", r.endpoints["http/protobuf"]+"/v1/traces")
	runProcess(t)
	if got := r.received(); len(got) != 1 || asMap(got[0].GetResource().GetAttributes())["service.name"] != "sinter" {
		t.Fatalf("received %v", got)
	}
}

func TestNothingIsExported(t *testing.T) {
	for name, value := range map[string]string{
		"OTEL_EXPORTER_OTLP_ENDPOINT": "",
		"OTEL_SDK_DISABLED":           "TRUE",
		"OTEL_TRACES_EXPORTER":        "none",
		"OTEL_TRACES_SAMPLER":         "always_off",
	} {
		t.Run(name, func(t *testing.T) {
			r := startReceiver(t)
			t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", r.endpoints["http/protobuf"])
			t.Setenv(name, value)
			if runProcess(t) || len(r.received()) != 0 {
				t.Errorf("a span was recorded; received %v", r.received())
			}
			ctx := otel.GetTextMapPropagator().Extract(t.Context(), propagation.MapCarrier{"traceparent": parent})
			if ctx, _ = Start(ctx, "passing through"); !strings.Contains(TraceParent(ctx), traceID) {
				t.Errorf("the trace was lost: %q", TraceParent(ctx))
			}
		})
	}
}

func TestBadSettings(t *testing.T) {
	for name, value := range map[string]string{
		"OTEL_EXPORTER_OTLP_ENDPOINT": "127.0.0.1:4318",
		"OTEL_EXPORTER_OTLP_PROTOCOL": "http/json",
		"OTEL_TRACES_EXPORTER":        "zipkin",
		"OTEL_RESOURCE_ATTRIBUTES":    "no-value",
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", startReceiver(t).endpoints["http/protobuf"])
			t.Setenv(name, value)
			if _, err := Setup(t.Context(), "sinter", "r1", "1"); !errors.Is(err, fault.Invalid) {
				t.Errorf("got %v, want invalid input", err)
			}
		})
	}
}

func TestTraceParent(t *testing.T) {
	for given, want := range map[string]string{parent: parent, "": "", "00-zz": ""} {
		if got := TraceParent(WithTraceParent(t.Context(), given)); got != want {
			t.Errorf("%q came back as %q", given, got)
		}
	}
}

func TestLogger(t *testing.T) {
	for format, want := range map[string]string{
		"text": `msg=traced table=logs trace_id=` + traceID,
		"json": `"msg":"traced","table":"logs","trace_id":"` + traceID + `"`,
	} {
		var out bytes.Buffer
		logger, err := NewLogger(&out, format, "warn")
		if err != nil {
			t.Fatal(err)
		}
		logger.Info("too quiet")
		logger.Warn("plain")
		logger.With("table", "logs").WarnContext(WithTraceParent(t.Context(), parent), "traced")
		lines := strings.Split(strings.TrimSpace(out.String()), "\n")
		if len(lines) != 2 || strings.Contains(lines[0], "trace_id") || !strings.Contains(lines[1], want) {
			t.Errorf("%s: logged %q", format, lines)
		}
	}
	for _, bad := range [][2]string{{"xml", "info"}, {"text", "loud"}} {
		if _, err := NewLogger(io.Discard, bad[0], bad[1]); !errors.Is(err, fault.Invalid) {
			t.Errorf("%q: got %v, want invalid input", bad, err)
		}
	}
}
