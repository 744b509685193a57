package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// awaitCheckpoint waits until a table's folder has a checkpoint that includes a position, and no other. One is written
// in the background after a change, and until its writer has deleted the one before, gc counts that as an orphan.
func awaitCheckpoint(t *testing.T, folder string, position int) {
	t.Helper()
	eventually(t, func() error {
		found, err := os.ReadDir(filepath.Join(folder, "checkpoints"))
		if err == nil && (len(found) != 1 || found[0].Name() < fmt.Sprintf("%012d", position)) {
			return fmt.Errorf("after position %d, the checkpoints are %v", position, found)
		}
		return err
	})
}

func TestVerifyDiscardAndGC(t *testing.T) {
	s, _ := newShell(t).serveAlone()
	s.run("create", "t", "--order-by", "id", "--set", "auto_merge=off")
	for _, row := range []string{`{"id":1}`, `{"id":2}`} {
		s.write("row.ndjson", []byte(row))
		s.run("insert", "t", "row.ndjson")
	}
	urls := strings.Fields(s.run("files", "t"))
	bad := strings.TrimPrefix(urls[0], "file://")
	folder := filepath.Dir(filepath.Dir(bad))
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
	type changed struct{ Position int }
	discarded := runJSON[changed](s, "discard", "t", urls[0], "--yes")
	mentions(t, s.run("verify", "t"), "is sound: 1 row")

	awaitCheckpoint(t, folder, discarded.Position)
	mentions(t, s.run("gc", "t"), "0 orphans", "retention", "--now")
	mentions(t, s.run("gc", "t", "--now", "--dry-run"), orphan, "Would delete", "1 orphan")
	altered := runJSON[changed](s, "alter", "t", "--set", "retention=0s")
	s.run("settle", "t")
	awaitCheckpoint(t, folder, altered.Position)
	result := runJSON[struct {
		Orphans struct{ Objects int }
		Kept    []struct{ Detail string }
	}](s, "gc", "t", "--now")
	left, err := filepath.Glob(filepath.Join(filepath.Dir(bad), "*"))
	if err != nil || result.Orphans.Objects != 1 || len(result.Kept) > 0 || "file://"+strings.Join(left, " ") != strings.TrimSpace(s.run("files", "t")) {
		t.Fatalf("gc gave %+v, and left %q: %v", result, left, err)
	}
}
