package api_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/sinter-io/sinter/internal/api"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type server struct {
	*api.Server
	t *testing.T
}

func start(t *testing.T, cfg api.Config) server {
	t.Parallel()
	cfg.Listen, cfg.Replica.DataDir, cfg.Replica.Logger = "127.0.0.1:0", t.TempDir(), slog.New(slog.DiscardHandler)
	s := must(api.Start(t.Context(), cfg))
	t.Cleanup(func() { s.Shutdown(t.Context()) })
	return server{s, t}
}

// send makes a request such as "GET /v1/tables", with headers such as "Origin: null".
func (s server) send(route string, body io.Reader, headers ...string) *http.Response {
	method, path, _ := strings.Cut(route, " ")
	req := must(http.NewRequestWithContext(s.t.Context(), method, s.URL+path, body))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if req.Header.Set(name, value); name == "Host" {
			req.Host = value
		}
	}
	return must(http.DefaultClient.Do(req))
}

// want makes a request whose answer must have a status and some words. Any failure must be a problem document.
func (s server) want(status int, words, route, body string, headers ...string) (http.Header, string) {
	s.t.Helper()
	resp := s.send(route, strings.NewReader(body), headers...)
	defer func() { _ = resp.Body.Close() }()
	text := string(must(io.ReadAll(resp.Body)))
	if resp.StatusCode >= 400 {
		var problem struct {
			Type, Title, Detail string
			Status              int
		}
		err := json.Unmarshal([]byte(text), &problem)
		if err != nil || problem.Status != resp.StatusCode || problem.Title == "" || resp.Header.Get("Content-Type") != "application/problem+json" {
			s.t.Errorf("%s: %q is not a problem document", route, text)
		}
		text = problem.Detail
	}
	if resp.StatusCode != status || !strings.Contains(text, words) {
		s.t.Errorf("%s %q: got %d %.300q, want %d and %q", route, headers, resp.StatusCode, text, status, words)
	}
	return resp.Header, text
}

func (s server) wantRows(want string) {
	s.t.Helper()
	if _, got := s.want(200, "", scan, ""); got != want {
		s.t.Errorf("the table has\n%s\nwant\n%s", got, want)
	}
}

const (
	create = "PUT /v1/tables/t"
	insert = "POST /v1/tables/t/rows"
	scan   = "GET /v1/tables/t/rows"
	byID   = `{"order_by":["id"],"columns":"id int64"}`
	ndjson = "Content-Type: application/x-ndjson"
)

func packed(encoding, text string) string {
	var out bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&out)
	if encoding == "zstd" {
		w = must(zstd.NewWriter(&out))
	}
	must(io.WriteString(w, text))
	must(0, w.Close())
	return out.String()
}

func TestMistakesGetProblemDocuments(t *testing.T) {
	s := start(t, api.Config{})
	s.want(200, "", create, byID)
	s.want(404, "no such route", "GET /v2/tables", "")
	s.want(404, `no table "absent"`, "POST /v1/tables/absent/rows", `{"id":1}`, ndjson)
	s.want(400, "cannot name a table", "PUT /v1/tables/a%2Fb", byID)
	s.want(409, "already exists", create, `{"order_by":["other"]}`)
	s.want(400, "orderby", "PUT /v1/tables/u", `{"orderby":["id"]}`)
	s.want(400, `"order_by" cannot be a JSON string`, "PUT /v1/tables/u", `{"order_by":"id"}`)
	s.want(400, "more after the first value", "PUT /v1/tables/u", byID+byID)
	s.want(400, "more after the first value", "PUT /v1/tables/u", byID+"}")
	s.want(413, "larger than the limit", "PUT /v1/tables/u", strings.Repeat(" ", 4<<20+1))
	s.want(415, "application/x-ndjson", insert, `{"id":1}`, "Content-Type: application/x-www-form-urlencoded")
	s.want(400, `line 2, column "id"`, insert, "{\"id\":1}\n{\"id\":\"x\"}", ndjson)
	s.want(400, "nothing was inserted", insert, "PAR1 and no more", "Content-Type: application/vnd.apache.parquet")
	s.want(400, "dmy or mdy", insert+"?date-order=ymd", "id\n1", "Content-Type: text/csv")
	s.want(400, `"wher" is not a parameter`, scan+"?wher=id", "")
	s.want(400, "more than once", scan+"?limit=1&limit=2", "")
	s.want(400, "whole number", scan+"?limit=-1", "")
	s.want(400, "not a format", scan+"?format=xml", "")
	s.want(400, "colour", scan+"?where=colour%3D1&format=parquet", "")
	s.want(400, "predicate is needed", "POST /v1/tables/t/delete", "")
	if header, _ := s.want(405, "takes", "DELETE /v1/tables/t/rows", ""); !strings.Contains(header.Get("Allow"), "POST") {
		t.Errorf("Allow is %q", header.Get("Allow"))
	}
	s.wantRows("")
}

