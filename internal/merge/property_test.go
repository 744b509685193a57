package merge

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

// failer is what tests, benchmarks and property checks have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func same(t failer, got, want *schema.Batch) {
	t.Helper()
	if diff := objecttest.Diff(got, want); diff != "" {
		t.Fatalf("%s\nschema: %s", diff, want.Schema)
	}
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

type memoryFile struct {
	bytes.Buffer
	closed bool
}

func (f *memoryFile) Close() error {
	f.closed = true
	return nil
}

// folder takes the new files of a job.
type folder []*memoryFile

func (f *folder) create(n int) (io.WriteCloser, error) {
	if n != len(*f) || n > 0 && !(*f)[n-1].closed {
		return nil, fmt.Errorf("file %d is made out of turn", n)
	}
	*f = append(*f, &memoryFile{})
	return (*f)[n], nil
}

func writeObject(t failer, options object.WriteOptions, b *schema.Batch) Object {
	t.Helper()
	var out bytes.Buffer
	w := options.NewWriter(&out)
	must(t, w.Write(b))
	summary, err := w.Close()
	must(t, err)
	return Object{Source: object.BytesSource("input", out.Bytes()), Rows: summary.Rows, RawBytes: summary.RawBytes, Bounds: summary.Bounds}
}

func contents(t failer, src object.Source) []byte {
	data := make([]byte, src.Size)
	must(t, src.ReadAt(context.Background(), data, 0))
	return data
}

// table is a random schema, key and tuning.
type table struct {
	*rand.Rand
	schema schema.Schema
	key    schema.Key
	codec  object.Codec
	limits Limits
}

func check(t *testing.T, property func(*rapid.T, table)) {
	temp := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		s := objecttest.Schema(r)
		property(t, table{r, s, objecttest.Key(r, s), oneOf(r, object.Zstd, object.Snappy, object.None), Limits{
			Threads: 1 + r.IntN(3), Memory: oneOf[int64](r, 0, 0, 50_000, 4<<20), TempDir: temp,
			sizes: sizes{
				Sizes: object.Sizes{
					PageRows: oneOf(r, 0, 5, 40), PageBytes: oneOf(r, 0, 900), DictionaryBytes: oneOf(r, 0, 100), GroupBytes: oneOf[int64](r, 0, 3000, 20_000),
				},
				blockRows: oneOf(r, 0, 3, 50), streamAbove: oneOf(r, 0, 1), stepRows: oneOf(r, 0, 7, 64), copyRows: oneOf[int64](r, 0, 1, 1, 20),
				bandLeaves: oneOf(r, 0, 0, 1, 3),
			},
		}})
		if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
			t.Fatalf("temporary files are left: %v %v", left, err)
		}
	})
}

// batches returns sorted batches that interleave, or that mostly follow each other in some order.
func (tb table) batches() []*schema.Batch {
	all := objecttest.Sorted(objecttest.Batch(tb.Rand, tb.schema, oneOf(tb.Rand, 0, 3, 60, 400)), tb.key)
	rows := make([][]int, 1+tb.IntN(7))
	owner, stickiness := 0, oneOf(tb.Rand, 1, 10, 80)
	for row := range all.Rows {
		if tb.IntN(stickiness) == 0 {
			owner = tb.IntN(len(rows))
		}
		rows[owner] = append(rows[owner], row)
	}
	batches := make([]*schema.Batch, len(rows))
	for i := range rows {
		batches[i] = objecttest.Rows(all, rows[i])
	}
	return batches
}

func (tb table) writeOptions() object.WriteOptions {
	return object.WriteOptions{Schema: tb.schema, Key: tb.key, Codec: oneOf(tb.Rand, tb.codec, tb.codec, object.LZ4), Sizes: tb.limits.sizes.Sizes}
}

// runs cuts each batch into objects where the key changes.
func (tb table) runs(t failer, batches []*schema.Batch) []Run {
	runs := make([]Run, len(batches))
	for i, b := range batches {
		var rows []int
		for row := range b.Rows {
			if rows = append(rows, row); row == b.Rows-1 || tb.IntN(25) == 0 && objecttest.CompareRows(tb.key, b, row, b, row+1) != 0 {
				o := writeObject(t, tb.writeOptions(), objecttest.Rows(b, rows))
				o.Carry, o.Source.Remote = tb.IntN(2) == 0, tb.IntN(3) == 0
				runs[i], rows = append(runs[i], o), nil
			}
		}
	}
	return runs
}

