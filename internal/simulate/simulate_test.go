package simulate

import (
	"context"
	"errors"
	"math"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
)

func run(t *testing.T, w Workload, settings map[string]string) Result {
	t.Helper()
	r, err := Run(t.Context(), w, settings, nil)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestReferenceStreamIsWrittenTwice(t *testing.T) {
	on, off := run(t, Reference(), nil), run(t, Reference(), map[string]string{"volatile": "off"})
	if on.Batches != 500 || on.Inserts.Requests != 500 || on.Final.Rows != 10_000_000 {
		t.Errorf("%d batches in %d requests left %d rows", on.Batches, on.Inserts.Requests, on.Final.Rows)
	}
	if on.WriteAmplification < 1.9 || on.WriteAmplification > 2.15 || on.WriteRequests > 700 {
		t.Errorf("written %.2f times in %d requests", on.WriteAmplification, on.WriteRequests)
	}
	if on.Final.ActiveParts != on.Final.NormalParts || on.Final.ActiveParts > 6 || len(on.Timeline) != samples {
		t.Errorf("settled as %+v, after %d samples", on.Final, len(on.Timeline))
	}
	if off.Merges.Bytes != off.MergedBytes || off.WriteAmplification < on.WriteAmplification+0.5 {
		t.Errorf("with volatile=off, %d of %d merged bytes were uploaded: %.2f times in all", off.Merges.Bytes, off.MergedBytes, off.WriteAmplification)
	}
}

func TestObjectsThatNothingOverlapsAreCarried(t *testing.T) {
	w := Reference()
	w.Rate, w.BatchSize, w.RowSize, w.Duration = 100_000, 100_000, 10, 12*time.Second
	settings := map[string]string{"target_object_size": "300kB", "small_object_size": "150kB", "policies": "basic"}
	if w.Keys = Ascending; run(t, w, settings).Merges.Bytes != 0 {
		t.Error("objects in key order were written again")
	}
	if w.Keys = Random; run(t, w, settings).Merges.Bytes == 0 {
		t.Error("objects that overlap were not merged")
	}
}

func TestSmallBatchesShareAMemtable(t *testing.T) {
	w := Reference()
	w.Rate, w.BatchSize, w.Duration, w.Replicas = 990*480, 480, 10*time.Second, 1
	if r := run(t, w, nil); r.Batches != 9900 || r.Inserts.Requests != 198 {
		t.Errorf("%d batches took %d requests, want 9900 in 198", r.Batches, r.Inserts.Requests)
	}
}

func TestInsertsAreRefusedWithoutMerges(t *testing.T) {
	r := run(t, Reference(), map[string]string{"auto_merge": "off", "reject_inserts_at": "400"})
	if r.RefusedBatches != 100 || r.Final.ActiveParts != 400 || r.MergedBytes != 0 {
		t.Errorf("%d batches refused, %d parts, %d bytes merged", r.RefusedBatches, r.Final.ActiveParts, r.MergedBytes)
	}
}

func TestDeletedRowsLeave(t *testing.T) {
	w := Reference()
	w.DeleteShare, w.DeleteEvery = 0.3, 5*time.Second
	r := run(t, w, map[string]string{"purge_after": "0s"})
	if math.Abs(float64(r.Final.Rows)/7e6-1) > 0.01 {
		t.Errorf("%d rows are left, want about 7 million", r.Final.Rows)
	}
}

func TestLateRowsAreFoldedInPlace(t *testing.T) {
	w := Reference()
	w.Keys, w.LateShare, w.LateBy, w.Duration = Ascending, 0.01, 10*time.Second, 10*time.Minute
	r := run(t, w, map[string]string{"late_data": "inplace"})
	if r.Inserts.Requests != 2*r.Batches-1 || r.Policies["disorder"].Count == 0 || r.Final.Rows != 60_000_000 {
		t.Errorf("%d batches made %d objects, and %d rows after %v", r.Batches, r.Inserts.Requests, r.Final.Rows, r.Policies)
	}
}

// Twice takes an object's worth of rows within upload_max_age, and keys that need no merge of large parts. Each other
// stream should take no more passes than it has to.
func TestStreamsTakeFewPasses(t *testing.T) {
	for name, c := range map[string]struct {
		shape    func(*Workload)
		settings map[string]string
		passes   float64 // of merged rows to the store
	}{
		"a batch every five minutes": {passes: 3, shape: func(w *Workload) { w.Rate, w.BatchSize, w.Duration = 3333, 1e6, 48*time.Hour }},
		"a batch every hour":         {passes: 2, shape: func(w *Workload) { w.Rate, w.BatchSize, w.Duration = 278, 1e6, 300*time.Hour }},
		"small batches":              {passes: 2, shape: func(w *Workload) { w.Rate, w.BatchSize, w.Duration = 100_000, 20_000, 50*time.Minute }},
		"keys that overlap":          {passes: 2, shape: func(w *Workload) { w.BatchSize, w.Duration = 9_600_000, 2*time.Hour }},
		"steady late rows": {passes: 2.2, settings: map[string]string{"late_data": "inplace"}, shape: func(w *Workload) {
			w.Keys, w.LateShare, w.BatchSize, w.Duration = Ascending, 0.01, 4_800_000, 30*time.Minute
		}},
	} {
		w := Reference()
		w.Settle = false
		c.shape(&w)
		r := run(t, w, c.settings)
		if got := float64(r.Merges.Bytes) / float64(r.InsertedBytes); got > c.passes || got < c.passes-1 {
			t.Errorf("%s: merges wrote %.2f times what was inserted, want a little under %g", name, got, c.passes)
		}
	}
}

func TestMajorMergesRun(t *testing.T) {
	if r := run(t, Reference(), map[string]string{"major_after_freezes": "200"}); r.Policies["major"].Count != 2 {
		t.Errorf("500 freezes led to %v", r.Policies)
	}
}

func TestAnyWorkloadSettlesWithItsRowsAndRepeats(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := Reference()
		w.Duration = rapid.SampledFrom([]time.Duration{time.Millisecond, 10 * time.Second, 20 * time.Minute}).Draw(t, "duration")
		w.BatchSize = rapid.SampledFrom([]int64{48, 4800, 960_000, 48_000_000}).Draw(t, "batch size")
		w.Rate = 1 + int64(float64(w.BatchSize*rapid.Int64Range(1, 60).Draw(t, "batches"))/w.Duration.Seconds())
		w.Partitions, w.Replicas = rapid.IntRange(1, 3).Draw(t, "partitions"), rapid.IntRange(1, 5).Draw(t, "replicas")
		w.PartitionEvery = w.Duration / 2 * time.Duration(rapid.IntRange(0, 1).Draw(t, "turning"))
		w.DeleteShare, w.DeleteEvery = rapid.SampledFrom([]float64{0, 0, 0.1, 1}).Draw(t, "deletes"), w.Duration/20
		if w.Keys = rapid.SampledFrom([]Keys{Ascending, Interleaved, Random}).Draw(t, "keys"); w.Keys == Ascending {
			w.LateShare = rapid.SampledFrom([]float64{0, 0.01, 1}).Draw(t, "late")
		}
		settings := map[string]string{
			"volatile":            rapid.SampledFrom([]string{"on", "off"}).Draw(t, "volatile"),
			"target_object_size":  rapid.SampledFrom([]string{"8MiB", "128MiB"}).Draw(t, "target"),
			"late_data":           rapid.SampledFrom([]string{"off", "inplace", "squeeze"}).Draw(t, "late data"),
			"major_after_freezes": rapid.SampledFrom([]string{"0", "0", "25"}).Draw(t, "major"),
			"merge_interval":      "5m",
		}
		r, err := Run(context.Background(), w, settings, nil)
		if err != nil {
			t.Fatal(err)
		}
		if sent := r.InsertedBytes / w.RowSize; r.Final.Rows > sent || w.DeleteShare == 0 && r.Final.Rows != sent {
			t.Fatalf("%d rows are left of %d", r.Final.Rows, sent)
		}
		if again, _ := Run(context.Background(), w, settings, nil); !reflect.DeepEqual(r, again) {
			t.Fatalf("a second run gave\n%+v\nafter\n%+v", again, r)
		}
	})
}

