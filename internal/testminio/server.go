// Package testminio runs a real MinIO on loopback, for tests.
package testminio

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

const startTimeout = 2 * time.Minute

var errExited = errors.New("MinIO exited")

// Server is a running MinIO with no buckets.
type Server struct {
	Endpoint  string // http://127.0.0.1:PORT
	AccessKey string
	SecretKey string
}

// Start runs a MinIO until the test ends. It never builds one, which would outlast most timeouts: without a binary
// it skips the test, or fails it if SINTER_TEST_FULL is 1.
func Start(t testing.TB) *Server {
	t.Helper()
	binary, err := find()
	if errors.Is(err, errNotBuilt) && os.Getenv("SINTER_TEST_FULL") != "1" {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	// Another process may take the port between its choice and MinIO's start.
	for range 3 {
		var server *Server
		if server, err = launch(t, binary); err == nil {
			return server
		}
		if !errors.Is(err, errExited) {
			break
		}
	}
	t.Fatal(err)
	return nil
}

// Env returns NAME=VALUE pairs that give a client this server's credentials and hide any others.
func (s *Server) Env() []string {
	return []string{
		"AWS_ACCESS_KEY_ID=" + s.AccessKey,
		"AWS_SECRET_ACCESS_KEY=" + s.SecretKey,
		"AWS_SESSION_TOKEN=",
		"AWS_REGION=us-east-1",
		"AWS_PROFILE=",
		"AWS_DEFAULT_PROFILE=",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"AWS_EC2_METADATA_DISABLED=true",
	}
}

// Setenv applies Env to this process until the test ends.
func (s *Server) Setenv(t testing.TB) {
	t.Helper()
	for _, pair := range s.Env() {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}

func launch(t testing.TB, binary string) (*Server, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	server := &Server{Endpoint: "http://" + address, AccessKey: "sinter-test", SecretKey: "sinter-test-secret"}
	home := t.TempDir()
	log, err := os.Create(filepath.Join(home, "log"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()

	process := exec.Command(binary, "server", "--quiet", "--address", address,
		"--certs-dir", filepath.Join(home, "certs"), filepath.Join(home, "data"))
	process.Env = []string{
		"HOME=" + home,
		"MINIO_ROOT_USER=" + server.AccessKey,
		"MINIO_ROOT_PASSWORD=" + server.SecretKey,
		"MINIO_UPDATE=off",
		"MINIO_BROWSER=off",
		"MINIO_CALLHOME_ENABLE=off",
		"MINIO_CI_CD=on", // skips a large up-front reservation of memory
	}
	process.Stdout, process.Stderr = log, log
	process.SysProcAttr = dieWithParent()
	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		// To the kernel the parent is a thread, so this one must last as long as MinIO does.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		started <- process.Start()
		_ = process.Wait()
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	t.Cleanup(func() {
		_ = process.Process.Kill()
		<-exited
	})
	if err := server.awaitReady(exited); err != nil {
		output, _ := os.ReadFile(log.Name())
		return nil, fmt.Errorf("%w:\n%s", err, output)
	}
	return server, nil
}

// freeAddress leaves its port in TIME_WAIT. For a minute MinIO can then have it by its number, while Linux gives it to
// no server that asks for any port, and whose answers would pass for MinIO's.
func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	defer func() { _ = listener.Close() }()
	near, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return "", err
	}
	defer func() { _ = near.Close() }()
	far, err := listener.Accept()
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), far.Close() // the end that closes first is the one that waits
}

func (s *Server) awaitReady(exited <-chan struct{}) error {
	client := &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	deadline := time.After(startTimeout)
	poll := time.NewTicker(20 * time.Millisecond)
	defer poll.Stop()
	for {
		select {
		case <-exited:
			return errExited
		case <-deadline:
			return fmt.Errorf("MinIO was not ready within %v", startTimeout)
		case <-poll.C:
		}
		// Unlike "ready", this route waits for the disks and the accounts.
		if response, err := client.Get(s.Endpoint + "/minio/health/cluster"); err == nil {
			_ = response.Body.Close()
			if response.StatusCode == http.StatusOK {
				return nil
			}
		}
	}
}
