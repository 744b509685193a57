package client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-retryablehttp"
)

const (
	leastWait, longestWait = 50 * time.Millisecond, 2 * time.Second
	// roundsUnreached is how often each server is tried when none has ever been reached: likely none is running.
	roundsUnreached = 5
)

var dialer = net.Dialer{Timeout: 5 * time.Second, KeepAlive: 10 * time.Second}

// servers are the replicas that a client knows, and which of them to try first.
type servers struct {
	urls    []string
	current atomic.Int64
	reached atomic.Bool // some server has taken a connection
}

func parseServers(list []string, secure bool) (*servers, error) {
	if len(list) == 0 {
		list = []string{DefaultServer}
	}
	s, scheme := &servers{}, "http://"
	if secure {
		scheme = "https://"
	}
	for _, text := range list {
		if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
			text = scheme + text
		}
		u, err := url.Parse(text)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" || u.ForceQuery || u.Fragment != "" {
			return nil, fmt.Errorf("a server must be a URL with no password or query, such as %s", DefaultServer)
		}
		s.urls = append(s.urls, strings.TrimRight(u.String(), "/"))
	}
	return s, nil
}

// call is the tries of one request.
type call struct {
	*Client
	target       string
	transport    http.RoundTripper
	server       int
	inDoubt      bool // a try may have been applied, though it did not say so
	tries        int
	untrusted    int // the tries in a row that ended in the handshake
	firstFailure time.Time
}

func (c *Client) newCall(target string, whole bool) *call {
	transport := c.transport
	if whole {
		transport = wholeAnswers{transport}
	}
	return &call{Client: c, target: target, transport: transport, server: int(c.servers.current.Load())}
}

func (c *call) do(req *retryablehttp.Request) (*http.Response, error) {
	if err := c.aim(req.Request); err != nil {
		return nil, err
	}
	retrying := &retryablehttp.Client{
		HTTPClient: &http.Client{
			Transport:     c.transport,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		RetryWaitMin: leastWait, RetryWaitMax: longestWait, RetryMax: math.MaxInt,
		CheckRetry: c.shouldRetry, Backoff: c.wait, PrepareRetry: c.aim,
		ErrorHandler: retryablehttp.PassthroughErrorHandler,
	}
	resp, err := retrying.Do(req)
	if local, ok := errors.AsType[bodyError](err); ok {
		return nil, local
	}
	if failed := new(url.Error); errors.As(err, &failed) && req.Context().Err() == nil {
		return nil, c.unanswered(failed.Err)
	}
	return resp, err
}

// unanswered adds the next step to the failure of the last try.
func (c *call) unanswered(err error) error {
	switch server := c.servers.urls[c.server]; {
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return fmt.Errorf("cannot trust %s: %w; give the authority that signed its certificate with --tls-ca", server, err)
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return fmt.Errorf("cannot trust %s: %w; it needs a current certificate for the name that it is called by", server, err)
	case errors.Is(err, http.ErrSchemeMismatch):
		return fmt.Errorf("%s does not speak TLS; call it with http://, or give it --tls-cert and --tls-key", server)
	}
	return fmt.Errorf("no answer from %s: %w; check the address, and that `sinter serve` is running", strings.Join(c.servers.urls, " or "), err)
}

// aim points a request at the server whose turn it is.
func (c *call) aim(req *http.Request) (err error) {
	req.URL, err = url.Parse(c.servers.urls[c.server] + c.target)
	req.Host = ""
	return err
}

func (c *call) shouldRetry(ctx context.Context, resp *http.Response, err error) (bool, error) {
	if errors.As(err, new(bodyError)) {
		return false, nil
	}
	if op := new(net.OpError); !errors.As(err, &op) || op.Op != "dial" {
		c.servers.reached.Store(true)
		c.inDoubt = c.inDoubt || err != nil && !untrusted(err) || err == nil && resp.StatusCode > http.StatusInternalServerError
	}
	if ctx.Err() != nil {
		return false, nil
	}
	if err == nil {
		c.untrusted = 0
		switch resp.StatusCode {
		case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		default:
			return false, nil
		}
	} else if untrusted(err) {
		if c.untrusted++; c.untrusted >= len(c.servers.urls) { // waiting will not mend it, but another server may
			return false, nil
		}
	} else if retry, _ := retryablehttp.DefaultRetryPolicy(ctx, resp, err); !retry { // a bad header, say
		return false, nil
	} else {
		c.untrusted = 0
	}
	if c.tries++; c.tries == 1 {
		c.firstFailure = time.Now()
	}
	count := len(c.servers.urls)
	next := (c.server + 1) % count
	c.servers.current.CompareAndSwap(int64(c.server), int64(next))
	c.server = next
	if !c.servers.reached.Load() && c.tries >= roundsUnreached*count {
		return false, nil
	}
	return c.tries < count || time.Since(c.firstFailure) < c.retryFor, nil
}

// untrusted reports whether a try ended in its TLS handshake, for a cause that lies in a server's settings.
func untrusted(err error) bool {
	return errors.As(err, new(*tls.CertificateVerificationError)) || errors.Is(err, http.ErrSchemeMismatch)
}

// wait pauses only after each server has had its turn.
func (c *call) wait(least, longest time.Duration, _ int, resp *http.Response) time.Duration {
	count := len(c.servers.urls)
	if c.tries%count != 0 {
		return 0
	}
	// Retry-After can name any time at all.
	return min(retryablehttp.DefaultBackoff(least, longest, c.tries/count-1, resp), c.retryFor-time.Since(c.firstFailure))
}
