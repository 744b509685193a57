package client_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/sinter-io/sinter/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// replica gives its answers in turn, repeats the last, and notes what it was sent.
type replica struct {
	*httptest.Server
	mu       sync.Mutex
	requests []received
}

type received struct {
	*http.Request
	body string
}

func serve(t *testing.T, answers ...http.HandlerFunc) *replica {
	r := &replica{}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if strings.HasSuffix(req.URL.Path, "/healthz") { // the client asks beside any try that takes a second
			w.Header().Set("Connection", "close") // on a connection that has been used, net/http repeats a try by itself
			return
		}
		body, _ := io.ReadAll(req.Body)
		r.mu.Lock()
		r.requests = append(r.requests, received{req, string(body)})
		next := answers[min(len(r.requests), len(answers))-1]
		r.mu.Unlock()
		next(w, req)
	}))
	t.Cleanup(r.Close)
	return r
}

func (r *replica) received() []received {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

func answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

var threeRows = answer(http.StatusOK, `{"rows":3}`)

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func breakOff(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		_, _ = io.WriteString(w, body)
		_ = http.NewResponseController(w).Flush()
		hangUp(w, req)
	}
}

func connect(t *testing.T, cfg client.Config) *client.Client {
	t.Helper()
	c, err := client.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func to(t *testing.T, replicas ...*replica) *client.Client {
	cfg := client.Config{Token: "secret"}
	for _, r := range replicas {
		cfg.Servers = append(cfg.Servers, r.URL)
	}
	return connect(t, cfg)
}

func insert(ctx context.Context, c *client.Client, body, key string) (client.Inserted, error) {
	return c.Insert(ctx, "events", strings.NewReader(body), int64(len(body)), client.InsertOptions{ContentType: client.NDJSON, IdempotencyKey: key})
}

func says(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error that says %q", err, words)
	}
}

func TestRetryHasTheSameKeyAndTheWholeBody(t *testing.T) {
	for name, failure := range map[string]http.HandlerFunc{
		"429": answer(429, ""), "502": answer(502, ""), "503": answer(503, ""), "504": answer(504, ""),
		"no answer": hangUp, "half an answer": breakOff(`{"ro`),
	} {
		t.Run(name, func(t *testing.T) {
			for _, body := range []string{"{}\n", strings.Repeat(`{"id":1}`+"\n", 50_000)} {
				first, second := serve(t, failure, threeRows), serve(t, failure)
				if got, err := insert(t.Context(), to(t, first, second), body, ""); err != nil || got.Rows != 3 {
					t.Fatalf("got %+v, %v", got, err)
				}
				tries := append(first.received(), second.received()...)
				key := tries[0].Header.Get("Idempotency-Key")
				if len(tries) != 3 || key == "" {
					t.Fatalf("%d tries with the key %q", len(tries), key)
				}
				for _, try := range tries {
					if try.body != body || try.Header.Get("Idempotency-Key") != key || try.Header.Get("Authorization") != "Bearer secret" {
						t.Errorf("a try had %d of %d bytes and the headers %v", len(try.body), len(body), try.Header)
					}
				}
			}
		})
	}
}

func TestFailoverIsRememberedAndEachInsertHasItsOwnKey(t *testing.T) {
	down, up := serve(t, hangUp), serve(t, threeRows)
	c := to(t, down, up)
	for _, key := range []string{"", "", "batch 7"} {
		if _, err := insert(t.Context(), c, "{}", key); err != nil {
			t.Fatal(err)
		}
	}
	key := func(i int) string { return up.received()[i].Header.Get("Idempotency-Key") }
	if len(down.received()) != 1 || key(0) == key(1) || key(2) != "batch 7" {
		t.Errorf("%d calls went to the failed server; the keys were %q, %q and %q", len(down.received()), key(0), key(1), key(2))
	}
}

func TestRefusalIsNotRetried(t *testing.T) {
	for _, status := range []int{400, 401, 404, 409, 413, 500} {
		r := serve(t, answer(status, `{"detail":"the cause"}`), threeRows)
		_, err := insert(t.Context(), to(t, r, r), "{}", "")
		if got, ok := errors.AsType[*client.Error](err); !ok || got.Status != status || got.Detail != "the cause" || len(r.received()) != 1 {
			t.Errorf("status %d gave %#v after %d tries", status, err, len(r.received()))
		}
	}
}

