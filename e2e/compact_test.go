package e2e

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"

	"github.com/sinter-io/sinter/internal/testminio"
)

// compacted returns the rows of a folder's Parquet files, in the order of their names, and how many files there are.
func (s shell) compacted(dir string) ([]event, int) {
	s.t.Helper()
	files, err := filepath.Glob(s.path(dir + "/*.parquet"))
	if err != nil {
		s.t.Fatal(err)
	}
	var rows []event
	for _, file := range files {
		rows = append(rows, fromParquet(s.t, s.read(filepath.Join(dir, filepath.Base(file))))...)
	}
	return rows, len(files)
}

func TestCompact(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const n = 10_000
	sources := map[string][]byte{
		"in/a1.parquet":  toParquet(t, sorted(events(0, n))),
		"in/a2.parquet":  toParquet(t, events(n, n)),
		"in/b1.parquet":  toParquet(t, sorted(events(2*n, n))),
		"single.parquet": toParquet(t, events(3*n, n)),
		"in/notes.txt":   []byte("not for compact"),
	}
	for name, content := range sources {
		s.write(name, content)
	}

	t.Run("a folder and a file", func(t *testing.T) {
		s := s.in(t)
		s.run("compact", "in", "single.parquet", "--order-by", eventKey, "--out", "all", "--set", "target_object_size=256KiB")
		rows, files := s.compacted("all")
		sameRows(t, rows, sorted(events(0, 4*n)))
		if files < 2 {
			t.Errorf("the output was not cut into objects of the target size")
		}
	})
	t.Run("a glob, descending", func(t *testing.T) {
		s := s.in(t)
		s.run("compact", "in/a*.parquet", "--order-by", "id desc", "--out", "glob")
		want := events(0, 2*n)
		slices.Reverse(want)
		rows, _ := s.compacted("glob")
		sameRows(t, rows, want)
	})
	t.Run("no key", func(t *testing.T) {
		s := s.in(t)
		s.run("compact", "single.parquet", "in/a2.parquet", "--out", "joined")
		rows, _ := s.compacted("joined")
		sameRows(t, rows, append(events(3*n, n), events(n, n)...))
	})
	t.Run("failures leave no output", func(t *testing.T) {
		s := s.in(t)
		s.write("cut.parquet", sources["single.parquet"][:1000])
		s.fails(1, "cut.parquet", "compact", "in", "cut.parquet", "--order-by", eventKey, "--out", "failed")
		s.fails(1, "absent", "compact", "absent", "--order-by", eventKey, "--out", "failed")
		s.fails(1, "z*.parquet", "compact", "in/z*.parquet", "--order-by", eventKey, "--out", "failed")
		s.fails(1, "colour", "compact", "in", "--order-by", "colour", "--out", "failed")
		s.fails(2, "out", "compact", "in", "--order-by", eventKey)
		if _, files := s.compacted("failed"); files > 0 {
			t.Errorf("%d files were left", files)
		}
	})
	for name, content := range sources {
		if !bytes.Equal(s.read(name), content) {
			t.Errorf("the source %s was changed", name)
		}
	}
}

func TestCompactOnS3(t *testing.T) {
	t.Parallel()
	server := testminio.Start(t)
	s := newShell(t, server.Env()...)
	store := s3Reader(t, server.Endpoint, server.AccessKey, server.SecretKey)
	if err := store.s3.MakeBucket(t.Context(), "lake", minio.MakeBucketOptions{}); err != nil {
		t.Fatal(err)
	}
	// The last one begins like the folder, but is not in it.
	for i, key := range []string{"in/0.parquet", "in/1.parquet", "input/2.parquet"} {
		file := toParquet(t, events(i*1000, 1000))
		if _, err := store.s3.PutObject(t.Context(), "lake", key, bytes.NewReader(file), int64(len(file)), minio.PutObjectOptions{}); err != nil {
			t.Fatal(err)
		}
	}

	text := gzipped(t, toNDJSON(t, events(5000, 1000)))
	if _, err := store.s3.PutObject(t.Context(), "lake", "text/a/b.ndjson.gz", bytes.NewReader(text), int64(len(text)), minio.PutObjectOptions{}); err != nil {
		t.Fatal(err)
	}
	inside := []string{"compact", "s3://lake/text", "s3://lake/input/**/*.parquet", "--order-by", eventKey,
		"--out", "s3://lake/text/merged", "--s3-endpoint", server.Endpoint}
	s.run(inside...)
	s.fails(1, "--overwrite", inside...)
	s.run(append(inside, "--overwrite")...)
	s.run("compact", "s3://lake/text", "s3://lake/input", "--order-by", eventKey, "--out", "again", "--s3-endpoint", server.Endpoint)
	again, _ := s.compacted("again")
	sameRows(t, again, sorted(append(events(2000, 1000), events(5000, 1000)...)))
	s.run("compact", "s3://lake/text/merged", "--out", "fetched", "--s3-endpoint", server.Endpoint)
	fetched, _ := s.compacted("fetched")
	sameRows(t, fetched, sorted(append(events(2000, 1000), events(5000, 1000)...)))

	// Other rows of the same size take the place of a source.
	swap := []string{"compact", "s3://lake/swap", "--s3-endpoint", server.Endpoint, "--overwrite", "--out"}
	put := func(text string) {
		if _, err := store.s3.PutObject(t.Context(), "lake", "swap/a.csv", strings.NewReader(text), int64(len(text)), minio.PutObjectOptions{}); err != nil {
			t.Fatal(err)
		}
	}
	put("id\n1\n")
	s.run(append(swap, "s3://lake/swap/merged")...)
	put("id\n2\n")
	s.fails(1, "a.csv has changed", append(swap, "refused")...)
	s.fails(1, "only copy", append(swap, "s3://lake/swap/merged")...)
	put("id\n1\n")
	mentions(t, s.run(append(swap, "swapped")...), "1 row")

	for driver, source := range map[string]string{"aws": "s3://lake/in", "minio": "s3://lake/in/*.parquet"} {
		s.run("compact", source, "--order-by", eventKey, "--out", fmt.Sprintf("s3://lake/%s", driver),
			"--s3-endpoint", server.Endpoint, "--s3-driver", driver)
		var rows []event
		for object := range store.s3.ListObjects(t.Context(), "lake", minio.ListObjectsOptions{Prefix: driver + "/"}) {
			if object.Err != nil {
				t.Fatal(object.Err)
			}
			if strings.HasSuffix(object.Key, ".parquet") {
				rows = append(rows, fromParquet(t, store.read(t, "s3://lake/"+object.Key))...)
			}
		}
		sameRows(t, rows, sorted(events(0, 2000)))
	}
}
