// Package client calls a Sinter replica set over its HTTP API.
//
// Every call is safe to repeat, and is retried on the next server when one cannot be reached, is busy, is
// unavailable or has stopped answering. An insert gets an idempotency key, so that it applies once however often it is
// sent. A call may take any time, as long as its server answers health checks meanwhile.
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/hashicorp/go-cleanhttp"
	"github.com/hashicorp/go-retryablehttp"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"

	"github.com/sinter-io/sinter/internal/credential"
	"github.com/sinter-io/sinter/internal/stall"
)

// DefaultServer is where a replica listens unless it is told otherwise.
const DefaultServer = "http://127.0.0.1:8470"

const defaultRetryFor = time.Minute

// Config describes a client. Its zero value calls [DefaultServer].
type Config struct {
	// Servers are the URLs of replicas. Calls go to the first, and move on to the next when one fails.
	Servers []string
	Token   string
	// RetryFor is how long after its first failure a call is given up; a minute if zero, at once if negative.
	// A call that has not reached any server is given up after a few tries.
	RetryFor time.Duration
	// CAFile is a PEM file of the authorities that sign the servers' certificates. By default the system's are trusted.
	// With it, a server that is given without a scheme is called with https.
	CAFile string
	// Transport replaces the default one, and cannot be given with CAFile. If it limits the connections to a server,
	// it has to leave one for health checks.
	Transport http.RoundTripper
}

// Client calls a replica set. It is safe for concurrent use.
type Client struct {
	token     string
	retryFor  time.Duration
	servers   *servers
	transport http.RoundTripper
}

// New returns a client. It makes no request.
func New(cfg Config) (*Client, error) {
	servers, err := parseServers(cfg.Servers, cfg.CAFile != "")
	if err != nil {
		return nil, err
	}
	if hasControl(cfg.Token) {
		return nil, errors.New("the token has a line break or another control character in it")
	}
	c := &Client{token: cfg.Token, retryFor: cfg.RetryFor, servers: servers, transport: cfg.Transport}
	if c.retryFor == 0 {
		c.retryFor = defaultRetryFor
	}
	if c.transport == nil {
		authorities, err := credential.ReadAuthorities(cfg.CAFile)
		if err != nil {
			return nil, fmt.Errorf("cannot read the authorities to trust: %w", err)
		}
		transport := cleanhttp.DefaultPooledTransport()
		transport.MaxIdleConnsPerHost = 64
		transport.DialContext, transport.TLSClientConfig = dialer.DialContext, credential.Trusting(authorities)
		c.transport = transport
	} else if cfg.CAFile != "" {
		return nil, errors.New("a CAFile would not be used with a Transport; give one of them")
	}
	c.transport = stall.Watch(c.transport, servers.urls...)
	return c, nil
}

func hasControl(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r == 0x7f })
}

// Close closes the client's idle connections.
func (c *Client) Close() { (&http.Client{Transport: c.transport}).CloseIdleConnections() }

// Error is a request that a server refused or failed at.
type Error struct {
	Status int    `json:"status"` // the HTTP status
	Detail string `json:"detail"`
}

func (e *Error) Error() string { return e.Detail }

func readError(resp *http.Response) *Error {
	defer func() { _ = resp.Body.Close() }()
	e := &Error{}
	switch body, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20)); {
	case err == nil && json.Unmarshal(body, e) == nil && e.Detail != "":
	case resp.StatusCode == http.StatusRequestHeaderFieldsTooLarge:
		e.Detail = "the URL and the headers are larger than the server's limit; shorten the predicate, the columns or the idempotency key"
	case bytes.HasPrefix(body, []byte("Client sent an HTTP request to an HTTPS server")):
		e.Detail = resp.Request.URL.Host + " speaks TLS; call it with https://"
	default:
		e.Detail = fmt.Sprintf("%s answered %s, but not as Sinter does; check the server's address", resp.Request.URL.Host, resp.Status)
	}
	e.Status = resp.StatusCode
	return e
}

// request is a call that can be sent any number of times.
type request struct {
	method, path string
	query        url.Values
	header       http.Header
	body         *io.SectionReader
	whole        bool // a try has only worked once all of its answer has come
}

// send returns the first successful response, whose body the caller closes.
func (c *Client) send(ctx context.Context, r request) (*http.Response, error) {
	target := r.path
	if len(r.query) > 0 {
		target += "?" + r.query.Encode()
	}
	req, err := retryablehttp.NewRequestWithContext(ctx, r.method, target, nil)
	if err != nil {
		return nil, err
	}
	if r.body != nil && r.body.Size() > 0 {
		if err := req.SetBody(func() (io.Reader, error) { return &bodyReader{body: r.body}, nil }); err != nil {
			return nil, err
		}
		req.ContentLength = r.body.Size()
	}
	for name, values := range r.header {
		for _, value := range values {
			// HTTP trims spaces, so a blank idempotency key would be none, and two that differ could be one.
			if hasControl(value) || value != strings.Trim(value, " ") {
				return nil, fmt.Errorf("the %s %.80q has a control character in it, or a space at one end", name, value)
			}
		}
		req.Header[name] = values
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	otel.GetTextMapPropagator().Inject(ctx, propagation.HeaderCarrier(req.Header))

	call := c.newCall(target, r.whole)
	resp, err := call.do(req)
	if err == nil && resp.StatusCode == http.StatusOK {
		return resp, nil
	} else if err == nil {
		err = readError(resp)
	}
	if key := r.header.Get("Idempotency-Key"); key != "" && call.inDoubt {
		return nil, fmt.Errorf("%w\nan earlier try may have been applied; to be sure, repeat it with the idempotency key %s", err, key)
	}
	return nil, err
}

// fetch sends a request and decodes its answer.
func fetch[T any](ctx context.Context, c *Client, r request) (result T, err error) {
	r.whole = true
	resp, err := c.send(ctx, r)
	if err != nil {
		return result, err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err == nil {
		err = json.Unmarshal(body, &result)
	}
	if err != nil {
		return result, fmt.Errorf("cannot read the answer of %s: %w", resp.Request.URL.Host, err)
	}
	return result, nil
}

// submit sends a JSON body and decodes the answer.
func submit[T, B any](ctx context.Context, c *Client, method, path string, body B) (result T, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return result, err
	}
	return fetch[T](ctx, c, request{
		method: method, path: path, header: http.Header{"Content-Type": {"application/json"}},
		body: io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))),
	})
}
