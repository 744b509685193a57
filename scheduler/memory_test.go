package scheduler_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"sync"
	"testing"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// BenchmarkMemoryEstimate runs real merges of sources in a store, and reports the scheduler's estimate over the most
// live heap that each took. The ratio should be at least 1, and not far above.
func BenchmarkMemoryEstimate(b *testing.B) {
	for _, shape := range []rowShape{
		{name: "narrow", rows: 1_000_000, numbers: 1},
		{name: "small logs", rows: 20_000},
		{name: "logs", rows: 150_000},
		{name: "wide rows", rows: 256, blobs: 1, blobBytes: 64 << 10},
		{name: "huge rows", rows: 4, blobs: 1, blobBytes: 4 << 20},
		{name: "20 numbers", rows: 200_000, numbers: 20},
		{name: "100 strings", rows: 10_000, blobs: 100, blobBytes: 16},
		{name: "1000 numbers", rows: 2000, numbers: 1000},
	} {
		b.Run(shape.name, func(b *testing.B) {
			definition, runs := shape.write(b, 16)
			for _, sources := range []int{2, 16} {
				b.Run(fmt.Sprint(sources), func(b *testing.B) {
					var peak int64
					for b.Loop() {
						peak = max(peak, peakHeap(b, merge.Job{Schema: definition.Schema, Key: definition.Key, Runs: runs[:sources]}))
					}
					b.ReportMetric(float64(peak)/(1<<20), "measured-MiB")
					b.ReportMetric(float64(estimatedMemory(b, definition, runs[:sources]))/float64(peak), "estimated/measured")
				})
			}
		})
	}
}

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// rowShape is log rows, or a key and columns of random values.
type rowShape struct {
	name                      string
	rows                      int // of a source
	numbers, blobs, blobBytes int
}

func (s rowShape) batch(b *testing.B, source int) (*schema.Batch, schema.Key) {
	if s.numbers+s.blobs == 0 {
		return objecttest.Logs(source*s.rows, s.rows), schema.Key{{Name: "service"}, {Name: "ts"}}
	}
	names := []string{"k int64"}
	for i := range s.numbers + s.blobs {
		names = append(names, fmt.Sprintf("c%d %s", i, map[bool]string{true: "int64", false: "bytes"}[i < s.numbers]))
	}
	columns, err := schema.ParseColumns(strings.Join(names, ", "))
	must(b, err)
	batch, random, blob := schema.NewBatch(columns.WithIDs()), rand.NewChaCha8([32]byte{byte(source)}), make([]byte, max(s.blobBytes, 8))
	for i := range batch.Vectors {
		for range s.rows {
			if i > s.numbers {
				_, _ = random.Read(blob) // it cannot fail
				batch.Vectors[i].Append(blob, 0)
			} else {
				batch.Vectors[i].Append(binary.LittleEndian.AppendUint64(blob[:0], random.Uint64()>>20), 0)
			}
		}
	}
	batch.Rows = s.rows
	return batch, schema.Key{{Name: "k"}}
}

// write puts the sources in files, so that they take no heap.
func (s rowShape) write(b *testing.B, sources int) (d *parts.Definition, runs []merge.Run) {
	dir := b.TempDir()
	for i := range sources {
		batch, key := s.batch(b, i)
		f, err := os.Create(filepath.Join(dir, fmt.Sprint(i)))
		must(b, err)
		written, err := merge.Sort(b.Context(), f, batch.Schema, key, []*schema.Batch{batch}, object.Zstd, 1)
		must(b, err)
		must(b, f.Close())
		source, err := object.FileSource(f.Name())
		must(b, err)
		source.Remote = true
		d = &parts.Definition{Schema: batch.Schema, Key: key}
		runs = append(runs, merge.Run{{Source: source, Rows: written.Rows, RawBytes: written.RawBytes, Bounds: written.Bounds}})
	}
	return d, runs
}

// sourceMemory is what a replica with the default limit gives the sources of a merge.
const sourceMemory = 256 << 20

func estimatedMemory(b *testing.B, d *parts.Definition, runs []merge.Run) int64 {
	insert := &parts.Insert{}
	for i, run := range runs {
		o := parts.Object{Key: fmt.Sprint(i), Size: parts.Size{Rows: run[0].Rows, Bytes: run[0].Source.Size, RawBytes: run[0].RawBytes}, Bounds: run[0].Bounds}
		insert.Blocks = append(insert.Blocks, []parts.NewPart{{Partition: "all", Objects: []parts.Object{o}}})
	}
	state, err := parts.Empty().Apply(&parts.Entry{Create: d})
	must(b, err)
	state, err = state.Apply(&parts.Entry{Insert: insert})
	must(b, err)
	// A major merge takes all parts, whatever their sizes.
	state, err = state.Apply(&parts.Entry{BeginMajor: scheduler.NewMajor(state, false, "")})
	must(b, err)
	in := scheduler.Input{View: parts.NewView(state, "r1", nil), Replicas: []scheduler.Replica{{Name: "r1", Memory: sourceMemory}}}
	return scheduler.Plan(in).Merges[0].Memory
}

// heapWatch is the output of a merge, and keeps the most live heap that it has seen.
type heapWatch struct {
	mu   sync.Mutex
	peak int64
}

func (w *heapWatch) look() int64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.peak = max(w.peak, int64(sample[0].Value.Uint64()))
	return w.peak
}

func (w *heapWatch) Write(p []byte) (int, error) { w.look(); return len(p), nil }
func (w *heapWatch) Close() error                { return nil }

func peakHeap(b *testing.B, job merge.Job) int64 {
	// The live heap is known only after a collection, so they are made frequent. It takes two to empty the pools.
	defer debug.SetGCPercent(debug.SetGCPercent(5))
	runtime.GC()
	runtime.GC()
	var w heapWatch
	before := w.look()
	job.Codec, job.Limits = object.Zstd, merge.Limits{Threads: 2, Memory: sourceMemory, TempDir: b.TempDir()}
	job.Create, job.Progress = func(int) (io.WriteCloser, error) { return &w, nil }, func(int64) { w.look() }
	_, err := merge.Merge(b.Context(), job)
	must(b, err)
	return w.look() - before
}
