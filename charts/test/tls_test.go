package charttest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
)

func secured(set ...string) install {
	i := most(set...)
	i.files = append(i.files, "secured")
	return i
}

// certificate is its own authority, and serves every side of every connection on loopback.
var certificate = sync.OnceValues(func() (cert, key []byte) {
	private, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader) // any failure here fails each handshake
	template := &x509.Certificate{
		IsCA: true, BasicConstraintsValid: true, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	cert, _ = x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	key, _ = x509.MarshalPKCS8PrivateKey(private)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
})

func trusting() *http.Transport {
	cert, key := certificate()
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(cert)
	pair, _ := tls.X509KeyPair(cert, key) // as above
	return &http.Transport{TLSClientConfig: &tls.Config{RootCAs: pool, Certificates: []tls.Certificate{pair}}, DisableKeepAlives: true}
}

// certificateFolder returns a folder like that of a Secret from cert-manager.
func certificateFolder(t *testing.T) string {
	dir := t.TempDir()
	cert, key := certificate()
	for name, content := range map[string][]byte{"ca.crt": cert, "tls.crt": cert, "tls.key": key} {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return dir
}

// mountSecrets points what lies below the mount of a Secret to a folder with its files.
func mountSecrets(t *testing.T, r release, args []string, env map[string]string) {
	for _, mount := range r.container().VolumeMounts {
		if !slices.ContainsFunc(r.pod().Volumes, func(v corev1.Volume) bool { return v.Name == mount.Name && v.Secret != nil }) {
			continue
		}
		equal(t, "subPath, which the kubelet never renews", mount.SubPath, "")
		dir := certificateFolder(t)
		for i := range args {
			args[i] = strings.Replace(args[i], "="+mount.MountPath+"/", "="+dir+"/", 1)
		}
		for name, value := range env {
			if file, ok := strings.CutPrefix(value, mount.MountPath+"/"); ok {
				env[name] = filepath.Join(dir, file)
			}
		}
	}
}

// startSecureEtcd runs an etcd that asks for a client certificate and for root's password.
func startSecureEtcd(t *testing.T) (url string) {
	dir := certificateFolder(t)
	url = startEtcd(t, "https://", "--cert-file", dir+"/tls.crt", "--key-file", dir+"/tls.key", "--trusted-ca-file", dir+"/ca.crt", "--client-cert-auth")
	for _, step := range [][2]string{
		{"user/add", `{"name":"root","password":"` + etcdPassword + `"}`}, {"role/add", `{"name":"root"}`},
		{"user/grant", `{"user":"root","role":"root"}`}, {"enable", "{}"},
	} {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, url+"/v3/auth/"+step[0], strings.NewReader(step[1])))(t)
		response := must(trusting().RoundTrip(request))(t)
		check(t, response.Body.Close())
		equal(t, step[0], response.StatusCode, http.StatusOK)
	}
	return url
}

func TestTLS(t *testing.T) {
	r := secured().render(t)
	args, env := resolve(t, r, "lake-sinter-0")
	equal(t, "the server for kubectl exec", env["SINTER_SERVER"], flag(args, "advertise"))
	mounted := map[string]string{}
	for _, volume := range r.pod().Volumes {
		if volume.Secret != nil {
			mounted[volume.Name] = volume.Secret.SecretName
		}
	}
	equal(t, "Secrets", mounted, map[string]string{"tls": "serving", "etcd-tls": "etcd-client"})
	endpoint := r.monitor.Spec.Endpoints[0]
	equal(t, "Prometheus' scheme", string(*endpoint.Scheme), "https")
	equal(t, "the name that it expects", *endpoint.TLSConfig.ServerName, r.client.Name+"."+r.client.Namespace+".svc")
	equal(t, "its authority", endpoint.TLSConfig.CA.Secret.Name+"/"+endpoint.TLSConfig.CA.Secret.Key, "serving/ca.crt")
	equal(t, "the Service's protocol", *r.client.Spec.Ports[0].AppProtocol, "https")

	args, env = resolve(t, secured("tls.caKey=", "etcd.tls.clientCertificate=false").render(t), "lake-sinter-0")
	equal(t, "files that were turned off", env["SINTER_TLS_CA"]+flag(args, "etcd-cert")+flag(args, "etcd-key"), "")
	equal(t, "etcd's authority", flag(args, "etcd-ca"), "/etcd-tls/ca.crt")
}