func TestOtherKindsOfServerAreToldApart(t *testing.T) {
	elsewhere := serve(t, threeRows)
	for _, handler := range []http.HandlerFunc{answer(404, "<html>"), http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect).ServeHTTP} {
		_, err := insert(t.Context(), to(t, serve(t, handler)), "{}", "")
		says(t, err, "not as Sinter does")
	}
	if len(elsewhere.received()) != 0 {
		t.Error("a redirect was followed")
	}
}

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func TestWaitsBetweenTries(t *testing.T) {
	const ms, s = time.Millisecond, time.Second
	busy := func(retryAfter string) transport {
		return func(req *http.Request) (*http.Response, error) {
			header := http.Header{"Retry-After": {retryAfter}}
			return &http.Response{StatusCode: 429, Header: header, Body: io.NopCloser(strings.NewReader(`{"detail":"busy"}`)), Request: req}, nil
		}
	}
	refused := func(*http.Request) (*http.Response, error) {
		return nil, &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
	}
	for name, c := range map[string]struct {
		server   transport
		retryFor time.Duration
		tries    []time.Duration
		words    string
	}{
		"Retry-After":               {busy("3"), 6 * s, []time.Duration{0, 3 * s, 6 * s}, "busy"},
		"Retry-After past RetryFor": {busy("3600"), 0, []time.Duration{0, time.Minute}, "busy"},
		"no retries":                {busy("1"), -1, []time.Duration{0}, "busy"},
		"nothing listens":           {refused, 0, []time.Duration{0, 50 * ms, 150 * ms, 350 * ms, 750 * ms}, "`sinter serve` is running"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				began := time.Now()
				var tries []time.Duration
				noting := func(req *http.Request) (*http.Response, error) {
					tries = append(tries, time.Since(began))
					return c.server(req)
				}
				says(t, connect(t, client.Config{RetryFor: c.retryFor, Transport: transport(noting)}).Ready(t.Context()), c.words)
				if !slices.Equal(tries, c.tries) {
					t.Errorf("tried at %v, want %v", tries, c.tries)
				}
			})
		})
	}
}

func TestServerThatHasStopped(t *testing.T) {
	up, stopped := serve(t, threeRows), serve(t, threeRows)
	// This client's connection stays open, which keeps the port from being given to another server.
	if err := errors.Join(to(t, stopped).Ready(t.Context()), stopped.Listener.Close()); err != nil {
		t.Fatal(err)
	}
	if err := to(t, stopped, up).Ready(t.Context()); err != nil {
		t.Error(err)
	}
	err := to(t, stopped).Ready(t.Context())
	if says(t, err, stopped.URL); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("got %v", err)
	}
}

func TestCancelEndsTheRetries(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := serve(t, answer(503, ""), func(_ http.ResponseWriter, req *http.Request) {
		cancel()
		<-req.Context().Done()
	})
	if err := to(t, r).Ready(ctx); !errors.Is(err, context.Canceled) || len(r.received()) != 2 {
		t.Fatalf("got %v after %d tries", err, len(r.received()))
	}
}

type badDisk struct{}

func (badDisk) ReadAt([]byte, int64) (int, error) { return 0, syscall.EIO }

func TestBodyThatCannotBeReadIsNotBlamedOnTheServer(t *testing.T) {
	for want, body := range map[error]io.ReaderAt{syscall.EIO: badDisk{}, io.ErrUnexpectedEOF: strings.NewReader("short")} {
		_, err := to(t, serve(t, threeRows)).Insert(t.Context(), "events", body, 100, client.InsertOptions{})
		if !errors.Is(err, want) || !strings.HasPrefix(err.Error(), "cannot read the data to send") {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestKeyThatHTTPWouldChangeIsRefused(t *testing.T) {
	r := serve(t, threeRows)
	for _, key := range []string{" ", "a ", "a\r\nb"} {
		_, err := insert(t.Context(), to(t, r), "{}", key)
		says(t, err, "the Idempotency-Key")
	}
	if len(r.received()) != 0 {
		t.Error("a request was sent")
	}
}

func TestScanThatBreaksOffIsAnError(t *testing.T) {
	const row = `{"id":1}` + "\n"
	c := to(t, serve(t, answer(200, row), breakOff(row)))
	for _, complete := range []bool{true, false} {
		rows, err := c.Scan(t.Context(), "events", client.ScanOptions{})
		if err != nil {
			t.Fatal(err)
		}
		got, err := io.ReadAll(rows)
		_ = rows.Close()
		if string(got) != row || (err == nil) != complete || errors.Is(err, io.EOF) {
			t.Errorf("complete %v: read %q, %v", complete, got, err)
		}
	}
}

func TestUsersTextStaysInItsPlace(t *testing.T) {
	var table, where, columns string
	mux := http.NewServeMux()
	mux.HandleFunc("GET /base/v1/tables/{table}/rows", func(_ http.ResponseWriter, req *http.Request) {
		table, where, columns = req.PathValue("table"), req.FormValue("where"), req.FormValue("columns")
	})
	c := connect(t, client.Config{Servers: []string{serve(t, mux.ServeHTTP).URL + "/base/"}})
	for _, text := range []string{"a.b", ".", "..", "../replicas", "a/rows", "a?limit=1&b", "a#b", "100%", "%2F", "a b+c", "a\nb", "größe"} {
		rows, err := c.Scan(t.Context(), text, client.ScanOptions{Where: text, Columns: []string{`a,"b`, "c"}})
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		_ = rows.Close()
		if table != text || where != text || columns != `"a,""b","c"` {
			t.Errorf("%q arrived as the table %q, the predicate %q and the columns %s", text, table, where, columns)
		}
	}
}

func TestBadConfigIsRefusedWithoutShowingSecrets(t *testing.T) {
	configs := []client.Config{{Token: "hunter2\n"}}
	for _, server := range []string{"", "ftp://127.0.0.1", "http://me:hunter2@127.0.0.1", "127.0.0.1?token=hunter2", "127.0.0.1/?", "127.0.0.1:port"} {
		configs = append(configs, client.Config{Servers: []string{server}})
	}
	for _, cfg := range configs {
		if _, err := client.New(cfg); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v gave %v", cfg, err)
		}
	}
}
