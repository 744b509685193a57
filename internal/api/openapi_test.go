package api

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/pb33f/libopenapi"
	validator "github.com/pb33f/libopenapi-validator"

	"github.com/sinter-io/sinter/internal/replica"
)

// described is a live replica that has a token.
type described struct {
	t *testing.T
	*Server
}

func startDescribed(t *testing.T) described {
	t.Helper()
	server, err := Start(t.Context(), Config{Listen: "127.0.0.1:0", Replica: replica.Config{
		DataDir: t.TempDir(), Name: "r1", Token: "secret", Logger: slog.New(slog.DiscardHandler),
	}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Shutdown(context.Background()) })
	return described{t, server}
}

func (s described) request(method, path, contentType, body string) *http.Request {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer secret")
	if contentType != "" {
		req.Header.Set("Content-Type", contentType)
	}
	return req
}

// do returns a response whose body can still be read, and that body.
func (s described) do(req *http.Request) (http.Response, []byte) {
	s.t.Helper()
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		s.t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		s.t.Fatal(err)
	}
	kept := *resp
	kept.Body = io.NopCloser(bytes.NewReader(body))
	return kept, body
}

func newValidator(t *testing.T, text []byte) validator.Validator {
	t.Helper()
	doc, err := libopenapi.NewDocument(text)
	if err != nil {
		t.Fatal(err)
	}
	v, errs := validator.NewValidator(doc)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return v
}

func TestOpenAPIIsValidAndCoversEveryRoute(t *testing.T) {
	s := startDescribed(t)
	_, text := s.do(s.request("GET", "/openapi.json", "", ""))
	if ok, errs := newValidator(t, text).ValidateDocument(); !ok {
		t.Fatalf("the document is not valid: %v", errs)
	}
	if ok, _ := newValidator(t, bytes.Replace(text, []byte(`"in": "path"`), []byte(`"in": "body"`), 1)).ValidateDocument(); ok {
		t.Error("the validator let a planted fault pass")
	}

	var doc apiDocument
	if err := json.Unmarshal(text, &doc); err != nil {
		t.Fatal(err)
	}
	manual, err := os.ReadFile("../../docs/api.md")
	if err != nil {
		t.Fatal(err)
	}
	routes, ids := (&handler{replica: s.Replica}).routes(), map[string]bool{}
	for _, rt := range routes {
		name, op := rt.method+" "+rt.path, doc.Paths[rt.path][strings.ToLower(rt.method)]
		if op.ID == "" || op.Summary == "" || ids[op.ID] || len(op.Responses["200"].Content) == 0 {
			t.Errorf("%s needs a line in summaries.go, with an id of its own and, unless it answers JSON, a media type", name)
		}
		ids[op.ID] = true
		for _, p := range op.Parameters {
			if p.Description == "" {
				t.Errorf("the parameter %s of %s needs a line in summaries.go", p.Name, name)
			}
		}
		if !bytes.Contains(manual, []byte("`"+name+"`")) {
			t.Errorf("docs/api.md lacks %s", name)
		}
	}
	if len(summaries) != len(routes) {
		t.Errorf("there are %d summaries for %d routes", len(summaries), len(routes))
	}
}

func TestRequestsAndAnswersMatchOpenAPI(t *testing.T) {
	s := startDescribed(t)
	_, text := s.do(s.request("GET", "/openapi.json", "", ""))
	v := newValidator(t, text)
	const table = "/v1/tables/t"
	for _, c := range []struct {
		method, path, contentType, body string
		status                          int
	}{
		{"PUT", table, jsonType, `{"order_by": ["id"], "settings": {"max_merge_parts": 4}}`, 200},
		{"POST", table + "/rows?header=true", "text/csv", "id,v\n1,a\n3,c\n", 200},
		{"POST", table + "/rows", "application/x-ndjson", `{"id": 2, "v": "b"}`, 200},
		{"POST", table + "/update", jsonType, `{"set": ["v = 'z'"], "where": "id = 1"}`, 200},
		{"PATCH", table, jsonType, `{"add_columns": ["n int64"]}`, 200},
		{"GET", table + "/stats", "", "", 200},
		{"POST", table + "/merge", jsonType, `{"full": true}`, 200},
		{"GET", table + "/parts?all=true", "", "", 200},
		{"GET", table + "/rows?format=csv&limit=2", "", "", 200},
		{"GET", table + "/files?raw=true", "", "", 200},
		{"GET", table + "/plan", "", "", 200},
		{"GET", table + "/log", "", "", 200},
		{"POST", table + "/verify", "", "", 200},
		{"GET", "/v1/tables", "", "", 200},
		{"GET", "/v1/replicas", "", "", 200},
		{"POST", "/v1/freeze", "", "", 200},
		{"GET", "/readyz", "", "", 200},
		{"DELETE", table, "", "", 200},
		{"GET", table, "", "", 404},
	} {
		resp, body := s.do(s.request(c.method, c.path, c.contentType, c.body))
		ok, errs := v.ValidateHttpRequestResponse(s.request(c.method, c.path, c.contentType, c.body), &resp)
		if !ok || resp.StatusCode != c.status {
			t.Errorf("%s %s answered %d with %s: %v", c.method, c.path, resp.StatusCode, body, errs)
		}
	}
	if ok, _ := v.ValidateHttpRequest(s.request("PUT", table, jsonType, `{"order_by": "id"}`)); ok {
		t.Error("the document allows a key that is not a list")
	}
}

func TestMetricsNeedTheTokenAndKeepClientsTextOut(t *testing.T) {
	s := startDescribed(t)
	anonymous := s.request("GET", "/metrics", "", "")
	anonymous.Header.Del("Authorization")
	if resp, _ := s.do(anonymous); resp.StatusCode != http.StatusUnauthorized {
		t.Errorf("/metrics answered %d without the token", resp.StatusCode)
	}
	s.do(s.request("GET", "/v1/tables/stray", "", ""))
	s.do(s.request("STRAY", "/stray", "", ""))
	_, text := s.do(s.request("GET", "/metrics", "", ""))
	for _, want := range []string{
		`_count{http_request_method="GET",http_response_status_code="404",http_route="/v1/tables/{table}"} 1`,
		`_count{http_request_method="GET",http_response_status_code="401",http_route="/"} 1`,
		`_count{http_request_method="_OTHER",http_response_status_code="404",http_route="/"} 1`,
	} {
		if !bytes.Contains(text, []byte(want)) {
			t.Errorf("%s is missing from:\n%s", want, text)
		}
	}
	if bytes.Contains(bytes.ToLower(text), []byte("stray")) {
		t.Error("a label has text that a client chose")
	}
}
