package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const eventColumns = "id int64, service string, status int32, latency float64, message string"

// fill creates a table that merges only when told to, and inserts batches of 100 rows, each as a part of its own.
func (s shell) fill(table string, batches int) []event {
	s.t.Helper()
	s.run("create", table, "--order-by", eventKey, "--columns", eventColumns, "--set", "auto_merge=off")
	for i := range batches {
		name := fmt.Sprintf("%s-%d.parquet", table, i)
		s.write(name, toParquet(s.t, events(i*100, 100)))
		s.run("insert", table, name)
	}
	return sorted(events(0, batches*100))
}

func TestCommands(t *testing.T) {
	t.Parallel()
	s, r := newShell(t).serveAlone()
	for name, test := range map[string]func(*testing.T, shell){
		"create, tables, describe and drop":  testTableLife,
		"insert":                             testInsert,
		"files in every format":              testFormats,
		"folders and globs":                  testFoldersAndGlobs,
		"a misspelt key":                     testMisspeltKey,
		"pipes":                              testPipes,
		"delete, update, alter and truncate": testChanges,
		"scan":                               testScan,
		"parts, merge, files and stats":      testMerge,
		"JSON output":                        testJSONOutput,
		"verify":                             testVerify,
		"a missing table":                    testMissingTable,
		"HTTP":                               func(t *testing.T, _ shell) { testHTTP(t, r.url) },
	} {
		t.Run(name, func(t *testing.T) { test(t, s.in(t)) })
	}
	r.kill()
	s.fails(1, strings.TrimPrefix(r.url, "http://"), "health")
}

func testTableLife(t *testing.T, s shell) {
	s.fill("shortlived", 1)
	mentions(t, s.run("tables"), "shortlived")
	mentions(t, s.run("describe", "shortlived"), "latency", "float64", "auto_merge")
	s.fails(1, "shortlived", "create", "shortlived", "--order-by", "status")

	s.fails(2, "--yes", "drop", "shortlived")
	sameRows(t, s.scan("shortlived"), sorted(events(0, 100)))
	s.run("drop", "shortlived", "--yes")
	if tables := s.run("tables"); strings.Contains(tables, "shortlived") {
		t.Errorf("a dropped table is still listed:\n%s", tables)
	}
	s.fill("shortlived", 0)
	sameRows(t, s.scan("shortlived"), nil)
}

func testInsert(t *testing.T, s shell) {
	s.fill("inserts", 1)
	s.write("more.ndjson", []byte(toNDJSON(t, events(100, 50))))
	s.write("more.parquet", toParquet(t, events(150, 50)))
	s.run("insert", "inserts", "more.ndjson", "more.parquet")
	s.exec(0, toNDJSON(t, events(200, 50)), "insert", "inserts", "-")

	s.write("bad.ndjson", []byte(toNDJSON(t, events(1000, 36))+`{"id": 1036, "service": "a", "status": "n/a"}`+"\n"))
	_, stderr := s.exec(1, "", "insert", "inserts", "bad.ndjson")
	mentions(t, stderr, "bad.ndjson", "37", "status")
	whole := toParquet(t, events(2000, 100))
	s.write("cut.parquet", whole[:len(whole)/2])
	s.fails(1, "cut.parquet", "insert", "inserts", "cut.parquet")
	s.fails(1, "absent.parquet", "insert", "inserts", "absent.parquet")
	sameRows(t, s.scan("inserts"), sorted(events(0, 250)))

	s.run("create", "partitioned", "--order-by", eventKey, "--partition-by", "status")
	s.run("insert", "partitioned", "more.parquet")
	if parts := s.checkSettled("partitioned", objectReader{}, events(150, 50)); len(parts) != 3 {
		t.Errorf("three statuses made %d parts", len(parts))
	}
}

