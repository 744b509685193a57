package api_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/api"
	"github.com/sinter-io/sinter/internal/report"
)

// wayward are texts that would lead out of a folder or a prefix, if they were put in a path as they are.
var wayward = []string{
	"..", ".", "../..", "../../../../escaped", "/escaped", `..\..\escaped`, "a/../../b", "%2e%2e%2fescaped", "a\x00b", "a\nb", " ", "-rf", ".hidden",
	"C:", "~", "*", "‥／escaped", strings.Repeat("../", 80) + "x",
}

func asJSON[T any](value T) string { return string(must(json.Marshal(value))) }

func TestTablesAndReplicasCannotHaveWaywardNames(t *testing.T) {
	s := start(t, api.Config{})
	for _, name := range wayward {
		step := strings.ReplaceAll(url.PathEscape(name), ".", "%2E")
		s.want(400, "cannot name a table", "PUT /v1/tables/"+step, byID)
		s.want(400, "cannot name a replica", "POST /v1/replicas/"+step+"/drain", "")
		for _, route := range []string{"DELETE /v1/tables/" + step, "GET /iceberg/v1/namespaces/sinter/tables/" + step, "GET /peer/v1/" + step + "/1/" + step} {
			if status := s.status(route, ""); status != 400 && status != 404 {
				t.Errorf("%s got %d", route, status)
			}
		}
		cfg := api.Config{Listen: "127.0.0.1:0"}
		cfg.Replica.Name, cfg.Replica.DataDir, cfg.Replica.Logger = name, t.TempDir(), slog.New(slog.DiscardHandler)
		if _, err := api.Start(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "cannot name a replica") {
			t.Errorf("a replica named %q got %v", name, err)
		}
	}
	s.want(200, "[]", "GET /v1/tables", "")
}

func TestColumnsAndPartitionsStayInTheirFolders(t *testing.T) {
	outside := t.TempDir()
	store := filepath.Join(outside, "a", "b", "c", "d", "e", "store")
	var cfg api.Config
	cfg.Replica.Store.URL = "file://" + store
	s := start(t, cfg)
	const column = "../../../escaped"
	s.want(200, "", create, fmt.Sprintf(`{"order_by":["id"],"partition_by":%s,"settings":{"iceberg":"on"}}`, asJSON(`"`+column+`"`)))
	for id := range 2 { // so that each partition has a merge, on the replica's disk
		var rows []map[string]any
		for _, value := range wayward {
			rows = append(rows, map[string]any{"id": id, column: value, "/" + value[:1]: map[string]int{"..": 1}})
		}
		s.want(200, "", insert, asJSON(rows), ndjson)
	}
	s.want(200, "", "POST /v1/tables/t/merge", "")
	s.want(200, "", "POST /v1/tables/t/settle", "")

	// Iceberg's metadata names files below the table's folder alone.
	_, metadata := s.want(200, "metadata-location", "GET /iceberg/v1/namespaces/sinter/tables/t", "")
	table := regexp.MustCompile("^file://" + regexp.QuoteMeta(store) + `/tables/[\w.-]+(/[\w-][\w.-]*)*$`)
	named := regexp.MustCompile(`file://[^"]*`).FindAllString(metadata, -1)
	for _, url := range append(named, must(s.Files(t.Context(), "t", false))...) {
		if !table.MatchString(url) || len(named) < 3 {
			t.Errorf("%q, one of %d, is not in the table's folder", url, len(named))
		}
	}

	for _, value := range wayward {
		if status := s.status("POST /v1/tables/t/detach", asJSON(report.DetachRequest{Partition: value})); status != 404 && value != "-rf" {
			t.Errorf("a detach of %q got %d", value, status)
		}
	}
	for _, p := range must(s.Parts(t.Context(), "t", false)) {
		s.want(200, "part-000000.parquet", "POST /v1/tables/t/detach", asJSON(report.DetachRequest{Partition: p.Partition}))
	}
	s.wantRows("")
	detached, other := regexp.MustCompile(`^detached/t/[\w~-][\w.~-]*/part-000000.parquet$`), regexp.MustCompile(`^(sinter.json$|tables/|\.)`)
	found := 0
	for path := range filesBelow(outside) {
		if key, _ := filepath.Rel(store, path); detached.MatchString(key) {
			found++
		} else if !other.MatchString(key) || strings.Contains(key, "..") || strings.Contains(key, "escaped") {
			t.Errorf("%s is out of place", path)
		}
	}
	if found != len(wayward) {
		t.Errorf("%d of %d partitions were detached, each into a folder of its own", found, len(wayward))
	}
	if beside := must(os.ReadDir(filepath.Dir(filepath.Dir(s.TempDir())))); len(beside) != 2 {
		t.Errorf("beside the store's and the replica's folders there are now %v", beside)
	}
}
