package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/testminio"
)

// startEtcd runs a real etcd in this process and returns its URL.
func startEtcd(t *testing.T) string {
	t.Helper()
	anyPort := []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	config := embed.NewConfig()
	config.Dir = t.TempDir()
	config.ListenClientUrls, config.AdvertiseClientUrls = anyPort, anyPort
	config.ListenPeerUrls, config.AdvertisePeerUrls = anyPort, anyPort
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	config.EnableGRPCGateway = false
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop())
	etcd, err := embed.StartEtcd(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(etcd.Close)
	select {
	case <-etcd.Server.ReadyNotify():
	case <-time.After(patience):
		t.Fatal("etcd did not become ready")
	}
	return "http://" + etcd.Clients[0].Addr().String()
}

// cluster is what replicas need to join each other.
type cluster struct {
	shell
	flags []string
	store objectReader
}

// wantMinIO reports whether testminio.Start would start MinIO or fail, rather than skip the test.
func wantMinIO() bool {
	cache, _ := os.UserCacheDir()
	_, err := os.Stat(filepath.Join(cache, "sinter", "bin", "minio"))
	return err == nil || os.Getenv("SINTER_MINIO") != "" || os.Getenv("SINTER_TEST_FULL") == "1"
}

// newCluster starts etcd and MinIO. Where MinIO is not built, a directory is the store.
func newCluster(t *testing.T) cluster {
	t.Helper()
	c := cluster{shell: newShell(t), flags: []string{"--etcd", startEtcd(t)}}
	if !wantMinIO() {
		t.Log("MinIO is not built, so the store is a directory")
		c.flags = append(c.flags, "--store", "file://"+t.TempDir())
		return c
	}
	server := testminio.Start(t)
	c.shell = c.with(server.Env()...)
	c.flags = append(c.flags, "--store", "s3://cluster/sinter", "--s3-endpoint", server.Endpoint)
	c.store = s3Reader(t, server.Endpoint, server.AccessKey, server.SecretKey)
	return c
}

func (c cluster) join(name, driver string) *replica {
	c.t.Helper()
	return c.serve(name, slices.Concat(c.flags, []string{"--name", name, "--data-dir", name, "--s3-driver", driver})...)
}

const streamBatchRows = 200

// stream sends batches round-robin and keeps scanning every replica meanwhile.
type stream struct {
	t            *testing.T
	replicas     []*replica
	acknowledged atomic.Int64
	killed       atomic.Pointer[replica]
}

// send inserts the next batch. If that fails it turns to the next replica, with the same idempotency key.
func (s *stream) send() {
	s.t.Helper()
	batch := int(s.acknowledged.Load())
	file := toParquet(s.t, events(batch*streamBatchRows, streamBatchRows))
	for turn := batch; ; turn++ {
		r := s.replicas[turn%len(s.replicas)]
		err := insertParquet(s.t.Context(), r.url, "events", fmt.Sprint("batch-", batch), file)
		if err == nil {
			break
		}
		if r != s.killed.Load() {
			s.t.Fatalf("batch %d: %v", batch, err)
		}
	}
	s.acknowledged.Add(1)
}

// watch scans each replica over and over until the returned function is called, and then once more.
func (s *stream) watch() (stop func()) {
	var scanners errgroup.Group
	running, cancel := context.WithCancel(s.t.Context())
	for _, r := range s.replicas {
		scanners.Go(func() error {
			for last := false; !last; {
				last = running.Err() != nil
				before := int(s.acknowledged.Load())
				rows, err := scanRows(context.Background(), r.url, "events")
				if err != nil && r == s.killed.Load() {
					return nil
				}
				if err == nil {
					err = checkScan(rows, before, streamBatchRows)
				}
				if err != nil {
					return fmt.Errorf("a scan on %s after %d batches: %w", r.url, before, err)
				}
			}
			return nil
		})
	}
	return func() {
		cancel()
		if err := scanners.Wait(); err != nil {
			s.t.Error(err)
		}
	}
}

func TestClusterLosesAReplicaAndItsDisk(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	names := []string{"r1", "r2", "r3"}
	s := &stream{t: t, replicas: []*replica{c.join("r1", "aws"), c.join("r2", "minio"), c.join("r3", "aws")}}
	on := func(r *replica) shell { return c.with("SINTER_SERVER=" + r.url) }
	on(s.replicas[0]).run("create", "events", "--order-by", eventKey, "--set", "target_object_size=256KiB")
	mentions(t, on(s.replicas[1]).run("replicas"), names...)

	s.send()
	stopWatching := sync.OnceFunc(s.watch())
	defer stopWatching()
	for range 40 {
		s.send()
	}

	// The one to lose is one whose disk holds a merge that exists nowhere else.
	victim := -1
	eventually(t, func() error {
		s.send()
		for i, r := range s.replicas {
			for _, p := range runJSON[[]part](on(r), "parts", "events") {
				if p.State == "materialized" && p.Holder == names[i] {
					victim = i
					return nil
				}
			}
		}
		return errors.New("no replica holds a materialized part")
	})
	s.killed.Store(s.replicas[victim])
	s.replicas[victim].kill()
	if err := os.RemoveAll(c.path(names[victim])); err != nil {
		t.Fatal(err)
	}
	for range 40 {
		s.send()
	}

	// The client is given the dead replica first, and has to move on by itself.
	survivor := s.replicas[(victim+1)%len(names)]
	client := c.with("SINTER_SERVER=" + s.replicas[victim].url + "," + survivor.url)
	client.run("settle", "events")
	stopWatching()

	batches := int(s.acknowledged.Load())
	want := sorted(events(0, batches*streamBatchRows))
	parts := client.checkSettled("events", c.store, want)
	if len(parts) > batches/8 {
		t.Errorf("%d batches settled into as many as %d parts", batches, len(parts))
	}
	got := runJSON[stats](client, "stats", "events")
	if got.Rows != len(want) || got.ActiveParts != len(parts) || len(got.MergesByReplica) < 2 {
		t.Errorf("want %d rows in %d parts, merged by several replicas; got %+v", len(want), len(parts), got)
	}

	// It comes back with an empty disk, and knows the batches that it and the others acknowledged.
	back := c.join(names[victim], "minio")
	for batch := range names {
		file := toParquet(t, events(batch*streamBatchRows, streamBatchRows))
		if err := insertParquet(t.Context(), back.url, "events", fmt.Sprint("batch-", batch), file); err != nil {
			t.Fatal(err)
		}
	}
	sameRows(t, on(back).scan("events"), want)
}
