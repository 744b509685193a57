package credential

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"sync"
	"time"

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

// Trusting returns a client's TLS settings, which trust only the authorities in a PEM file, or with no path the system's.
func Trusting(path string) (*tls.Config, error) {
	cfg := &tls.Config{MinVersion: tls.VersionTLS12}
	if path == "" {
		return cfg, nil
	}
	pem, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	if cfg.RootCAs = x509.NewCertPool(); !cfg.RootCAs.AppendCertsFromPEM(pem) {
		return nil, fault.Invalid.Errorf("%s holds no certificate in PEM, which begins with -----BEGIN CERTIFICATE-----", path)
	}
	return cfg, nil
}

// recheckAfter keeps a flood of handshakes from becoming a flood of reads.
const recheckAfter = time.Second

// KeyPair is a certificate and its key, which follows its two files as they are renewed.
type KeyPair struct {
	certFile, keyFile string

	mu        sync.Mutex
	current   *tls.Certificate
	checked   time.Time
	complaint string // what was last logged about the files
}

// OpenKeyPair reads a certificate, followed by any intermediate ones, and its key. They may be in one file.
func OpenKeyPair(certFile, keyFile string) (*KeyPair, error) {
	p := &KeyPair{certFile: certFile, keyFile: keyFile, checked: time.Now()}
	return p, p.load()
}

func (p *KeyPair) load() error {
	cert, err := readPEM(p.certFile)
	if err != nil {
		return err
	}
	key, err := readPEM(p.keyFile)
	if err != nil {
		return err
	}
	if bytes.Contains(key, []byte("ENCRYPTED PRIVATE KEY-----")) || bytes.Contains(key, []byte("Proc-Type: 4,ENCRYPTED")) {
		return fault.Invalid.Errorf("the key in %s needs a passphrase; write it without one, with `openssl pkey`", p.keyFile)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fault.Invalid.Errorf("%s and %s are not a certificate and its key in PEM: %w", p.certFile, p.keyFile, err)
	}
	p.current = &pair
	return nil
}

// Current returns the pair that the files hold. While they hold none, as between the two writes of a renewal, it
// returns the last one that they did.
func (p *KeyPair) Current() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.checked) < recheckAfter {
		return p.current
	}
	p.checked = time.Now()
	if err := p.load(); err == nil {
		p.complaint = ""
	} else if err.Error() != p.complaint {
		p.complaint = err.Error()
		slog.Warn("keeping the earlier certificate", "expires", p.current.Leaf.NotAfter, "error", err)
	}
	return p.current
}
