package client_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sinter-io/sinter/client"
)

// pipes is a listener in memory, so that real HTTP runs on a test's own clock.
type pipes struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (p *pipes) Addr() net.Addr { return &net.UnixAddr{} }
func (p *pipes) Close() error   { p.once.Do(func() { close(p.closed) }); return nil }

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// inMemory returns a client for the hosts a and b, both of which the handler serves below /base.
func inMemory(t *testing.T, handler http.HandlerFunc) (*client.Client, *pipes) {
	p := &pipes{conns: make(chan net.Conn), closed: make(chan struct{})}
	server := &http.Server{Handler: http.StripPrefix("/base", handler), BaseContext: func(net.Listener) context.Context { return t.Context() }}
	go func() { _ = server.Serve(p) }()
	t.Cleanup(func() { _ = server.Close() })
	dial := func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		select {
		case p.conns <- far:
			return near, nil
		case <-p.closed:
			return nil, &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
		}
	}
	return connect(t, client.Config{Servers: []string{"a/base", "b/base"}, Transport: &http.Transport{DialContext: dial}}), p
}

func TestCallsFailOverFromAPausedReplica(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var checks atomic.Int32
		c, _ := inMemory(t, func(w http.ResponseWriter, req *http.Request) {
			if req.URL.Path == "/healthz" {
				checks.Add(1)
			}
			if req.Host == "a" {
				<-t.Context().Done()
				return
			}
			_, _ = io.Copy(io.Discard, req.Body)
			threeRows(w, req)
		})
		began := time.Now()
		var calls sync.WaitGroup
		for i := range 20 { // the later ones stall in their upload
			calls.Go(func() {
				if got, err := insert(t.Context(), c, strings.Repeat("{}\n", 1+i*10_000), ""); err != nil || got.Rows != 3 {
					t.Errorf("got %+v, %v", got, err)
				}
			})
		}
		calls.Wait()
		if took := time.Since(began); took != 6*time.Second || checks.Load() != 1 {
			t.Errorf("it took %v and %d health checks, want 6s and 1", took, checks.Load())
		}
	})
}

func TestCallEndsWhenEveryReplicaIsPaused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := inMemory(t, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
		_, err := insert(t.Context(), c, "{}", "batch 7")
		says(t, err, "it may be paused")
		says(t, err, "repeat it with the idempotency key batch 7")
	})
}

func TestLongCallIsNotCutOff(t *testing.T) {
	for _, shuttingDown := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var tries atomic.Int32
			c, listener := inMemory(t, func(w http.ResponseWriter, req *http.Request) {
				if req.URL.Path == "/healthz" {
					time.Sleep(4 * time.Second)
					return
				}
				tries.Add(1)
				time.Sleep(10 * time.Minute)
				threeRows(w, req)
			})
			if shuttingDown {
				time.AfterFunc(time.Millisecond, func() { _ = listener.Close() })
			}
			if stats, err := c.Settle(t.Context(), "events"); err != nil || stats.Rows != 3 || tries.Load() != 1 {
				t.Errorf("got %+v, %v after %d tries", stats, err, tries.Load())
			}
			time.Sleep(4 * time.Second) // for the last health check's handler
		})
	}
}

func TestSlowUploadIsNotCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := inMemory(t, func(w http.ResponseWriter, req *http.Request) {
			if req.URL.Path == "/healthz" || req.Host != "a" {
				<-req.Context().Done() // stuck behind the upload
				return
			}
			for err := error(nil); err == nil; _, err = io.CopyN(io.Discard, req.Body, 32<<10) {
				time.Sleep(time.Second)
			}
			threeRows(w, req)
		})
		if _, err := insert(t.Context(), c, strings.Repeat("{}\n", 1<<20), ""); err != nil {
			t.Error(err)
		}
	})
}

func TestScanEndsWhenItsReplicaIsPausedMidway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := inMemory(t, func(w http.ResponseWriter, req *http.Request) {
			if req.URL.Path != "/healthz" {
				_, _ = io.WriteString(w, "{}\n")
				_ = http.NewResponseController(w).Flush()
			}
			<-t.Context().Done()
		})
		rows, err := c.Scan(t.Context(), "events", client.ScanOptions{})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = rows.Close() }()
		time.Sleep(time.Hour) // a reader that dawdles is not the replica's silence
		began := time.Now()
		got, err := io.ReadAll(rows)
		if says(t, err, "it may be paused"); string(got) != "{}\n" || time.Since(began) != 24*time.Second {
			t.Errorf("read %q in %v", got, time.Since(began))
		}
	})
}
