package replica_test

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/recovery"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/oplog"
)

// fixture is a whole data folder as the first release wrote it, with its embedded etcd, its store and its local parts.
// Every later version has to open it, so it is never written again: a new format gets a fixture of its own beside it.
const fixture = "testdata/format-1.zip"

// alone returns a cluster of one replica, not yet started, whose etcd and store are in its data folder.
func alone(t *testing.T, dir string) *cluster {
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	c := &cluster{T: t, ctx: ctx, dir: dir}
	c.nodes[0] = &node{name: "fixture", dir: dir, stop: func() {}}
	t.Cleanup(func() {
		if cancel(); t.Failed() {
			c.explain()
		}
		c.nodes[0].stop()
	})
	return c
}

func (c *cluster) startAlone() (err error) {
	n := c.nodes[0]
	n.Replica, err = replica.Start(c.ctx, replica.Config{
		DataDir: n.dir, URL: "http://127.0.0.1:1", MemtableWait: time.Millisecond, Logger: slog.New(slog.NewTextHandler(&c.logs, nil)),
	})
	n.stop = func() {
		if n.Replica != nil {
			n.Close()
		}
		n.Replica = nil
	}
	return err
}

// withEtcd opens the embedded etcd of a replica that is stopped.
func (c *cluster) withEtcd(use func(*clientv3.Client)) {
	c.Helper()
	server, err := etcd.Embed(c.ctx, filepath.Join(c.dir, "etcd"))
	c.ok(err)
	defer server.Close()
	client := server.Client()
	defer func() { _ = client.Close() }()
	use(client)
}

func unpackFixture(t *testing.T) *cluster {
	c := alone(t, filepath.Join(scratch, oplog.NewID()))
	archive, err := zip.OpenReader(fixture)
	c.ok(err)
	c.ok(errors.Join(os.CopyFS(c.dir, archive), archive.Close()))
	return c
}

func (c *cluster) file(pattern string) (path string, data []byte) {
	c.Helper()
	paths, _ := filepath.Glob(filepath.Join(c.dir, pattern))
	if len(paths) == 0 {
		c.Fatalf("the fixture has no %s", pattern)
	}
	data, err := os.ReadFile(paths[len(paths)-1])
	c.ok(err)
	return paths[len(paths)-1], data
}

func TestFixtureOpensAndGoesOn(t *testing.T) {
	t.Parallel()
	c := unpackFixture(t)
	_, want := c.file("rows.ndjson")
	manifest, _ := c.file("parts/*/*/part.json")
	c.ok(c.startAlone())
	n := c.nodes[0]
	c.expect(string(want))
	adopted := func(p report.Part) bool {
		return p.State == "materialized" && filepath.Dir(pathOf(p.Objects[0].URL)) == filepath.Dir(manifest)
	}
	if list := c.parts(n); !slices.ContainsFunc(list, adopted) || len(c.logs.with("msg=materialized")) > 0 {
		t.Fatalf("the part in %s was not adopted: %+v", filepath.Dir(manifest), list)
	}
	for _, key := range []string{"packed in the snapshot", "in an entry"} {
		if done, err := c.send(n, ingest.Request{IdempotencyKey: key}, keyedRow); err != nil || !done.Duplicate {
			t.Errorf("the key %q gave %+v, %v", key, done, err)
		}
	}
	_, err := n.Describe(c.ctx, "empty")
	c.ok(err)

	row := `{"id":99999,"p":0,"v":"new","more":1}` + "\n"
	c.insert(n, row)
	c.configure("retention=0s", "iceberg_retention=0s", "iceberg_interval=10ms")
	c.merge()
	_, metadata := c.file(strings.TrimPrefix(pathOf(c.settle().Iceberg.Metadata), c.dir))
	if !bytes.Contains(metadata, []byte(c.dir)) || bytes.Contains(metadata, []byte(fixtureFolder)) {
		t.Errorf("the Iceberg table has not followed its folder: %s", metadata)
	}
	c.gc(n, sweepAll)
	c.expectStored(string(want) + row)
}

func TestFixtureCanBeRecovered(t *testing.T) {
	t.Parallel()
	c := unpackFixture(t)
	c.ok(os.RemoveAll(filepath.Join(c.dir, "etcd")))
	result, err := replica.Recover(c.ctx, replica.Config{DataDir: c.dir}, recovery.Options{})
	if c.ok(err); !result.Whole() || len(result.Tables) != 2 {
		t.Fatalf("the report is %+v", result)
	}
	c.ok(c.startAlone())
	_, want := c.file("rows.ndjson")
	c.expect(string(want))
}

func TestNewerVersionOfEachFormatIsRefused(t *testing.T) {
	t.Parallel()
	newer := func(c *cluster, data []byte) []byte {
		if !bytes.Contains(data, []byte(`"format":1,`)) {
			c.Fatalf("%.100q has no format", data)
		}
		return bytes.Replace(data, []byte(`"format":1,`), []byte(`"format":999,"novelty":true,`), 1)
	}
	inFile := func(pattern string) func(*cluster) {
		return func(c *cluster) {
			path, data := c.file(pattern)
			if !strings.HasSuffix(path, ".zst") {
				c.ok(os.WriteFile(path, newer(c, data), 0o600))
				return
			}
			data, err := zstd.DecodeTo(nil, data)
			c.ok(err)
			c.ok(os.WriteFile(path, zstd.EncodeTo(nil, newer(c, data)), 0o600))
		}
	}
	inEtcd := func(containing string) func(*cluster) {
		return func(c *cluster) {
			c.withEtcd(func(client *clientv3.Client) {
				all, err := client.Get(c.ctx, "/", clientv3.WithPrefix())
				c.ok(err)
				for _, kv := range all.Kvs {
					if bytes.Contains(kv.Value, []byte(containing)) {
						_, err = client.Put(c.ctx, string(kv.Key), string(newer(c, kv.Value)))
						c.ok(err)
					}
				}
			})
		}
	}
	starts := (*cluster).startAlone
	for name, format := range map[string]struct {
		bump func(*cluster)
		use  func(*cluster) error
	}{
		"data folder":  {inFile("replica.json"), starts},
		"local part":   {inFile("parts/*/*/part.json"), starts},
		"store":        {inFile("store/sinter.json"), starts},
		"etcd":         {inEtcd(`"paired"`), starts},
		"entry":        {inEtcd(`"take-vpart"`), starts},
		"stored entry": {inFile("store/tables/t-*/log/*.entry.zst"), starts},
		"snapshot":     {inFile("store/tables/t-*/log/*.snapshot.zst"), starts},
		"checkpoint": {inFile("store/tables/t-*/checkpoints/*"), func(c *cluster) error {
			c.ok(os.RemoveAll(filepath.Join(c.dir, "etcd")))
			_, err := replica.Recover(c.ctx, replica.Config{DataDir: c.dir}, recovery.Options{})
			return err
		}},
		"object": {func(c *cluster) { c.ok(c.startAlone()) }, func(c *cluster) error {
			_, data := c.file("store/tables/t-*/data/*")
			data = bytes.Replace(data, []byte("sinter.format\x18\x011"), []byte("sinter.format\x18\x019"), 1)
			_, err := c.nodes[0].Insert(c.ctx, table, func() (ingest.Request, error) {
				return ingest.Request{Input: rowformat.Input{Format: rowformat.Parquet, Data: bytes.NewReader(data), Size: int64(len(data))}}, nil
			})
			return err
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := unpackFixture(t)
			format.bump(c)
			c.refused(format.use(c), fault.TooNew, "upgrade Sinter", "up to 1")
		})
	}
}
