package main

import (
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// traffic is what went to and came from the store. Requests that failed count too, as they do on a bill.
type traffic struct {
	writes, writeBytes int64 // PUTs, and the POSTs that start and complete a multipart upload
	reads, readBytes   int64 // GETs and HEADs, listings included
	deletes            int64
}

func (t traffic) since(before traffic) traffic {
	return traffic{
		writes: t.writes - before.writes, writeBytes: t.writeBytes - before.writeBytes,
		reads: t.reads - before.reads, readBytes: t.readBytes - before.readBytes,
		deletes: t.deletes - before.deletes,
	}
}

// proxy stands between the replicas and the store, and counts what passes.
type proxy struct {
	url       string
	server    *http.Server
	serving   sync.WaitGroup
	transport *http.Transport
	forward   *httputil.ReverseProxy
	latency   atomic.Int64 // nanoseconds added to each request

	writes, writeBytes, reads, readBytes, deletes atomic.Int64
}

// startProxy starts a proxy for the store at host:port.
func startProxy(store string) (*proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &proxy{
		url:       "http://" + listener.Addr().String(),
		transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 128},
	}
	p.forward = &httputil.ReverseProxy{
		Transport: p.transport,
		// The Host header stays as it came, because the signature covers it.
		Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", store },
		// A replica that is killed or drops a read breaks off requests, which is no news.
		ErrorLog: log.New(io.Discard, "", 0),
		ModifyResponse: func(r *http.Response) error {
			if r.Request.Method == http.MethodGet {
				r.Body = &countedBody{ReadCloser: r.Body, total: &p.readBytes, left: -1}
			}
			return nil
		},
	}
	p.server = &http.Server{Handler: p, ReadHeaderTimeout: time.Minute}
	p.serving.Go(func() {
		if err := p.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			progress("proxy: %v", err)
		}
	})
	return p, nil
}

func (p *proxy) close() {
	_ = p.server.Close()
	p.serving.Wait()
	p.transport.CloseIdleConnections()
}

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method == http.MethodDelete, r.Method == http.MethodPost && r.URL.Query().Has("delete"):
		p.deletes.Add(1)
	case r.Method == http.MethodPut, r.Method == http.MethodPost:
		p.writes.Add(1)
		// A body with a signature on each chunk is longer than what the store keeps of it.
		payload, err := strconv.ParseInt(r.Header.Get("X-Amz-Decoded-Content-Length"), 10, 64)
		if err != nil {
			payload = -1
		}
		r.Body = &countedBody{ReadCloser: r.Body, total: &p.writeBytes, left: payload}
	default:
		p.reads.Add(1)
	}
	if pause(r.Context(), time.Duration(p.latency.Load())) == nil {
		p.forward.ServeHTTP(w, r)
	}
}

func (p *proxy) traffic() traffic {
	return traffic{
		writes: p.writes.Load(), writeBytes: p.writeBytes.Load(),
		reads: p.reads.Load(), readBytes: p.readBytes.Load(),
		deletes: p.deletes.Load(),
	}
}

// countedBody adds the bytes read from it to a total.
type countedBody struct {
	io.ReadCloser
	total *atomic.Int64
	left  int64 // how many more count, or -1 for all
}

func (b *countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	counted := int64(n)
	if b.left >= 0 {
		counted = min(counted, b.left)
		b.left -= counted
	}
	b.total.Add(counted)
	return n, err
}
