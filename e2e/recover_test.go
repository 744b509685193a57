package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/minio/minio-go/v7"
)

// recovered is `recover --json`.
type recovered struct {
	Tables []struct {
		Name  string `json:"name"`
		Rows  int    `json:"rows"`
		Offer struct {
			Rows    int    `json:"rows"`
			Command string `json:"command"`
		} `json:"offer"`
	} `json:"tables"`
}

const batchRows = 100

func (s shell) insertBatches(from, to int) {
	s.t.Helper()
	for i := from; i < to; i++ {
		name := fmt.Sprintf("batch-%d.parquet", i)
		s.write(name, toParquet(s.t, events(i*batchRows, batchRows)))
		s.run("insert", "events", name, "--create", "--order-by", eventKey)
	}
}

// checkRecovered wants a table of at least so many batches, which its offer brings up to all of them.
func (s shell) checkRecovered(result recovered, store objectReader, least, all int) {
	s.t.Helper()
	table := result.Tables[0]
	if len(result.Tables) != 1 || table.Rows < least*batchRows || table.Rows+table.Offer.Rows != all*batchRows {
		s.t.Fatalf("recovered %+v, want %d rows", result, all*batchRows)
	}
	s.run("alter", "events", "--set", "retention=0s")
	s.run("gc", "events", "--now")
	sameRows(s.t, s.scan("events"), sorted(events(0, table.Rows)))
	if table.Offer.Rows > 0 {
		s.run(strings.Fields(table.Offer.Command)[1:]...)
	}
	s.run("settle", "events")
	s.checkSettled("events", store, events(0, all*batchRows))
}

func TestEmbeddedEtcdIsRecovered(t *testing.T) {
	t.Parallel()
	home := newShell(t)
	home.fails(1, "no store to recover from", "recover")
	s, r := home.serveAlone()
	s.insertBatches(0, 2)
	s.run("settle", "events")
	s.fails(1, "stop it first", "recover")
	s.insertBatches(2, 4)
	r.kill()
	home.fails(1, "already holds this store's cluster", "recover")

	etcd := home.path("sinter-data/etcd")
	home.write("sinter-data/etcd/member/snap/db", []byte(strings.Repeat("rubbish", 10_000)))
	home.fails(1, "move that folder away and run `sinter recover`", "serve", "--listen", "127.0.0.1:0")
	if err := os.RemoveAll(etcd); err != nil {
		t.Fatal(err)
	}
	mentions(t, home.run("recover", "--dry-run"), "Nothing has been changed", "events: ", "known up to position")
	if _, err := os.Stat(etcd); err == nil {
		t.Error("a dry run has made an etcd")
	}
	home.fails(1, "sinter recover", "serve", "--listen", "127.0.0.1:0")
	result := runJSON[recovered](home, "recover")
	s, _ = home.serveAlone()
	s.checkRecovered(result, objectReader{}, 2, 4)
}

// copyStore copies a cluster's store, and returns the URL of the copy.
func (c cluster) copyStore() string {
	c.t.Helper()
	store := c.flags[slices.Index(c.flags, "--store")+1]
	if dir, local := strings.CutPrefix(store, "file://"); local {
		copied := filepath.Join(c.t.TempDir(), "copy")
		if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
			c.t.Fatal(err)
		}
		return "file://" + copied
	}
	ctx, s3 := c.t.Context(), c.store.s3
	err := s3.MakeBucket(ctx, "copy", minio.MakeBucketOptions{})
	for object := range s3.ListObjectsIter(ctx, "cluster", minio.ListObjectsOptions{Recursive: true}) {
		if err == nil {
			_, err = s3.CopyObject(ctx, minio.CopyDestOptions{Bucket: "copy", Object: object.Key}, minio.CopySrcOptions{Bucket: "cluster", Object: object.Key})
		}
	}
	if err != nil {
		c.t.Fatal(err)
	}
	return "s3://copy/sinter"
}

func TestWrongPairsAreRefusedAndAnExternalEtcdIsRecovered(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	first := c.join("r1", "aws")
	s := c.with("SINTER_SERVER=" + first.url)
	s.insertBatches(0, 2)
	s.run("settle", "events")
	copied := c.copyStore()
	s.insertBatches(2, 4)

	// The last of a flag counts, but --etcd adds up.
	newEtcd := slices.Concat([]string{"--etcd", startEtcd(t)}, c.flags[2:])
	serve := []string{"serve", "--listen", "127.0.0.1:0"}
	c.fails(1, "this etcd does not know", slices.Concat(serve, newEtcd)...)
	c.fails(1, "this etcd does not know", slices.Concat(serve, c.flags[2:])...)
	c.fails(1, "is a copy of", slices.Concat(serve, c.flags, []string{"--store", copied})...)
	c.fails(1, "another store", slices.Concat(serve, c.flags, []string{"--store", copied + "-empty"})...)
	c.fails(1, "already holds a cluster", slices.Concat([]string{"recover"}, c.flags, []string{"--store", copied})...)

	// The old replica sleeps through the recovery, with its etcd.
	if err := first.cmd.Process.Signal(syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	result := runJSON[recovered](c.shell, slices.Concat([]string{"recover", "--s3-driver", "minio"}, newEtcd)...)
	if err := first.cmd.Process.Signal(syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
	_, err := request(t.Context(), "GET", first.url+"/readyz", nil, nil)
	if err == nil || insertParquet(t.Context(), first.url, "events", "late", toParquet(t, events(1e6, 1))) == nil {
		t.Error("a replica of the old etcd still serves")
	}
	c.fails(1, "belongs to another etcd", slices.Concat(serve, c.flags)...)

	c.flags = newEtcd
	c.with("SINTER_SERVER="+c.join("r2", "aws").url).checkRecovered(result, c.store, 2, 4)

	// The copy becomes a cluster of its own.
	c.flags = append(c.flags, "--store", copied, "--etcd-prefix", "/copy")
	result = runJSON[recovered](c.shell, append([]string{"recover"}, c.flags...)...)
	c.with("SINTER_SERVER="+c.join("r3", "minio").url).checkRecovered(result, c.store, 2, 2)
}
