package api_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/api"
	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/testcert"
)

func eventually(t *testing.T, check func() error) {
	t.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for tick := time.Tick(20 * time.Millisecond); ; <-tick {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

// call runs one call on a new connection.
func call(cfg client.Config, do func(*client.Client) error) error {
	cfg.RetryFor = -1
	c := must(client.New(cfg))
	defer c.Close()
	return do(c)
}

func TestReplicaSetOverTLS(t *testing.T) {
	t.Parallel()
	ctx, store, authority := t.Context(), t.TempDir(), testcert.NewAuthority(t)
	own := authority.Issue("sinter")
	log := must(etcd.Embed(ctx, t.TempDir()))
	t.Cleanup(log.Close)
	shared := log.Client()
	t.Cleanup(func() { _ = shared.Close() })
	var servers []*api.Server
	var clients []*client.Client
	for _, name := range []string{"a", "b"} {
		cfg := api.Config{Listen: "127.0.0.1:0", TLS: api.TLS{CertFile: own.CertFile, KeyFile: own.KeyFile, CAFile: authority.CertFile}}
		r := &cfg.Replica
		r.Name, r.Token, r.DataDir, r.Store.URL, r.EtcdClient, r.Logger = name, "secret", t.TempDir(), "file://"+store, shared, slog.New(slog.DiscardHandler)
		s := must(api.Start(ctx, cfg))
		t.Cleanup(func() { s.Shutdown(context.Background()) })
		c := must(client.New(client.Config{Servers: []string{strings.TrimPrefix(s.URL, "https://")}, Token: "secret", CAFile: authority.CertFile}))
		t.Cleanup(c.Close)
		servers, clients = append(servers, s), append(clients, c)
	}

	must(clients[0].Create(ctx, "t", client.Definition{OrderBy: []string{"id"}, Settings: map[string]string{
		"upload_idle": "24h", "upload_max_age": "24h", "upload_max_parts": "1000000", "merge_interval": "10ms",
	}}))
	holder, n := -1, 0
	eventually(t, func() error {
		n++
		rows := strings.NewReader(fmt.Sprintf(`{"id":%d}{"id":%d}`, n, -n))
		must(clients[0].Insert(ctx, "t", rows, rows.Size(), client.InsertOptions{ContentType: client.NDJSON}))
		if holder = slices.IndexFunc(clients, func(c *client.Client) bool {
			return slices.ContainsFunc(must(c.Parts(ctx, "t", client.PartsOptions{})), func(p client.Part) bool { return p.State == "materialized" })
		}); holder < 0 {
			return errors.New("no part is materialized")
		}
		return nil
	})
	// A fetch that fails falls back on the store, so only the holder's metrics tell that one worked.
	eventually(t, func() error {
		rows := must(clients[1-holder].Scan(ctx, "t", client.ScanOptions{}))
		_ = rows.Close()
		metrics := httptest.NewRecorder()
		servers[holder].Metrics().Handler.ServeHTTP(metrics, httptest.NewRequestWithContext(ctx, http.MethodGet, "/metrics", nil))
		if !strings.Contains(metrics.Body.String(), `status_code="206"`) {
			return errors.New("the holder has served no range of a part")
		}
		return nil
	})
	must(clients[0].Freeze(ctx, client.FreezeOptions{}))

	ready := func(c *client.Client) error { return c.Ready(ctx) }
	address, stranger := strings.TrimPrefix(servers[0].URL, "https://"), testcert.NewAuthority(t)
	plain := httptest.NewServer(http.NotFoundHandler())
	defer plain.Close()
	for cause, cfg := range map[string]client.Config{
		"speaks TLS; call it with https://": {Servers: []string{address}},
		"with --tls-ca":                     {Servers: []string{address}, CAFile: stranger.CertFile},
		"the name that it is called by":     {Servers: []string{strings.Replace(address, "127.0.0.1", "localhost", 1)}, CAFile: authority.CertFile},
		"does not speak TLS":                {Servers: []string{plain.Listener.Addr().String()}, CAFile: authority.CertFile},
	} {
		if err := call(cfg, ready); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	if err := call(client.Config{Servers: []string{plain.Listener.Addr().String(), address}, CAFile: authority.CertFile}, ready); err != nil {
		t.Errorf("one server's certificate kept the client from the next: %v", err)
	}

	// A new authority and a certificate of its own take effect without a restart, towards clients and between peers.
	authority.Renew(stranger)
	own.Renew(stranger.Issue("sinter"))
	for i, s := range servers {
		s.DropPeerConnections()
		eventually(t, func() error {
			return call(client.Config{Servers: []string{s.URL}, Token: "secret", CAFile: stranger.CertFile}, func(c *client.Client) error {
				return c.Drain(ctx, servers[1-i].Name())
			})
		})
	}
}
