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
	"unicode"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/replica"
)

// DefaultMaxInsertSize is the largest body of an insert, before and after its Content-Encoding is undone.
const DefaultMaxInsertSize = 4 << 30

// Config describes a replica and its listener. With no Replica.URL, peers are told the listener's address. With no
// Replica.PeerTransport, they are reached over TCP, or TLS if their URLs say so.
type Config struct {
	Replica        replica.Config
	Listen         string
	TLS            TLS
	ReadToken      string // may read, and change nothing
	AllowAnonymous bool   // listen beyond loopback with no token
	MaxInsertSize  int64
	Console        http.Handler // serves / and what is below /console/, if set

	patience       patience // these are zero but in tests
	maxConnections int
}

// Check reports settings that contradict each other, or that could never work.
func (c Config) Check() error {
	switch token := c.Replica.Token; {
	case c.ReadToken != "" && token == "":
		return fault.Invalid.Errorf("--read-token needs a --token; without one, anyone may change everything")
	case c.ReadToken != "" && c.ReadToken == token:
		return fault.Invalid.Errorf("--read-token must differ from --token")
	case strings.ContainsFunc(token+c.ReadToken, unicode.IsControl):
		return fault.Invalid.Errorf("a token has a line break or another control character in it, so no client could send it")
	case (c.TLS.CertFile == "") != (c.TLS.KeyFile == ""):
		return fault.Invalid.Errorf("give --tls-cert and --tls-key together")
	case c.TLS.CertFile != "" && strings.HasPrefix(strings.ToLower(c.Replica.URL), "http://"):
		return fault.Invalid.Errorf("with --tls-cert the replica speaks only TLS, so --advertise must begin with https://")
	}
	return c.Replica.Etcd.Check()
}

// Server is a replica with its HTTP API.
type Server struct {
	*replica.Replica
	// URL reaches the server from this machine.
	URL string

	http   *http.Server
	peers  *http.Client
	served chan error
	abort  context.CancelFunc
}

// Start starts a replica and serves it. The context only bounds the start.
func Start(ctx context.Context, cfg Config) (_ *Server, err error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	certs, err := cfg.TLS.open()
	if err != nil {
		return nil, err
	}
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
	if cfg.Replica.PeerTransport == nil {
		cfg.Replica.PeerTransport = certs.toPeers()
	}
	s := &Server{served: make(chan error, 1), peers: &http.Client{Transport: cfg.Replica.PeerTransport}}
	if s.URL, cfg.Replica.URL, err = addresses(certs.scheme(), addr, cfg.Replica.URL); err != nil {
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
	if err := certs.trustedAt(cfg.Replica.URL); err != nil && len(cfg.Replica.Etcd.Endpoints) > 0 {
		logger.Warn("peers will not trust this replica's certificate; check --advertise and --tls-ca", "error", err)
	}
	h := &handler{
		replica: s.Replica, peers: s.peers, logger: logger, largeBodies: make(chan struct{}, concurrentLargeBodies),
		spooler: newSpooler(s.TempDir(), cmp.Or(cfg.MaxInsertSize, DefaultMaxInsertSize), cmp.Or(cfg.Replica.Memory, replica.DefaultMemory)),
		access: access{
			token: cfg.Replica.Token, readToken: cfg.ReadToken,
			localOnly: addr.IP.IsLoopback() && !cfg.AllowAnonymous, advertised: cfg.Replica.URL,
		},
	}
	patience, gate := cmp.Or(cfg.patience, usualPatience), newGate(listener, cmp.Or(cfg.maxConnections, maxConnections))
	requests, abort := context.WithCancel(context.Background())
	s.abort, s.http = abort, &http.Server{
		Handler:           paced(patience, gate, withConsole(cfg.Console, h.mux())),
		BaseContext:       func(net.Listener) context.Context { return requests },
		ConnState:         gate.note,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: patience.headers,
		IdleTimeout:       patience.idle,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	go func() { s.served <- s.http.Serve(certs.secure(gate)) }()
	return s, nil
}

// addresses returns the URL of a listener for this machine, and for its peers.
func addresses(scheme string, addr *net.TCPAddr, advertised string) (local, peers string, err error) {
	at := func(host string) string { return scheme + "://" + net.JoinHostPort(host, strconv.Itoa(addr.Port)) }
	local, peers = at(addr.IP.String()), at(addr.IP.String())
	if addr.IP.IsUnspecified() {
		host, _ := os.Hostname() // without one, loopback is the best guess
		local, peers = at("127.0.0.1"), at(cmp.Or(host, "127.0.0.1"))
	}
	if advertised == "" {
		return local, peers, nil
	}
	if u, err := url.Parse(advertised); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.ContainsAny(advertised, "@?#") {
		return "", "", fault.Invalid.Errorf("--advertise must be a URL without a password or query, such as http://sinter-1:8470")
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
	s.peers.CloseIdleConnections()
}
