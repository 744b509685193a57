package etcd

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/sinter-io/sinter/internal/credential"
	"github.com/sinter-io/sinter/internal/fault"
)

// dialTimeout is how long Dial waits for a connection, and then for the password to be taken.
const dialTimeout = 10 * time.Second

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

// renewedTLS makes each connection with the certificates as they are then.
type renewedTLS struct {
	credentials.TransportCredentials
	authorities *credential.Followed[*x509.CertPool]
	own         *credential.Followed[*tls.Certificate] // may be nil
}

func (r renewedTLS) Clone() credentials.TransportCredentials { return r }

func (r renewedTLS) ClientHandshake(ctx context.Context, host string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	settings := credential.Trusting(r.authorities.Current())
	if r.own != nil {
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return r.own.Current(), nil }
	}
	return credentials.NewTLS(settings).ClientHandshake(ctx, host, conn)
}

func (c Config) dialOptions() (_ []grpc.DialOption, err error) {
	// gRPC would wait up to two minutes between tries, long after etcd is back.
	reconnect := backoff.DefaultConfig
	reconnect.BaseDelay, reconnect.MaxDelay = 100*time.Millisecond, 2*time.Second
	options := []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: 3 * time.Second})}
	if c.CAFile == "" && c.CertFile == "" { // the endpoints' scheme decides
		return options, nil
	}
	secure := renewedTLS{TransportCredentials: credentials.NewTLS(nil)}
	if secure.authorities, err = credential.FollowAuthorities(c.CAFile); err != nil {
		return nil, fmt.Errorf("--etcd-ca: %w", err)
	}
	if c.CertFile != "" {
		if secure.own, err = credential.FollowKeyPair(c.CertFile, c.KeyFile); err != nil {
			return nil, fmt.Errorf("--etcd-cert and --etcd-key: %w", err)
		}
	}
	return append(options, grpc.WithTransportCredentials(secure)), nil
}

// Dial returns a client for a cluster, once that has answered and has taken the password. The context only bounds the
// dial.
func Dial(ctx context.Context, cfg Config) (*clientv3.Client, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	options, err := cfg.dialOptions()
	if err != nil {
		return nil, err
	}
	if cfg.PasswordFile != "" {
		if cfg.Password, err = credential.ReadSecret(cfg.PasswordFile); err != nil {
			return nil, fmt.Errorf("--etcd-password-file: %w", err)
		}
	}
	settings := clientv3.Config{
		Endpoints: cfg.Endpoints, DialOptions: options,
		DialTimeout: dialTimeout, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 3 * time.Second,
		Logger: zap.NewNop(), // every failure also reaches the caller
	}
	client, err := clientv3.New(settings)
	if err != nil {
		return nil, fmt.Errorf("cannot use the etcd endpoints: %w", err)
	}
	if err = reach(ctx, client); err == nil && cfg.User == "" {
		return client, nil
	}
	if _ = client.Close(); err != nil { // it has sent nothing that matters
		return nil, err
	}
	settings.Username, settings.Password = cfg.User, cfg.Password
	if client, err = clientv3.New(settings); errors.Is(err, rpctypes.ErrAuthFailed) {
		return nil, fault.Invalid.Errorf("etcd refused the user or the password; check --etcd-user and its password")
	} else if err != nil {
		return nil, fault.Unavailable.Errorf("cannot sign in to etcd: %w; check that etcd is up and has a leader", err)
	}
	client.Watcher = &renewingWatcher{Watcher: client.Watcher}
	return client, nil
}

// reach waits for a connection. The client's own calls would report every cause, a wrong certificate too, as a timeout.
func reach(ctx context.Context, client *clientv3.Client) error {
	waiting, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	cause := "no answer"
	for {
		// Any answer will do, a refusal included.
		_, err := etcdserverpb.NewMaintenanceClient(client.ActiveConnection()).Status(waiting, &etcdserverpb.StatusRequest{})
		switch failure := status.Convert(err); {
		case ctx.Err() != nil:
			return ctx.Err()
		case waiting.Err() != nil && err != nil:
			return fault.Unavailable.Errorf("cannot reach etcd: %s; check --etcd, with its http:// or https://, and that etcd is up", cause)
		case failure.Code() != codes.Unavailable && failure.Code() != codes.DeadlineExceeded:
			return nil
		case strings.Contains(failure.Message(), "tls: "):
			// Another member may have the right certificates, so only a lone one is given up at once.
			if cause = failure.Message(); len(client.Endpoints()) == 1 {
				return fault.Invalid.Errorf("cannot agree on TLS with etcd: %s; check --etcd-ca, --etcd-cert and --etcd-key", cause)
			}
		case !strings.Contains(cause, "tls: "):
			cause = failure.Message()
		}
		select {
		case <-tick.C:
		case <-waiting.Done():
		}
	}
}
