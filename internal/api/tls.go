package api

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/sinter-io/sinter/internal/credential"
	"github.com/sinter-io/sinter/internal/stall"
)

const peerDialTimeout = 3 * time.Second

// TLS names the PEM files that a replica's connections use. Each is read again as it is renewed.
type TLS struct {
	CertFile, KeyFile string // with none, the replica serves plain HTTP
	CAFile            string // the authorities that sign its peers' certificates; with none, the system's
}

// certificates are the files of a [TLS], opened.
type certificates struct {
	own         *credential.Followed[*tls.Certificate] // may be nil
	authorities *credential.Followed[*x509.CertPool]
}

func (t TLS) open() (c certificates, err error) {
	if c.authorities, err = credential.FollowAuthorities(t.CAFile); err != nil {
		return c, fmt.Errorf("--tls-ca: %w", err)
	}
	if t.CertFile != "" {
		if c.own, err = credential.FollowKeyPair(t.CertFile, t.KeyFile); err != nil {
			return c, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
	}
	return c, nil
}

func (c certificates) scheme() string {
	if c.own == nil {
		return "http"
	}
	return "https"
}

// secure offers HTTP/1.1 alone, in which the limit on connections also limits requests, and each has its own deadlines.
func (c certificates) secure(listener net.Listener) net.Listener {
	if c.own == nil {
		return listener
	}
	return tls.NewListener(listener, &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.own.Current(), nil },
	})
}

// trustedAt returns why a peer with the same authorities would refuse this replica at a URL, if it would.
func (c certificates) trustedAt(advertised string) error {
	u, err := url.Parse(advertised)
	if err != nil || c.own == nil {
		return err
	}
	pair, between := c.own.Current(), x509.NewCertPool()
	for _, der := range pair.Certificate[1:] {
		if cert, err := x509.ParseCertificate(der); err == nil { // or else the chain is found incomplete
			between.AddCert(cert)
		}
	}
	_, err = pair.Leaf.Verify(x509.VerifyOptions{DNSName: u.Hostname(), Roots: c.authorities.Current(), Intermediates: between})
	return err
}

// toPeers returns the transport for all requests to peers. It sets no limit on the wait for an answer, since an order to
// drain or a scan may take long; a peer that has stopped is found out by its health check.
func (c certificates) toPeers() *stall.Transport {
	dialer := &net.Dialer{Timeout: peerDialTimeout}
	return stall.Watch(&http.Transport{
		DialContext: dialer.DialContext,
		DialTLSContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return (&tls.Dialer{NetDialer: dialer, Config: credential.Trusting(c.authorities.Current())}).DialContext(ctx, network, address)
		},
		MaxIdleConnsPerHost: 16, IdleConnTimeout: 30 * time.Second, DisableCompression: true,
	})
}
