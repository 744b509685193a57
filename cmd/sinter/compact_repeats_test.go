package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// compactTree is a working folder in which d/a.csv, of two rows, has been compacted into d/m1.
type compactTree struct{ *testing.T }

func newCompactTree(t *testing.T) compactTree {
	t.Chdir(t.TempDir())
	d := compactTree{t}
	d.write("d/a.csv", "id\n1\n2\n")
	d.gives("d --out d/m1", "2 rows")
	return d
}

func (d compactTree) must(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}

func (d compactTree) write(name, text string) {
	d.Helper()
	d.must(os.MkdirAll(filepath.Dir(name), 0o777))
	d.must(os.WriteFile(name, []byte(text), 0o666))
}

func (d compactTree) read(name string) string {
	d.Helper()
	data, err := os.ReadFile(name)
	d.must(err)
	return string(data)
}

func (d compactTree) ends(code int, args, want string) {
	d.Helper()
	var out bytes.Buffer
	if got := run(d.Context(), strings.Fields("compact --order-by id "+args), nil, &out, &out); got != code || !strings.Contains(out.String(), want) {
		d.Fatalf("compact %s: exit %d, want %d and %q:\n%s", args, got, code, want, &out)
	}
}

func (d compactTree) gives(args, rows string) { d.Helper(); d.ends(0, args, ", "+rows+")") }

// refuses also checks that the first results are as they were.
func (d compactTree) refuses(args, cause string) {
	d.Helper()
	before := d.read(firstResult)
	if d.ends(1, args, cause); d.read(firstResult) != before {
		d.Fatalf("compact %s changed the earlier results", args)
	}
}

const firstResult = "d/m1/part-00000.parquet"

func TestCompactNoticesASourceOfTheSameSizeAndTime(t *testing.T) {
	d := newCompactTree(t)
	info, err := os.Stat("d/a.csv")
	d.must(err)
	d.write("d/a.csv", "id\n3\n4\n")
	d.must(os.Chtimes("d/a.csv", info.ModTime(), info.ModTime()))
	d.refuses("d --out o", "a.csv has changed")
	d.refuses("d --out d/m1 --overwrite", "a.csv has changed")
	d.must(os.Remove("d/m1/" + originFile))
	d.gives("d --out o", "4 rows")
}

func TestCompactReadsOneOfResultsMadeFromEachOther(t *testing.T) {
	for name, flags := range map[string]string{"same bytes": "", "other bytes": " --set compression=snappy"} {
		t.Run(name, func(t *testing.T) {
			d := newCompactTree(t)
			d.must(os.Remove("d/a.csv"))
			d.gives("d --out d/m2", "2 rows")
			d.must(os.Remove(firstResult))
			d.gives("d --out d/m1"+flags, "2 rows")
			d.write("d/c.csv", "id\n9\n")
			d.gives("d --out o", "3 rows")
		})
	}
}

func TestCompactKeepsTheOnlyCopy(t *testing.T) {
	d := newCompactTree(t)
	d.write("d/b.csv", "id\n3\n")
	d.gives("d --out d/m1 --overwrite", "3 rows")
	d.must(os.Remove("d/a.csv"))
	for _, source := range []string{"d", "d/*.csv", "d/**/*.csv", "d/b.csv"} {
		d.refuses(source+" --out d/m1 --overwrite", "a.csv, which is not among the sources")
	}
	d.must(os.Remove("d/m1/" + originFile))
	d.refuses("d --out d/m1 --overwrite", "only copy")
}

func TestCompactNoticesOtherResults(t *testing.T) {
	for name, cause := range map[string]string{firstResult: "has changed", "d/m1/part-00001.parquet": "put among them"} {
		d := newCompactTree(t)
		d.write("other.csv", "id\n3\n4\n")
		d.gives("other.csv --out other", "2 rows")
		d.must(os.Rename("other/part-00000.parquet", name))
		d.refuses("d --out o", cause)
		d.refuses("d --out d/m1 --overwrite", cause)
	}
}

func TestCompactKnowsACopiedFolder(t *testing.T) {
	d := newCompactTree(t)
	d.write("d/é 'b'.csv", "id\n3\n")
	d.gives("d --out d/m2", "3 rows")
	d.must(os.CopyFS("copy", os.DirFS("d")))
	d.must(os.RemoveAll("d"))
	d.gives("copy --out o", "3 rows")
	d.gives("copy --out copy/m1 --overwrite", "3 rows")
}

func TestCompactResumesAmongItsSources(t *testing.T) {
	d := newCompactTree(t)
	d.write("d/b.csv", "id\n3\n")
	d.write("d/m1/"+incompleteMarker, incompleteText)
	d.write(firstResult, "one that the list does not have")
	d.refuses("d --out o", "parquet")
	d.refuses("d/b.csv --out d/m1 --overwrite", "only copy")
	d.gives("d --out d/m1 --overwrite", "3 rows")
}

func TestCompactRefusesABadOrigin(t *testing.T) {
	d := newCompactTree(t)
	good := d.read("d/m1/" + originFile)
	for text, cause := range map[string]string{
		"": "damaged", "null": "damaged", "{}": "damaged", good[:len(good)/2]: "damaged", good + "x": "damaged",
		strings.Replace(good, "a.csv", "b.csv", 1):           "damaged",
		strings.Replace(good, `"sources"`, `"sourcez"`, 1):   "damaged",
		strings.Replace(good, `"format":1`, `"format":0`, 1): "damaged",
		`{"sources":[1],"format":2}`:                         "upgrade",
	} {
		d.write("d/m1/"+originFile, text)
		d.refuses("d --out o", cause)
		d.refuses("d --out d/m1 --overwrite", cause)
	}
}
