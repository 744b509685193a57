package merge

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

var (
	logs      = objecttest.LogSchema
	byID      = schema.Key{{Name: "id"}}
	byService = schema.Key{{Name: "service"}, {Name: "ts"}}
	byUser    = schema.Key{{Name: "user_id"}, {Name: "ts"}}
)

func logObject(t failer, key schema.Key, first, rows int) Object {
	var out bytes.Buffer
	summary, err := Sort(context.Background(), &out, logs, key, []*schema.Batch{objecttest.Logs(first, rows)}, object.Zstd, 1)
	must(t, err)
	return Object{Source: object.BytesSource("logs", out.Bytes()), Rows: summary.Rows, RawBytes: summary.RawBytes, Bounds: summary.Bounds}
}

// traffic counts what is read of sources.
type traffic struct{ requests, bytes atomic.Int64 }

func (c *traffic) watch(o Object) Object {
	read := o.Source.ReadAt
	o.Source.Remote = true
	o.Source.ReadAt = func(ctx context.Context, p []byte, off int64) error {
		c.requests.Add(1)
		c.bytes.Add(int64(len(p)))
		return read(ctx, p, off)
	}
	return o
}

func groupRows(t failer, file *memoryFile) (rows []int64) {
	f, err := object.Open(context.Background(), object.BytesSource("output", file.Bytes()))
	must(t, err)
	for _, g := range f.Groups() {
		rows = append(rows, g.Rows)
	}
	return rows
}

func TestWhatOverlapsNothingIsCarriedOrCopied(t *testing.T) {
	var reads traffic
	carried, large := reads.watch(logObject(t, byID, 0, 50)), logObject(t, byID, 1000, 500)
	touching := logObject(t, byID, 109, 10)
	carried.Carry, touching.Carry = true, true
	var files folder
	outputs, err := Merge(t.Context(), Job{
		Schema: logs, Key: byID, Create: files.create, Limits: Limits{sizes: sizes{copyRows: 100}},
		Runs: []Run{{carried, logObject(t, byID, 100, 10), large}, {touching, logObject(t, byID, 200, 10)}},
	})
	must(t, err)
	if len(outputs) != 2 || outputs[0].Carried == nil || *outputs[0].Carried != (Ref{}) || reads.requests.Load() != 0 {
		t.Fatalf("got %+v after %d reads of what is to be carried", outputs, reads.requests.Load())
	}
	if rows := groupRows(t, files[0]); !slices.Equal(rows, []int64{30, 500}) {
		t.Errorf("row groups have %v rows", rows)
	}
}

func TestObjectsAreCutNearTheirSize(t *testing.T) {
	const size = 200 << 10
	var files folder
	runs := []Run{{logObject(t, byUser, 0, 15_000)}, {logObject(t, byUser, 15_000, 15_000)}}
	outputs, err := Merge(t.Context(), Job{Schema: logs, Key: byUser, Runs: runs, ObjectSize: size, Create: files.create})
	must(t, err)
	for _, o := range outputs[:max(len(outputs)-1, 1)] {
		if o.Bytes < size*9/10 || o.Bytes > size*11/10 {
			t.Errorf("an object has %d bytes, want about %d", o.Bytes, size)
		}
	}
}

func TestSmallRemoteObjectsTakeOneRequestEach(t *testing.T) {
	for _, key := range []schema.Key{byID, byUser} {
		var reads traffic
		job := Job{Schema: logs, Key: key, Create: new(folder).create, Limits: Limits{Memory: 16 << 20, TempDir: t.TempDir()}}
		for i := range 40 {
			job.Runs = append(job.Runs, Run{reads.watch(logObject(t, key, 2000*i, 2000))})
		}
		if _, err := Merge(t.Context(), job); err != nil || reads.requests.Load() != 40 {
			t.Errorf("by %s: %d requests, %v", key, reads.requests.Load(), err)
		}
	}
}

