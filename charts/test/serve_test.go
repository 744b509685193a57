package charttest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// cli is the path of a sinter binary.
type cli string

// buildSinter builds the binary, unless SINTER_BINARY names one, such as a release's.
func buildSinter(t *testing.T) cli {
	t.Helper()
	binary := os.Getenv("SINTER_BINARY")
	if binary == "" {
		binary = filepath.Join(t.TempDir(), "sinter")
		goTool(t, ".", "build", "-o", binary, "./cmd/sinter")
	}
	return cli(binary)
}

func (c cli) run(t *testing.T, p *pod, stdin string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), string(c), args...)
	cmd.Env, cmd.Stdin = []string{"SINTER_SERVER=" + p.url, "SINTER_TOKEN=" + token, "SINTER_TLS_CA=" + p.caFile}, strings.NewReader(stdin)
	return output(t, cmd)
}

type part struct {
	Name, State string
	Level       int
}

func list[T any](t *testing.T, c cli, p *pod, args ...string) (items []T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(c.run(t, p, "", append(args, "--json")...)), &items))
	return items
}

// insertUntilMaterialized inserts rows that interleave until the pod has a merged part on its disk.
func insertUntilMaterialized(t *testing.T, c cli, p *pod) (rows int) {
	t.Helper()
	// With these settings only a drain uploads.
	c.run(t, p, "", "create", "events", "--order-by", "id", "--set", "upload_idle=24h", "--set", "upload_max_age=24h",
		"--set", "upload_max_parts=1000000", "--set", "merge_interval=10ms")
	eventually(t, "a materialized part", func() bool {
		c.run(t, p, fmt.Sprintf("{\"id\":%d}\n{\"id\":%d}\n", rows+1, -rows-1), "insert", "events", "-", "--format", "ndjson")
		rows += 2
		return slices.ContainsFunc(list[part](t, c, p, "parts", "events"), func(p part) bool { return p.State == "materialized" })
	})
	return rows
}

// TestServe runs the binary with the arguments and environment that the chart renders, on real etcd and MinIO.
func TestServe(t *testing.T) {
	c, etcd, minio := buildSinter(t), startEtcd(t, "http://"), startMinIO(t)
	var traced atomic.Bool
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short body does not match
		if r.URL.Path == "/v1/traces" && r.Header.Get("X-Tenant") == "chart-test-tenant" &&
			bytes.Contains(body, []byte("k8s.pod.name")) && bytes.Contains(body, []byte("logs, $(SINTER_TOKEN) = more")) {
			traced.Store(true)
		}
	}))
	t.Cleanup(collector.Close)
	deploy := func(t *testing.T, name string, set ...string) release {
		return most(append(set, "etcd.endpoints={"+etcd+"}", "etcd.prefix=/"+name, "store.url=s3://lake/"+name,
			"store.endpoint="+minio, "otel.endpoint="+collector.URL)...).render(t)
	}

	t.Run("pods form a replica set", func(t *testing.T) {
		r := deploy(t, "set")
		first, second := startPod(t, string(c), r, 0), startPod(t, string(c), r, 1)
		type replica struct{ Name, URL string }
		equal(t, "replicas", list[replica](t, c, second, "replicas"), []replica{{first.name, first.url}, {second.name, second.url}})
		equal(t, "status with no token", status(t, first.url+"/v1/tables", ""), http.StatusUnauthorized)

		c.run(t, first, `{"id":7}`, "insert", "events", "-", "--format", "ndjson", "--create", "--order-by", "id")
		first.terminate(t)
		equal(t, "rows", c.run(t, second, "", "scan", "events", "--format", "ndjson"), `{"id":7}`)
		equal(t, "a trace came with the header and the attributes", traced.Load(), true)
	})

	t.Run("with TLS, a read-only token and etcd's credentials", func(t *testing.T) {
		r := secured("etcd.endpoints={"+startSecureEtcd(t)+"}", "store.url=s3://lake/secured", "store.endpoint="+minio, "otel.endpoint=").render(t)
		first, second := startPod(t, string(c), r, 0), startPod(t, string(c), r, 1)
		equal(t, "scheme", first.url[:6], "https:")
		c.run(t, first, `{"id":7}`, "insert", "events", "-", "--format", "ndjson", "--create", "--order-by", "id")
		c.run(t, first, "", "drain", second.name) // which goes from peer to peer
		equal(t, "rows", c.run(t, second, "", "scan", "events", "--format", "ndjson", "--token", readToken), `{"id":7}`)
		scraping := strings.TrimSpace(secret(t, r.monitor.Spec.Endpoints[0].Authorization.Credentials))
		equal(t, "Prometheus' status", status(t, first.url+"/metrics", scraping), http.StatusOK)
		equal(t, "its status among peers", status(t, first.url+"/peer/v1/a/1", scraping), http.StatusForbidden)
	})

	// The case with no drain shows that nothing else uploads the part.
	for _, drainSeconds := range []int{120, 0} {
		t.Run(fmt.Sprintf("SIGTERM with %d seconds to drain", drainSeconds), func(t *testing.T) {
			r := deploy(t, fmt.Sprint("drain", drainSeconds), fmt.Sprint("shutdown.drainSeconds=", drainSeconds))
			p := startPod(t, string(c), r, 0)
			rows := insertUntilMaterialized(t, c, p)
			p.terminate(t)

			p = startPod(t, string(c), r, 0)
			parts := list[part](t, c, p, "parts", "events", "--all")
			if uploaded := slices.ContainsFunc(parts, func(p part) bool { return p.State == "normal" && p.Level > 0 }); uploaded != (drainSeconds > 0) {
				t.Errorf("a merged part is in the store: %v; the parts are %v", uploaded, parts)
			}
			equal(t, "rows after the disk was lost", len(strings.Fields(c.run(t, p, "", "scan", "events", "--format", "ndjson"))), rows)
		})
	}
}