func TestBadWorkloadsAreRefused(t *testing.T) {
	for name, spoil := range map[string]func(*Workload){
		"no time":       func(w *Workload) { w.Duration = 0 },
		"no rate":       func(w *Workload) { w.Rate = 0 },
		"half a row":    func(w *Workload) { w.BatchSize = 24 },
		"unknown keys":  func(w *Workload) { w.Keys = "sorted" },
		"NaN deletes":   func(w *Workload) { w.DeleteShare = math.NaN() },
		"late at all":   func(w *Workload) { w.LateShare = 0.1 },
		"no replica":    func(w *Workload) { w.Replicas = 0 },
		"no partition":  func(w *Workload) { w.Partitions = 0 },
		"endless":       func(w *Workload) { w.Partitions, w.Duration = 1000, 24*time.Hour },
		"still workers": func(w *Workload) { w.MergeSpeed = 0 },
	} {
		w := Reference()
		spoil(&w)
		if _, err := Run(t.Context(), w, nil, nil); !errors.Is(err, fault.Invalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func BenchmarkAnHourOf100Replicas(b *testing.B) {
	for _, keys := range []Keys{Interleaved, Ascending} {
		b.Run(string(keys), func(b *testing.B) {
			w := Reference()
			w.Rate, w.Replicas, w.Duration, w.Keys = 1e9, 100, time.Hour, keys
			for b.Loop() {
				if _, err := Run(b.Context(), w, nil, nil); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
