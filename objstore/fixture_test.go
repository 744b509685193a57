package objstore

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/testminio"
)

var s3Drivers = []string{"aws", "minio"}

// quick has short waits, small pages, and the smallest pieces that S3 takes.
var quick = tuning{
	attempts:    3,
	firstWait:   time.Millisecond,
	longestWait: 2 * time.Millisecond,
	patience:    time.Minute,
	stall:       30 * time.Second,
	pieceSize:   5 << 20,
	listPage:    3,
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if err == nil || !strings.Contains(err.Error(), fragment) {
			t.Fatalf("got error %v, want one with %q", err, fragment)
		}
	}
}

func mustOpen(t *testing.T, config Config, tuning tuning) *Store {
	t.Helper()
	s, err := open(t.Context(), config, tuning)
	must(t, err)
	return s
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(data)
	return data
}

func putAll(t *testing.T, s *Store, keys ...string) {
	t.Helper()
	for _, key := range keys {
		must(t, s.Put(t.Context(), key, []byte(key)))
	}
}

func listKeys(t *testing.T, s *Store, folder string) []string {
	t.Helper()
	var keys []string
	for info, err := range s.List(t.Context(), folder) {
		must(t, err)
		keys = append(keys, info.Key)
	}
	return keys
}

func wantObject(t *testing.T, s *Store, key string, want []byte) {
	t.Helper()
	got, err := s.Get(t.Context(), key)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s has %d bytes that differ from the %d written", key, len(got), len(want))
	}
}

func startMinIO(t *testing.T) *testminio.Server {
	t.Helper()
	server := testminio.Start(t)
	server.Setenv(t)
	return server
}

var prefixes atomic.Int64

func freshURL() string { return fmt.Sprintf("s3://bucket/store-%d", prefixes.Add(1)) }

// bucketCase is a test of an S3 driver, whose store reaches MinIO through the proxy.
type bucketCase func(t *testing.T, s *Store, p *proxy)

func runOnBuckets(t *testing.T, tuning tuning, cases map[string]bucketCase) {
	server := startMinIO(t)
	mustOpen(t, Config{URL: freshURL(), Endpoint: server.Endpoint, CreateBucket: true}, quick)
	for _, driver := range s3Drivers {
		for name, run := range cases {
			t.Run(driver+"/"+name, func(t *testing.T) {
				p := newProxy(t, server.Endpoint)
				s := mustOpen(t, Config{URL: freshURL(), Endpoint: p.url, Driver: driver}, quick)
				s.tuning = tuning
				// Opening is spared the short limits that a case may set.
				settingsOf(s).transport.(*transport).stall = tuning.stall
				p.reset()
				run(t, s, p)
			})
		}
	}
}

func settingsOf(s *Store) *bucketSettings {
	if d, ok := s.driver.(*awsDriver); ok {
		return &d.bucketSettings
	}
	return &s.driver.(*minioDriver).bucketSettings
}

// mischief answers a request in the store's place. The store is there for it to call.
type mischief func(w http.ResponseWriter, r *http.Request, store http.Handler)

// proxy counts the requests that reach a store, and injects faults.
type proxy struct {
	url string

	mu       sync.Mutex
	rules    map[Op]*rule
	requests map[Op]int
	written  int64
}

type rule struct {
	times int // negative for always
	act   mischief
}

func newProxy(t *testing.T, endpoint string) *proxy {
	t.Helper()
	target, err := url.Parse(endpoint)
	must(t, err)
	upstream := &http.Transport{DisableCompression: true}
	store := httputil.NewSingleHostReverseProxy(target)
	store.Transport, store.ErrorLog = upstream, log.New(io.Discard, "", 0)
	p := &proxy{}
	p.reset()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		if act := p.arrive(opOf(r), len(body)); act != nil {
			act(w, r, store)
		} else {
			store.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(func() {
		server.Close()
		upstream.CloseIdleConnections()
	})
	p.url = server.URL
	return p
}

func opOf(r *http.Request) Op {
	query := r.URL.Query()
	switch {
	case query.Has("delete"):
		return OpDelete
	case query.Has("list-type"):
		return OpList
	case query.Has("uploads"):
		return OpBegin
	case query.Has("uploadId"):
		return map[string]Op{http.MethodPut: OpPiece, http.MethodPost: OpComplete, http.MethodDelete: OpAbort}[r.Method]
	case r.Header.Get("Range") != "":
		return OpRead
	}
	return map[string]Op{http.MethodPut: OpPut, http.MethodGet: OpGet, http.MethodHead: OpStat}[r.Method]
}

func (p *proxy) arrive(op Op, size int) mischief {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests[op]++
	if op != OpDelete {
		p.written += int64(size)
	}
	if rule := p.rules[op]; rule != nil && rule.times != 0 {
		rule.times--
		return rule.act
	}
	return nil
}

// reset forgets the counts and the faults.
func (p *proxy) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules, p.requests, p.written = map[Op]*rule{}, map[Op]int{}, 0
}

func (p *proxy) next(times int, op Op, act mischief) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules[op] = &rule{times: times, act: act}
}

func (p *proxy) always(op Op, act mischief) { p.next(-1, op, act) }

func (p *proxy) wantRequests(t *testing.T, want map[Op]int) {
	t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	if !maps.Equal(p.requests, want) {
		t.Fatalf("the store got requests %v, want %v", p.requests, want)
	}
}

func (p *proxy) writes() (bytes, requests int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.written, int64(p.requests[OpPut] + p.requests[OpBegin] + p.requests[OpPiece] + p.requests[OpComplete])
}

func answer(status int, body string) mischief {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func refuse(status int, code string) mischief {
	return answer(status, "<Error><Code>"+code+"</Code><Message>Planted.</Message></Error>")
}

// loseReply lets the request take effect, and drops the connection.
func loseReply(_ http.ResponseWriter, r *http.Request, store http.Handler) {
	store.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

func sendHalf(w http.ResponseWriter, r *http.Request, store http.Handler) {
	reply := httptest.NewRecorder()
	store.ServeHTTP(reply, r)
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = w.Write(reply.Body.Bytes()[:reply.Body.Len()/2])
	_ = http.NewResponseController(w).Flush()
}

func cutBody(w http.ResponseWriter, r *http.Request, store http.Handler) {
	sendHalf(w, r, store)
	panic(http.ErrAbortHandler)
}

func hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) { <-r.Context().Done() }

func flipByte(w http.ResponseWriter, r *http.Request, store http.Handler) {
	body, _ := io.ReadAll(r.Body)
	body[len(body)/2] ^= 1
	r.Body = io.NopCloser(bytes.NewReader(body))
	store.ServeHTTP(w, r)
}
