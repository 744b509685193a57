package objstore

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync"
	"sync/atomic"
	"time"
)

var errStalled = errors.New("the connection stalled")

// transport lies beneath both S3 clients. It meters writes where they meet the wire, and ends a request on which
// nothing moves. A deadline would not do: a large object on a slow link may rightly take hours.
type transport struct {
	next  http.RoundTripper
	stall time.Duration
}

func newTransport(base *http.Transport, stall time.Duration) *transport {
	// A merge reads many objects at once, and would otherwise open a connection for most reads.
	base.MaxIdleConns, base.MaxIdleConnsPerHost = 128, 128
	base.DisableCompression = true
	return &transport{next: base, stall: stall}
}

func isWrite(r *http.Request) bool {
	return r.Method == http.MethodPut || (r.Method == http.MethodPost && !r.URL.Query().Has("delete"))
}

func (t *transport) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	x := &exchange{ctx: ctx, cancel: cancel, stall: t.stall, metered: isWrite(request)}
	x.sending = time.AfterFunc(t.stall, func() {
		if !x.answered.Load() {
			cancel(errStalled)
		}
	})
	if x.metered {
		// A request that found no connection never reached the store, so it does not count.
		ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: func() { count(x.ctx, 0, 1) }})
	}
	request = request.WithContext(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body, request.GetBody = requestBody{ReadCloser: request.Body, exchange: x}, nil
	}
	response, err := t.next.RoundTrip(request)
	x.answered.Store(true)
	if err != nil {
		err = x.blame(err)
		x.finish()
		return nil, err
	}
	response.Body = responseBody{ReadCloser: response.Body, exchange: x}
	return response, nil
}

// exchange is one request and its reply.
type exchange struct {
	ctx      context.Context
	cancel   context.CancelCauseFunc
	stall    time.Duration
	metered  bool
	sending  *time.Timer // runs until the reply's header arrives
	answered atomic.Bool
	reading  sync.Mutex // held during a read of the request's body
}

// finish waits out any read of the request's body. After an early reply net/http goes on reading it, while the
// caller may already be reusing the bytes.
func (x *exchange) finish() {
	x.cancel(nil)
	x.reading.Lock()
	defer x.reading.Unlock()
	x.sending.Stop()
}

func (x *exchange) blame(err error) error {
	if errors.Is(context.Cause(x.ctx), errStalled) {
		return errStalled
	}
	return err
}

type requestBody struct {
	io.ReadCloser
	*exchange
}

func (b requestBody) Read(p []byte) (int, error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	if err := b.ctx.Err(); err != nil {
		return 0, err
	}
	// Time spent waiting for the disk or for bandwidth is not the connection's fault.
	b.sending.Stop()
	defer b.sending.Reset(b.stall)
	n, err := b.ReadCloser.Read(p)
	if b.metered {
		count(b.ctx, int64(n), 0)
	}
	return n, err
}

type responseBody struct {
	io.ReadCloser
	*exchange
}

func (b responseBody) Read(p []byte) (int, error) {
	timer := time.AfterFunc(b.stall, func() { b.cancel(errStalled) })
	defer timer.Stop()
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = b.blame(err)
	}
	return n, err
}

func (b responseBody) Close() error {
	defer b.finish()
	return b.ReadCloser.Close()
}
