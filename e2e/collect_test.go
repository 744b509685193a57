package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestVerifyDiscardAndGC(t *testing.T) {
	s, _ := newShell(t).serveAlone()
	s.run("create", "t", "--order-by", "id", "--set", "auto_merge=off")
	for _, row := range []string{`{"id":1}`, `{"id":2}`} {
		s.write("row.ndjson", []byte(row))
		s.run("insert", "t", "row.ndjson")
	}
	urls := strings.Fields(s.run("files", "t"))
	bad := strings.TrimPrefix(urls[0], "file://")
	orphan := filepath.Join(filepath.Dir(bad), "000000000002-aaaaaaaaaaaaaaaa.parquet")
	if err := os.Rename(bad, orphan); err != nil {
		t.Fatal(err)
	}

	s.fails(1, urls[0], "scan", "t")
	s.fails(1, urls[0], "merge", "t")
	_, advice := s.exec(1, "", "verify", "t")
	mentions(t, advice, urls[0], "missing", "sinter discard t")
	s.fails(2, "--yes", "discard", "t", urls[0])
	s.fails(1, "is sound", "discard", "t", urls[1], "--yes")
	s.run("discard", "t", urls[0], "--yes")
	mentions(t, s.run("verify", "t"), "is sound: 1 row")

	mentions(t, s.run("gc", "t"), "0 orphans", "retention", "--now")
	mentions(t, s.run("gc", "t", "--now", "--dry-run"), orphan, "Would delete", "1 orphan")
	s.run("alter", "t", "--set", "retention=0s")
	s.run("settle", "t")
	result := runJSON[struct {
		Orphans struct{ Objects int }
		Kept    []struct{ Detail string }
	}](s, "gc", "t", "--now")
	left, err := filepath.Glob(filepath.Join(filepath.Dir(bad), "*"))
	if err != nil || result.Orphans.Objects != 1 || len(result.Kept) > 0 || "file://"+strings.Join(left, " ") != strings.TrimSpace(s.run("files", "t")) {
		t.Fatalf("gc gave %+v, and left %q: %v", result, left, err)
	}
}
