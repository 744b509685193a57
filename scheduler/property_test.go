package scheduler

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/parts"
)

func randomWorld(t *rapid.T) *world {
	pick := func(name string, values ...string) string { return rapid.SampledFrom(values).Draw(t, name) }
	w := newWorld(t, rapid.Bool().Draw(t, "upsert"), map[string]string{
		"target_object_size": pick("target", "4MiB", "32MiB", "128MiB"), "max_merge_parts": pick("parts", "2", "3", "16"),
		"max_merge_size": pick("size", "4MiB", "64MiB", "256MiB"), "volatile": pick("volatile", "on", "on", "off"),
		"overlap_depth": pick("depth", "2", "3", "8"), "late_data": pick("late", "off", "off", "inplace", "squeeze"),
		"regularize_by": pick("by", "size", "points", "time"), "regularize_points": "5000", "regularize_span": pick("span", "100", "10m"),
		"major_after_freezes": pick("freezes", "0", "0", "7"), "major_rotate": pick("rotate", "on", "off"),
		"upload_max_parts": pick("covers", "4", "300"), "write_budget": "1000000", // so that it is not what stops the engine
	})
	w.replicas = []Replica{{Name: "r1"}, {Name: "r2"}, {Name: "r3"}}[:rapid.IntRange(1, 3).Draw(t, "replicas")]
	return w
}

func randomStep(t *rapid.T, w *world) {
	from := rapid.Int64Range(0, 1000).Draw(t, "from")
	to := from + rapid.SampledFrom([]int64{0, 10, 1000}).Draw(t, "width")
	switch rapid.IntRange(0, 11).Draw(t, "step") {
	case 0:
		keys := parts.Size{Rows: rapid.Int64Range(1, 100_000).Draw(t, "keys"), Bytes: 1 << rapid.IntRange(8, 27).Draw(t, "bits")}
		w.must(w.apply(parts.Entry{Delete: &parts.Delete{Objects: []parts.Object{w.object(from, to, keys)}}}))
	case 1:
		m := &parts.Mutation{Where: fmt.Sprintf("k BETWEEN %d AND %d AND v = 'x'", from, to)}
		if rapid.Bool().Draw(t, "update") {
			m.Set = []string{"v = 'y'"}
		}
		w.must(w.apply(parts.Entry{Mutate: m}))
	case 2:
		w.now = w.now.Add(rapid.SampledFrom([]time.Duration{time.Second, time.Minute, time.Hour}).Draw(t, "wait"))
	case 3, 4:
		w.act(rapid.SampledFrom(w.replicas).Draw(t, "replica").Name)
	case 5:
		w.materializeAll()
	default:
		bytes := int64(1) << rapid.IntRange(10, 27).Draw(t, "bits")
		size := parts.Size{Rows: bytes >> 10, Bytes: bytes, RawBytes: bytes * rapid.SampledFrom([]int64{1, 4, 40}).Draw(t, "ratio")}
		w.insert(rapid.SampledFrom([]parts.Partition{"a", "a", "b"}).Draw(t, "partition"), w.object(from, to, size))
	}
}

func TestEngineComesToRest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := randomWorld(t)
		for range rapid.IntRange(1, 80).Draw(t, "steps") {
			randomStep(t, w)
		}
		// Each merge removes a part, an object, or a part's lag behind the changes.
		bound := int64(4*w.state.Records() + len(w.ranges) + 10)
		w.must(w.apply(parts.Entry{Settle: &parts.Settle{}}))
		w.rest(bound)
		if d := Plan(w.input("r1")); len(d.Unsettled) > 0 {
			t.Fatalf("at rest, but %v have not settled", d.Unsettled)
		}
		for set := range w.state.Sets() {
			if len(set.Volatile) > 0 {
				t.Fatalf("%s is still volatile after a settle", set.Volatile[0].Name)
			}
		}
		for _, c := range w.state.Changes() {
			if c.Mutation != nil {
				t.Fatalf("the mutation at %d is still pending after a settle", c.Added)
			}
		}

		// Only time can make more work now, by making deletes old, and that ends too.
		w.now = w.now.Add(48 * time.Hour)
		w.rest(bound)
		if len(w.state.Changes()) > 0 || w.state.Major().Running() {
			t.Fatalf("two days on, %d changes are pending, and the major merge is %+v", len(w.state.Changes()), w.state.Major())
		}
		position := w.state.Position()
		w.now = w.now.Add(365 * 24 * time.Hour)
		if w.round(); w.state.Position() != position {
			t.Fatalf("a table at rest appended %d more entries", w.state.Position()-position)
		}
		w.must(w.state.Check())
	})
}

