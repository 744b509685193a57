package e2e

import (
	"bytes"
	"context"
	"encoding/xml"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
)

// storeWrite is a request that changes the store.
type storeWrite struct {
	replica string
	op      string // put, delete, or for a multipart upload begin, "piece N", complete or abort
	key     string
	size    int64
}

func writeOf(replica string, r *http.Request) (w storeWrite, ok bool) {
	_, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	w = storeWrite{replica: replica, key: key, size: r.ContentLength}
	switch query := r.URL.Query(); {
	case r.Method == http.MethodGet, r.Method == http.MethodHead:
		return w, false
	case query.Has("uploads"):
		w.op = "begin"
	case query.Has("partNumber"):
		w.op = "piece " + query.Get("partNumber")
	case query.Has("uploadId") && r.Method == http.MethodPost:
		w.op = "complete"
	case query.Has("uploadId"):
		w.op = "abort"
	case r.Method == http.MethodPut:
		w.op = "put"
	default:
		w.op = "delete"
	}
	return w, true
}

type fate int

const (
	succeeds fate = iota
	failsBefore
	failsAfter // it takes effect, but the writer is told that it failed, or nothing
)

// siege fails every try at one write, which no run of bad luck would. It takes the first write that it matches.
type siege struct {
	matches func(storeWrite) bool
	target  *storeWrite
	tries   int
}

// multipart is an upload that the store has begun.
type multipart struct {
	Key string `xml:"Key"`
	ID  string `xml:"UploadId"`
}

// flakyProxy stands before a store. Of every twenty writes one fails before it takes effect, and one after.
type flakyProxy struct {
	forward *httputil.ReverseProxy

	mu         sync.Mutex
	random     *rand.Rand
	deck       []int
	sieges     []*siege
	answerLost map[storeWrite]bool
	fates      map[fate]int
	multiparts []multipart
}

func newFlakyProxy(t *testing.T, endpoint string, seed uint64) *flakyProxy {
	store, err := url.Parse(endpoint)
	if err != nil {
		t.Fatal(err)
	}
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 32}
	t.Cleanup(transport.CloseIdleConnections)
	return &flakyProxy{
		random: rand.New(rand.NewPCG(seed, 0)), answerLost: map[storeWrite]bool{}, fates: map[fate]int{},
		forward: &httputil.ReverseProxy{
			Transport: transport, ErrorLog: log.New(io.Discard, "", 0), // killed replicas break off their requests
			// The signature covers the Host header, so that stays.
			Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = store.Scheme, store.Host },
		},
	}
}

// listen returns the endpoint for one replica.
func (p *flakyProxy) listen(t *testing.T, replica string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if write, ok := writeOf(replica, r); ok {
			p.serveWrite(w, r, write)
		} else {
			p.forward.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func (p *flakyProxy) serveWrite(w http.ResponseWriter, r *http.Request, write storeWrite) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // the replica has been killed
	}
	fate, hangUp := p.decide(write)
	answer := httptest.NewRecorder()
	if fate != failsBefore {
		// A write that has arrived takes effect even if its writer dies.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), patience)
		defer cancel()
		r = r.WithContext(ctx)
		r.Body = io.NopCloser(bytes.NewReader(body))
		p.forward.ServeHTTP(answer, r)
	}
	if begun := (multipart{}); write.op == "begin" && xml.Unmarshal(answer.Body.Bytes(), &begun) == nil && begun.ID != "" {
		p.mu.Lock()
		p.multiparts = append(p.multiparts, begun)
		p.mu.Unlock()
	}
	switch {
	case fate == succeeds:
		for name, values := range answer.Header() {
			w.Header()[name] = values
		}
		w.WriteHeader(answer.Code)
		_, _ = answer.Body.WriteTo(w) // it fails only if the replica has gone
	case hangUp:
		panic(http.ErrAbortHandler)
	default:
		w.WriteHeader(http.StatusInternalServerError)
		_, _ = io.WriteString(w, "<Error><Code>InternalError</Code><Message>a planted failure</Message></Error>")
	}
}

func (p *flakyProxy) decide(w storeWrite) (f fate, hangUp bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer func() { p.fates[f]++ }()
	hangUp = p.random.IntN(2) == 0
	for _, s := range p.sieges {
		if s.target == nil && s.matches(w) {
			s.target = &w
		}
		if s.target != nil && *s.target == w {
			s.tries++
			return failsBefore + fate(s.tries%2), hangUp
		}
	}
	// Multipart uploads are too few to leave this to chance: one is begun in vain, and one completed twice.
	if (w.op == "begin" || w.op == "complete") && !p.answerLost[w] {
		p.answerLost[w] = true
		return failsAfter, hangUp
	}
	if len(p.deck) == 0 {
		p.deck = p.random.Perm(20)
	}
	card := fate(p.deck[0])
	if p.deck = p.deck[1:]; card == failsBefore || card == failsAfter {
		return card, hangUp
	}
	return succeeds, false
}

// besiege ends the sieges there are, and starts one for each function.
func (p *flakyProxy) besiege(matches ...func(storeWrite) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sieges = nil
	for _, m := range matches {
		p.sieges = append(p.sieges, &siege{matches: m})
	}
}

// besiegeAnother starts one more siege, for a write that those there are have not taken.
func (p *flakyProxy) besiegeAnother(matches func(storeWrite) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sieges = append(p.sieges, &siege{matches: matches})
}

// besieged lists the writes that the sieges have taken so far.
func (p *flakyProxy) besieged() (writes []storeWrite) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.sieges {
		if s.target != nil {
			writes = append(writes, *s.target)
		}
	}
	return writes
}
