package main

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// dialTimeout ends a dial to a container that has gone, whose address answers nothing.
const dialTimeout = 5 * time.Second

// link relays TCP from one address to another. Toxiproxy would not do: it dials in its accept loop with no timeout, so
// one killed container blocks a link, and every change to it.
type link struct {
	listen, to string

	gate sync.RWMutex // locked while bytes are held back
	held bool
	shut func() // closes the listener and all connections; nil while they are closed
}

// hold lets no byte through until the link is mended. Then all arrive, as over TCP: also those whose sender has left.
func (l *link) hold() error {
	if l.held {
		return errors.New("it is held already")
	}
	l.gate.Lock()
	l.held = true
	return nil
}

// refuse closes the connections, and refuses new ones until the link is mended.
func (l *link) refuse() error {
	if l.shut == nil {
		return errors.New("it is refusing already")
	}
	l.shut()
	l.shut = nil
	return nil
}

func (l *link) mend() error {
	if l.held {
		l.held = false
		l.gate.Unlock()
	}
	if l.shut != nil {
		return nil
	}
	listener, err := net.Listen("tcp", l.listen)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	l.shut = func() {
		cancel()
		_ = listener.Close() // it has nothing to lose
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go l.relay(ctx, near.(*net.TCPConn))
		}
	}()
	return nil
}

// relay ignores errors: each ends a connection, which is how its ends learn of it.
func (l *link) relay(ctx context.Context, near *net.TCPConn) {
	defer func() { _ = near.Close() }()
	dialed, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp4", l.to)
	if err != nil {
		return
	}
	far := dialed.(*net.TCPConn)
	hangUp := func() { _, _ = near.Close(), far.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	var both sync.WaitGroup
	for _, way := range [][2]*net.TCPConn{{near, far}, {far, near}} {
		both.Go(func() {
			from, to := way[0], way[1]
			if _, err := io.Copy(struct{ io.Writer }{to}, gated{from, &l.gate}); err != nil {
				hangUp()
			}
			_ = to.CloseWrite()
		})
	}
	both.Wait()
}

// gated keeps what it has read, even the end, until a gate is open.
type gated struct {
	from io.Reader
	gate *sync.RWMutex
}

func (g gated) Read(p []byte) (int, error) {
	n, err := g.from.Read(p)
	g.gate.RLock()
	defer g.gate.RUnlock()
	return n, err
}
