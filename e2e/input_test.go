package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
)

func gzipped(t *testing.T, text string) []byte {
	t.Helper()
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// wantCSV runs a scan, and compares its lines, the header among them.
func (s shell) wantCSV(want string, args ...string) {
	s.t.Helper()
	out := s.run(append([]string{"scan", "--format", "csv"}, args...)...)
	if got := strings.Join(strings.Fields(out), " "); got != want {
		s.t.Errorf("scan %q gave %q, want %q", args, got, want)
	}
}

func testFormats(t *testing.T, s shell) {
	want := s.fill("formats", 2)
	for i, name := range []string{"f.parquet", "f.csv", "f.tsv", "f.ndjson", "f.arrow", "f.csv.gz", "f.jsonl.zst", "f.parquet.gz"} {
		s.run("scan", "formats", "--out", name)
		table := fmt.Sprint("formats", i)
		s.run("insert", table, name, "--create", "--order-by", eventKey)
		sameRows(t, s.scan(table), want)
		s.exec(0, string(s.read(name)), "insert", table+"-piped", "-", "--create", "--order-by", eventKey)
		sameRows(t, s.scan(table+"-piped"), want)
		s.run("compact", name, "--order-by", eventKey, "--out", table, "--columns", "status int32")
		compacted, _ := s.compacted(table)
		sameRows(t, compacted, want)
	}
	if !bytes.HasPrefix(s.read("f.csv.gz"), []byte("\x1f\x8b")) || !bytes.HasPrefix(s.read("f.tsv"), []byte("id\t")) {
		t.Error("a file is not what its name says")
	}
	if err := os.Chmod(s.path("f.csv"), 0o600); err != nil {
		t.Fatal(err)
	}
	s.run("scan", "formats", "--out", "f.csv")
	if info, err := os.Stat(s.path("f.csv")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("a private file was replaced by %v, %v", info, err)
	}
	s.fails(1, "cannot write absent/f.csv", "scan", "formats", "--out", "absent/f.csv")
	s.fails(2, "use a whole number", "scan", "formats", "--limit", "-1")
}

func testFoldersAndGlobs(t *testing.T, s shell) {
	for i, name := range []string{"tree/1.csv", "tree/a/2.csv", "tree/a/b/3.csv", "tree/_temporary/4.csv", "tree/a/.5.csv", "tree/a/6.txt"} {
		s.write(name, fmt.Appendf(nil, "id\n%d\n", i+1))
	}
	for i, c := range [][2]string{{"tree", "id 1 2 3"}, {"tree/*", "id 1 2 3"}, {"tree/**/*.csv", "id 1 2 3"}, {"tree/*/*.txt", "id 6"}, {"tree/**/b", "id 3"}} {
		table := fmt.Sprint("glob", i)
		s.run("insert", table, c[0], "--create", "--order-by", "id")
		s.wantCSV(c[1], table)
	}
	s.fails(1, "no file matches", "insert", "glob0", "tree/**/*.json")
	s.write("bad.csv", []byte("id\n7\nx\n"))
	_, stderr := s.exec(1, "", "insert", "glob4", "tree/1.csv", "bad.csv")
	mentions(t, stderr, "bad.csv", "line 3", "before that: 1 row")
	s.wantCSV("id 1 3", "glob4")
}

func testMisspeltKey(t *testing.T, s shell) {
	s.write("prices.csv", []byte("id,price\n1,n/a\n2,3.5\n"))
	s.fails(1, "the table was not created", "insert", "prices", "prices.csv", "--create", "--order-by", "di")
	s.fails(2, "dmy or mdy", "insert", "prices", "prices.csv", "--create", "--order-by", "price", "--date-order", "ymd")
	mentions(t, s.run("insert", "prices", "prices.csv", "--create", "--order-by", "id"), "id int64, price string")
	s.fails(1, "already exists", "insert", "prices", "prices.csv", "--create", "--order-by", "id", "--partition-by", "price")
}

// piped starts an insert from a pipe that stays open. stop interrupts it, and returns what it said.
func (s shell) piped(args ...string) (pipe io.Writer, stop func() string) {
	var stderr bytes.Buffer
	cmd := s.command(s.t.Context(), args...)
	cmd.Stderr = &stderr
	pipe, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		s.t.Fatal(err)
	}
	return pipe, func() string {
		_, _ = cmd.Process.Signal(os.Interrupt), cmd.Wait()
		if code := cmd.ProcessState.ExitCode(); code != 1 {
			s.t.Errorf("it exited %d: %s", code, &stderr)
		}
		return stderr.String()
	}
}

func testPipes(t *testing.T, s shell) {
	s.run("create", "piped", "--order-by", "id")
	pipe, stop := s.piped("insert", "piped", "-", "--flush-wait", "10ms")
	for i, line := range []string{"id\n1\n", "2\n"} {
		_, _ = io.WriteString(pipe, line)
		eventually(t, func() error {
			if rows := s.run("scan", "piped", "--json"); strings.Count(rows, "\n") != i+1 {
				return fmt.Errorf("the table has %q", rows)
			}
			return nil
		})
	}
	mentions(t, stop(), "interrupted", "2 rows")

	// The write returns only once the command has read past the row, since no pipe holds so much.
	pipe, stop = s.piped("insert", "piped", "-", "--flush-wait", "1h")
	_, _ = io.WriteString(pipe, "{\"id\":3}\n{\"id\":4"+strings.Repeat(" ", 4<<20))
	mentions(t, stop(), "interrupted", "1 row")
	s.wantCSV("id 1 2 3", "piped")
}

func testChanges(t *testing.T, s shell) {
	s.exec(0, "id,p,v\n1,a,10\n2,a,20\n3,a,30\n4,b,40\n5,b,50\n", "insert", "changed", "-", "--create", "--order-by", "id", "--partition-by", "p")
	s.exec(0, `{"id":1,"other":true}`, "delete", "changed", "--keys", "-")
	s.run("delete", "changed", "--where", "v = 50")
	for range 2 {
		s.run("update", "changed", "--set", "v = v + 1", "--where", "id > 2", "--idempotency-key", "once")
	}
	s.run("alter", "changed", "--rename-column", "v=w", "--add-column", "v string")
	s.wantCSV("id,p,w,v 2,a,20, 3,a,31, 4,b,41,", "changed")

	s.fails(2, "--yes", "truncate", "changed")
	s.fails(2, "--partition is empty", "truncate", "changed", "--yes", "--partition", "")
	s.fails(1, "predicate is needed", "delete", "changed", "--where", "")
	s.fails(2, "keys", "delete", "changed")
	s.fails(1, "part of the key", "update", "changed", "--set", "id = 0", "--where", "true")
	s.with("SINTER_PARTITION=a", "SINTER_YES=true").run("truncate", "changed")
	s.run("merge", "changed")
	s.wantCSV("id,p,w,v 4,b,41,", "changed")
	s.wantCSV("id,v 1,10 2,20 3,30 4,40 5,50", "changed", "--at", "2", "--columns", "id,v")
	s.fails(1, "no position 999", "scan", "changed", "--at", "999", "--out", "late.csv")
	if _, err := os.Stat(s.path("late.csv")); err == nil {
		t.Error("a failed scan left a file")
	}
}
