package e2e

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/testminio"
)

// planted is in every secret of these tests.
const planted = "hunter2"

// transcript is all that the product has said.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *transcript) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *transcript) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// leaks returns the text around each secret, as it is or in Base64.
func leaks(text string, secrets ...string) (found []string) {
	for _, secret := range secrets {
		for _, spelling := range []string{secret, base64.RawStdEncoding.EncodeToString([]byte(secret[:len(secret)/3*3]))} {
			if at := strings.Index(text, spelling); at >= 0 {
				found = append(found, text[max(0, at-200):min(len(text), at+100)])
			}
		}
	}
	return found
}

func TestLeaksAreFound(t *testing.T) {
	for _, text := range []string{"a hunter2 b", "Basic aHVudGVyMg=="} {
		if len(leaks(text, planted)) != 1 {
			t.Errorf("nothing was found in %q", text)
		}
	}
}

func TestMistakenCommandsRepeatNoSecret(t *testing.T) {
	t.Parallel()
	s, r := newShell(t).serveAlone()
	s.run("create", "t", "--unordered")
	s.write("rows.csv", []byte("id\n1\n"))
	// Whatever is tried reaches only this replica, which is no store, etcd or collector.
	host := strings.TrimPrefix(r.url, "http://")
	inURL, inS3 := "http://me:"+planted+"@"+host, "s3://id:"+planted+"/+x@bucket/prefix"
	s = s.with("SINTER_TOKEN="+planted, "AWS_ACCESS_KEY_ID=id", "AWS_SECRET_ACCESS_KEY="+planted, "AWS_REGION=us-east-1", "AWS_ENDPOINT_URL="+r.url)
	const serve = "serve --listen 127.0.0.1:0 --data-dir other "
	for _, line := range []string{
		"SINTER_READ_TOKEN=hunter2 SINTER_ETCD_PASSWORD=hunter2 serve --help", "SINTER_SERVER=" + inURL + " help tables",
		"tables --server " + inURL, "tables --tokn=hunter2", "tables -token=hunter2", "tables --token-file hunter2", "tables --tls-ca hunter2",
		"tables " + inURL, "attach t " + inS3, "insert t " + inS3, "compact " + inS3 + " --out out", "compact rows.csv --out " + inS3,
		serve + "--store " + inS3, serve + "--attach-from " + inS3, serve + "--advertise " + inURL, serve + "--etcd " + inURL,
		serve + `--etcd "` + inURL, serve + "--store s3://bucket --s3-endpoint " + inURL, serve + "--store s3://bucket", serve + "--listen " + inURL,
		serve + "--read-token hunter2", serve + "--etcd-password hunter2", serve + "--tls-cert hunter2 --tls-key hunter2",
		"AWS_ENDPOINT_URL=" + inURL + " " + serve + "--store s3://bucket",
		"OTEL_EXPORTER_OTLP_ENDPOINT=" + inURL + "/%zz " + serve,
		"OTEL_EXPORTER_OTLP_ENDPOINT=" + r.url + " OTEL_EXPORTER_OTLP_HEADERS=authorization:hunter2,key=hunter2%zz " + serve + "--store nowhere",
	} {
		args, sh := strings.Fields(line), s
		for ; args[0][0] <= 'Z'; args = args[1:] {
			sh = sh.with(args[0])
		}
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		out, err := sh.command(ctx, args...).CombinedOutput()
		if cancel(); (err == nil) != strings.Contains(line, "help") || len(out) == 0 {
			t.Errorf("%s: ended with %v, and said %q", line, err, out)
		}
		for _, leak := range leaks(string(out), planted) {
			t.Errorf("%s: said %q", line, leak)
		}
	}
}

// requirePassword turns an etcd's authentication on, with this password for root.
func requirePassword(t *testing.T, endpoint, password string) {
	client := surely(clientv3.New(clientv3.Config{Endpoints: []string{endpoint}}))
	defer func() { _ = client.Close() }()
	surely(client.UserAdd(t.Context(), "root", password))
	surely(client.RoleAdd(t.Context(), "root"))
	surely(client.UserGrantRole(t.Context(), "root", "root"))
	surely(client.AuthEnable(t.Context()))
}