// stream inserts batches whose keys all overlap, a round of work apart, and returns the most active parts seen.
func stream(w *world, batches int, bytes int64, apart time.Duration, each func(i int)) (peak int) {
	for i := range batches {
		w.now = w.now.Add(apart)
		w.insert("all", w.object(0, 1000, parts.Size{Rows: 20_000, Bytes: bytes, RawBytes: 6 * bytes}))
		if each != nil {
			each(i)
		}
		w.round()
		peak = max(peak, len(w.state.Set("all").Active()))
	}
	return peak
}

func TestStreamWritesEachByteTwice(t *testing.T) {
	for _, bytes := range []int64{500 << 10, 700 << 10, 1 << 20, 1200 << 10} {
		w := newWorld(t, false, nil)
		w.replicas = []Replica{{Name: "r1"}, {Name: "r2"}, {Name: "r3"}}
		peak := stream(w, 500, bytes, 200*time.Millisecond, nil)
		w.must(w.apply(parts.Entry{Settle: &parts.Settle{}}))
		w.rest(100)
		totals, final := w.state.Totals(), len(w.state.Set("all").Active())
		if totals.Writes.Bytes != 2*totals.Inserted.Bytes || peak > 32 || final > 6 || len(totals.Merges) != 3 {
			t.Errorf("batches of %d bytes: wrote %d for %d, with at most %d and in the end %d parts, merged by %v",
				bytes, totals.Writes.Bytes, totals.Inserted.Bytes, peak, final, totals.Merges)
		}
	}
}

func TestMutationsAndMergesDoNotStarveEachOther(t *testing.T) {
	for _, upsert := range []bool{false, true} {
		w := newWorld(t, upsert, nil)
		w.replicas = []Replica{{Name: "r1"}, {Name: "r2"}}
		pending := 0
		peak := stream(w, 300, 64<<10, 100*time.Millisecond, func(i int) {
			m := &parts.Mutation{Where: "v = 'x'"}
			if i%2 == 0 {
				m.Set = []string{"v = 'y'"}
			}
			w.must(w.apply(parts.Entry{Mutate: m}))
			w.round()
			pending = max(pending, len(w.state.Changes()))
		})
		if peak > 64 || pending > 30 {
			t.Errorf("upsert=%t: there were up to %d active parts and %d pending mutations", upsert, peak, pending)
		}
	}
}

func TestSelectionStopsWhenOutOfTime(t *testing.T) {
	w := newWorld(t, false, nil)
	for i := range 30 {
		w.insert(parts.Partition(fmt.Sprint("p", i/3)), w.object(0, 10, parts.Size{Rows: 1, Bytes: 1 << 20}))
	}
	w.must(w.apply(parts.Entry{Settle: &parts.Settle{}}))
	planned := map[parts.Partition]bool{}
	for range 10 {
		in, asked := w.input("r1"), 0
		in.OutOfTime = func() bool { asked++; return asked > 2 }
		d := Plan(in)
		if len(d.Merges) != 3 || len(d.Unsettled) != 10 {
			t.Fatalf("got %d merges and %d unsettled partitions; want those of the 3 that there was time for, and all 10", len(d.Merges), len(d.Unsettled))
		}
		planned[d.Merges[0].Name().Partition] = true
		w.now = w.now.Add(rotationSeconds * time.Second)
	}
	if len(planned) != 10 {
		t.Errorf("only %d of 10 partitions ever came first", len(planned))
	}
}
