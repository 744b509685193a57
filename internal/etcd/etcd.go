// Package etcd gives a client for an etcd cluster, or for a real etcd server inside this process.
package etcd

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// A start reads all of the write-ahead log, and etcd would keep 320 MB of it.
func init() { wal.SegmentSizeBytes = 4 << 20 }

// Server is a one-member etcd inside this process.
type Server struct {
	etcd *embed.Etcd
}

// Embed starts a server that keeps its data in dir. It opens no port but those in listen.
func Embed(ctx context.Context, dir string, listen ...url.URL) (*Server, error) {
	cfg := embed.NewConfig()
	cfg.Name, cfg.Dir = "sinter", dir
	cfg.ListenClientUrls, cfg.AdvertiseClientUrls, cfg.ListenPeerUrls = listen, listen, nil
	cfg.InitialCluster = cfg.InitialClusterFromName(cfg.Name)
	cfg.EnableGRPCGateway = false
	cfg.TickMs, cfg.ElectionMs = 20, 200 // a lone member wins its election, but only after waiting for one
	cfg.AutoCompactionMode, cfg.AutoCompactionRetention = embed.CompactorModePeriodic, "1m"
	cfg.SnapshotCount, cfg.SnapshotCatchUpEntries = 2000, 100
	cfg.MaxWalFiles, cfg.MaxSnapFiles = 2, 2
	cfg.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop().WithOptions(zap.WithPanicHook(lastWords(dir)), zap.WithFatalHook(lastWords(dir))))

	server, err := embed.StartEtcd(cfg)
	if err != nil {
		return nil, fmt.Errorf("cannot start the embedded etcd in %s: %w. %s", dir, err, ifDamaged)
	}
	select {
	case <-server.Server.ReadyNotify():
		return &Server{server}, nil
	case <-server.Server.StopNotify():
		err = errors.New("it stopped")
	case <-ctx.Done():
		err = ctx.Err()
	}
	server.Close()
	return nil, fmt.Errorf("the embedded etcd in %s did not become ready: %w", dir, err)
}

const ifDamaged = "If it is damaged, move that folder away and run `sinter recover`"

// lastWords is the folder of a server that is about to end the process, as etcd does from any goroutine when it cannot
// read or write its files. With its logger silent, it would otherwise give no cause.
type lastWords string

func (dir lastWords) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	cause := entry.Message
	for _, field := range fields {
		if err, ok := field.Interface.(error); ok {
			cause += ": " + err.Error()
		}
	}
	fmt.Fprintf(os.Stderr, "sinter: the embedded etcd in %s has failed: %s. %s\n", string(dir), cause, ifDamaged)
	os.Exit(1)
}

// Client returns a new client that calls the server directly. Close it before the server.
func (s *Server) Client() *clientv3.Client { return v3client.New(s.etcd.Server) }

// Endpoint is the URL of the first port that the server listens on.
func (s *Server) Endpoint() string { return "http://" + s.etcd.Clients[0].Addr().String() }

// Close stops the server.
func (s *Server) Close() { s.etcd.Close() }
