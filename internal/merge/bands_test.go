package merge

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

// wideTable returns batches whose keys interleave. Each key comes three times in each, and size gives its strings' length.
func wideTable(columns, inputs, rows int, size func(key int) int) (table, []*schema.Batch) {
	s := schema.Schema{{Name: "id", Type: schema.Type{Kind: schema.Int64}}}
	for len(s) < columns {
		s = append(s, schema.Field{Name: fmt.Sprint("c", len(s)), Type: schema.Type{Kind: schema.String}})
	}
	s = s.WithIDs()
	batches := make([]*schema.Batch, inputs)
	for i := range batches {
		b := schema.NewBatch(s)
		for ; b.Rows < rows; b.Rows++ {
			b.Vectors[0].Append(binary.LittleEndian.AppendUint64(nil, uint64(b.Rows/3)), 0)
			for c := 1; c < columns; c++ {
				b.Vectors[c].Append(fmt.Appendf(nil, "%0*d", size(b.Rows/3), (b.Rows*inputs+i)*columns+c), 0)
			}
		}
		batches[i] = b
	}
	return table{schema: s, key: byID}, batches
}

// compactWide checks a compaction, and returns its objects and the temporary files that it had when it began to write.
func compactWide(t *testing.T, tb table, batches []*schema.Batch, limits Limits) (objects, temporary int) {
	var files folder
	var reported int64
	limits.TempDir = t.TempDir()
	job := CompactJob{Key: tb.key, Codec: object.None, ObjectSize: 2 << 20, Limits: limits, Progress: func(done, _ int64) { reported = done }}
	job.Create = func(n int) (io.WriteCloser, error) {
		names, err := filepath.Glob(filepath.Join(limits.TempDir, "*", "*"))
		if must(t, err); n == 0 {
			temporary = len(names)
		}
		return files.create(n)
	}
	for _, b := range batches {
		job.Sources = append(job.Sources, writeObject(t, object.WriteOptions{Schema: tb.schema, Key: tb.key, Codec: object.None}, b).Source)
	}
	outputs, err := Compact(t.Context(), job)
	must(t, err)
	want := objecttest.Sorted(objecttest.Concat(tb.schema, batches...), tb.key)
	same(t, tb.result(t, outputs, files, nil), want)
	if left, err := os.ReadDir(limits.TempDir); err != nil || len(left) > 0 || reported != int64(want.Rows) {
		t.Errorf("%d rows were reported, and %v is left: %v", reported, left, err)
	}
	return len(outputs), temporary
}

func TestAWideTableIsMergedInBands(t *testing.T) {
	tb, batches := wideTable(129, 12, 300, func(int) int { return 8 })
	// Merging some lanes first would leave one or two files.
	if objects, temporary := compactWide(t, tb, batches, Limits{Memory: 16 << 20}); objects < 2 || temporary < 3 {
		t.Errorf("got %d objects from %d temporary files", objects, temporary)
	}
}

func TestUnevenRowsAreNotMergedInBands(t *testing.T) {
	for long, bands := range map[int]int{8: 2, 5000: 0} {
		tb, batches := wideTable(3, 3, 900, func(key int) int {
			if key/10 == 20 {
				return long
			}
			return 8
		})
		limits := Limits{sizes: sizes{bandLeaves: 1, Sizes: object.Sizes{GroupBytes: 20_000}}}
		if _, temporary := compactWide(t, tb, batches, limits); temporary != bands {
			t.Errorf("with strings of %d bytes there were %d bands, want %d", long, temporary, bands)
		}
	}
}
