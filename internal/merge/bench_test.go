package merge

import (
	"io"
	"testing"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

const insertRows = 20_000

func eachKey(b *testing.B, run func(*testing.B, schema.Key)) {
	for _, key := range []schema.Key{byService, byUser, byID} {
		b.Run(key.String(), func(b *testing.B) {
			b.ReportAllocs()
			run(b, key)
		})
	}
}

func logRuns(b *testing.B, key schema.Key) (runs []Run) {
	var raw int64
	for i := range 16 {
		runs = append(runs, Run{logObject(b, key, i*insertRows, insertRows)})
		raw += runs[i][0].RawBytes
	}
	b.SetBytes(raw)
	return runs
}

func BenchmarkSort(b *testing.B) {
	batch := objecttest.Logs(0, insertRows)
	eachKey(b, func(b *testing.B, key schema.Key) {
		b.SetBytes(int64(batch.Size()))
		for b.Loop() {
			summary, err := Sort(b.Context(), io.Discard, logs, key, []*schema.Batch{batch}, object.Zstd, 1)
			must(b, err)
			b.ReportMetric(float64(summary.Bytes)/insertRows, "stored-B/row")
		}
	})
}

func BenchmarkMerge(b *testing.B) {
	eachKey(b, func(b *testing.B, key schema.Key) {
		job := Job{Schema: logs, Key: key, Runs: logRuns(b, key), Create: func(int) (io.WriteCloser, error) { return failingFile{}, nil }}
		for b.Loop() {
			outputs, err := Merge(b.Context(), job)
			must(b, err)
			b.ReportMetric(float64(outputs[0].Bytes)/float64(outputs[0].Rows), "stored-B/row")
		}
	})
}

func BenchmarkScan(b *testing.B) {
	eachKey(b, func(b *testing.B, key schema.Key) {
		q := Query{Schema: logs, Key: key, Runs: logRuns(b, key)}
		for b.Loop() {
			for _, err := range Scan(b.Context(), q) {
				must(b, err)
			}
		}
	})
}

func BenchmarkBatches(b *testing.B) {
	o := logObject(b, byID, 0, insertRows)
	b.SetBytes(o.RawBytes)
	b.ReportAllocs()
	for b.Loop() {
		f, err := object.Open(b.Context(), o.Source)
		must(b, err)
		for _, err := range f.Batches(b.Context(), logs) {
			must(b, err)
		}
	}
}
