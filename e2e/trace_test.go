package e2e

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	metricsexport "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	traceexport "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	"google.golang.org/protobuf/proto"
)

// span is what a replica exported.
type span struct {
	id, parent, name string
	attrs            map[string]string // with those of its process
	links            []string
}

// otlpReceiver takes traces and metrics over HTTP.
type otlpReceiver struct {
	t  *testing.T
	mu sync.Mutex
	// spans are by id, and metrics are "REPLICA NAME".
	spans   map[string]span
	metrics map[string]bool
}

func textAttributes(lists ...[]*commonpb.KeyValue) map[string]string {
	values := map[string]string{}
	for _, attr := range slices.Concat(lists...) {
		values[attr.GetKey()] = attr.GetValue().GetStringValue()
		if number, ok := attr.GetValue().GetValue().(*commonpb.AnyValue_IntValue); ok {
			values[attr.GetKey()] = fmt.Sprint(number.IntValue)
		}
	}
	return values
}

func (o *otlpReceiver) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // the replica is being killed
	}
	var traces traceexport.ExportTraceServiceRequest
	var metrics metricsexport.ExportMetricsServiceRequest
	if err := proto.Unmarshal(body, map[string]proto.Message{"/v1/traces": &traces, "/v1/metrics": &metrics}[r.URL.Path]); err != nil {
		o.t.Errorf("bad export to %s: %v", r.URL.Path, err)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, process := range traces.GetResourceSpans() {
		for _, scope := range process.GetScopeSpans() {
			for _, s := range scope.GetSpans() {
				// With the trace in each id, a parent is found only within the same trace.
				id := func(trace, span []byte) string { return hex.EncodeToString(slices.Concat(trace, span)) }
				got := span{id: id(s.TraceId, s.SpanId), name: s.Name, attrs: textAttributes(process.GetResource().GetAttributes(), s.Attributes)}
				if len(s.ParentSpanId) > 0 {
					got.parent = id(s.TraceId, s.ParentSpanId)
				}
				for _, link := range s.Links {
					got.links = append(got.links, id(link.TraceId, link.SpanId))
				}
				o.spans[got.id] = got
			}
		}
	}
	for _, process := range metrics.GetResourceMetrics() {
		for _, scope := range process.GetScopeMetrics() {
			for _, m := range scope.GetMetrics() {
				o.metrics[textAttributes(process.GetResource().GetAttributes())["service.instance.id"]+" "+m.Name] = true
			}
		}
	}
}

func (o *otlpReceiver) received() (map[string]span, map[string]bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.spans), maps.Clone(o.metrics)
}

// follow waits for a chain of spans with these names, each the child of the one before, and returns the last.
func (o *otlpReceiver) follow(from span, names ...string) span {
	o.t.Helper()
	var level []span
	eventually(o.t, func() error {
		spans, _ := o.received()
		level = []span{from}
		for _, name := range names {
			var children []span
			for _, s := range spans {
				if s.name == name && slices.ContainsFunc(level, func(parent span) bool { return parent.id == s.parent }) {
					children = append(children, s)
				}
			}
			if level = children; len(level) == 0 {
				return fmt.Errorf("below %s, %q stops before %s", from.name, names, name)
			}
		}
		return nil
	})
	return level[0]
}

