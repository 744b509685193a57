package etcd_test

import (
	"context"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.uber.org/zap"
	"google.golang.org/grpc/metadata"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/testcert"
)

const password = "hunter2 of etcd"

// guarded is a real etcd that asks for a client certificate and a password, and whose tokens last two seconds.
type guarded struct {
	t                      *testing.T
	authority, own, client testcert.Pair
	settings               *embed.Config
	server                 *embed.Etcd
	config                 etcd.Config // of a user who may use only /sinter/
}

func startGuarded(t *testing.T) *guarded {
	g := &guarded{t: t, authority: testcert.NewAuthority(t), settings: embed.NewConfig()}
	own, client, s := g.authority.Issue("etcd"), g.authority.Issue("nobody"), g.settings
	g.own, g.client = own, client
	s.Dir, s.ListenPeerUrls, s.EnableGRPCGateway, s.TickMs, s.ElectionMs = t.TempDir(), nil, false, 20, 200
	s.ZapLoggerBuilder, s.BcryptCost = embed.NewZapLoggerBuilder(zap.NewNop()), 4
	// Unlike a simple token, a signed one expires however much it is used.
	s.AuthToken = "jwt,sign-method=HS256,ttl=2s,priv-key=" + own.KeyFile
	s.ClientTLSInfo.CertFile, s.ClientTLSInfo.KeyFile = own.CertFile, own.KeyFile
	s.ClientTLSInfo.TrustedCAFile, s.ClientTLSInfo.ClientCertAuth = g.authority.CertFile, true
	g.start("127.0.0.1:0")
	t.Cleanup(func() { g.server.Close() })

	root, ctx := v3client.New(g.server.Server), bounded(t)
	defer func() { _ = root.Close() }()
	done := func(_ any, err error) { ok(t, err) }
	for _, name := range []string{"root", "sinter"} {
		done(root.UserAdd(ctx, name, password))
		done(root.RoleAdd(ctx, name))
		done(root.UserGrantRole(ctx, name, name))
	}
	done(root.RoleGrantPermission(ctx, "sinter", "/sinter/", "/sinter0", clientv3.PermissionType(clientv3.PermReadWrite)))
	done(root.AuthEnable(ctx))

	g.config = etcd.Config{
		Endpoints: []string{"https://" + g.server.Clients[0].Addr().String()},
		CAFile:    g.authority.CertFile, CertFile: client.CertFile, KeyFile: client.KeyFile,
		User: "sinter", PasswordFile: filepath.Join(t.TempDir(), "password"),
	}
	ok(t, os.WriteFile(g.config.PasswordFile, []byte(password+"\r\n"), 0o600))
	return g
}

func (g *guarded) start(address string) {
	g.settings.ListenClientUrls = []url.URL{{Scheme: "https", Host: address}}
	g.settings.AdvertiseClientUrls = g.settings.ListenClientUrls
	var err error
	g.server, err = embed.StartEtcd(g.settings)
	ok(g.t, err)
	<-g.server.Server.ReadyNotify()
}

func (g *guarded) restart() {
	address := g.server.Clients[0].Addr().String()
	g.server.Close()
	g.start(address)
}

func (g *guarded) dial(cfg etcd.Config) *clientv3.Client {
	client, err := etcd.Dial(bounded(g.t), cfg)
	ok(g.t, err)
	g.t.Cleanup(func() { _ = client.Close() })
	return client
}

// works writes a key under a lease, and sees that through a new watch.
func works(t *testing.T, client *clientv3.Client, value string) {
	t.Helper()
	ctx, cancel := context.WithCancel(bounded(t))
	defer cancel()
	lease, err := client.Grant(ctx, 60)
	ok(t, err)
	_, err = client.KeepAliveOnce(ctx, lease.ID)
	ok(t, err)
	put, err := client.Txn(ctx).Then(clientv3.OpPut("/sinter/key", value, clientv3.WithLease(lease.ID))).Commit()
	ok(t, err)
	resp := <-client.Watch(ctx, "/sinter/key", clientv3.WithRev(put.Header.Revision))
	if len(resp.Events) != 1 || string(resp.Events[0].Kv.Value) != value {
		t.Fatalf("%s: a new watch got %v, %v", value, resp.Events, resp.Err())
	}
}

