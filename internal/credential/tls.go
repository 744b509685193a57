package credential

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/sinter-io/sinter/internal/fault"
)

// readPEM returns a PEM file without the indentation that pasting it through YAML leaves.
func readPEM(path string) (pem []byte, err error) {
	data, err := readText(path)
	for line := range bytes.Lines(data) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			pem = append(append(pem, line...), '\n')
		}
	}
	return pem, err
}

// ReadAuthorities returns the certificates in a PEM file. With no path it returns nil, which stands for the system's.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(pem) {
		return nil, fault.Invalid.Errorf("%s holds no certificate in PEM, which begins with -----BEGIN CERTIFICATE-----", path)
	}
	return pool, nil
}

// FollowAuthorities is [ReadAuthorities] for a process that outlives the file's content.
func FollowAuthorities(path string) (*Followed[*x509.CertPool], error) {
	return follow(func() (*x509.CertPool, error) { return ReadAuthorities(path) })
}

// Trusting returns the TLS settings of a client that trusts only these authorities.
func Trusting(authorities *x509.CertPool) *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: authorities}
}

// FollowKeyPair reads a certificate, followed by any intermediate ones, and its key. They may be in one file.
func FollowKeyPair(certFile, keyFile string) (*Followed[*tls.Certificate], error) {
	return follow(func() (*tls.Certificate, error) {
		cert, err := readPEM(certFile)
		if err != nil {
			return nil, fmt.Errorf("the certificate: %w", err)
		}
		key, err := readPEM(keyFile)
		if err != nil {
			return nil, fmt.Errorf("the key: %w", err)
		}
		if bytes.Contains(key, []byte("ENCRYPTED PRIVATE KEY-----")) || bytes.Contains(key, []byte("Proc-Type: 4,ENCRYPTED")) {
			return nil, fault.Invalid.Errorf("the key in %s needs a passphrase; write it without one, with `openssl pkey`", keyFile)
		}
		pair, err := tls.X509KeyPair(cert, key)
		if err != nil {
			return nil, fault.Invalid.Errorf("%s and %s are not a certificate and its key in PEM: %w", certFile, keyFile, err)
		}
		return &pair, nil
	})
}
