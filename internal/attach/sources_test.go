package attach

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/objstore"
)

func TestPatternsFindParquetFilesAtAnyDepth(t *testing.T) {
	dir := t.TempDir()
	for _, name := range strings.Fields("a/1.parquet a/b/2.parquet a/b/c/3.PQ a/b/c/4.parquet a/b/5.csv a/_tmp/6.parquet ab/7.parquet") {
		path := filepath.Join(dir, name)
		if os.MkdirAll(filepath.Dir(path), 0o750) != nil || os.WriteFile(path, []byte("x"), 0o600) != nil {
			t.Fatalf("cannot write %s", path)
		}
	}
	own, err := objstore.Open(t.Context(), objstore.Config{URL: "file://" + t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	sources, err := OpenSources(t.Context(), own, objstore.Config{}, []string{"file://" + dir})
	if err != nil {
		t.Fatal(err)
	}
	for pattern, want := range map[string]string{
		"":               "a/1.parquet a/b/2.parquet a/b/c/3.PQ a/b/c/4.parquet ab/7.parquet",
		"a":              "a/1.parquet a/b/2.parquet a/b/c/3.PQ a/b/c/4.parquet",
		"a/**/*.parquet": "a/1.parquet a/b/2.parquet a/b/c/4.parquet",
		"**/c":           "a/b/c/3.PQ a/b/c/4.parquet",
		"a/*/*":          "a/b/2.parquet a/b/c/3.PQ a/b/c/4.parquet",
		"a/_tmp":         "a/_tmp/6.parquet",
		"a/b/5.csv":      "a/b/5.csv",
	} {
		files, err := sources.find(t.Context(), "file://"+dir+"/"+pattern)
		var keys []string
		for _, f := range files {
			keys = append(keys, f.Key)
		}
		if got := strings.Join(keys, " "); err != nil || got != want {
			t.Errorf("%q finds %q (%v), want %q", pattern, got, err, want)
		}
	}
}
