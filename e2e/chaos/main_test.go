package chaos

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	// patience bounds every wait. It is far above what anything takes, so that a busy machine fails nothing.
	patience = 3 * time.Minute
	// longTry is how long a patient client waits for one answer.
	longTry = time.Minute
	// root is the top of the repository, where all programs are run.
	root = "../.."
)

// runContext ends on an interrupt, and a while before `go test` would time out. Either would otherwise end the process
// with its containers still running.
func runContext(t *testing.T) context.Context {
	ctx, stop := signal.NotifyContext(t.Context(), os.Interrupt, syscall.SIGTERM)
	t.Cleanup(stop)
	if deadline, ok := t.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-time.Minute))
		t.Cleanup(cancel)
	}
	return ctx
}

// execute runs a program, with these variables added, and returns what it prints.
func execute(ctx context.Context, env []string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr, cmd.WaitDelay = root, append(os.Environ(), env...), &stderr, time.Second
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%q: %w\n%s%s", args, err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

// findCompose returns the words that run Compose. Without Docker it skips the test, or fails it if SINTER_TEST_FULL is 1.
func findCompose(t *testing.T) []string {
	_, err := execute(t.Context(), nil, "docker", "version")
	if err == nil {
		for _, compose := range [][]string{{"docker", "compose"}, {"docker-compose"}} {
			if _, err = execute(t.Context(), nil, append(compose, "version")...); err == nil {
				return compose
			}
		}
	}
	if os.Getenv("SINTER_TEST_FULL") == "1" {
		t.Fatalf("SINTER_TEST_FULL is set, but Docker with Compose does not answer: %v", err)
	}
	t.Skipf("Docker with Compose does not answer: %v", err)
	return nil
}

func uniqueName() string { return "sinter-chaos-" + strings.ToLower(rand.Text()[:8]) }

// buildImages makes the images of compose.yml, which last until the test ends, and returns what their names begin with.
func buildImages(ctx context.Context, t *testing.T) string {
	run := func(env []string, args ...string) string {
		out, err := execute(ctx, env, args...)
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	run(nil, "scripts/compose-up", "--binaries")
	arch := run(nil, "docker", "version", "--format", "{{.Server.Arch}}")
	run([]string{"CGO_ENABLED=0", "GOOS=linux", "GOARCH=" + arch}, "go", "build", "-C", "e2e/chaos", "-o", root+"/build/sidecar/sidecar", "./sidecar")
	run(nil, "chmod", "a+rx", "build/sidecar/sidecar")

	prefix := uniqueName()
	for image, dockerfile := range map[string]string{
		"sinter": "deploy/sinter.Dockerfile", "etcd": "deploy/etcd.Dockerfile", "minio": "deploy/minio.Dockerfile",
		"sidecar": "e2e/chaos/sidecar/Dockerfile",
	} {
		run(nil, "docker", "build", "--force-rm", "--tag", prefix+"-"+image, "--file", dockerfile, "build/"+image)
		t.Cleanup(func() {
			if _, err := execute(context.Background(), nil, "docker", "rmi", prefix+"-"+image); err != nil {
				t.Error(err)
			}
		})
	}
	return prefix
}
