package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
)

func testDuck(t *testing.T) *duck {
	t.Helper()
	d, err := openDuck(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.close)
	return d
}

// writeFiles writes a file for each list of (k, v) rows, into a new folder.
func writeFiles(t *testing.T, d *duck, rows ...string) []string {
	t.Helper()
	dir := t.TempDir()
	var files []string
	for i, values := range rows {
		files = append(files, filepath.Join(dir, fmt.Sprintf("%d.parquet", i)))
		if err := d.exec(t.Context(), copyTo("FROM (VALUES "+values+") t(k, v)", files[i])); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

func wantFault(t *testing.T, err error, fault string) {
	t.Helper()
	if (err == nil) != (fault == "") || err != nil && !strings.Contains(err.Error(), fault) {
		t.Errorf("got %v, want a fault of %q", err, fault)
	}
}

func TestCheckCompactedFindsEachPlantedFault(t *testing.T) {
	d := testDuck(t)
	want, err := d.digest(t.Context(), readParquet(writeFiles(t, d, "(2,'c'), (NULL,'d'), (1,'a'), (2,'b')")...))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		name, fault string
		files       []string
	}{
		{"right", "", []string{"(1,'a')", "(2,'b'), (2,'c'), (NULL,'d')"}},
		{"missing row", "3 rows, want 4", []string{"(1,'a'), (2,'b'), (NULL,'d')"}},
		{"doubled row", "5 rows, want 4", []string{"(1,'a'), (1,'a'), (2,'b'), (2,'c'), (NULL,'d')"}},
		{"one doubled for one missing", "values differ", []string{"(1,'a'), (2,'b'), (2,'b'), (NULL,'d')"}},
		{"values swapped between rows", "values differ", []string{"(1,'b'), (2,'a'), (2,'c'), (NULL,'d')"}},
		{"another type", "BIGINT", []string{"(1::BIGINT,'a'), (2,'b'), (2,'c'), (NULL,'d')"}},
		{"misordered row", "out of key order", []string{"(2,'b'), (1,'a'), (2,'c'), (NULL,'d')"}},
		{"null first", "out of key order", []string{"(NULL,'d'), (1,'a'), (2,'b'), (2,'c')"}},
		{"misordered names", "not all above", []string{"(2,'b'), (2,'c'), (NULL,'d')", "(1,'a')"}},
		{"a key in two files", "not all above", []string{"(1,'a'), (2,'b')", "(2,'c'), (NULL,'d')"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := filepath.Dir(writeFiles(t, d, c.files...)[0])
			wantFault(t, d.checkCompacted(t.Context(), dir, key{"k"}, want), c.fault)
		})
	}
	wantFault(t, d.checkCompacted(t.Context(), t.TempDir(), key{"k"}, want), "no Parquet files")
}

func TestCheckValuesFindsEachPlantedFault(t *testing.T) {
	d := testDuck(t)
	want := writeFiles(t, d, "('-0'::DOUBLE, [1]), ('nan', [])")
	for _, c := range []struct {
		name, rows string
		ordered    bool
		fault      string
	}{
		{"right", "('-0'::DOUBLE, [1]), ('nan', [])", true, ""},
		{"any order", "('nan'::DOUBLE, []), ('-0', [1])", false, ""},
		{"another order", "('nan'::DOUBLE, []), ('-0', [1])", true, "2 rows are missing"},
		{"sign of zero", "('0'::DOUBLE, [1]), ('nan', [])", false, "1 rows are missing"},
		{"null for empty", "('-0'::DOUBLE, [1]), ('nan', NULL)", false, "1 rows are missing"},
		{"doubled row", "('-0'::DOUBLE, [1]), ('nan', []), ('nan', [])", false, "1 should not be there"},
	} {
		t.Run(c.name, func(t *testing.T) {
			wantFault(t, d.checkValues(t.Context(), writeFiles(t, d, c.rows), want, c.ordered), c.fault)
		})
	}
}

func TestCheckIDsFindsEachPlantedFault(t *testing.T) {
	acknowledged := []bool{true, false}
	for ids, fault := range map[string]string{
		"id 1 0":     "",
		"id 3 1 0 2": "",
		"id 0":       "batch 0 has 1 of its 2 rows",
		"id 2 3":     "batch 0 has 0 of its 2 rows",
		"id 0 1 2":   "batch 1 has 1 of its 2 rows",
		"id 0 1 1":   "id 1 came twice",
		"id 0 1 4":   "never sent",
	} {
		wantFault(t, checkIDs(strings.NewReader(strings.ReplaceAll(ids, " ", "\n")), acknowledged, 2), fault)
	}
	broken := io.MultiReader(strings.NewReader("id\n0\n1\n1"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if err := checkIDs(broken, acknowledged, 2); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a scan that broke off within a line gave %v", err)
	}
}

func TestOnlyAWrongResultFailsTheRun(t *testing.T) {
	var out strings.Builder
	r := reportTo(&out)
	r.atMost("slow", "%.1f", 3, 2)
	r.atLeast("fast", "%.1f", 3, 2)
	wantFault(t, r.finish(), "")
	if !strings.Contains(out.String(), "1 of 2 targets met") {
		t.Errorf("the report is:\n%s", &out)
	}
	r.check("rows", errors.New("one is missing"))
	wantFault(t, r.finish(), "1 results are wrong")
}
