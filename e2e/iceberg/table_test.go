package iceberg

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/iceberg-go/catalog"
	"github.com/apache/iceberg-go/table"
)

func TestSnapshotsFollowTheTable(t *testing.T) {
	s := serve(t, nil)
	s.create("t", "--order-by", "id", "--columns", "id int32 not null, n int32, name string", "--set", "iceberg_interval=1h")
	s.run("settle", "t")
	s.wantRows("t")

	s.insert("t", `{"id":1,"n":10,"name":"a"}`, `{"id":3,"n":30,"name":"c"}`)
	s.insert("t", `{"id":2,"n":20}`, `{"id":4,"n":40,"name":"d"}`)
	s.run("merge", "t")
	s.run("settle", "t")
	all := []string{"1 10 a", "2 20 (null)", "3 30 c", "4 40 d"}
	s.wantRows("t", all...)

	s.run("delete", "t", "--where", "id = 3")
	s.run("update", "t", "--set", "n = n + 1", "--where", "id = 1")
	s.run("settle", "t")
	s.wantRows("t", "1 11 a", "2 20 (null)", "4 40 d")
	s.run("truncate", "t", "--yes")
	s.run("settle", "t")
	// The first snapshot's objects were retired long ago, and retention is 0s.
	if got, want := s.operations(s.wantRows("t")), []string{"append", "replace", "overwrite", "delete"}; !slices.Equal(got, want) {
		t.Errorf("the snapshots are %q, want %q", got, want)
	}

	s.insert("t", `{"id":5,"n":50,"name":"e"}`)
	s.run("settle", "t")
	s.run("alter", "t", "--widen-column", "n int64", "--drop-column", "name", "--add-column", "name bool", "--rename-column", "id=key")
	s.insert("t", `{"key":6,"n":6000000000,"name":true}`)
	s.run("settle", "t")
	now := s.wantRows("t", "5 50 (null)", "6 6000000000 true")
	if got := s.scan(now, table.WithSnapshotID(now.Metadata().Snapshots()[0].SnapshotID)); !slices.Equal(got, all) {
		t.Errorf("the first snapshot has %q under its own columns, want %q", got, all)
	}
	if f := now.Schema().Field(0); f.Name != "key" || f.ID != 1 || !f.Required || now.Schema().Field(2).ID != 4 {
		t.Errorf("the schema is %v", now.Schema())
	}
	wantFiles(s, now, filter("n", int64(50)), 1)

	s.refuses("Iceberg cannot follow", "alter", "t", "--widen-column", "n decimal(30,0)")
	s.run("alter", "t", "--set", "iceberg=off")
	s.run("alter", "t", "--widen-column", "n decimal(30,1)")
	s.insert("t", `{"key":7,"n":0.5}`)
	s.run("alter", "t", "--set", "iceberg=on")
	s.run("settle", "t")
	last := s.wantRows("t", "5 50 (null)", "6 6000000000 true", "7 0.5 (null)")
	if got := last.CurrentSnapshot(); got.Summary.Operation != table.OpOverwrite || *got.ParentSnapshotID != now.CurrentSnapshot().SnapshotID {
		t.Errorf("want one overwrite, with no append that lists objects of the old type; got %v", got)
	}
}

func TestUnappliedDeletesWaitForTheLagBound(t *testing.T) {
	s := serve(t, nil)
	s.create("t", "--order-by", "id", "--columns", "id int64", "--set", "auto_merge=off", "--set", "iceberg_max_lag=1h")
	s.insert("t", `{"id":1}`, `{"id":2}`)
	s.run("settle", "t")
	keys := filepath.Join(t.TempDir(), "keys.ndjson")
	if err := os.WriteFile(keys, []byte(`{"id":1}`), 0o600); err != nil {
		t.Fatal(err)
	}
	s.run("delete", "t", "--keys", keys)
	s.insert("t", `{"id":3}`)
	lag := func() (seconds float64) {
		var stats struct {
			Iceberg struct {
				Lag float64 `json:"lag_seconds"`
			}
		}
		if err := json.Unmarshal([]byte(s.run("stats", "t", "--json")), &stats); err != nil {
			t.Fatal(err)
		}
		return stats.Iceberg.Lag
	}
	eventually(t, func() error { return unless(lag() > 0.5, "the lag is not yet ten intervals") })
	if text := s.run("stats", "t"); !strings.Contains(text, "iceberg lag") || !strings.Contains(text, "deleted rows") {
		t.Errorf("stats do not show the lag:\n%s", text)
	}
	s.wantRows("t", "1", "2")

	s.run("alter", "t", "--set", "iceberg_max_lag=100ms")
	eventually(t, func() error { return unless(lag() == 0, "it still lags") })
	s.operations(s.wantRows("t", "2", "3"))
}

func unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func TestExpiryCollectsEverything(t *testing.T) {
	s := serve(t, nil)
	s.create("t", "--order-by", "id", "--columns", "id int64")
	var want []string
	for i := range 6 {
		s.insert("t", fmt.Sprintf(`{"id":%d}`, i), fmt.Sprintf(`{"id":%d}`, 100+i))
		want = append(want, fmt.Sprint(i), fmt.Sprint(100+i))
		s.run("settle", "t")
	}
	s.run("merge", "t")
	s.run("settle", "t")
	s.operations(s.wantRows("t", want...))
	location := s.location("t")
	has := func(pattern string, most int) func() error {
		return func() error {
			found := must(filepath.Glob(strings.TrimPrefix(location, "file://") + pattern))
			return unless(len(found) <= most, "%q are left", found)
		}
	}

	s.run("alter", "t", "--set", "iceberg_retention=0s")
	eventually(t, has("/data/*", 1))
	eventually(t, has("/metadata/*.avro", 2))
	if kept := s.wantRows("t", want...).Metadata().Snapshots(); len(kept) != 1 || has("/metadata/v1.*", 0)() != nil {
		t.Errorf("%d snapshots are kept, or the first metadata file", len(kept))
	}

	// Turned off, the last snapshot keeps its objects until it expires.
	s.run("alter", "t", "--set", "iceberg_retention=1h", "--set", "iceberg=off")
	s.run("truncate", "t", "--yes")
	s.run("alter", "t", "--add-column", "later int64")
	if got := s.scan(must(s.fromStore(location))); len(got) != len(want) {
		t.Errorf("the last snapshot has %q", got)
	}
	s.run("alter", "t", "--set", "iceberg_retention=0s")
	eventually(t, has("/data/*", 0))
	eventually(t, has("/metadata/*", 0))

	s.run("alter", "t", "--set", "iceberg=on")
	s.insert("t", `{"id":7,"later":8}`)
	s.run("settle", "t")
	s.wantRows("t", "7 8")
}

func TestCatalog(t *testing.T) {
	s := serve(t, nil)
	s.create("published", "--order-by", "a desc,b", "--columns", "b int64, a string")
	s.run("create", "private", "--unordered", "--columns", "a int64")
	s.run("settle", "published")
	c, ctx := s.catalog(), t.Context()
	if got := fmt.Sprint(must(c.ListNamespaces(ctx, nil)), must(c.CheckNamespaceExists(ctx, []string{"sinter"})),
		must(c.CheckNamespaceExists(ctx, []string{"other"})), must(c.CheckTableExists(ctx, []string{"sinter", "published"})),
		must(c.CheckTableExists(ctx, []string{"sinter", "private"}))); got != "[[sinter]] true false true false" {
		t.Errorf("namespaces, and what exists: %s", got)
	}
	var listed []string
	for id, err := range c.ListTables(ctx, []string{"sinter"}) {
		listed = append(listed, strings.Join(must(id, err), "."))
	}
	if !slices.Equal(listed, []string{"sinter.published"}) {
		t.Errorf("the tables are %q", listed)
	}
	order := string(must(json.Marshal(must(s.fromCatalog("published")).SortOrder())))
	if desc, asc := strings.Index(order, `"desc"`), strings.Index(order, `"asc"`); desc < 0 || asc < desc || strings.Count(order, "nulls-last") != 2 {
		t.Errorf("the sort order is %s", order)
	}
	for _, name := range []string{"private", "missing", "no$such name"} {
		if _, err := s.fromCatalog(name); !errors.Is(err, catalog.ErrNoSuchTable) {
			t.Errorf("loading %q: %v", name, err)
		}
	}
	for _, c := range []struct{ method, path, bearer, want string }{
		{http.MethodGet, "config", "wrong", `"type":"NotAuthorizedException"`},
		{http.MethodGet, "namespaces/sinter/tables/published", "", `"code":401`},
		{http.MethodGet, "namespaces/other/tables", token, `"type":"NoSuchNamespaceException"`},
		{http.MethodDelete, "namespaces/sinter/tables/published", token, "read-only"},
		{http.MethodPost, "namespaces/sinter/tables/published", token, "read-only"},
	} {
		if status, answer, err := call(c.method, s.url+"/iceberg/v1/"+c.path, c.bearer, ""); status < 400 || !strings.Contains(answer, c.want) {
			t.Errorf("%s %s: %d %s %v, want %s", c.method, c.path, status, answer, err, c.want)
		}
	}
}
