package e2e

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/minio/minio-go/v7"
)

type attached struct {
	Rows                               int
	Copied, Rewritten, Skipped, Failed int
}

// incoming is a prefix that some other tool fills, beside the cluster's store.
func (c cluster) incoming() (url string, put func(name string, content []byte)) {
	if c.store.s3 == nil {
		dir := c.t.TempDir()
		return "file://" + dir, func(name string, content []byte) {
			path := filepath.Join(dir, name)
			if os.MkdirAll(filepath.Dir(path), 0o750) != nil || os.WriteFile(path, content, 0o600) != nil {
				c.t.Errorf("cannot write %s", path)
			}
		}
	}
	return "s3://cluster/incoming", func(name string, content []byte) {
		_, err := c.store.s3.PutObject(c.t.Context(), "cluster", "incoming/"+name, bytes.NewReader(content), int64(len(content)), minio.PutObjectOptions{})
		if err != nil {
			c.t.Error(err)
		}
	}
}

func TestAttachManySmallFilesWhileAReplicaDies(t *testing.T) {
	const files, each = 2000, 5
	c := newCluster(t)
	prefix, put := c.incoming()
	c.flags = append(c.flags, "--attach-from", prefix)
	first, second := c.join("r1", "aws"), c.join("r2", "minio")
	s := c.with("SINTER_SERVER=" + first.url + "," + second.url)
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			for i := w; i < files; i += 4 {
				put(fmt.Sprintf("logs/%d/%d.parquet", i%7, i), toParquet(t, events(i*each, each)))
			}
		})
	}
	writers.Wait()
	s.run("create", "logs", "--order-by", "service,id", "--set", "add_columns=on")

	attach := s.command(t.Context(), "attach", "logs", prefix+"/logs")
	if err := attach.Start(); err != nil {
		t.Fatal(err)
	}
	watcher := c.with("SINTER_SERVER=" + second.url)
	eventually(t, func() error {
		if runJSON[struct{ Rows int }](watcher, "stats", "logs").Rows < 100*each {
			return fmt.Errorf("few rows have been attached")
		}
		return nil
	})
	first.kill()
	if err := attach.Wait(); err != nil {
		t.Fatal(err)
	}
	if again := runJSON[attached](watcher, "attach", "logs", prefix+"/logs"); again != (attached{Skipped: files}) {
		t.Errorf("attaching again gave %+v", again)
	}
	watcher.run("settle", "logs")
	if list := watcher.checkSettled("logs", c.store, events(0, files*each)); len(list) > 3 {
		t.Errorf("the table has %d parts", len(list))
	}

	// A file with one more column, and one that is no Parquet file.
	s.write("wide.ndjson", []byte(`{"id":-1,"service":"a","status":1,"message":"m","region":"eu"}`))
	watcher.run("insert", "wide", "wide.ndjson", "--create", "--order-by", "id")
	watcher.run("scan", "wide", "--out", "wide.parquet")
	put("logs/wide.parquet", s.read("wide.parquet"))
	put("logs/broken.parquet", []byte("PAR1 and no more"))
	watcher.fails(1, "broken.parquet", "attach", "logs", prefix+"/logs")
	if got := watcher.run("scan", "logs", "--where", "region IS NOT NULL", "--columns", "id,region", "--format", "csv"); got != "id,region\n-1,eu\n" {
		t.Errorf("the rows with the new column are %q", got)
	}
	watcher.fails(1, "--attach-from", "attach", "logs", prefix+"-other")
	watcher.fails(1, "..", "attach", "logs", prefix+"/../sinter")
}

func TestAttachCopiesSortedFilesAndDetachHandsThemBack(t *testing.T) {
	for _, driver := range []string{"aws", "minio"} {
		t.Run(driver, func(t *testing.T) {
			c := newCluster(t)
			prefix, put := c.incoming()
			c.flags = append(c.flags, "--attach-from", prefix)
			s := c.with("SINTER_SERVER=" + c.join("r1", driver).url)
			s.write("first.parquet", toParquet(t, events(0, 100)))
			s.run("insert", "logs", "first.parquet", "--create", "--order-by", "service,id", "--set", "auto_merge=off")
			source := toParquet(t, sorted(events(100, 100)))
			put("in order+1.parquet", source)
			put("unsorted.parquet", toParquet(t, events(200, 100)))
			if got := runJSON[attached](s, "attach", "logs", prefix); got != (attached{Rows: 200, Copied: 1, Rewritten: 1}) {
				t.Fatalf("attach gave %+v", got)
			}
			// The copy has no field ids of its own, and has to be read by the table's all the same.
			s.run("alter", "logs", "--rename-column", "message=text")
			if got := s.run("scan", "logs", "--where", "text IS NULL", "--format", "ndjson"); got != "" {
				t.Fatalf("rows have lost a renamed column: %.200s", got)
			}
			s.run("alter", "logs", "--rename-column", "text=message")
			s.run("delete", "logs", "--where", "id >= 290")
			s.run("verify", "logs")

			handed := strings.Fields(s.run("detach", "logs", "--partition", "all"))
			if left := s.scan("logs"); len(left) > 0 || len(handed) != 1 {
				t.Fatalf("%d rows are left, and the files are %q", len(left), handed)
			}
			want := sorted(events(0, 290))
			sameRows(t, fromParquet(t, c.store.read(t, handed[0])), want)
			if got := runJSON[attached](s, slices.Concat([]string{"attach", "logs"}, handed)...); got != (attached{Rows: 290, Copied: 1}) {
				t.Fatalf("attaching the detached files gave %+v", got)
			}
			sameRows(t, s.scan("logs"), want)

			watching, stop := context.WithCancel(t.Context())
			watch := s.command(watching, "attach", "logs", prefix, "--watch", "--interval", "50ms")
			if err := watch.Start(); err != nil {
				t.Fatal(err)
			}
			put("later.parquet", toParquet(t, events(300, 10)))
			eventually(t, func() error {
				if n := len(s.scan("logs")); n != 300 {
					return fmt.Errorf("the table has %d rows", n)
				}
				return nil
			})
			stop()
			_ = watch.Wait() // it has been killed

			s.run("drop", "logs", "--yes")
			sameRows(t, fromParquet(t, c.store.read(t, handed[0])), want)
			if c.store.s3 == nil && !bytes.Equal(c.store.read(t, prefix+"/in order+1.parquet"), source) {
				t.Error("a source has changed")
			}
		})
	}
}
