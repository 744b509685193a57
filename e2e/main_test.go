package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait. It is far above what anything takes, so that a busy machine fails nothing.
const patience = 3 * time.Minute

// binary is the sinter under test.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "sinter-e2e-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	binary = filepath.Join(dir, "sinter")
	build := exec.Command("go", "build", "-o", binary, "../cmd/sinter")
	build.Stdout, build.Stderr = os.Stderr, os.Stderr
	code := 1
	if err := build.Run(); err != nil {
		fmt.Fprintln(os.Stderr, "building sinter:", err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

// noteSources looks at every source file. The go tool reuses a test's result until a file that the test looked at
// changes, and it cannot see that these tests depend on what TestMain built.
var noteSources = sync.OnceValue(func() error {
	return filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && slices.Contains([]string{".git", "bench", "build", "sinter-data"}, entry.Name()) {
			return filepath.SkipDir
		}
		_, _ = os.Stat(path)
		return nil
	})
})

// shell runs sinter in a folder of its own, with none of the user's settings or credentials.
type shell struct {
	t   *testing.T
	dir string
	env []string
}

func newShell(t *testing.T, env ...string) shell {
	t.Helper()
	if err := noteSources(); err != nil {
		t.Fatal(err)
	}
	home := t.TempDir()
	return shell{t: t, dir: t.TempDir(), env: append([]string{"HOME=" + home, "AWS_EC2_METADATA_DISABLED=true"}, env...)}
}

// with returns a shell in the same folder that has more variables.
func (s shell) with(env ...string) shell {
	s.env = slices.Concat(s.env, env)
	return s
}

// in returns the same shell for a subtest.
func (s shell) in(t *testing.T) shell {
	s.t = t
	return s
}

func (s shell) path(name string) string { return filepath.Join(s.dir, name) }

func (s shell) write(name string, content []byte) {
	s.t.Helper()
	if err := os.MkdirAll(filepath.Dir(s.path(name)), 0o755); err != nil {
		s.t.Fatal(err)
	}
	if err := os.WriteFile(s.path(name), content, 0o644); err != nil {
		s.t.Fatal(err)
	}
}

func (s shell) read(name string) []byte {
	s.t.Helper()
	content, err := os.ReadFile(s.path(name))
	if err != nil {
		s.t.Fatal(err)
	}
	return content
}

func (s shell) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir, cmd.Env = s.dir, s.env
	return cmd
}

// exec runs a command that must exit with this code.
func (s shell) exec(code int, stdin string, args ...string) (stdout, stderr string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	var out, errOut bytes.Buffer
	cmd := s.command(ctx, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &out, &errOut
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		s.t.Fatalf("sinter %q: %v", args, err)
	}
	if got := cmd.ProcessState.ExitCode(); got != code {
		s.t.Fatalf("sinter %q exited %d, want %d\nstdout: %.2000s\nstderr: %.4000s", args, got, code, &out, &errOut)
	}
	return out.String(), errOut.String()
}

// run runs a command that must succeed, and returns its standard output.
func (s shell) run(args ...string) string {
	s.t.Helper()
	stdout, _ := s.exec(0, "", args...)
	return stdout
}

// fails runs a command that must exit with this code, and whose error must name the cause.
func (s shell) fails(code int, cause string, args ...string) {
	s.t.Helper()
	_, stderr := s.exec(code, "", args...)
	mentions(s.t, stderr, cause)
}

// runJSON runs a command with --json, and decodes all that it prints.
func runJSON[T any](s shell, args ...string) T {
	s.t.Helper()
	var value T
	out := s.run(append(args, "--json")...)
	if err := json.Unmarshal([]byte(out), &value); err != nil {
		s.t.Fatalf("sinter %q --json: %v in:\n%.2000s", args, err, out)
	}
	return value
}

func mentions(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is missing from:\n%.2000s", word, text)
		}
	}
}

// eventually waits until check returns nil.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	deadline := time.After(patience)
	poll := time.NewTicker(20 * time.Millisecond)
	defer poll.Stop()
	for {
		err := check()
		if err == nil {
			return
		}
		select {
		case <-poll.C:
		case <-deadline:
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}