func TestEncodingsAndLimits(t *testing.T) {
	s := start(t, api.Config{MaxInsertSize: 1000})
	s.want(200, "", create, byID)
	atLimit := `{"id":1}` + strings.Repeat("\n", 992)
	s.want(200, `"rows":1`, insert, atLimit, ndjson)
	s.want(413, "--max-insert-size", insert, atLimit+"\n", ndjson)
	for _, encoding := range []string{"gzip", "zstd"} {
		header, body := "Content-Encoding: "+encoding, packed(encoding, atLimit)
		s.want(200, `"rows":1`, insert, body, ndjson, header)
		s.want(413, "--max-insert-size", insert, packed(encoding, atLimit+"\n"), ndjson, header)
		s.want(400, "cut short", insert, body[:len(body)-3], ndjson, header)
		s.want(400, "Content-Encoding", insert, atLimit, ndjson, header)
		s.want(400, "compressed with "+encoding, insert, body, ndjson)
	}
	s.want(415, "not gzip or zstd", insert, atLimit, ndjson, "Content-Encoding: br")
	for body, want := range map[string]int{atLimit: 200, atLimit + "\n": 413} {
		resp := s.send(insert, io.MultiReader(strings.NewReader(body)), ndjson) // of unknown length
		if _ = resp.Body.Close(); resp.StatusCode != want {
			t.Errorf("%d bytes in chunks got %d, want %d", len(body), resp.StatusCode, want)
		}
	}
	s.wantRows(strings.Repeat("{\"id\":1}\n", 4))
	if left := must(os.ReadDir(s.TempDir())); len(left) > 0 {
		t.Errorf("bodies were left on the disk: %v", left)
	}
}

func TestRepeatsAndBackPressure(t *testing.T) {
	s := start(t, api.Config{})
	s.want(200, "", create, `{"order_by":["id"],"settings":{"auto_merge":"off","reject_inserts_at":2}}`)
	s.want(200, `"duplicate":false`, insert, `{"id":1}`, ndjson, "Idempotency-Key: a")
	s.want(200, `"duplicate":true`, insert, packed("gzip", `{"id":1}`), ndjson, "Idempotency-Key: a", "Content-Encoding: gzip")
	s.want(409, "another request", insert, `{"id":2}`, ndjson, "Idempotency-Key: a")
	s.want(200, "", insert, `{"id":2}`, ndjson)
	if header, _ := s.want(429, "reject_inserts_at", insert, `{"id":3}`, ndjson, "Idempotency-Key: b"); header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	s.want(200, "", "POST /v1/tables/t/merge", "")
	s.want(200, `"duplicate":false`, insert, `{"id":3}`, ndjson, "Idempotency-Key: b")
	s.wantRows("{\"id\":1}\n{\"id\":2}\n{\"id\":3}\n")
}

func TestToken(t *testing.T) {
	var cfg api.Config
	cfg.Replica.Token = "secret"
	s := start(t, cfg)
	for _, header := range []string{"Accept: */*", "Authorization: Bearer", "Authorization: Bearer secre", "Authorization: Basic secret"} {
		for _, route := range []string{create, scan, "GET /v1/absent"} {
			if got, _ := s.want(401, "--token", route, "", header); got.Get("WWW-Authenticate") != "Bearer" {
				t.Errorf("WWW-Authenticate is %q", got.Get("WWW-Authenticate"))
			}
		}
	}
	s.want(200, "ok", "GET /healthz", "")
	s.want(200, "ok", "GET /readyz", "")
	s.want(200, `"existed":false`, create, byID, "Authorization: bearer secret", "Host: sinter.example")
}

