package api

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"time"
)

const (
	maxConnections = 4096
	// maxHeaderBytes has room for a URL with the longest predicate, with every byte of it escaped.
	maxHeaderBytes = 1 << 20
)

// patience says how slow a client may be.
type patience struct {
	headers time.Duration // for the handshake, and then for the headers
	silence time.Duration // within a body
	perByte time.Duration // for a body, on top of one silence
	unread  time.Duration // for an answer to be read on; a scan keeps objects from being collected meanwhile
	idle    time.Duration // between two requests
}

var usualPatience = patience{
	headers: 10 * time.Second, silence: time.Minute, perByte: time.Millisecond, unread: 10 * time.Minute, idle: 2 * time.Minute,
}

// gate is a listener that leaves connections in the kernel's queue while too many are open. Unlike netutil's it does
// not wrap them, which would cost sendfile, and the half-close that gets a refusal to a client that is still sending.
type gate struct {
	net.Listener
	open   chan struct{}
	closed chan struct{}
	once   sync.Once
}

func newGate(listener net.Listener, most int) *gate {
	return &gate{Listener: listener, open: make(chan struct{}, most), closed: make(chan struct{})}
}

func (g *gate) Accept() (net.Conn, error) {
	select {
	case g.open <- struct{}{}:
	case <-g.closed:
		return nil, net.ErrClosed
	}
	conn, err := g.Listener.Accept()
	if err != nil {
		<-g.open
	}
	return conn, err
}

func (g *gate) Close() error {
	g.once.Do(func() { close(g.closed) })
	return g.Listener.Close()
}

// note is for [http.Server.ConnState].
func (g *gate) note(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed || state == http.StateHijacked {
		<-g.open
	}
}

// crowded reports whether idle connections could come to keep new ones out.
func (g *gate) crowded() bool { return len(g.open) > cap(g.open)/2 }

// paced keeps slow and idle clients from holding on to the server. Setting a deadline fails only on a dead connection,
// which the next read or write reports.
func paced(p patience, g *gate, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		out := pacedAnswer{w, http.NewResponseController(w), p.unread}
		defer out.extend() // for what the server writes after the handler
		if g.crowded() {
			w.Header().Set("Connection", "close")
		}
		if r.ContentLength != 0 {
			// The server itself reads on in a body that the handler leaves, as after a refusal.
			_ = out.control.SetReadDeadline(time.Now().Add(p.silence))
			r = r.WithContext(r.Context())
			r.Body = &pacedBody{ReadCloser: r.Body, control: out.control, patience: p, left: p.silence}
		}
		next.ServeHTTP(out, r)
	})
}

var errSlowSender = statusError{http.StatusRequestTimeout, errors.New("the body stopped arriving, or came at under 1 kB a second; nothing was changed")}

// pacedBody gives up on a sender that goes silent or trickles.
type pacedBody struct {
	io.ReadCloser
	control  *http.ResponseController
	patience patience
	left     time.Duration // of the time that may be spent waiting
	err      error
}

func (b *pacedBody) Read(p []byte) (n int, _ error) {
	if b.err != nil { // past the end, a deadline would cancel the request however well it is going
		return 0, b.err
	}
	began := time.Now()
	_ = b.control.SetReadDeadline(began.Add(min(b.left, b.patience.silence)))
	if n, b.err = b.ReadCloser.Read(p); errors.Is(b.err, os.ErrDeadlineExceeded) {
		b.err = errSlowSender
	}
	b.left += time.Duration(n)*b.patience.perByte - time.Since(began)
	return n, b.err
}

// pacedAnswer gives up on a client that does not read.
type pacedAnswer struct {
	http.ResponseWriter
	control *http.ResponseController
	unread  time.Duration
}

func (w pacedAnswer) extend() { _ = w.control.SetWriteDeadline(time.Now().Add(w.unread)) }

func (w pacedAnswer) Write(p []byte) (int, error) {
	w.extend()
	return w.ResponseWriter.Write(p)
}

// ReadFrom lets the kernel send a file to a peer.
func (w pacedAnswer) ReadFrom(r io.Reader) (int64, error) {
	w.extend()
	return io.Copy(w.ResponseWriter, r)
}

// Unwrap is for [http.ResponseController].
func (w pacedAnswer) Unwrap() http.ResponseWriter { return w.ResponseWriter }
