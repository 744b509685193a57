package etcd_test

import (
	"context"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/goleak"

	"github.com/sinter-io/sinter/internal/etcd"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var anyPort = url.URL{Scheme: "http", Host: "127.0.0.1:0"}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

// with runs a server for as long as use takes.
func with(t *testing.T, dir string, use func(*etcd.Server, *clientv3.Client), listen ...url.URL) {
	t.Helper()
	server, err := etcd.Embed(bounded(t), dir, listen...)
	ok(t, err)
	defer server.Close()
	client := server.Client()
	defer func() { _ = client.Close() }()
	use(server, client)
}

func has(t *testing.T, client *clientv3.Client, key, want string) {
	t.Helper()
	resp, err := client.Get(bounded(t), key)
	ok(t, err)
	if len(resp.Kvs) != 1 || string(resp.Kvs[0].Value) != want {
		t.Fatalf("%s is %v, want %q", key, resp.Kvs, want)
	}
}

// sockets lists those that this process has open.
func sockets(t *testing.T) (open []string) {
	files, err := filepath.Glob("/proc/self/fd/*")
	if err != nil || len(files) == 0 {
		t.Skip("this system does not list a process's files")
	}
	for _, file := range files {
		if target, _ := os.Readlink(file); strings.HasPrefix(target, "socket:") {
			open = append(open, target)
		}
	}
	return open
}

func TestEmbeddedServerOpensOnlyThePortsAskedFor(t *testing.T) {
	for _, listen := range [][]url.URL{nil, {anyPort}} {
		before := sockets(t)
		with(t, t.TempDir(), func(*etcd.Server, *clientv3.Client) {
			opened := slices.DeleteFunc(sockets(t), func(s string) bool { return slices.Contains(before, s) })
			if len(opened) != len(listen) {
				t.Errorf("asked for %d ports, it opened %q", len(listen), opened)
			}
		}, listen...)
	}
}

func TestEmbeddedServerKeepsItsDataOverARestart(t *testing.T) {
	dir := t.TempDir()
	with(t, dir, func(_ *etcd.Server, client *clientv3.Client) {
		_, err := client.Put(bounded(t), "key", "value")
		ok(t, err)
	})
	with(t, dir, func(_ *etcd.Server, client *clientv3.Client) { has(t, client, "key", "value") })
}

func TestFolderThatCannotBeUsedIsNamed(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	ok(t, os.WriteFile(file, nil, 0o600))
	if _, err := etcd.Embed(bounded(t), file); err == nil || !strings.Contains(err.Error(), file) {
		t.Fatalf("got %v", err)
	}
}

func TestDial(t *testing.T) {
	with(t, t.TempDir(), func(server *etcd.Server, direct *clientv3.Client) {
		ctx := bounded(t)
		client, err := etcd.Dial(ctx, etcd.Config{Endpoints: []string{server.Endpoint()}})
		ok(t, err)
		defer func() { _ = client.Close() }()
		first, err := client.Put(ctx, "key", "old")
		ok(t, err)
		second, err := client.Put(ctx, "key", "new")
		ok(t, err)
		has(t, direct, "key", "new")

		// The log tells these errors apart, so they have to survive the wire.
		if _, err := client.Put(ctx, "key", strings.Repeat("x", 3<<19)); !errors.Is(err, rpctypes.ErrRequestTooLarge) {
			t.Errorf("a request over 1.5 MiB got %v", err)
		}
		_, err = client.Compact(ctx, second.Header.Revision)
		ok(t, err)
		if resp := <-client.Watch(ctx, "key", clientv3.WithRev(first.Header.Revision)); !errors.Is(resp.Err(), rpctypes.ErrCompacted) {
			t.Errorf("a watch from before the compaction got %v", resp.Err())
		}
	}, anyPort)
}

func TestDialNeedsAnEndpoint(t *testing.T) {
	if _, err := etcd.Dial(t.Context(), etcd.Config{}); err == nil {
		t.Fatal("got a client")
	}
}