func TestALookupReadsOnePageOfEachColumn(t *testing.T) {
	const rows, pageRows = 60_000, 200
	var reads traffic
	o := writeObject(t, object.WriteOptions{Schema: logs, Key: byID, Sizes: object.Sizes{PageRows: pageRows, GroupBytes: 1 << 20}}, objecttest.Logs(0, rows))
	id := binary.LittleEndian.AppendUint64(nil, 31_337)
	got := scanAll(t, Query{
		Schema: logs, Key: byID, Filter: between{of: logs[0].Type, low: id, high: id},
		Runs: []Run{{reads.watch(o), reads.watch(logObject(t, byID, rows, 2000))}},
	})
	if share := float64(reads.bytes.Load()) / float64(o.Source.Size); got.Rows != 1 || !bytes.Equal(got.Vectors[0].Data, id) || share > 0.02 {
		t.Errorf("got %d rows for %.1f%% of the bytes", got.Rows, 100*share)
	}
}

func TestARareValueCostsLittleMoreThanItsColumn(t *testing.T) {
	var reads traffic
	rows := objecttest.Logs(0, 60_000)
	o := writeObject(t, object.WriteOptions{Schema: logs, Key: byID, Sizes: object.Sizes{PageRows: 1000}}, rows)
	user := rows.Vectors[4].Value(31_337)
	got := scanAll(t, Query{Schema: logs, Key: byID, Filter: between{column: 4, of: logs[4].Type, low: user, high: user}, Runs: []Run{{reads.watch(o)}}})
	same(t, got, objecttest.Rows(rows, []int{31_337}))
	if share := float64(reads.bytes.Load()) / float64(o.Source.Size); share > 0.15 {
		t.Errorf("%.1f%% of the bytes were read", 100*share)
	}
}

func TestAScanMayStopEarly(t *testing.T) {
	q := Query{Schema: logs, Key: byUser, Limits: Limits{sizes: sizes{blockRows: 10, stepRows: 10}}}
	for i := range 3 {
		q.Runs = append(q.Runs, Run{new(traffic).watch(logObject(t, byUser, 1000*i, 1000))})
	}
	for _, err := range Scan(t.Context(), q) {
		must(t, err)
		break
	}
	goleak.VerifyNone(t)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var last error
	for _, last = range Scan(ctx, q) {
		cancel()
	}
	if !errors.Is(last, context.Canceled) {
		t.Errorf("a scan that was called off ends with %v", last)
	}
}

func TestOldObjectsAreReadThroughANewSchema(t *testing.T) {
	old, err := schema.ParseColumns("k int32 not null, dropped string, name string")
	must(t, err)
	current, err := schema.ParseColumns("k int64 not null, renamed string, dropped string")
	must(t, err)
	old, current[0].ID, current[1].ID, current[2].ID = old.WithIDs(), 1, 3, 4
	b, want := schema.NewBatch(old), schema.NewBatch(current)
	b.Rows, want.Rows = 1, 1
	for i, value := range []string{"\xfe\xff\xff\xff", "gone", "kept"} {
		b.Vectors[i].Append([]byte(value), 0)
	}
	want.Vectors[0].Append([]byte("\xfe\xff\xff\xff\xff\xff\xff\xff"), 0)
	want.Vectors[1].Append([]byte("kept"), 0)
	want.Vectors[2].AppendNull(0, 0)
	tb, files := table{schema: current, key: schema.Key{{Name: "k"}}}, folder{}
	runs := []Run{{writeObject(t, object.WriteOptions{Schema: old, Key: tb.key}, b)}}
	outputs, err := Merge(t.Context(), Job{Schema: current, Key: tb.key, Runs: runs, Create: files.create, Limits: Limits{sizes: sizes{copyRows: 1}}})
	must(t, err)
	same(t, tb.result(t, outputs, files, nil), want)
}

type failingFile struct{ onWrite, onClose error }

func (f failingFile) Write(p []byte) (int, error) { return len(p), f.onWrite }
func (f failingFile) Close() error                { return f.onClose }

