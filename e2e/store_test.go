package e2e

import (
	"io"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// objectReader reads objects by their URL, without Sinter. Its zero value reads only file:// URLs.
type objectReader struct{ s3 *minio.Client }

func s3Reader(t *testing.T, endpoint, accessKey, secretKey string) objectReader {
	t.Helper()
	client, err := minio.New(strings.TrimPrefix(endpoint, "http://"), &minio.Options{
		Creds: credentials.NewStaticV4(accessKey, secretKey, ""), Region: "us-east-1",
	})
	if err != nil {
		t.Fatal(err)
	}
	return objectReader{client}
}

func (r objectReader) read(t *testing.T, object string) []byte {
	t.Helper()
	u, err := url.Parse(object)
	if err != nil {
		t.Fatal(err)
	}
	var body io.ReadCloser
	switch {
	case u.Scheme == "file":
		body, err = os.Open(u.Path)
	case u.Scheme == "s3" && r.s3 != nil:
		body, err = r.s3.GetObject(t.Context(), u.Host, strings.TrimPrefix(u.Path, "/"), minio.GetObjectOptions{})
	default:
		t.Fatalf("%s is not in the store", object)
	}
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = body.Close() }()
	content, err := io.ReadAll(body)
	if err != nil {
		t.Fatalf("reading %s: %v", object, err)
	}
	return content
}

// checkSettled requires that every part is a normal, sorted run, that `files` lists exactly their objects, and that
// another Parquet reader finds the wanted rows in them.
func (s shell) checkSettled(table string, store objectReader, want []event) []part {
	t := s.t
	t.Helper()
	parts := runJSON[[]part](s, "parts", table)
	var all []event
	var objects []string
	for _, p := range parts {
		var run []event
		size := 0
		for _, o := range p.Objects {
			file := store.read(t, o.URL)
			rows := fromParquet(t, file)
			if len(rows) != o.Rows || len(file) != o.Bytes {
				t.Errorf("%s has %d rows in %d bytes, but is listed as %+v", o.URL, len(rows), len(file), o)
			}
			run, objects, size = append(run, rows...), append(objects, o.URL), size+len(file)
		}
		if p.State != "normal" || p.Rows != len(run) || p.Bytes != size {
			t.Errorf("want a normal part of %d rows in %d bytes, got %+v", len(run), size, p)
		}
		if !slices.IsSortedFunc(run, compareKeys) {
			t.Errorf("part %s is not in key order", p.Name)
		}
		all = append(all, run...)
	}
	sameRows(t, sorted(all), sorted(want))

	listed := strings.Split(strings.TrimSuffix(s.run("files", table), "\n"), "\n")
	slices.Sort(listed)
	slices.Sort(objects)
	if !slices.Equal(listed, objects) {
		t.Errorf("`files` lists %q, but the parts have %q", listed, objects)
	}
	s.run("verify", table)
	return parts
}