func testScan(t *testing.T, s shell) {
	want := s.fill("scans", 3)
	sameRows(t, s.scan("scans"), want)
	sameRows(t, s.scan("scans", "--limit", "7"), want[:7])
	sameRows(t, s.scan("scans", "--where", "status >= 500 AND service IN ('svc-1','svc-12') AND latency IS NOT NULL"),
		slices.DeleteFunc(slices.Clone(want), func(e event) bool {
			return e.Status < 500 || e.Service != "svc-1" && e.Service != "svc-12" || e.Latency == nil
		}))

	row := eventWithID(42)
	csv := s.run("scan", "scans", "--where", "id = 42", "--columns", "status,id", "--format", "csv")
	if want := fmt.Sprintf("status,id\n%d,42\n", row.Status); csv != want {
		t.Errorf("got %q, want %q", csv, want)
	}
	mentions(t, s.run("scan", "scans", "--where", "id = 42", "--format", "table"), "service", row.Service)
	s.run("scan", "scans", "--format", "parquet", "--out", "scans.parquet")
	sameRows(t, fromParquet(t, s.read("scans.parquet")), want)

	s.fails(1, "colour", "scan", "scans", "--where", "colour = 1", "--out", "failed.csv")
	if _, err := os.Stat(s.path("failed.csv")); err == nil {
		t.Error("a scan that failed left its file")
	}
}

// hasFields requires that an object has these fields, which a decoded struct cannot tell.
func hasFields(t *testing.T, object map[string]json.RawMessage, names ...string) {
	t.Helper()
	for _, name := range names {
		if object[name] == nil {
			t.Errorf("the field %q is missing from %s", name, object)
		}
	}
}

func testMerge(t *testing.T, s shell) {
	want := s.fill("merges", 4)
	s.run("freeze", "merges")
	inserted := s.checkSettled("merges", objectReader{}, want)
	if len(inserted) != 4 {
		t.Fatalf("four inserts made %d parts", len(inserted))
	}
	hasFields(t, runJSON[[]map[string]json.RawMessage](s, "parts", "merges")[0],
		"name", "partition", "state", "holder", "min_block", "max_block", "level", "rows", "bytes", "objects")

	plan := s.run("merge", "merges", "--dry-run")
	if parts := runJSON[[]part](s, "parts", "merges"); len(parts) != 4 {
		t.Fatalf("a dry run left %d parts of 4", len(parts))
	}
	s.run("merge", "merges")
	merged := s.checkSettled("merges", objectReader{}, want)
	if m := merged[0]; len(merged) != 1 || m.MinBlock != inserted[0].MinBlock || m.MaxBlock != inserted[3].MaxBlock || m.Level < 1 {
		t.Fatalf("%+v were merged into %+v", inserted, merged)
	}
	mentions(t, plan, merged[0].Name)
	mentions(t, s.run("parts", "merges"), merged[0].Name, "normal")
	mentions(t, s.run("log", "merges"), "upsert-part", merged[0].Name)

	insertedBytes := 0
	for _, p := range inserted {
		insertedBytes += p.Bytes
	}
	got := runJSON[stats](s, "stats", "merges")
	if got.Rows != len(want) || got.ActiveParts != 1 || got.InsertedBytes != insertedBytes || len(got.MergesByReplica) != 1 ||
		got.StoreWriteBytes < insertedBytes+merged[0].Bytes || got.StoreWriteRequests < 5 {
		t.Errorf("after four inserts of %d bytes and one merge into %d, stats are %+v", insertedBytes, merged[0].Bytes, got)
	}
}

func testJSONOutput(t *testing.T, s shell) {
	s.write("shapes.parquet", toParquet(t, events(0, 10)))
	for _, line := range []string{
		"create shapes --order-by id", "insert shapes shapes.parquet", "describe shapes", "freeze", "merge shapes",
		"settle shapes", "verify shapes", "stats shapes",
	} {
		runJSON[json.RawMessage](s, strings.Fields(line)...)
	}
	for _, line := range []string{"tables", "replicas", "parts shapes", "files shapes", "log shapes"} {
		if len(runJSON[[]json.RawMessage](s, strings.Fields(line)...)) == 0 {
			t.Errorf("%s --json lists nothing", line)
		}
	}
	if before, after := s.run("--json", "parts", "shapes"), s.run("parts", "shapes", "--json"); before != after {
		t.Errorf("--json gives %s before the command and %s after it", before, after)
	}
	runJSON[json.RawMessage](s, "drop", "shapes", "--yes")
}

