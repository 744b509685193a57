// Package stall ends requests to a replica that takes connections but does not answer, as a paused process does.
//
// No timeout can tell such a replica from one that is busy with a long call, and TCP's keep-alives are answered by its
// kernel. So while a request is waiting, the replica is asked for /healthz on the side.
package stall

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	quiet    = time.Second     // before the first health check, and between two
	patience = 5 * time.Second // for an answer to begin
	// An answer that has begun cannot be asked for elsewhere, so it is worth a longer wait.
	patienceMidway = 4 * patience
)

// ErrSilent ends a request to a replica that has not answered its health check either.
var ErrSilent = errors.New("the replica answers nothing, not even /healthz; it may be paused or cut off")

// Transport watches the requests of another.
type Transport struct {
	next  http.RoundTripper
	bases []string

	mu      sync.Mutex
	servers map[string]*server // those with a request under way, by their URL
}

// Watch wraps a transport. A replica's routes begin at the root of its host, unless its URL is among the bases.
func Watch(next http.RoundTripper, bases ...string) *Transport {
	return &Transport{next: next, bases: bases, servers: map[string]*server{}}
}

// CloseIdleConnections is for [http.Client].
func (t *Transport) CloseIdleConnections() { (&http.Client{Transport: t.next}).CloseIdleConnections() }

// RoundTrip is for [http.Client].
func (t *Transport) RoundTrip(req *http.Request) (resp *http.Response, err error) {
	ctx, cancel := context.WithCancelCause(req.Context())
	s, leave := t.serverOf(req.URL)
	c := &call{ctx: ctx, cancel: cancel, server: s, end: sync.OnceFunc(func() { cancel(nil); leave() })}
	if req = req.WithContext(ctx); req.Body != nil && req.Body != http.NoBody {
		req.Body = upload{req.Body, c}
	}
	c.await(patience, func() { resp, err = t.next.RoundTrip(req) })
	if err != nil {
		defer c.end()
		return nil, c.explain(err)
	}
	s.hear()
	resp.Body = download{resp.Body, c}
	return resp, nil
}

func (t *Transport) serverOf(u *url.URL) (s *server, leave func()) {
	base := u.Scheme + "://" + u.Host
	for _, known := range t.bases {
		if len(known) > len(base) && strings.HasPrefix(u.String(), known+"/") {
			base = known
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if s = t.servers[base]; s == nil {
		s = &server{transport: t.next, health: base + "/healthz", turn: make(chan struct{}, 1)}
		t.servers[base] = s
	}
	s.calls++
	return s, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if s.calls--; s.calls == 0 {
			delete(t.servers, base)
		}
	}
}

// server is what the calls to one replica share, so that any number of them make one health check at a time.
type server struct {
	transport http.RoundTripper
	health    string
	calls     int // guarded by the transport's mutex
	heard     atomic.Pointer[time.Time]

	turn       chan struct{} // held to check, and to use the field below
	unanswered time.Time     // when the last check timed out
}

func (s *server) hear() { s.heard.Store(new(time.Now())) }

// silentSince reports whether a check has shown that the replica answered nothing for so long after a moment.
func (s *server) silentSince(ctx context.Context, moment *atomic.Pointer[time.Time], long time.Duration) bool {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return false
	}
	silent := func() bool {
		heard := s.heard.Load()
		return s.unanswered.Sub(*moment.Load()) >= long && (heard == nil || s.unanswered.Sub(*heard) >= long)
	}
	if heard := s.heard.Load(); !silent() && (heard == nil || time.Since(*heard) >= quiet) {
		s.check(ctx)
	}
	return silent()
}

func (s *server) check(ctx context.Context) {
	bounded, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req, err := http.NewRequestWithContext(bounded, http.MethodGet, s.health, http.NoBody)
	if err != nil {
		return
	}
	resp, err := s.transport.RoundTrip(req)
	switch {
	case ctx.Err() != nil && err != nil: // the call is over, which says nothing about the replica
	case err != nil && (bounded.Err() != nil || os.IsTimeout(err)):
		s.unanswered = time.Now()
	case err != nil: // a replica that is shutting down refuses connections, and still finishes its requests
		s.hear()
	default:
		s.hear()
		_, _ = io.CopyN(io.Discard, resp.Body, 1<<10) // so that the connection is kept
		_ = resp.Body.Close()
	}
}

// call is one request, until its answer is closed.
type call struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	end    func()
	server *server
	moved  atomic.Pointer[time.Time] // when it last made progress
}

func (c *call) move() { c.moved.Store(new(time.Now())) }

// await runs a step that waits for the replica, and cancels the call if the replica is silent for so long meanwhile.
func (c *call) await(long time.Duration, step func()) {
	c.move()
	ctx, over := context.WithCancel(c.ctx)
	watched := make(chan struct{})
	timer := time.AfterFunc(quiet, func() {
		defer close(watched)
		for !c.server.silentSince(ctx, &c.moved, long) {
			select {
			case <-time.After(quiet):
			case <-ctx.Done():
				return
			}
		}
		c.cancel(ErrSilent)
	})
	step()
	if over(); !timer.Stop() {
		<-watched
	}
}

func (c *call) explain(err error) error {
	if err != nil && !errors.Is(err, io.EOF) && errors.Is(context.Cause(c.ctx), ErrSilent) {
		return ErrSilent
	}
	return err
}

// upload counts as progress, since on a slow link a health check may queue behind it.
type upload struct {
	io.ReadCloser
	call *call
}

func (u upload) Read(p []byte) (int, error) {
	u.call.move()
	return u.ReadCloser.Read(p)
}

type download struct {
	io.ReadCloser
	call *call
}

func (d download) Read(p []byte) (n int, err error) {
	d.call.await(patienceMidway, func() { n, err = d.ReadCloser.Read(p) })
	return n, d.call.explain(err)
}

func (d download) Close() error {
	defer d.call.end()
	return d.ReadCloser.Close()
}
