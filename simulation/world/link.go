//go:build simulation

package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing/iotest"
	"time"

	"github.com/sinter-io/sinter/internal/replica"
)

// target is what a replica calls.
type target string

const toEtcd, toStore, toPeer, toDisk target = "etcd", "store", "peer", "disk"

// fate is what becomes of a call.
type fate string

const (
	delivered  fate = ""
	slow       fate = "is slow"
	refused    fate = "is refused"
	swallowed  fate = "hangs"
	replyLost  fate = "works, and loses its reply"
	unanswered fate = "works, and hangs"
	late       fate = "fails, and lands late"
	held       fate = "hangs, and lands late"
)

var misfortunes = []fate{slow, refused, swallowed, replyLost, unanswered, late, held}

const (
	// stall is when a connection on which nothing moves is given up.
	stall = 30 * time.Second
	// latest is the longest that a call is on its way.
	latest = time.Minute
)

var (
	errBroken = errors.New("the connection broke")
	errDead   = errors.New("the process has been killed")
)

func (p *process) fate(to target) fate {
	w := p.w
	switch {
	case !w.stormy():
		return delivered
	case p.cuts[to] != delivered:
		return p.cuts[to]
	case w.chance(w.weather.failures[to]):
		return pick(w, w.weather.fates...)
	}
	return delivered
}

// link returns the way from a process to a target. It runs an effect at most once, and perhaps after it has failed.
func (p *process) link(to target) func(ctx context.Context, what string, effect func()) error {
	w := p.w
	return func(ctx context.Context, what string, effect func()) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		// A process that is paused here makes the call when it wakes, however long ago it decided to.
		if p.step(to); p.dead() {
			return errDead
		}
		f, reply := p.fate(to), make(chan error, 1)
		if w.note(p.id, string(to), what, string(f)); f != delivered {
			w.count("call to " + string(to) + " " + string(f))
		}
		there, back := w.latency(to), w.latency(to)
		switch f {
		case slow:
			there, back = w.between(0, 3*time.Second), w.between(0, 3*time.Second)
		case late, held:
			there = w.between(time.Millisecond, latest)
		}
		if f != refused && f != swallowed {
			w.send(there, func() {
				if effect(); f == late || f == held {
					w.note(p.id, string(to), what, "lands")
				}
				if f == delivered || f == slow {
					time.AfterFunc(back, func() { reply <- nil })
				}
			})
		}
		switch f {
		case refused, late:
			time.AfterFunc(back, func() { reply <- errBroken })
		case replyLost:
			time.AfterFunc(there+back, func() { reply <- errBroken })
		case swallowed, unanswered, held:
			time.AfterFunc(stall, func() { reply <- errBroken })
		}
		var err error
		select {
		case err = <-reply:
		case <-ctx.Done():
			err = ctx.Err()
		case <-p.life.Done():
		}
		if p.step(to); p.dead() {
			return errDead
		}
		return err
	}
}

func (w *world) latency(to target) time.Duration {
	return w.between(50*time.Microsecond, w.weather.latency[to])
}

// send has a call arrive, whatever has become of its caller.
func (w *world) send(after time.Duration, arrive func()) {
	w.onWire++
	w.owned.Add(1)
	time.AfterFunc(after, func() {
		defer w.owned.Done()
		w.onWire--
		arrive()
	})
}

// RoundTrip carries a request to a peer.
func (p *process) RoundTrip(req *http.Request) (*http.Response, error) {
	answer, failure := httptest.NewRecorder(), errBroken
	err := p.link(toPeer)(req.Context(), req.URL.Host+req.URL.Path, func() {
		for _, n := range p.w.nodes {
			if n.name == req.URL.Host && (n.cuts[toPeer] == delivered || !p.w.stormy()) {
				failure = n.ask(req.Context(), func(ctx context.Context, r *replica.Replica) error {
					r.PeerHandler().ServeHTTP(answer, req.Clone(ctx))
					return nil
				})
			}
		}
	})
	if err != nil {
		return nil, err
	} else if failure != nil {
		return nil, errBroken
	}
	resp := answer.Result()
	if resp.StatusCode == http.StatusPartialContent {
		p.w.count("read from a peer")
	}
	if p.fate(toPeer) == replyLost {
		half := io.LimitReader(resp.Body, int64(answer.Body.Len()/2))
		resp.Body = io.NopCloser(io.MultiReader(half, iotest.ErrReader(errBroken)))
	}
	return resp, nil
}