// result verifies the outputs of a job, and reads them with arrow-go.
func (tb table) result(t failer, outputs []Output, files folder, runs []Run) *schema.Batch {
	t.Helper()
	all := schema.NewBatch(tb.schema)
	for _, o := range outputs {
		var src object.Source
		if o.Carried != nil {
			carried := runs[o.Carried.Run][o.Carried.Object]
			if src = carried.Source; !carried.Carry {
				t.Fatalf("%v was carried without leave", o.Carried)
			}
		} else {
			src = object.BytesSource("output", files[o.File].Bytes())
			must(t, object.Verify(context.Background(), src, tb.schema, tb.key, o.Summary))
		}
		b, err := objecttest.ReadWithArrow(contents(t, src), tb.schema)
		must(t, err)
		if all.Rows > 0 && tb.key != nil && objecttest.CompareRows(tb.key, all, all.Rows-1, b, 0) >= 0 {
			t.Fatalf("outputs share a key at row %d", all.Rows)
		}
		all.AppendRows(b, schema.Span{To: b.Rows})
	}
	return all
}

func TestMergeIsAStableSort(t *testing.T) {
	check(t, func(t *rapid.T, tb table) {
		batches := tb.batches()
		var files folder
		var progress int64
		job := Job{
			Schema: tb.schema, Key: tb.key, Runs: tb.runs(t, batches), Codec: tb.codec, ObjectSize: oneOf[int64](tb.Rand, 0, 500, 5000),
			Limits: tb.limits, Create: files.create, Progress: func(rows int64) { progress += rows },
		}
		outputs, err := Merge(context.Background(), job)
		must(t, err)
		want := objecttest.Sorted(objecttest.Concat(tb.schema, batches...), tb.key)
		if same(t, tb.result(t, outputs, files, job.Runs), want); progress != int64(want.Rows) {
			t.Fatalf("progress came to %d of %d rows", progress, want.Rows)
		}
	})
}

func TestSortIsAStableSort(t *testing.T) {
	check(t, func(t *rapid.T, tb table) {
		batches := make([]*schema.Batch, tb.IntN(4))
		for i := range batches {
			batches[i] = objecttest.Batch(tb.Rand, tb.schema, oneOf(tb.Rand, 0, 10, 500))
		}
		before := objecttest.Concat(tb.schema, batches...)
		file := &memoryFile{}
		summary, err := Sort(context.Background(), file, tb.schema, tb.key, batches, tb.codec, tb.limits.Threads)
		must(t, err)
		same(t, tb.result(t, []Output{{Summary: summary}}, folder{file}, nil), objecttest.Sorted(before, tb.key))
		same(t, objecttest.Concat(tb.schema, batches...), before)
	})
}

func TestCompactIsAStableSort(t *testing.T) {
	check(t, func(t *rapid.T, tb table) {
		batches := tb.batches()
		var files folder
		var done, total int64
		job := CompactJob{
			Codec: tb.codec, ObjectSize: oneOf[int64](tb.Rand, 0, 500, 5000), Limits: tb.limits, Create: files.create,
			Progress: func(d, all int64) { done, total = d, all },
		}
		for i, b := range batches {
			if tb.IntN(3) == 0 {
				b = objecttest.Rows(b, tb.Perm(b.Rows))
			}
			src := writeObject(t, tb.writeOptions(), b).Source // which claims to be sorted in any case
			if b.Rows > 0 && tb.IntN(2) == 0 {
				data, err := objecttest.WriteWithArrow(contents(t, src), []*schema.Batch{b}, func(string, parquet.Type) []parquet.WriterProperty {
					return []parquet.WriterProperty{
						parquet.WithCompression(oneOf(tb.Rand, compress.Codecs.Snappy, compress.Codecs.Uncompressed)), parquet.WithBatchSize(16),
						parquet.WithDataPageSize(oneOf[int64](tb.Rand, 100, 1<<20)), parquet.WithDataPageVersion(oneOf(tb.Rand, parquet.DataPageV1, parquet.DataPageV2)),
					}
				})
				must(t, err)
				src = object.BytesSource("foreign", data)
			}
			src.Remote = tb.IntN(3) == 0
			batches[i], job.Sources = b, append(job.Sources, src)
		}
		if tb.IntN(4) == 0 {
			tb.key = nil
		}
		job.Key = tb.key
		outputs, err := Compact(context.Background(), job)
		must(t, err)
		want := objecttest.Sorted(objecttest.Concat(tb.schema, batches...), tb.key)
		if same(t, tb.result(t, outputs, files, nil), want); done != total || total != int64(want.Rows) || len(outputs) == 0 {
			t.Fatalf("progress came to %d of %d, for %d rows in %d objects", done, total, want.Rows, len(outputs))
		}
	})
}

