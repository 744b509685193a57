package console

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait. It is far above what anything takes, so that a busy machine fails nothing.
const patience = 3 * time.Minute

// binary is the sinter under test, and chromium is the browser.
var binary, chromium string

func TestMain(m *testing.M) {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"} {
		if path, err := exec.LookPath(name); err == nil && chromium == "" {
			chromium = path
		}
	}
	dir, err := os.MkdirTemp("", "sinter-console-")
	if err == nil && chromium != "" {
		binary = filepath.Join(dir, "sinter")
		build := exec.Command("go", "build", "-o", binary, "./cmd/sinter")
		build.Dir, build.Stderr = "../..", os.Stderr
		err = build.Run()
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, "building sinter:", err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func needBrowser(t *testing.T) {
	t.Helper()
	if chromium != "" {
		return
	}
	if os.Getenv("SINTER_TEST_FULL") == "1" {
		t.Fatal("SINTER_TEST_FULL is set, but neither chromium nor google-chrome is installed")
	}
	t.Skip("neither chromium nor google-chrome is installed")
}

// eventually waits until check returns nil.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	deadline, poll := time.After(patience), time.NewTicker(50*time.Millisecond)
	defer poll.Stop()
	for err := check(); err != nil; err = check() {
		select {
		case <-poll.C:
		case <-deadline:
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}

// server is a running sinter.
type server struct {
	t    *testing.T
	url  string
	temp string // its TMPDIR
	env  []string
	stop func() error // sends Ctrl-C, and returns how it ended
}

// start runs sinter in a folder, and waits until its URL appears in a file there. Its output is the file "stdout".
func start(t *testing.T, dir, token, urlFile string, args ...string) *server {
	t.Helper()
	s := &server{t: t, temp: t.TempDir()}
	s.env = []string{"HOME=" + dir, "TMPDIR=" + s.temp, "AWS_EC2_METADATA_DISABLED=true", "SINTER_TOKEN=" + token}
	_ = os.Remove(filepath.Join(dir, urlFile)) // an earlier run may have left one
	stdout, err := os.Create(filepath.Join(dir, "stdout"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = stdout.Close() }()
	var log bytes.Buffer
	cmd := exec.Command(binary, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, s.env, stdout, &log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	s.stop = sync.OnceValue(func() error {
		_ = cmd.Process.Signal(os.Interrupt)
		defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()
		return cmd.Wait()
	})
	t.Cleanup(func() {
		if err := s.stop(); err != nil || t.Failed() {
			t.Errorf("sinter %s ended with %v, and its log with:\n%s", args[0], err, log.Bytes()[max(0, log.Len()-3000):])
		}
	})
	eventually(t, func() error {
		text, _ := os.ReadFile(filepath.Join(dir, urlFile))
		at := bytes.Index(text, []byte("http://"))
		if at < 0 {
			return fmt.Errorf("%s has no URL: %q", urlFile, text)
		}
		s.url = strings.TrimRight(string(text[at:]), "/\n")
		return nil
	})
	return s
}

// startCluster runs three replicas, with a stream going into the tables logs and logs_volatile_off.
func startCluster(t *testing.T, token string, flags ...string) *server {
	t.Helper()
	return start(t, t.TempDir(), token, "stdout", append([]string{"demo", "--serve", "--listen", "127.0.0.1:0"}, flags...)...)
}

// run runs a client command, and returns its output.
func (s *server) run(stdin string, args ...string) []byte {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, binary, append(args, "--server", s.url)...)
	cmd.Env, cmd.Stdin, cmd.Stderr = s.env, strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("sinter %q: %v\n%s", args, err, &stderr)
	}
	return out
}

func (s *server) insert(table, ndjson string) {
	s.t.Helper()
	s.run(ndjson, "insert", table, "-", "--format", "ndjson")
}

// states returns the state of each active part.
func (s *server) states(table string) (states []string) {
	s.t.Helper()
	var parts []struct{ State string }
	if err := json.Unmarshal(s.run("", "parts", table, "--json"), &parts); err != nil {
		s.t.Fatal(err)
	}
	for _, p := range parts {
		states = append(states, p.State)
	}
	return states
}