func TestClientOutlivesItsTokenAndARestart(t *testing.T) {
	g := startGuarded(t)
	client := g.dial(g.config)
	works(t, client, "at first")
	if _, err := client.Put(bounded(t), "/other", ""); err == nil {
		t.Fatal("etcd does not check who is calling")
	}
	// As in a replica, one watch keeps the stream open all the while.
	standing := client.Watch(t.Context(), "/sinter/standing", clientv3.WithCreatedNotify())
	<-standing

	later, err := client.Authenticate(bounded(t), "sinter", password)
	ok(t, err)
	for tick := time.Tick(50 * time.Millisecond); ; <-tick {
		if _, err := g.server.Server.AuthStore().AuthInfoFromCtx(metadata.NewIncomingContext(t.Context(), metadata.Pairs("token", later.Token))); err != nil {
			break
		}
	}
	works(t, client, "after the token has expired")

	// The restart also brings in another authority, whose certificates the client finds in its files.
	next := testcert.NewAuthority(t)
	g.authority.Renew(next)
	g.own.Renew(next.Issue("etcd"))
	g.client.Renew(next.Issue("nobody"))
	g.restart()
	works(t, client, "after a restart")
	_, err = client.Put(bounded(t), "/sinter/standing", "")
	ok(t, err)
	if resp := <-standing; len(resp.Events) != 1 {
		t.Errorf("the standing watch got %v", resp.Err())
	}
}

func TestWrongCredentialsAreNamed(t *testing.T) {
	g := startGuarded(t)
	stranger := testcert.NewAuthority(t)
	for cause, change := range map[string]func(*etcd.Config){
		"refused the user or the password": func(c *etcd.Config) { c.PasswordFile, c.Password = "", "hunter2" },
		"unknown authority":                func(c *etcd.Config) { c.CAFile = stranger.CertFile },
		"check --etcd-ca, --etcd-cert":     func(c *etcd.Config) { c.CertFile, c.KeyFile = "", "" },
		"remote error":                     func(c *etcd.Config) { c.CertFile, c.KeyFile = stranger.CertFile, stranger.KeyFile },
		"--etcd-key together":              func(c *etcd.Config) { c.KeyFile = "" },
		"not both":                         func(c *etcd.Config) { c.Password = "hunter2" },
		"a name alone":                     func(c *etcd.Config) { c.User, c.PasswordFile = "sinter:hunter2", "" },
		"--etcd-password-file: no such":    func(c *etcd.Config) { c.PasswordFile = "hunter2" },
		"need --etcd":                      func(c *etcd.Config) { c.Endpoints = nil },
		"cannot hold a user":               func(c *etcd.Config) { c.Endpoints = []string{"https://sinter:hunter2@127.0.0.1:1"} },
		"would not be used":                func(c *etcd.Config) { c.Endpoints = []string{"http://127.0.0.1:1"} },
		"all begin alike":                  func(c *etcd.Config) { *c = etcd.Config{Endpoints: []string{"http://127.0.0.1:1", c.Endpoints[0]}} },
	} {
		cfg := g.config
		change(&cfg)
		if _, err := etcd.Dial(bounded(t), cfg); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q and no secret", err, cause)
		}
	}
}

func TestCertificateAloneNamesTheUser(t *testing.T) {
	g := startGuarded(t)
	cfg, own := g.config, g.authority.Issue("sinter")
	cfg.User, cfg.PasswordFile, cfg.CertFile, cfg.KeyFile = "", "", own.CertFile, own.KeyFile
	works(t, g.dial(cfg), "with no password")
}