func TestWebPagesCannotUseAServerWithoutAToken(t *testing.T) {
	s := start(t, api.Config{})
	s.want(403, "another origin", create, byID, "Origin: http://page.example")
	s.want(403, "another origin", create, byID, "Sec-Fetch-Site: cross-site")
	s.want(403, "--allow-anonymous", "GET /v1/tables", "", "Host: page.example")
	s.want(200, `"existed":false`, create, byID, "Origin: "+s.URL, "Sec-Fetch-Site: same-origin")
	if header, _ := s.want(200, "", scan, "", "Host: localhost:1", "Origin: http://page.example"); header.Get("Access-Control-Allow-Origin") != "" {
		t.Error("another origin may read the answer")
	}
}

func TestScanThatFailsMidwayBreaksOff(t *testing.T) {
	var damaged atomic.Pointer[string]
	var cfg api.Config
	cfg.Replica.Store.Intercept = func(_ context.Context, _ objstore.Op, key string, call func() error) error {
		if url := damaged.Load(); url != nil && strings.HasSuffix(*url, key) {
			return fault.Corrupt.Errorf("planted damage")
		}
		return call()
	}
	s := start(t, cfg)
	s.want(200, "", create, `{"order_by":["id"],"partition_by":"p"}`)
	rows := []byte("id,p\n0,b\n")
	for id := range 200_000 {
		rows = fmt.Appendf(rows, "%d,a\n", id)
	}
	s.want(200, "", insert, string(rows), "Content-Type: text/csv")
	damaged.Store(&must(s.Files(t.Context(), "t", false))[1])

	for _, format := range []string{"ndjson", "csv", "arrow", "parquet", "table"} {
		resp := s.send(scan+"?format="+format, nil)
		_, err := io.Copy(io.Discard, resp.Body)
		if _ = resp.Body.Close(); resp.StatusCode == 200 && err == nil || format == "ndjson" && resp.StatusCode != 200 {
			t.Errorf("%s: got %d and %v, want rows that break off", format, resp.StatusCode, err)
		}
	}
	s.want(500, "planted damage", scan+"?where=p%3D'b'", "")
}

func TestLogShippers(t *testing.T) {
	s := start(t, api.Config{})
	s.want(200, "", create, `{"order_by":["timestamp"],"columns":"timestamp timestamptz(ns), message string","settings":{"add_columns":"on"}}`)
	const asJSON, gzipped = "Content-Type: application/json", "Content-Encoding: gzip"
	// Vector, and then Fluent Bit with the formats json, json_lines and json_stream.
	s.want(200, `"rows":2`, insert, packed("gzip", `[{"host":"a","message":"one","timestamp":"2026-01-01T00:00:01.123456789Z"},`+
		`{"message":"two","timestamp":"2026-01-01T00:00:02Z"}]`), asJSON, gzipped)
	s.want(200, `"rows":1`, insert, packed("gzip", `[{"timestamp":"2026-01-01T00:00:03.000001Z","message":"three","pod":{"name":"p"}}]`), asJSON, gzipped)
	s.want(200, `"rows":1`, insert, `{"timestamp":1767225604.25,"message":"four"}`+"\n", ndjson)
	s.want(200, `"rows":2`, insert, `{"timestamp":1767225605.0,"message":"five"}{"timestamp":1767225606.0,"message":"six"}`, asJSON)
	s.want(200, `"rows":0`, insert, `[]`, asJSON)
	s.want(415, "application/msgpack", insert, "\x92", "Content-Type: application/msgpack")
	s.wantRows(`{"timestamp":"2026-01-01T00:00:01.123456789Z","message":"one","host":"a","pod":null}
{"timestamp":"2026-01-01T00:00:02Z","message":"two","host":null,"pod":null}
{"timestamp":"2026-01-01T00:00:03.000001Z","message":"three","host":null,"pod":{"name":"p"}}
{"timestamp":"2026-01-01T00:00:04.250Z","message":"four","host":null,"pod":null}
{"timestamp":"2026-01-01T00:00:05Z","message":"five","host":null,"pod":null}
{"timestamp":"2026-01-01T00:00:06Z","message":"six","host":null,"pod":null}
`)
}
