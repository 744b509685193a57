package materializer

import (
	"errors"
	"hash/crc32"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const contents = "the bytes of an object"

var (
	volatile = &parts.Part{
		Name: parts.Name{Partition: "all", Range: parts.Range{Min: 1, Max: 4}, Level: 1}, Added: 7, Time: time.Unix(1e9, 0), Merge: &parts.Merge{},
	}
	written = parts.Manifest{
		Objects: []parts.Object{
			{Key: "0.parquet", Size: parts.Size{Rows: 3, Bytes: int64(len(contents))}, Checksum: crc32.Checksum([]byte(contents), crc32.MakeTable(crc32.Castagnoli))},
			{Key: "data/carried.parquet", Size: parts.Size{Rows: 5, Bytes: 1000}},
		},
		Carried: []string{"data/carried.parquet"},
	}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The steps of a merge, after any of which it may crash.
const (
	madeFolder = iota
	started
	completed
	ended
)

// crashAfter leaves the folder of a merge as it is after a step.
func crashAfter(t *testing.T, step int, dir string, part *parts.Part) {
	t.Helper()
	must(t, os.MkdirAll(dir, 0o750))
	if step == madeFolder {
		return
	}
	l, err := begin(dir, part)
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, "0.parquet"), []byte(contents), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, scratchDir, "spill"), nil, 0o600))
	if step >= completed {
		must(t, l.complete(written))
	}
	if step == ended {
		must(t, l.end())
	}
}

// restart opens a table's folder. Loading needs nothing of the log but the table's id, which is empty here.
func restart(folder string) (*Materializer, error) {
	d := &Disk{dir: folder, changed: make(chan struct{})}
	return d.Open(Config{Self: "r", Log: new(oplog.Log), Logger: slog.New(slog.DiscardHandler)})
}

func filesIn(t *testing.T, dir string) (names []string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func TestARestartAdoptsOnlyWhatIsComplete(t *testing.T) {
	cut := func(name string) func(string) error {
		return func(dir string) error { return os.Truncate(filepath.Join(dir, name), 10) }
	}
	for name, c := range map[string]struct {
		step    int
		spoil   func(dir string) error
		adopted bool
	}{
		"nothing written":  {step: madeFolder},
		"started":          {step: started},
		"all data written": {step: completed, adopted: true},
		"ended":            {step: ended, adopted: true},
		"torn journal":     {step: completed, spoil: cut(journalFile)},
		"torn manifest":    {step: ended, spoil: cut(partFile)},
		"short object":     {step: ended, spoil: cut("0.parquet")},
		"missing object":   {step: completed, spoil: func(dir string) error { return os.Remove(filepath.Join(dir, "0.parquet")) }},
	} {
		t.Run(name, func(t *testing.T) {
			folder := t.TempDir()
			dir := filepath.Join(folder, "merge")
			if crashAfter(t, c.step, dir, volatile); c.spoil != nil {
				must(t, c.spoil(dir))
			}
			m, err := restart(folder)
			must(t, err)
			manifest, _, _, ok := m.Acquire(volatile)
			if ok != c.adopted {
				t.Fatalf("adopted is %t, want %t", ok, c.adopted)
			}
			if !ok {
				if left := filesIn(t, folder); left != nil || m.disk.used != 0 {
					t.Fatalf("%q is left, and %d bytes are counted", left, m.disk.used)
				}
				return
			}
			must(t, check(t.Context(), dir, manifest))
			if parts.Total(manifest.Objects) != parts.Total(written.Objects) || !slices.Equal(manifest.Carried, written.Carried) {
				t.Errorf("the manifest is %+v, want %+v", manifest, written)
			}
			if left := filesIn(t, dir); !slices.Equal(left, []string{"0.parquet", partFile}) || m.disk.used != int64(len(contents)) {
				t.Errorf("the folder has %q, and %d bytes are counted", left, m.disk.used)
			}
		})
	}
}

func TestNoFlippedBitChangesWhatAPartHolds(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "merge")
	crashAfter(t, ended, dir, volatile)
	want, err := load(dir)
	must(t, err)
	data, err := os.ReadFile(filepath.Join(dir, partFile))
	must(t, err)
	for bit := range 8 * len(data) {
		flipped := slices.Clone(data)
		flipped[bit/8] ^= 1 << (bit % 8)
		must(t, os.WriteFile(filepath.Join(dir, partFile), flipped, 0o600))
		if got, err := load(dir); err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("%s was taken for %+v", flipped, got.journal)
		}
	}
}

func TestANewerFormatIsRefusedAndKept(t *testing.T) {
	for _, name := range []string{journalFile, partFile} {
		folder := t.TempDir()
		path := filepath.Join(folder, "merge", name)
		must(t, os.Mkdir(filepath.Dir(path), 0o750))
		must(t, os.WriteFile(path, []byte(`{"format":2,"added":"in another form"}`), 0o600))
		if _, err := restart(folder); !errors.Is(err, fault.TooNew) || !strings.Contains(err.Error(), "upgrade Sinter") {
			t.Errorf("with a newer %s the error is %v", name, err)
		}
		_, err := os.Stat(path)
		must(t, err)
	}
}

func TestBytesAreNotTakenForAnotherPartOfTheSameName(t *testing.T) {
	folder, later, rebuilt := t.TempDir(), *volatile, *volatile
	later.Added++
	rebuilt.Added, rebuilt.Time = later.Added, later.Time.Add(time.Hour)
	crashAfter(t, ended, filepath.Join(folder, "a"), &later)
	crashAfter(t, ended, filepath.Join(folder, "b"), volatile)
	m, err := restart(folder)
	must(t, err)
	for p, want := range map[*parts.Part]bool{volatile: false, &later: true, &rebuilt: false} {
		if _, _, _, ok := m.Acquire(p); ok != want {
			t.Errorf("the part added at %d on %s: found is %t, want %t", p.Added, p.Time, ok, want)
		}
	}
}

func TestAStalePartStaysUntilItsLastReaderIsDone(t *testing.T) {
	folder := t.TempDir()
	crashAfter(t, ended, filepath.Join(folder, "merge"), volatile)
	m, err := restart(folder)
	must(t, err)
	manifest, dir, release, _ := m.Acquire(volatile)
	lacking := parts.NewView(parts.Empty(), "r", nil)
	if lingering := m.Reconcile(t.Context(), lacking); !lingering || len(m.Copies()) > 0 {
		t.Fatalf("lingering is %t, with the copies %v", lingering, m.Copies())
	}
	must(t, check(t.Context(), dir, manifest))
	release(nil)
	if lingering := m.Reconcile(t.Context(), lacking); lingering || filesIn(t, folder) != nil || m.disk.used != 0 {
		t.Fatalf("lingering is %t, with %q left and %d bytes counted", lingering, filesIn(t, folder), m.disk.used)
	}
}