func TestFailuresEndAMerge(t *testing.T) {
	errDisk := errors.New("the disk is full")
	good := logObject(t, byUser, 0, 3000)
	lost, miscounted, misplaced := good, good, good
	lost.Source.ReadAt = func(ctx context.Context, p []byte, off int64) error {
		if off < good.Source.Size/2 {
			return fault.Unavailable
		}
		return good.Source.ReadAt(ctx, p, off)
	}
	miscounted.Rows++
	misplaced.Bounds.Max = misplaced.Bounds.Min
	unsorted := writeObject(t, object.WriteOptions{Schema: logs}, objecttest.Logs(0, 100))
	unsorted.Bounds = schema.Bounds{Max: []byte{0xFF}}
	for name, c := range map[string]struct {
		input Object
		file  failingFile
		want  error
	}{
		"lost source": {input: lost, want: fault.Unavailable},
		"row count":   {input: miscounted, want: fault.Corrupt},
		"zonemap":     {input: misplaced, want: fault.Corrupt},
		"key order":   {input: unsorted, want: fault.Corrupt},
		"write":       {good, failingFile{onWrite: errDisk}, errDisk},
		"close":       {good, failingFile{onClose: errDisk}, errDisk},
	} {
		_, err := Merge(t.Context(), Job{
			Schema: logs, Key: byUser, Runs: []Run{{good}, {c.input}}, Create: func(int) (io.WriteCloser, error) { return c.file, nil },
		})
		if _, blamed := errors.AsType[*object.SourceError](err); !errors.Is(err, c.want) || blamed == errors.Is(err, errDisk) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestBatchesThatOverlapOnlyNeighboursShareLanes(t *testing.T) {
	pieces := make([]*piece, 200)
	for i := range pieces {
		pieces[i] = &piece{bounds: schema.Bounds{Min: []byte{byte(i)}, Max: []byte{byte(i + 1), 1}}}
	}
	if lanes := dealLanes(ranked(pieces)); len(lanes) != 2 {
		t.Errorf("got %d lanes", len(lanes))
	}
}

func TestCompactJoinsColumnsByName(t *testing.T) {
	source := func(name, columns string) object.Source {
		s, err := schema.ParseColumns(columns)
		must(t, err)
		src := writeObject(t, object.WriteOptions{Schema: s}, objecttest.Batch(rand.New(rand.NewPCG(1, 1)), s, 10)).Source
		src.Name = name
		return src
	}
	var files folder
	job := CompactJob{Key: schema.Key{{Name: "k"}}, Create: files.create, Sources: []object.Source{
		source("a", "k int32 not null, s struct<x string not null>, only_a bool not null"), source("b", "s struct<y date>, k int64 not null"),
	}}
	_, err := Compact(t.Context(), job)
	must(t, err)
	f, err := object.Open(t.Context(), object.BytesSource("output", files[0].Bytes()))
	must(t, err)
	if got, want := f.Schema().String(), "k int64 not null, s struct<x string, y date>, only_a bool"; got != want || f.Rows() != 20 {
		t.Errorf("got %d rows of %s, want %s", f.Rows(), got, want)
	}
	job.Sources = append(job.Sources, source("c", "s struct<x int32>"))
	if _, err := Compact(t.Context(), job); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), `"s.x" is string in a but int32 in c`) {
		t.Errorf("got %v", err)
	}
}

func TestSamplesPassThroughCompact(t *testing.T) {
	samples := os.Getenv("SINTER_PARQUET_SAMPLES")
	if samples == "" {
		t.Skip("SINTER_PARQUET_SAMPLES names no folder of Parquet files")
	}
	paths, err := filepath.Glob(filepath.Join(samples, "*.parquet"))
	must(t, err)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			src, err := object.FileSource(path)
			must(t, err)
			f, err := object.Open(t.Context(), src)
			must(t, err)
			tb, rows := table{schema: f.Schema()}, schema.NewBatch(f.Schema())
			for b, err := range f.Batches(t.Context(), tb.schema) {
				must(t, err)
				rows.AppendRows(b, schema.Span{To: b.Rows})
			}
			if i := slices.IndexFunc(tb.schema, func(f schema.Field) bool { return f.Type.Orderable() }); i >= 0 {
				tb.key = schema.Key{{Name: tb.schema[i].Name, Descending: true}}
			}
			var files folder
			outputs, err := Compact(t.Context(), CompactJob{Sources: []object.Source{src, src}, Key: tb.key, Create: files.create})
			must(t, err)
			same(t, tb.result(t, outputs, files, nil), objecttest.Sorted(objecttest.Concat(tb.schema, rows, rows), tb.key))
		})
	}
}
