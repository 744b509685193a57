// Package api serves a replica over HTTP.
package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/replica"
)

// DefaultMaxInsertSize is the largest body of an insert, before and after its Content-Encoding is undone.
const DefaultMaxInsertSize = 4 << 30

// Config describes a replica and its listener. With no Replica.URL, peers are told the listener's address.
type Config struct {
	Replica        replica.Config
	Listen         string
	AllowAnonymous bool // listen beyond loopback with no token
	MaxInsertSize  int64
	Console        http.Handler // serves / and what is below /console/, if set
}

// Server is a replica with its HTTP API.
type Server struct {
	*replica.Replica
	// URL reaches the server from this machine.
	URL string

	http   *http.Server
	served chan error
	abort  context.CancelFunc
}

// Start starts a replica and serves it. The context only bounds the start.
func Start(ctx context.Context, cfg Config) (_ *Server, err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("%w; give another --listen address", err)
	}
	defer func() {
		if err != nil {
			_ = listener.Close() // the first error is the one to report
		}
	}()
	addr := listener.Addr().(*net.TCPAddr)
	if !addr.IP.IsLoopback() && cfg.Replica.Token == "" && !cfg.AllowAnonymous {
		return nil, fault.Invalid.Errorf("anyone who can reach %s could read and drop every table; "+
			"give a --token, or --allow-anonymous if the network is trusted", cfg.Listen)
	}
	s := &Server{served: make(chan error, 1)}
	if s.URL, cfg.Replica.URL, err = addresses(addr, cfg.Replica.URL); err != nil {
		return nil, err
	}
	if s.Replica, err = replica.Start(ctx, cfg.Replica); err != nil {
		return nil, err
	}
	if err := s.PublishAddress(s.URL); err != nil {
		s.Close()
		return nil, err
	}
	logger := cmp.Or(cfg.Replica.Logger, slog.Default()).With("replica", s.Name())
	guard := access{token: cfg.Replica.Token, localOnly: addr.IP.IsLoopback() && !cfg.AllowAnonymous, advertised: cfg.Replica.URL}
	requests, abort := context.WithCancel(context.Background())
	s.abort, s.http = abort, &http.Server{
		Handler:           withConsole(cfg.Console, newHandler(s.Replica, guard, cmp.Or(cfg.MaxInsertSize, DefaultMaxInsertSize), logger)),
		BaseContext:       func(net.Listener) context.Context { return requests },
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	go func() { s.served <- s.http.Serve(listener) }()
	return s, nil
}

// addresses returns the URL of a listener for this machine, and for its peers.
func addresses(addr *net.TCPAddr, advertised string) (local, peers string, err error) {
	at := func(host string) string { return "http://" + net.JoinHostPort(host, strconv.Itoa(addr.Port)) }
	local, peers = at(addr.IP.String()), at(addr.IP.String())
	if addr.IP.IsUnspecified() {
		host, _ := os.Hostname() // without one, loopback is the best guess
		local, peers = at("127.0.0.1"), at(cmp.Or(host, "127.0.0.1"))
	}
	if advertised == "" {
		return local, peers, nil
	}
	if u, err := url.Parse(advertised); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
		return "", "", fault.Invalid.Errorf("--advertise must be a URL without a password, such as http://sinter-1:8470")
	}
	return local, strings.TrimRight(advertised, "/"), nil
}

// Failed yields an error if the listener fails.
func (s *Server) Failed() <-chan error { return s.served }

// Shutdown lets the requests under way finish until the context ends, and then stops the replica.
func (s *Server) Shutdown(ctx context.Context) {
	if err := s.http.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		_ = s.http.Close() // the listener is closed already
	}
	s.abort()
	s.Close()
}