// between passes values from low to high, or with nulls set only nulls.
type between struct {
	column    int
	of        schema.Type
	low, high []byte
	nulls     bool
}

func (f between) Columns() []int { return []int{f.column} }

func (f between) MayMatch(ranges []schema.Range) bool {
	r := ranges[f.column]
	if f.nulls {
		return !r.NoNulls
	}
	return !r.AllNull && (!r.HasMin || f.of.Compare(r.Min, f.high) <= 0) && (!r.HasMax || f.of.Compare(r.Max, f.low) >= 0)
}

func (f between) Match(vectors []*schema.Vector, rows int, keep []bool) {
	for row, v := 0, vectors[0]; row < rows; row++ {
		if keep[row] = v.IsNull(row) == f.nulls; keep[row] && !f.nulls {
			keep[row] = f.of.Compare(v.Value(row), f.low) >= 0 && f.of.Compare(v.Value(row), f.high) <= 0
		}
	}
}

func scanAll(t failer, q Query) *schema.Batch {
	t.Helper()
	all := schema.NewBatch(q.Schema)
	if q.Columns != nil {
		all = schema.NewBatch(project(q.Schema, q.Columns))
	}
	for b, err := range Scan(context.Background(), q) {
		must(t, err)
		all.AppendRows(b, schema.Span{To: b.Rows})
	}
	return all
}

func TestScanIsAStableSortThenAFilter(t *testing.T) {
	check(t, func(t *rapid.T, tb table) {
		batches := tb.batches()
		q := Query{Schema: tb.schema, Key: tb.key, Runs: tb.runs(t, batches), Limits: tb.limits}
		sorted := objecttest.Sorted(objecttest.Concat(tb.schema, batches...), tb.key)
		for range 4 {
			want := sorted
			if q.Filter = nil; want.Rows > 0 && tb.IntN(5) > 0 {
				column := tb.schema.Index(oneOf(tb.Rand, tb.key, objecttest.Key(tb.Rand, tb.schema))[0].Name)
				v, row := &want.Vectors[tb.schema.FirstLeaf(column)], tb.IntN(want.Rows)
				q.Filter = between{column, tb.schema[column].Type, v.Value(row), v.Value(oneOf(tb.Rand, row, tb.IntN(want.Rows))), v.IsNull(row)}
				keep := make([]bool, want.Rows)
				q.Filter.Match([]*schema.Vector{v}, want.Rows, keep)
				var rows []int
				for row := range keep {
					if keep[row] {
						rows = append(rows, row)
					}
				}
				want = objecttest.Rows(want, rows)
			}
			if q.Columns = nil; tb.IntN(2) == 0 {
				q.Columns = tb.Perm(len(tb.schema))[:tb.IntN(len(tb.schema)+1)]
				projected := &schema.Batch{Schema: project(tb.schema, q.Columns), Rows: want.Rows}
				for _, column := range q.Columns {
					projected.Vectors = append(projected.Vectors, want.Vectors[tb.schema.FirstLeaf(column):tb.schema.FirstLeaf(column+1)]...)
				}
				want = projected
			}
			same(t, scanAll(t, q), want)
		}
	})
}