func TestAMergeIsOneTraceAcrossReplicas(t *testing.T) {
	t.Parallel()
	o := &otlpReceiver{t: t, spans: map[string]span{}, metrics: map[string]bool{}}
	receiver := httptest.NewServer(o)
	t.Cleanup(receiver.Close)
	c := newCluster(t)
	c.shell = c.with("OTEL_EXPORTER_OTLP_ENDPOINT="+receiver.URL, "OTEL_BSP_SCHEDULE_DELAY=50", "OTEL_METRIC_EXPORT_INTERVAL=500")
	names := []string{"r1", "r2", "r3"}
	replicas := map[string]*replica{}
	for _, name := range names {
		replicas[name] = c.join(name, "aws")
	}
	via := func(name string) shell { return c.with("SINTER_SERVER=" + replicas[name].url) }
	via("r1").run("create", "events", "--order-by", "service,id", "--set", "retention=0s", "--set", "upload_idle=1h",
		"--set", "merge_interval=50ms")

	// The scheduler merges some inserts, and the result stays on its holder's disk. One more insert is left over.
	var holder string
	batches := 0
	insert := func() {
		file := toParquet(t, events(batches*streamBatchRows, streamBatchRows))
		if err := insertParquet(t.Context(), replicas[names[batches%3]].url, "events", fmt.Sprint(batches), file); err != nil {
			t.Fatal(err)
		}
		batches++
	}
	eventually(t, func() error {
		if insert(); batches < len(names) || len(runJSON[stats](via("r1"), "stats", "events").MergesByReplica) == 0 {
			return errors.New("nothing has been merged")
		}
		return nil
	})
	via("r1").run("alter", "events", "--set", "auto_merge=false")
	insert()
	eventually(t, func() error {
		for _, p := range runJSON[[]part](via("r1"), "parts", "events") {
			if holder = p.Holder; holder != "" {
				break
			}
		}
		if holder == "" {
			t.Fatal("no part is volatile")
		}
		if slices.ContainsFunc(runJSON[[]part](via(holder), "parts", "events"), func(p part) bool { return p.Holder == holder && p.State == "volatile" }) {
			return errors.New("the part is not materialized")
		}
		return nil
	})
	// Another replica merges it all, and so has to fetch. It has heard of the copy once a scan there fetches.
	merger := names[(slices.Index(names, holder)+1)%3]
	eventually(t, func() error {
		via(merger).run("scan", "events")
		spans, _ := o.received()
		for _, s := range spans {
			if s.attrs["sinter.replica"] == merger && s.name == "peer.get" && spans[s.parent].name == "scan" {
				return nil
			}
		}
		return errors.New("no scan has read from a peer")
	})
	// The alter is collected too. If one pass took it along with the merge's sources, the delete would be in its trace.
	eventually(t, func() error {
		if log := via(merger).run("log", "events"); !strings.Contains(log, "collect") {
			return fmt.Errorf("the alter has not been collected: %s", log)
		}
		return nil
	})
	via(merger).run("merge", "events")

	propose := o.follow(span{}, "POST /v1/tables/{table}/merge", "select", "propose")
	o.follow(propose, "commit", "etcd.append")
	materialize, upload := o.follow(propose, "materialize"), o.follow(propose, "upload")
	o.follow(materialize, "objstore.read")
	o.follow(upload, "objstore.upload")
	o.follow(upload, "collect", "objstore.delete")
	if commit := o.follow(upload, "commit"); commit.attrs["sinter.entry"] != "upsert-part" {
		t.Errorf("the upload's commit is %v", commit)
	}
	if served := o.follow(materialize, "peer.get", "GET /peer/v1/{table}/{added}/{file}"); served.attrs["sinter.replica"] == merger {
		t.Errorf("the fetch was served by the replica that asked: %v", served)
	}
	result := runJSON[[]part](via(merger), "parts", "events")[0]
	for _, s := range []span{propose, materialize, upload} {
		if a := s.attrs; a["sinter.replica"] != merger || a["sinter.table"] != "events" || a["sinter.part"] != result.Name ||
			a["sinter.rows"] != fmt.Sprint(batches*streamBatchRows) || a["sinter.bytes"] == "" {
			t.Errorf("%s has %v, for %+v", s.name, a, result)
		}
	}
	o.follow(span{}, "select", "propose", "materialize") // the scheduler's merge is a trace of its own
	o.follow(span{}, "POST /v1/tables/{table}/rows", "insert", "freeze", "objstore.put")

	eventually(t, func() error {
		spans, metrics := o.received()
		linked := map[string]bool{}
		for _, id := range materialize.links {
			linked[spans[id].name] = true
		}
		if !linked["freeze"] || !linked["propose"] {
			return fmt.Errorf("the merge links to %v, not to an insert and an earlier merge", linked)
		}
		senders := map[string]bool{}
		for _, s := range spans {
			senders[s.attrs["sinter.replica"]] = true
		}
		if len(senders) != len(names) {
			return fmt.Errorf("spans came from %v", senders)
		}
		for _, name := range names {
			if !metrics[name+" sinter.parts"] || !metrics[name+" sinter.store.requests"] {
				return fmt.Errorf("%s has not exported its metrics", name)
			}
		}
		return nil
	})
	spans, _ := o.received()
	for _, s := range spans {
		if s.attrs["sinter.replica"] != s.attrs["service.instance.id"] {
			t.Errorf("%s does not name its replica: %v", s.name, s.attrs)
		}
		polling := strings.HasPrefix(s.name, "GET ") && !strings.HasSuffix(s.name, "/rows")
		if s.parent == "" && (polling || strings.HasPrefix(s.name, "etcd.") || strings.HasPrefix(s.name, "objstore.")) {
			t.Errorf("%s began a trace", s.name)
		}
	}
}
