package testminio

import (
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

func TestServerEndsWithItsTest(t *testing.T) {
	var server *Server
	t.Run("running", func(t *testing.T) {
		server = Start(t)
		response, err := http.Get(server.Endpoint)
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
		if response.StatusCode != http.StatusForbidden {
			t.Errorf("a request with no credentials got %s", response.Status)
		}
	})
	if server == nil {
		t.Skip("no server ran")
	}
	if response, err := http.Get(server.Endpoint); err == nil {
		_ = response.Body.Close()
		t.Error("the server still answers")
	}
}

func emptyCache(t *testing.T) {
	for _, name := range []string{"HOME", "XDG_CACHE_HOME"} {
		t.Setenv(name, t.TempDir())
	}
	t.Setenv("SINTER_MINIO", "")
}

// verdict records how Start ends a test.
type verdict struct {
	testing.TB
	got string
}

func (v *verdict) Skip(...any)  { v.got = "skip"; runtime.Goexit() }
func (v *verdict) Fatal(...any) { v.got = "fail"; runtime.Goexit() }

func TestStartWithoutBinary(t *testing.T) {
	emptyCache(t)
	for _, c := range []struct{ full, named, want string }{
		{want: "skip"},
		{full: "1", want: "fail"},
		{named: filepath.Join(t.TempDir(), "missing"), want: "fail"},
	} {
		t.Setenv("SINTER_TEST_FULL", c.full)
		t.Setenv("SINTER_MINIO", c.named)
		v := &verdict{TB: t}
		var test sync.WaitGroup
		test.Go(func() { Start(v) })
		test.Wait()
		if v.got != c.want {
			t.Errorf("%+v: got %q", c, v.got)
		}
	}
}

func TestBinaryIsBuiltOnce(t *testing.T) {
	emptyCache(t)
	tools := t.TempDir()
	calls := filepath.Join(tools, "calls")
	standIn := "#!/bin/sh\necho \"$*\" >>'" + calls + "'\necho built >\"$GOBIN/minio\"\n"
	if err := os.WriteFile(filepath.Join(tools, "go"), []byte(standIn), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", tools)
	var callers sync.WaitGroup
	for range 3 {
		callers.Go(func() {
			path, err := Binary()
			if content, _ := os.ReadFile(path); err != nil || string(content) != "built\n" {
				t.Errorf("got %q, %v", path, err)
			}
		})
	}
	callers.Wait()
	if got, _ := os.ReadFile(calls); strings.TrimSpace(string(got)) != "install "+module {
		t.Errorf("go ran with %q", got)
	}
}
