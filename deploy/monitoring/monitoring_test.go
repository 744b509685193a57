package monitoring

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"go.yaml.in/yaml/v3"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/api"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/oplog"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// scrape is the metrics of a replica, by name.
type scrape map[string]*dto.MetricFamily

// scrapeReplica has a replica take three inserts, merge them and sweep an orphan, and returns its metrics and the table's figures.
func scrapeReplica(t *testing.T) (live scrape, stats client.Stats) {
	ctx := t.Context()
	server := must(api.Start(ctx, api.Config{Listen: "127.0.0.1:0", Replica: replica.Config{
		DataDir: t.TempDir(), Name: "r1", Logger: slog.New(slog.DiscardHandler),
	}}))
	defer server.Shutdown(context.Background())
	// Another replica in the process must not show in the figures of this one, nor this one in its.
	idle := must(api.Start(ctx, api.Config{Listen: "127.0.0.1:0", Replica: replica.Config{
		DataDir: t.TempDir(), Name: "r2", Logger: slog.New(slog.DiscardHandler),
	}}))
	defer idle.Shutdown(context.Background())
	c := must(client.New(client.Config{Servers: []string{server.URL}}))
	defer c.Close()

	must(c.Create(ctx, "events", client.Definition{OrderBy: []string{"id"}, Settings: map[string]string{"auto_merge": "false"}}))
	for i := range 3 {
		rows := strings.NewReader(fmt.Sprintf(`{"id": %d} {"id": %d}`, i, i+10))
		must(c.Insert(ctx, "events", rows, rows.Size(), client.InsertOptions{ContentType: client.NDJSON}))
	}
	must(c.Merge(ctx, "events", client.MergeRequest{}))
	folder := strings.TrimPrefix(must(c.Describe(ctx, "events")).URL, "file://")
	// A sweep counts a checkpoint as an orphan while the next is replacing it. None is begun after a settle.
	must(c.Settle(ctx, "events"))
	until(t, "one checkpoint is left", func() bool { return len(must(os.ReadDir(folder+"/"+oplog.CheckpointFolder))) == 1 })
	if err := os.WriteFile(folder+"/data/000000000001-anorphananorphan.parquet", []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	must(c.GC(ctx, "events", client.GCRequest{Now: true}))
	rows := must(c.Scan(ctx, "events", client.ScanOptions{}))
	must(io.Copy(io.Discard, rows))
	_ = rows.Close()

	if n := get(t, idle.URL).sum("sinter_store_requests_total", "cause=insert"); n != 0 {
		t.Errorf("the idle replica counts %v requests of inserts", n)
	}
	// The cost of a checkpoint that the log has written by itself is counted a moment later.
	until(t, "the figures are the same before and after a scrape", func() bool {
		before := must(c.Stats(ctx, "events"))
		live, stats = get(t, server.URL), must(c.Stats(ctx, "events"))
		return stats.StoreWriteBytes == before.StoreWriteBytes
	})
	return live, stats
}

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for tick, deadline := time.Tick(5*time.Millisecond), time.Now().Add(time.Minute); !holds(); <-tick {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func get(t *testing.T, server string) scrape {
	resp, err := http.DefaultClient.Do(must(http.NewRequestWithContext(t.Context(), http.MethodGet, server+"/metrics", http.NoBody)))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	return must(parser.TextToMetricFamilies(resp.Body))
}

// sum adds up the series that have all these labels, each as NAME=VALUE.
func (s scrape) sum(name string, labels ...string) (total float64) {
	for _, m := range s[name].GetMetric() {
		lacks := func(want string) bool {
			return !slices.ContainsFunc(m.GetLabel(), func(l *dto.LabelPair) bool { return l.GetName()+"="+l.GetValue() == want })
		}
		if !slices.ContainsFunc(labels, lacks) {
			total += m.GetGauge().GetValue() + m.GetCounter().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	return total
}

// labels lists the labels that a query can use on a metric, or nothing if there is no such metric.
func (s scrape) labels(name string) (labels []string) {
	family := s[name]
	if cut := strings.LastIndex(name, "_"); cut > 0 && s[name[:cut]].GetType() == dto.MetricType_HISTOGRAM {
		switch name[cut:] {
		case "_bucket":
			family, labels = s[name[:cut]], []string{"le"}
		case "_count", "_sum":
			family = s[name[:cut]]
		}
	} else if family.GetType() == dto.MetricType_HISTOGRAM {
		return nil
	}
	for _, m := range family.GetMetric() {
		labels = append(labels, "job", "instance") // which Prometheus adds
		for _, l := range m.GetLabel() {
			labels = append(labels, l.GetName())
		}
	}
	return labels
}

var (
	literals  = regexp.MustCompile(`"[^"]*"|\[[^\]]*\]|\b\d\w*`)
	grouping  = regexp.MustCompile(`\b(?:by|on) \(([^)]*)\)|, (\w+)\)$`) // the second form ends label_values
	selector  = regexp.MustCompile(`(\w+)(\(|\{[^}]*\})?`)
	word      = regexp.MustCompile(`\w+`)
	templated = regexp.MustCompile(`\{\{(\w+)\}\}|\$labels\.(\w+)`)
)

// unknown lists what a query, and the text that is shown with it, name and the replica does not have. Any word that
// is not known to be something else counts as a metric.
func (s scrape) unknown(query, text string) (missing []string) {
	query = literals.ReplaceAllString(query, "")
	var outer []string
	for _, match := range slices.Concat(grouping.FindAllStringSubmatch(query, -1), templated.FindAllStringSubmatch(text, -1)) {
		outer = append(outer, word.FindAllString(match[1]+match[2], -1)...)
	}
	for _, match := range selector.FindAllStringSubmatch(grouping.ReplaceAllString(query, " "), -1) {
		name, rest := match[1], match[2]
		if rest == "(" || slices.Contains([]string{"sum", "max", "and"}, name) {
			continue
		}
		has := s.labels(name)
		if len(has) == 0 {
			missing = append(missing, name)
		}
		for _, label := range slices.Concat(outer, word.FindAllString(rest, -1)) {
			if !slices.Contains(has, label) {
				missing = append(missing, name+"{"+label+"}")
			}
		}
	}
	return missing
}

func TestMonitoring(t *testing.T) {
	live, stats := scrapeReplica(t)
	manual := string(must(os.ReadFile("../../docs/monitoring.md")))
	check := func(t *testing.T, query, text string) {
		if missing := live.unknown(query, text); len(missing) > 0 || query == "" {
			t.Errorf("a replica has no %v, for %s", missing, query)
		}
	}

	t.Run("the check can fail", func(t *testing.T) {
		for query, text := range map[string]string{
			`sinter_partz > 0`: "", `sinter_parts{kind="normal"}`: "", `sum by (cause) (sinter_parts)`: "", `sinter_replicas`: "{{table}}",
			`rate(sinter_operation_duration_seconds[5m])`: "", `label_values(sinter_replicas, table)`: "",
		} {
			if len(live.unknown(query, text)) == 0 {
				t.Errorf("%s passed", query)
			}
		}
	})
	t.Run("alerts", func(t *testing.T) {
		var file struct {
			Groups []struct {
				Rules []struct {
					Alert, Expr string
					Annotations map[string]string
				}
			}
		}
		if err := yaml.Unmarshal(must(os.ReadFile("alerts.yaml")), &file); err != nil || len(file.Groups[0].Rules) == 0 {
			t.Fatalf("there are no rules: %v", err)
		}
		for _, rule := range file.Groups[0].Rules {
			check(t, rule.Expr, fmt.Sprint(rule.Annotations))
			if !strings.Contains(manual, "`"+rule.Alert+"`") {
				t.Errorf("docs/monitoring.md lacks %s", rule.Alert)
			}
		}
	})
	t.Run("dashboard", func(t *testing.T) {
		var file struct {
			Templating struct {
				List []struct{ Type, Query string }
			}
			Panels []struct {
				Targets []struct{ Expr, LegendFormat string }
			}
		}
		if err := json.Unmarshal(must(os.ReadFile("dashboard.json")), &file); err != nil || len(file.Panels) == 0 {
			t.Fatalf("there are no panels: %v", err)
		}
		for _, variable := range file.Templating.List {
			if variable.Type == "query" {
				check(t, variable.Query, "")
			}
		}
		for _, panel := range file.Panels {
			for _, target := range panel.Targets {
				check(t, target.Expr, target.LegendFormat)
			}
		}
	})
	t.Run("manual", func(t *testing.T) {
		for name := range live {
			if strings.HasPrefix(name, "sinter_") && !strings.Contains(manual, "`"+name+"`") {
				t.Errorf("docs/monitoring.md lacks %s", name)
			}
		}
		for _, name := range regexp.MustCompile(`\bsinter_\w+`).FindAllString(manual, -1) {
			if live[name] == nil {
				t.Errorf("docs/monitoring.md names %s, which a replica does not have", name)
			}
		}
	})
	t.Run("values", func(t *testing.T) {
		for series, want := range map[string]int64{
			"sinter_rows table=events":                                        6,
			"sinter_parts state=normal":                                       1,
			"sinter_parts_size_bytes state=normal":                            stats.Bytes,
			"sinter_retired_objects":                                          3,
			"sinter_deleted_objects_total kind=orphan":                        1,
			"sinter_deleted_size_bytes_total kind=orphan":                     5,
			"sinter_merges_total":                                             1,
			"sinter_log_lag":                                                  0,
			"sinter_memory_limit_bytes":                                       replica.DefaultMemory,
			"sinter_operation_duration_seconds operation=insert outcome=ok":   3,
			"sinter_store_requests_total cause=insert operation=put":          3,
			"sinter_store_transferred_bytes_total cause=insert operation=put": stats.InsertedBytes,
			"sinter_store_transferred_bytes_total cause=upload operation=put": stats.UploadedBytes,
			"sinter_table_written_bytes_total":                                stats.StoreWriteBytes,
		} {
			words := strings.Fields(series)
			if got := live.sum(words[0], words[1:]...); got != float64(want) {
				t.Errorf("%s is %v, want %d", series, got, want)
			}
		}
		for _, cause := range []string{"merge", "scan"} {
			if live.sum("sinter_store_transferred_bytes_total", "cause="+cause) == 0 {
				t.Errorf("no bytes were read for the %s", cause)
			}
		}
	})
}
