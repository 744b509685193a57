package api_test

import (
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/api"
	"github.com/sinter-io/sinter/oplog"
)

const writer, reader = "Authorization: Bearer to-write", "Authorization: Bearer to-read"

// readable is what the read-only token may call with no body. A route that is added to the server has to be refused to
// it until it is added here too.
var readable = []string{
	"GET /metrics", "GET /openapi.json", "GET /v1/replicas", "GET /v1/tables", "GET /v1/tables/t", "GET /v1/tables/t/rows",
	"GET /v1/tables/t/parts", "GET /v1/tables/t/files", "GET /v1/tables/t/stats", "GET /v1/tables/t/plan", "GET /v1/tables/t/log",
	"POST /v1/tables/t/verify",
}

func (s server) status(route, body string, headers ...string) int {
	resp := s.send(route, strings.NewReader(body), headers...)
	_, _ = io.Copy(io.Discard, resp.Body)
	_ = resp.Body.Close()
	return resp.StatusCode
}

// filesBelow returns the size of each file below a folder.
func filesBelow(dir string) map[string]int64 {
	files := map[string]int64{}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil //nolint:nilerr // a file may go while it is listed
		}
		if info, err := entry.Info(); err == nil {
			files[path] = info.Size()
		}
		return nil
	})
	return files
}

func TestEveryRouteNeedsATokenAndTheReadOnlyOneChangesNothing(t *testing.T) {
	cfg := api.Config{ReadToken: "to-read"}
	cfg.Replica.Token = "to-write"
	s := start(t, cfg)
	s.want(200, "", create, `{"order_by":["id"],"settings":{"auto_merge":"off","iceberg":"on"}}`, writer)
	for range 2 {
		s.want(200, "", insert, `{"id":1}`, ndjson, writer)
	}
	s.want(200, "", "POST /v1/tables/t/settle", "", writer)
	store := strings.TrimPrefix(s.StoreURL(), "file://")
	// If the log has written the last checkpoint by itself, it may still be deleting the one before.
	eventually(t, func() error {
		if found := must(fs.Glob(os.DirFS(store), "tables/*/"+oplog.CheckpointFolder+"/*")); len(found) != 1 {
			return fmt.Errorf("the checkpoints are %q", found)
		}
		return nil
	})
	_, log := s.want(200, "insert", "GET /v1/tables/t/log", "", reader)
	files := filesBelow(store)

	routes := []string{"GET /peer/v1/id/1", "GET /peer/v1/id/1/file", "POST /peer/v1/freeze", "POST /peer/v1/drain"}
	for _, pattern := range api.Routes() {
		routes = append(routes, strings.NewReplacer("{table}", "t", "{replica}", s.Name()).Replace(pattern))
	}
	for _, route := range routes {
		s.want(401, "--token", route, "")
		s.want(401, "--token", route, "", "Authorization: Bearer ")
		if slices.Contains(readable, route) {
			s.want(200, "", route, "", reader)
		} else {
			s.want(403, "the token is read-only", route, "", reader)
		}
	}
	const catalog = "/iceberg/v1/namespaces/sinter/tables/t"
	for route, want := range map[string]int{
		"GET /iceberg/v1/config": 200, "GET " + catalog: 200, "HEAD " + catalog: 204, "POST " + catalog + "/metrics": 204,
		"POST " + catalog: 403, "DELETE " + catalog: 403, "HEAD /v1/tables/t/stats": 200, "GET /v1/absent": 404,
	} {
		if without, with := s.status(route, ""), s.status(route, "", reader); without != 401 || with != want {
			t.Errorf("%s got %d with no token and %d with the read-only one, want 401 and %d", route, without, with, want)
		}
	}
	s.want(200, "orphans", "POST /v1/tables/t/gc", `{"dry_run":true,"now":true}`, reader)
	const merge = "POST /v1/tables/t/merge"
	s.want(200, "sources", merge, `{"dry_run":true}`, reader)
	s.want(200, "sources", merge, `{"dry_run":true,"major":true,"full":true}`, reader)
	s.want(403, "read-only", merge, `{"dry_run":true,"DRY_RUN":false}`, reader)
	s.want(403, "read-only", merge+"?dry_run=true", `{}`, reader)
	s.want(400, "more after", merge, `{"dry_run":true}{}`, reader)

	if _, after := s.want(200, "", "GET /v1/tables/t/log", "", writer); after != log || !maps.Equal(files, filesBelow(store)) || len(files) < 3 {
		t.Errorf("the log or the store has changed: there were %v, and the log is now %s", files, after)
	}
	s.want(200, "sources", merge, "", writer)
}

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	for cause, change := range map[string]func(*api.Config){
		"--read-token needs a --token": func(c *api.Config) { c.ReadToken = "hunter2" },
		"must differ":                  func(c *api.Config) { c.ReadToken, c.Replica.Token = "hunter2", "hunter2" },
		"control character":            func(c *api.Config) { c.Replica.Token = "hunter2\nmore" },
		"--tls-key together":           func(c *api.Config) { c.TLS.CertFile = "tls.crt" },
		"must begin with https://":     func(c *api.Config) { c.TLS, c.Replica.URL = api.TLS{CertFile: "a", KeyFile: "b"}, "http://sinter-1" },
		"--tls-ca: no such file":       func(c *api.Config) { c.TLS.CAFile = "absent.crt" },
		"without a password or query":  func(c *api.Config) { c.Replica.URL = "http://sinter-1?token=hunter2" },
		"give a --token":               func(c *api.Config) { c.Listen = ":0" },
	} {
		cfg := api.Config{Listen: "127.0.0.1:0"}
		cfg.Replica.DataDir = t.TempDir()
		change(&cfg)
		if _, err := api.Start(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q and no secret", err, cause)
		}
	}
}

func TestWebPagesCannotChangeAnAnonymousServer(t *testing.T) {
	s := start(t, api.Config{AllowAnonymous: true})
	s.want(200, "", create, byID, "Host: sinter.example")
	s.want(403, "give it a --token", "DELETE /v1/tables/t", "", "Host: page.example", "Origin: http://page.example")
	s.want(403, "another origin", scan, "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: script")
	s.want(200, "", scan, "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document")
	s.want(200, "", "DELETE /v1/tables/t", "", "Host: localhost:1", "Origin: http://localhost:1")
}
