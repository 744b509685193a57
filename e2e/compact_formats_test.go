package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func (s shell) wantFiles(dir string, want ...string) {
	s.t.Helper()
	entries, _ := os.ReadDir(s.path(dir)) // a missing folder has none
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("%s has %q, want %q", dir, got, want)
	}
}

func TestCompactAgreesOnTypes(t *testing.T) {
	t.Parallel()
	s, _ := newShell(t).serveAlone()
	s.write("in/a.csv", []byte("id,price,n,at\n10,1,,2026-01-01\n"))
	s.write("in/b.tsv.gz", gzipped(t, "n\tid\tprice\tat\n7\t9\t2.5\t2026-01-02T03:00:00\n"))
	s.write("in/c.json", []byte(`[{"id":1,"o":{"x":1}}]`))
	s.write("in/d.ndjson", []byte(`{"id":2,"o":{"y":"z"}}`))
	s.write("in/empty.csv", nil)
	s.run("compact", "in", "--order-by", "id", "--out", "out")
	mentions(t, s.run("insert", "t", "out", "--create", "--unordered"), "id int64, price float64, n int64, at timestamp(us), o struct<x int64, y string>")
	s.wantCSV("id,price,n 1,, 2,, 9,2.5,7 10,1,", "t", "--columns", "id,price,n")

	s.write("odd.csv", []byte("id,price\n3,n/a\n"))
	s.fails(1, "int64 in in/a.csv, but as string in odd.csv", "compact", "in/a.csv", "odd.csv", "--out", "failed")
	s.fails(1, `odd.csv line 2, column "price"`, "compact", "out", "odd.csv", "--out", "failed")
	s.fails(2, "means nothing to compact", "compact", "in", "--out", "failed", "--set", "retention=1h")
	s.wantFiles("failed")
	s.run("compact", "out", "odd.csv", "--out", "nulls", "--null", "n/a")
	s.run("compact", "in/a.csv", "odd.csv", "--out", "texts", "--columns", "price string")
}

func TestCompactIntoItsSourceFolder(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.write("in/a.parquet", toParquet(t, events(0, 20_000)))
	args := []string{"compact", "in", "--order-by", eventKey, "--out", "in/merged"}
	s.run(append(args, "--set", "target_object_size=64KiB")...)
	s.fails(1, "--overwrite", args...)
	s.fails(1, "is in --out", "compact", "in/merged", "--out", "in/merged", "--overwrite")
	s.fails(1, "a.parquet", "compact", "in", "--out", "in", "--overwrite")
	s.fails(1, "colour", "compact", "in", "--order-by", "colour", "--out", "in/merged", "--overwrite")
	rows, files := s.compacted("in/merged")
	if sameRows(t, rows, sorted(events(0, 20_000))); files < 2 {
		t.Fatal("the first run made only one object")
	}

	s.write("in/b.parquet", toParquet(t, events(20_000, 10)))
	s.run(append(args, "--overwrite")...)
	rows, _ = s.compacted("in/merged")
	sameRows(t, rows, sorted(events(0, 20_010)))
	s.wantFiles("in/merged", "_sinter_sources.json", "part-00000.parquet")
	s.fails(1, "only copy", "compact", "in/b.parquet", "--out", "in/merged", "--overwrite")
}

func TestCompactTakesEachRowOnceAmongEarlierResults(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	remove := func(name string) {
		if err := os.RemoveAll(s.path(name)); err != nil {
			t.Fatal(err)
		}
	}
	compact := func(from, out string, rows int) {
		t.Helper()
		s.run("compact", from, "--order-by", eventKey, "--out", out)
		got, _ := s.compacted(out)
		sameRows(t, got, sorted(events(0, rows)))
	}
	s.write("old/a.parquet", toParquet(t, events(0, 10)))
	s.write("old/b.parquet", toParquet(t, events(10, 10)))
	compact("old", "old/first", 20)
	if err := os.Rename(s.path("old"), s.path("in")); err != nil {
		t.Fatal(err)
	}
	s.write("in/c.parquet", toParquet(t, events(20, 10)))
	compact("in", "in/second", 30)
	compact("in/**/*.parquet", "outside", 30)

	remove("in/a.parquet")
	s.fails(1, "count twice", "compact", "in", "--out", "refused")
	remove("in/b.parquet")
	remove("in/c.parquet")
	s.fails(1, "count twice", "compact", "in", "--out", "refused")
	// The results are now the only copy of their rows.
	remove("in/first")
	s.write("in/d.parquet", toParquet(t, events(30, 10)))
	compact("in", "in/third", 40)
	compact("in", "in/fourth", 40)

	s.write("in/third/_sinter_sources.json", []byte(`{"format":2}`))
	s.fails(1, "upgrade", "compact", "in", "--out", "refused")
	s.write("in/third/_sinter_sources.json", []byte(`{"form`))
	s.fails(1, "damaged", "compact", "in", "--out", "refused")
}

func TestCompactAfterACrash(t *testing.T) {
	t.Parallel()
	s := newShell(t, "TMPDIR="+t.TempDir())
	s.write("a.parquet", toParquet(t, events(0, 20_000)))

	// This one waits for its standard input until it is killed.
	killed := s.command(t.Context(), "compact", "-", "--out", "out")
	if _, err := killed.StdinPipe(); err != nil || killed.Start() != nil {
		t.Fatal("cannot start compact:", err)
	}
	eventually(t, func() error { _, err := os.Stat(s.path("out/.sinter-compact")); return err })
	s.fails(1, "another compact", "compact", "a.parquet", "--out", "out")
	_, _ = killed.Process.Kill(), killed.Wait()
	s.run("compact", "a.parquet", "--out", "out")
	s.wantFiles("out", "part-00000.parquet")

	// A folder in the way stops the next run between two of its results, as a crash might.
	s.write("out/part-00001.parquet/obstacle", nil)
	again := []string{"compact", "a.parquet", "--order-by", eventKey, "--out", "out", "--set", "target_object_size=64KiB"}
	s.fails(1, "part-00001.parquet", append(again, "--overwrite")...)
	if !strings.Contains(string(s.read("out/INCOMPLETE.parquet")), "did not finish") {
		t.Error("the folder is not marked")
	}
	s.fails(1, "INCOMPLETE.parquet", "compact", "out", "--out", "next")
	s.fails(1, "did not finish", again...)
	if err := os.RemoveAll(s.path("out/part-00001.parquet")); err != nil {
		t.Fatal(err)
	}
	s.run(append(again, "--overwrite")...)
	rows, _ := s.compacted("out")
	sameRows(t, rows, sorted(events(0, 20_000)))
}
