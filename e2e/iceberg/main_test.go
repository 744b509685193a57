package iceberg

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const (
	// patience bounds every wait. It is far above what anything takes, so that a busy machine fails nothing.
	patience = 3 * time.Minute
	token    = "test-token"
)

// programs are the binaries that the tests run. Each is built unless its variable names one.
var programs = map[string]string{}

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "sinter-iceberg-")
	if err == nil {
		err = findPrograms(dir)
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func findPrograms(dir string) error {
	for _, p := range []struct {
		name, variable string
		build          []string
	}{
		{"sinter", "SINTER_TEST_BINARY", []string{"-C", "../..", "build", "-o", filepath.Join(dir, "sinter"), "./cmd/sinter"}},
		{"etcd", "SINTER_TEST_ETCD", []string{"-C", "../../deploy/etcd", "build", "-o", filepath.Join(dir, "etcd"), "."}},
		{"minio", "SINTER_MINIO", []string{"-C", "../..", "run", "./internal/testminio/install"}},
	} {
		if programs[p.name] = os.Getenv(p.variable); programs[p.name] != "" {
			continue
		}
		cmd := exec.Command("go", p.build...)
		cmd.Stderr = os.Stderr
		out, err := cmd.Output()
		if err != nil {
			return fmt.Errorf("building %s: %w", p.name, err)
		}
		if programs[p.name] = strings.TrimSpace(string(out)); programs[p.name] == "" {
			programs[p.name] = filepath.Join(dir, p.name)
		}
	}
	return os.Setenv("AWS_EC2_METADATA_DISABLED", "true")
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// eventually waits until check returns nil.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; <-time.After(20 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}

// start runs a program until the test ends.
func start(t *testing.T, name string, env []string, args ...string) {
	t.Helper()
	var log bytes.Buffer
	cmd := exec.Command(programs[name], args...)
	cmd.Env, cmd.Stderr = append([]string{"HOME=" + t.TempDir(), "AWS_EC2_METADATA_DISABLED=true"}, env...), &log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if t.Failed() && name == "sinter" {
			t.Logf("a replica's log ends:\n%s", log.Bytes()[max(0, log.Len()-2000):])
		}
	})
}

// freeAddress returns an address for a program to listen on. It leaves a connection there in TIME_WAIT, so that the port
// goes only to a listener that names it.
func freeAddress() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	client := must(net.Dial("tcp", listener.Addr().String()))
	defer func() { _ = client.Close() }()
	_ = must(listener.Accept()).Close() // the end that closes first is the one that waits
	return listener.Addr().String()
}

func call(method, url, bearer, body string) (status int, answer string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	req := must(http.NewRequestWithContext(ctx, method, url, strings.NewReader(body)))
	req.Header = http.Header{"Authorization": {"Bearer " + bearer}, "Content-Type": {"application/x-ndjson"}}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = resp.Body.Close() }()
	text, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text), err
}

func succeeds(method, url, body string) error {
	status, answer, err := call(method, url, token, body)
	if err == nil && status != http.StatusOK {
		err = fmt.Errorf("%s %s: %d %s", method, url, status, answer)
	}
	return err
}

// server is a running replica.
type server struct {
	t     *testing.T
	url   string
	store map[string]string // what iceberg-go needs to reach the store
}

func serve(t *testing.T, env []string, flags ...string) server {
	t.Helper()
	dir := t.TempDir()
	s := server{t: t}
	start(t, "sinter", env, append([]string{"serve", "--listen", "127.0.0.1:0", "--data-dir", dir, "--token", token}, flags...)...)
	eventually(t, func() error {
		address, err := os.ReadFile(filepath.Join(dir, "address"))
		if s.url = strings.TrimSpace(string(address)); err != nil {
			return err
		}
		return succeeds(http.MethodGet, s.url+"/readyz", "")
	})
	return s
}

// servePair starts two replicas on etcd and MinIO.
func servePair(t *testing.T) (pair [2]server) {
	const user, password = "sinter-test", "sinter-test-secret"
	etcd, peer, minio := "http://"+freeAddress(), "http://"+freeAddress(), freeAddress()
	start(t, "etcd", nil, "--data-dir", t.TempDir(), "--listen-client-urls", etcd, "--advertise-client-urls", etcd,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	start(t, "minio", []string{"MINIO_ROOT_USER=" + user, "MINIO_ROOT_PASSWORD=" + password, "MINIO_UPDATE=off", "MINIO_BROWSER=off",
		"MINIO_CALLHOME_ENABLE=off", "MINIO_CI_CD=on"}, "server", "--quiet", "--address", minio, t.TempDir())
	eventually(t, func() error { return succeeds(http.MethodGet, "http://"+minio+"/minio/health/cluster", "") })
	eventually(t, func() error { return succeeds(http.MethodGet, etcd+"/health", "") })
	for i := range pair {
		pair[i] = serve(t, []string{"AWS_ACCESS_KEY_ID=" + user, "AWS_SECRET_ACCESS_KEY=" + password, "AWS_REGION=us-east-1"},
			"--etcd", etcd, "--store", "s3://lake/sinter", "--s3-endpoint", "http://"+minio)
		pair[i].store = map[string]string{
			"s3.endpoint": "http://" + minio, "s3.region": "us-east-1", "s3.access-key-id": user, "s3.secret-access-key": password,
		}
	}
	return pair
}

func (s server) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, programs["sinter"], args...)
	cmd.Env, cmd.Stderr = []string{"SINTER_SERVER=" + s.url, "SINTER_TOKEN=" + token}, &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("sinter %q: %w: %s", args, err, &stderr)
	}
	return string(out), err
}

func (s server) run(args ...string) string {
	s.t.Helper()
	out, err := s.try(args...)
	if err != nil {
		s.t.Fatal(err)
	}
	return out
}

func (s server) refuses(cause string, args ...string) {
	s.t.Helper()
	if _, err := s.try(args...); err == nil || !strings.Contains(err.Error(), cause) {
		s.t.Errorf("sinter %q: got %v, want an error with %q", args, err, cause)
	}
}

// create makes a published table that keeps no retired object for its own reads.
func (s server) create(name string, flags ...string) {
	s.t.Helper()
	s.run(append([]string{"create", name, "--set", "iceberg=on", "--set", "iceberg_interval=50ms", "--set", "retention=0s"}, flags...)...)
}

func (s server) post(name string, rows ...string) error {
	return succeeds(http.MethodPost, s.url+"/v1/tables/"+name+"/rows", strings.Join(rows, "\n"))
}

func (s server) insert(name string, rows ...string) {
	s.t.Helper()
	if err := s.post(name, rows...); err != nil {
		s.t.Fatal(err)
	}
}

func (s server) location(name string) string {
	var table struct{ URL string }
	if err := json.Unmarshal([]byte(s.run("describe", name, "--json")), &table); err != nil {
		s.t.Fatal(err)
	}
	return table.URL
}