func TestFailingReplicaShowsNoSecret(t *testing.T) {
	t.Parallel()
	const token, readToken, password = planted + "-write", planted + "-read", planted + "-etcd"
	minio, etcd, said, traces := testminio.Start(t), startEtcd(t), new(transcript), new(transcript)
	requirePassword(t, etcd, password)

	// When it is failing, the store quotes the credentials back, as some do.
	var failing atomic.Bool
	proxy := httputil.NewSingleHostReverseProxy(surely(url.Parse(minio.Endpoint)))
	store := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !failing.Load() {
			proxy.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusForbidden)
		_, _ = fmt.Fprintf(w, "<Error><Code>SignatureDoesNotMatch</Code><Message>refused %s</Message></Error>", minio.SecretKey)
	}))
	t.Cleanup(store.Close)
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(traces, r.Body)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	t.Cleanup(collector.Close)

	s := newShell(t, minio.Env()...).with("SINTER_TOKEN="+token, "SINTER_READ_TOKEN_FILE=read-token", "SINTER_ETCD_PASSWORD="+password,
		"OTEL_EXPORTER_OTLP_ENDPOINT="+strings.Replace(collector.URL, "://", "://me:"+planted+"@", 1), "OTEL_EXPORTER_OTLP_HEADERS=key="+planted,
		"OTEL_BSP_SCHEDULE_DELAY=50", "OTEL_METRIC_EXPORT_INTERVAL=500")
	s.write("read-token", []byte(readToken+"\n"))
	s.write("rows.csv", []byte("id\n1\n"))
	flags := []string{"serve", "--listen", "127.0.0.1:0", "--log-level", "debug", "--etcd", etcd, "--etcd-user", "root", "--store", "s3://secrets", "--s3-endpoint", store.URL}
	run := func(s shell, code int, args ...string) {
		stdout, stderr := s.exec(code, "", args...)
		_, _ = io.WriteString(said, stdout+stderr)
	}
	run(s.with("SINTER_ETCD_PASSWORD="+planted+"-wrong"), 1, flags...)
	run(s.with("AWS_SECRET_ACCESS_KEY="+planted, "AWS_SESSION_TOKEN="+planted), 1, flags...)

	server := s.command(t.Context(), flags...)
	server.Stderr = said
	surely(0, server.Start())
	var address string
	eventually(t, func() error {
		_, rest, _ := strings.Cut(said.String(), " url=")
		if address, _, _ = strings.Cut(rest, " "); address == "" {
			return errors.New("the replica does not serve: " + said.String())
		}
		return nil
	})
	s = s.with("SINTER_SERVER=" + address)
	run(s, 0, "insert", "t", "rows.csv", "--create", "--order-by", "id")
	run(s, 0, "scan", "t", "--token-file", "read-token")
	run(s, 1, "drop", "t", "--yes", "--token", readToken)
	run(s, 1, "tables", "--token", planted+"-wrong")
	get := func(path string) {
		answer, err := request(t.Context(), http.MethodGet, address+path, http.Header{"Authorization": {"Bearer " + readToken}}, nil)
		_, _ = fmt.Fprintln(said, string(answer), err)
	}
	get("/v1/tables/t/rows?token=" + token)
	_, err := request(t.Context(), http.MethodPost, address+"/v1/tables/t/attach", http.Header{"Authorization": {"Bearer " + token}},
		[]byte(`{"sources":["s3://id:`+planted+`@bucket/prefix"]}`))
	_, _ = fmt.Fprintln(said, err)

	failing.Store(true)
	_, err = request(t.Context(), http.MethodPost, address+"/v1/tables/t/rows", typed(csvType, "Authorization", "Bearer "+token), []byte("id\n2\n"))
	_, _ = fmt.Fprintln(said, err)
	for _, path := range []string{"/readyz", "/metrics", "/openapi.json", "/v1/tables/t/rows", "/v1/tables/t/stats", "/v1/tables/t/log", "/iceberg/v1/config"} {
		get(path)
	}
	failing.Store(false)
	run(s, 0, "replicas")
	run(s, 0, "replicas", "--json")
	surely(0, server.Process.Signal(syscall.SIGTERM))
	surely(0, server.Wait())

	mentions(t, said.String(), "refused the user or the password", "SignatureDoesNotMatch: refused", "a request failed", "telemetry failed", "not below a prefix", "sinter_")
	mentions(t, traces.String(), "/v1/tables/{table}/rows", "/v1/tables/{table}/attach")
	for _, leak := range slices.Concat(leaks(said.String(), planted, minio.SecretKey), leaks(traces.String(), planted, minio.SecretKey)) {
		t.Errorf("a secret is in %q", leak)
	}
}
