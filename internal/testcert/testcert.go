// Package testcert makes certificates for tests.
package testcert

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Pair is a certificate and its key, in PEM files.
type Pair struct {
	CertFile, KeyFile string

	t    testing.TB
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// NewAuthority returns a pair that can issue others.
func NewAuthority(t testing.TB) Pair {
	return Pair{t: t}.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
}

// Issue returns a pair of this name, for a server on 127.0.0.1 or for a client.
func (p Pair) Issue(name string) Pair {
	return p.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
}

func (p Pair) sign(template *x509.Certificate) Pair {
	dir := p.t.TempDir()
	made := Pair{t: p.t, CertFile: filepath.Join(dir, "tls.crt"), KeyFile: filepath.Join(dir, "tls.key")}
	var err error
	made.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	p.check(err)
	if p.cert == nil {
		p.cert, p.key = template, made.key
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	cert, err := x509.CreateCertificate(rand.Reader, template, p.cert, made.key.Public(), p.key)
	p.check(err)
	made.cert, err = x509.ParseCertificate(cert)
	p.check(err)
	key, err := x509.MarshalPKCS8PrivateKey(made.key)
	p.check(err)
	p.check(os.WriteFile(made.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	p.check(os.WriteFile(made.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return made
}

// Renew overwrites the pair's files with another's.
func (p Pair) Renew(with Pair) {
	for to, from := range map[string]string{p.CertFile: with.CertFile, p.KeyFile: with.KeyFile} {
		data, err := os.ReadFile(from)
		p.check(err)
		p.check(os.WriteFile(to, data, 0o600))
	}
}

func (p Pair) check(err error) {
	if err != nil {
		p.t.Fatal(err)
	}
}
