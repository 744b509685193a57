package etcd

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/url"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/sinter-io/sinter/internal/credential"
	"github.com/sinter-io/sinter/internal/fault"
)

// signInTimeout is how long Dial waits for a cluster to take a password.
const signInTimeout = 10 * time.Second

// Config says where a cluster is, and how to be let in. Only Endpoints is required.
type Config struct {
	Endpoints []string

	CAFile            string // the authorities to trust, in place of the system's
	CertFile, KeyFile string // a client certificate

	User                   string
	Password, PasswordFile string // one or the other
}

// Check reports settings that contradict each other, or that would be ignored.
func (c Config) Check() error {
	files := c.CAFile != "" || c.CertFile != "" || c.KeyFile != ""
	password := c.Password != "" || c.PasswordFile != ""
	switch {
	case len(c.Endpoints) == 0 && (files || password || c.User != ""):
		return fault.Invalid.Errorf("etcd's certificates, user and password need --etcd; the embedded etcd takes none")
	case (c.CertFile == "") != (c.KeyFile == ""):
		return fault.Invalid.Errorf("give --etcd-cert and --etcd-key together")
	case c.Password != "" && c.PasswordFile != "":
		return fault.Invalid.Errorf("give --etcd-password or --etcd-password-file, not both")
	case (c.User != "") != password:
		return fault.Invalid.Errorf("give --etcd-user, a name alone, together with --etcd-password-file or SINTER_ETCD_PASSWORD")
	}
	for _, endpoint := range c.Endpoints {
		// The endpoint is not quoted, since it may hold a password.
		switch u, err := url.Parse(endpoint); {
		case strings.Contains(endpoint, "@") && !strings.HasPrefix(endpoint, "unix"):
			return fault.Invalid.Errorf("an --etcd URL cannot hold a user or password; give --etcd-user and --etcd-password-file")
		case strings.Contains(endpoint, "://") && (err != nil || u.RawQuery != ""):
			return fault.Invalid.Errorf("--etcd takes URLs such as https://etcd-1:2379")
		case files && scheme(endpoint) == "http":
			return fault.Invalid.Errorf("etcd's certificates would not be used with an http:// URL; give --etcd as https://")
		case scheme(endpoint) != scheme(c.Endpoints[0]): // the client would reach them all as it does the first
			return fault.Invalid.Errorf("the --etcd URLs must all begin alike, with https:// or with http://")
		}
	}
	return nil
}

func scheme(endpoint string) string {
	if before, _, ok := strings.Cut(endpoint, "://"); ok {
		return strings.ToLower(before)
	}
	return ""
}

// tls returns nil if no file is given, which leaves it to the endpoints' scheme.
func (c Config) tls() (*tls.Config, error) {
	if c.CAFile == "" && c.CertFile == "" {
		return nil, nil
	}
	settings, err := credential.Trusting(c.CAFile)
	if err != nil {
		return nil, fmt.Errorf("--etcd-ca: %w", err)
	}
	if c.CertFile != "" {
		pair, err := credential.OpenKeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("--etcd-cert and --etcd-key: %w", err)
		}
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair.Current(), nil }
	}
	return settings, nil
}

// Dial returns a client for a cluster. The context only bounds the dial.
func Dial(_ context.Context, cfg Config) (*clientv3.Client, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	settings, err := cfg.tls()
	if err != nil {
		return nil, err
	}
	if cfg.PasswordFile != "" {
		if cfg.Password, err = credential.ReadSecret(cfg.PasswordFile); err != nil {
			return nil, fmt.Errorf("--etcd-password-file: %w", err)
		}
	}
	// gRPC would wait up to two minutes between tries, long after etcd is back.
	reconnect := backoff.DefaultConfig
	reconnect.BaseDelay, reconnect.MaxDelay = 100*time.Millisecond, 2*time.Second
	client, err := clientv3.New(clientv3.Config{
		Endpoints: cfg.Endpoints, TLS: settings, Username: cfg.User, Password: cfg.Password,
		DialTimeout:          signInTimeout,
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: 3 * time.Second,
		DialOptions:          []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: 3 * time.Second})},
		Logger:               zap.NewNop(), // every failure also reaches the caller
	})
	if err != nil {
		return nil, fmt.Errorf("cannot use the etcd endpoints: %w", err)
	}
	return client, nil
}