func testVerify(t *testing.T, s shell) {
	s.fill("damaged", 2)
	s.run("verify", "damaged")
	object, err := url.Parse(runJSON[[]part](s, "parts", "damaged")[1].Objects[0].URL)
	if err != nil {
		t.Fatal(err)
	}
	content := objectReader{}.read(t, object.String())
	content[len(content)/2] ^= 0xff
	if err := errors.Join(os.Remove(object.Path), os.WriteFile(object.Path, content, 0o644)); err != nil {
		t.Fatal(err)
	}
	stdout, stderr := s.exec(1, "", "verify", "damaged")
	mentions(t, stdout+stderr, path.Base(object.Path))
	s.exec(1, "", "scan", "damaged", "--format", "ndjson")

	if err := os.Remove(object.Path); err != nil {
		t.Fatal(err)
	}
	stdout, stderr = s.exec(1, "", "verify", "damaged")
	mentions(t, stdout+stderr, path.Base(object.Path))
}

func testMissingTable(t *testing.T, s shell) {
	s.write("rows.parquet", toParquet(t, events(0, 1)))
	s.fails(1, "nowhere", "insert", "nowhere", "rows.parquet")
	s.fails(1, "nowhere", "drop", "nowhere", "--yes")
	for _, command := range []string{"describe", "scan", "parts", "files", "settle", "freeze", "merge", "verify", "stats", "log"} {
		s.fails(1, "nowhere", command, "nowhere")
	}
}

func testHTTP(t *testing.T, server string) {
	table, ctx := server+"/v1/tables/plain", t.Context()
	_, err := request(ctx, http.MethodGet, table+"/rows", nil, nil)
	wantRefusal(t, err, http.StatusNotFound)
	definition := []byte(`{"order_by": ["service", "id"], "settings": {"target_object_size": "1MiB"}}`)
	if _, err := request(ctx, http.MethodPut, table, http.Header{"Content-Type": {"application/json"}}, definition); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := insertParquet(ctx, server, "plain", "once", toParquet(t, events(0, 20))); err != nil {
			t.Fatal(err)
		}
	}
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err = io.WriteString(packer, toNDJSON(t, events(20, 20)))
	if err := errors.Join(err, packer.Close()); err != nil {
		t.Fatal(err)
	}
	header := http.Header{"Content-Type": {"application/x-ndjson"}, "Content-Encoding": {"gzip"}}
	if _, err := request(ctx, http.MethodPost, table+"/rows", header, packed.Bytes()); err != nil {
		t.Fatal(err)
	}
	wantRefusal(t, insertParquet(ctx, server, "plain", "bad", []byte("not Parquet")),
		http.StatusBadRequest, http.StatusUnprocessableEntity)

	rows, err := scanRows(ctx, server, "plain")
	if err != nil {
		t.Fatal(err)
	}
	sameRows(t, rows, sorted(events(0, 40)))
}

func TestUsage(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	// Should a command go ahead after all, it finds only this server.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("wrong usage led to the request %s %s", r.Method, r.URL)
		w.WriteHeader(http.StatusBadRequest)
	}))
	defer server.Close()
	s = s.with("SINTER_SERVER=" + server.URL)

	needOperands := strings.Fields("compact create describe drop insert scan parts files settle merge verify stats log")
	all := append(strings.Fields("demo serve tables freeze replicas health"), needOperands...)
	mentions(t, s.run("--help"), all...)
	for _, command := range all {
		mentions(t, s.run(command, "--help"), "sinter "+command)
		s.fails(2, "--no-such-flag", command, "--no-such-flag")
	}
	for _, command := range needOperands {
		s.fails(2, command, command)
	}
	s.fails(2, "sacn", "sacn")
	s.fails(2, "--limit", "scan", "events", "--limit", "many")
	s.fails(2, "xml", "scan", "events", "--format", "xml")
	s.fails(2, "--set", "create", "events", "--order-by", "id", "--set", "auto_merge")
}
