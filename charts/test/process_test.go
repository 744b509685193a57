package charttest

import (
	"bytes"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// patience bounds every wait. It is far above what anything takes, so that a busy machine fails nothing.
const patience = 3 * time.Minute

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.After(patience)
	poll := time.NewTicker(50 * time.Millisecond)
	defer poll.Stop()
	for !done() {
		select {
		case <-poll.C:
		case <-deadline:
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}

// output runs a command that must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(stdout))
}

// goTool runs the go command in a folder of the repository.
func goTool(t *testing.T, dir string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Env = filepath.Join("../..", dir), append(os.Environ(), "CGO_ENABLED=0")
	return output(t, cmd)
}

// freeAddress returns an address for a process to listen on. It leaves a connection there in TIME_WAIT, so that the port
// goes only to a listener that names it.
func freeAddress(t *testing.T) string {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	client := must(net.Dial("tcp", listener.Addr().String()))(t)
	check(t, must(listener.Accept())(t).Close()) // the end that closes first is the one that waits
	check(t, client.Close())
	check(t, listener.Close())
	return listener.Addr().String()
}

type process struct {
	name   string
	cmd    *exec.Cmd
	exited chan struct{}
}

// start runs a command until the test ends, and shows its output if the test fails.
func start(t *testing.T, name string, cmd *exec.Cmd) *process {
	t.Helper()
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	check(t, cmd.Start())
	p := &process{name: name, cmd: cmd, exited: make(chan struct{})}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // those who care read ProcessState
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		<-p.exited
		if t.Failed() {
			t.Logf("%s:\n%s", name, &log)
		}
	})
	return p
}

// await waits until the process answers 200 at a URL.
func (p *process) await(t *testing.T, url string) {
	t.Helper()
	eventually(t, url, func() bool {
		select {
		case <-p.exited:
			t.Fatalf("%s has exited", p.name)
		default:
		}
		return status(t, url, "") == http.StatusOK
	})
}

func startEtcd(t *testing.T, scheme string, flags ...string) (url string) {
	t.Helper()
	binary := filepath.Join(must(os.UserCacheDir())(t), "sinter", "bin", "etcd")
	goTool(t, "deploy/etcd", "build", "-o", binary, ".")
	url, peer := scheme+freeAddress(t), "http://"+freeAddress(t)
	cmd := exec.Command(binary, "--data-dir", t.TempDir(), "--log-level", "error",
		"--listen-client-urls", url, "--advertise-client-urls", url,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	cmd.Args, cmd.Env = append(cmd.Args, flags...), []string{}
	start(t, "etcd", cmd).await(t, url+"/readyz")
	return url
}

func startMinIO(t *testing.T) (url string) {
	t.Helper()
	binary := goTool(t, ".", "run", "./internal/testminio/install")
	address := freeAddress(t)
	cmd := exec.Command(binary, "server", "--quiet", "--address", address, t.TempDir())
	cmd.Env = []string{
		"HOME=" + t.TempDir(), "MINIO_ROOT_USER=" + accessKey, "MINIO_ROOT_PASSWORD=" + secretKey,
		"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_CI_CD=on",
	}
	start(t, "MinIO", cmd).await(t, "http://"+address+"/minio/health/cluster")
	return "http://" + address
}
