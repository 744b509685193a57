package ingest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

func TestInsertsShareAMemtableUntilAFreeze(t *testing.T) {
	tb := newTable(t, events(nil))
	g := tb.replica(Config{MemtableWait: never})
	first, second := tb.gathered(g, request("", row(3, "a")+row(2, "b"))), tb.gathered(g, request("", row(1, "a")))
	tb.refused(tb.begin(g, request("", row(9, "a")+`{"id":"x"}`))(), fault.Invalid, `line 2, column "id"`)
	if rows := must(g.Freeze(t.Context(), "c")); rows != 0 {
		t.Errorf("a freeze of another partition wrote %d rows", rows)
	}
	tb.want()
	if rows := must(g.Freeze(t.Context(), "")); rows != 3 {
		t.Errorf("the freeze wrote %d rows, want 3", rows)
	}
	if a, b := tb.ok(first()), tb.ok(second()); a.Position != 2 || b.Position != 2 || a.Rows != 2 || b.Rows != 1 {
		t.Errorf("the inserts got %+v and %+v", a, b)
	}
	tb.want("a_1_1_0: 1 3", "b_1_1_0: 2")
}

func TestMemtableFreezesBySizeAndByWait(t *testing.T) {
	tb := newTable(t, events(nil))
	g := tb.replica(Config{MemtableWait: never, MemtableSize: 1000})
	small := tb.gathered(g, request("", row(2, "a")))
	tb.ok(tb.begin(g, request("", `{"id":1,"p":"a","text":"`+strings.Repeat("x", 1000)+`"}`))())
	tb.ok(small())
	tb.ok(tb.begin(tb.replica(Config{MemtableWait: time.Millisecond}), request("", row(3, "a")))())
	tb.want("a_1_1_0: 1 2", "a_2_2_0: 3")
}

func TestUpsertKeepsTheLastRowOfAMemtable(t *testing.T) {
	d := events(nil)
	d.Upsert, d.PartitionBy = true, parts.Partitioning{}
	tb := newTable(t, d)
	g := tb.replica(Config{MemtableWait: never})
	first, second := tb.gathered(g, request("", row(1, "a")+row(2, "b")+row(2, "c"))), tb.gathered(g, request("", row(1, "d")))
	must(g.Freeze(t.Context(), ""))
	tb.ok(first())
	tb.ok(second())
	if got := tb.parts("id", "p"); !slices.Equal(got, []string{"all_1_1_0: 1,d 2,c"}) {
		t.Errorf("got %q", got)
	}
}

func TestInsertLargerThanMemoryIsAtomic(t *testing.T) {
	tb := newTable(t, events(nil))
	const memory, rows = 1 << 20, 3000
	g := tb.replica(Config{Memory: NewMemory(memory)})
	var body strings.Builder
	for id := range rows {
		fmt.Fprintf(&body, `{"id":%d,"p":"p%d","text":"%s"}`+"\n", id, id%2, strings.Repeat("x", 5000))
	}
	tb.refused(tb.begin(g, request("k", body.String()+`{"id":1.5}`))(), fault.Invalid, "line 3001")
	if tb.puts.Load() == 0 {
		t.Fatal("nothing was written before the bad row")
	}
	tb.want()

	inserted := tb.ok(tb.begin(g, request("k", body.String()))())
	ids := map[string]int{}
	for _, part := range tb.parts("id") {
		for _, id := range strings.Fields(part)[1:] {
			ids[id]++
		}
	}
	if s := tb.state(); inserted.Rows != rows || len(ids) != rows || s.Totals().Inserted.Rows != rows || s.Position() != 2 || s.LastBlock() < 2 {
		t.Errorf("%+v left %d ids in %d blocks at position %d", inserted, len(ids), s.LastBlock(), s.Position())
	}
	if !g.cfg.Memory.free.TryAcquire(memory) {
		t.Error("memory was not given back")
	}
}

func TestFailureInOnePartitionLeavesNothing(t *testing.T) {
	tb := newTable(t, events(nil))
	g := tb.replica(Config{})
	tb.onPut.Store(new(func() error {
		if tb.puts.Load() > 1 {
			return fault.Invalid.Errorf("access denied")
		}
		return nil
	}))
	if o := tb.begin(g, request("", row(1, "a")+row(2, "b")+row(3, "c")))(); o.err == nil || !strings.Contains(o.err.Error(), "nothing was inserted") {
		t.Fatalf("got %+v", o)
	}
	tb.want()

	var body strings.Builder
	for id := range parts.MaxInsertPartitions + 1 {
		body.WriteString(row(id, fmt.Sprint(id)))
	}
	tb.refused(tb.begin(g, request("", body.String()))(), fault.OverLimit, "more than 1000 partitions")
}

func TestAKeyAppliesOnce(t *testing.T) {
	tb := newTable(t, events(nil))
	replicas := []*Ingester{tb.replica(Config{}), tb.replica(Config{})}
	var waits []func() outcome
	for i := range 8 {
		waits = append(waits, tb.begin(replicas[i%2], request("k", row(1, "a"))))
	}
	firsts := 0
	for _, wait := range waits {
		if got := tb.ok(wait()); got.Rows != 1 || got.Position != 2 {
			t.Errorf("got %+v", got)
		} else if !got.Duplicate {
			firsts++
		}
	}
	if firsts != 1 || tb.puts.Load() > 2 {
		t.Errorf("%d requests say that they were first, and %d objects were written", firsts, tb.puts.Load())
	}
	tb.refused(tb.begin(replicas[0], request("k", row(2, "a")))(), fault.Conflict, "for another request")
	asDelete := request("k", row(1, "a"))
	asDelete.Delete = true
	tb.refused(tb.begin(replicas[1], asDelete)(), fault.Conflict, "for another request")
	tb.refused(tb.begin(replicas[0], request(strings.Repeat("k", maxKeyLength+1), ""))(), fault.Invalid, "longer than")
	tb.want("a_1_1_0: 1")
}

func TestARepeatDoesNotFailItsNeighbours(t *testing.T) {
	tb := newTable(t, events(nil))
	slow, quick := tb.replica(Config{MemtableWait: never}), tb.replica(Config{})
	repeat, neighbour := tb.gathered(slow, request("k", row(1, "a"))), tb.gathered(slow, request("", row(2, "a")))
	tb.ok(tb.begin(quick, request("k", row(1, "a")))())
	if _, err := slow.Freeze(t.Context(), ""); err != nil {
		t.Errorf("the freeze failed, although every row is in: %v", err)
	}
	if !tb.ok(repeat()).Duplicate || tb.ok(neighbour()).Duplicate {
		t.Error("the wrong insert was taken for a repeat")
	}
	tb.want("a_1_1_0: 1", "a_2_2_0: 2")
}

func TestARepeatWaitsForARequestThatHasHungUp(t *testing.T) {
	tb := newTable(t, events(nil))
	g, req := tb.replica(Config{MemtableWait: never}), request("k", row(1, "a"))
	for range 2 {
		ctx, hangUp := context.WithTimeout(t.Context(), 50*time.Millisecond)
		if _, err := g.Insert(ctx, req); err == nil {
			t.Fatal("an insert was acknowledged before the freeze")
		}
		hangUp()
	}
	repeat := tb.begin(g, req)
	for tb.state().Position() == 1 { // on a busy machine the first two may have given up before the memtable
		must(g.Freeze(t.Context(), ""))
	}
	if tb.ok(repeat()); tb.puts.Load() != 1 {
		t.Errorf("%d objects were written, so one had the row twice", tb.puts.Load())
	}
	tb.want("a_1_1_0: 1")
}

func TestUnknownOutcomeKeepsTheObjects(t *testing.T) {
	tb := newTable(t, events(map[string]string{"add_columns": "on"}))
	g := tb.replica(Config{})
	ctx, cancel := context.WithCancel(t.Context())
	answered := make(chan struct{})
	tb.onCommit.Store(new(func() error {
		cancel()
		<-answered
		return context.DeadlineExceeded
	}))
	// An insert that adds a column is committed within its own request.
	req := request("k", `{"id":1,"p":"a","more":true}`)
	_, err := g.Insert(ctx, req)
	tb.onCommit.Store(nil)
	close(answered)
	tb.refused(outcome{err: err}, fault.Unknown, "")
	tb.want("a_1_1_0: 1")
	if !tb.ok(tb.begin(g, req)()).Duplicate {
		t.Error("the retry was not taken for a repeat")
	}
}

func TestBackPressure(t *testing.T) {
	tb := newTable(t, events(map[string]string{"delay_inserts_at": "2", "reject_inserts_at": "4"}))
	g := tb.replica(Config{})
	for i, want := range []time.Duration{0, 0, longestDelay / 2, longestDelay} {
		if delay, err := pressure(tb.state(), map[parts.Partition]bool{"a": true}); delay != want || err != nil {
			t.Errorf("with %d parts the delay is %v, %v; want %v", i, delay, err, want)
		}
		tb.ok(tb.begin(g, request(fmt.Sprint(i), row(i, "a")))())
	}
	tb.refused(tb.begin(g, request("", row(5, "b")+row(6, "a")))(), fault.Busy, "partition a has 4 small active parts")
	tb.ok(tb.begin(g, request("0", row(0, "a")))()) // a repeat is answered all the same
	tb.ok(tb.begin(g, request("", row(7, "b")))())
	tb.want("a_1_1_0: 0", "a_2_2_0: 1", "a_3_3_0: 2", "a_4_4_0: 3", "b_5_5_0: 7")
}

func TestInsertWithoutMemoryIsBusy(t *testing.T) {
	tb := newTable(t, events(nil))
	g := tb.replica(Config{MemtableWait: never, Memory: NewMemory(2 * leastAdmission)})
	first, second := tb.gathered(g, request("", row(1, "a"))), tb.gathered(g, request("", row(2, "a")))
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := g.Insert(ctx, request("", row(3, "a")))
	tb.refused(outcome{err: err}, fault.Busy, "no memory free")
	must(g.Freeze(t.Context(), ""))
	tb.ok(first())
	tb.ok(second())
	tb.want("a_1_1_0: 1 2")
}

// Each insert of a first, or of a new, column may lose to the others, and none of them may fail for it.
func TestConcurrentInsertsThatAddColumns(t *testing.T) {
	tb := newTable(t, parts.Definition{Key: must(schema.ParseKey("id")), Settings: map[string]string{"add_columns": "on"}})
	replicas := []*Ingester{tb.replica(Config{}), tb.replica(Config{})}
	const n = 24
	var inserts sync.WaitGroup
	for i := range n {
		inserts.Go(func() {
			if _, err := replicas[i%2].Insert(t.Context(), request("", fmt.Sprintf(`{"id":%d,"c%d":%d}`, i, i, i))); err != nil {
				t.Error(err)
			}
		})
	}
	if inserts.Wait(); t.Failed() {
		return
	}
	for i := range n {
		rows := strings.Join(tb.parts("id", fmt.Sprint("c", i)), " ") + " "
		if !strings.Contains(rows, fmt.Sprintf(" %d,%d ", i, i)) || strings.Count(rows, ", ") != n-1 {
			t.Errorf("column c%d has %s", i, rows)
		}
	}
}

func TestUnknownColumnsAndIncompleteKeysAreRefused(t *testing.T) {
	d := events(nil)
	d.Key = must(schema.ParseKey("p,id"))
	tb := newTable(t, d)
	g := tb.replica(Config{})
	tb.refused(tb.begin(g, request("", `{"id":1,"more":1}`))(), fault.Invalid, "add_columns=on")
	keys := request("", `{"id":1,"text":"x"}`)
	keys.Delete = true
	tb.refused(tb.begin(g, keys)(), fault.Invalid, `lacks "p"; nothing was deleted`)
	if got := tb.ok(tb.begin(g, request("", "\n"))()); got.Rows != 0 || tb.state().Position() != 1 {
		t.Errorf("an empty insert got %+v", got)
	}
}

func TestInsertThatOutgrowsItsShareWaitsForALargerOne(t *testing.T) {
	tb := newTable(t, events(nil))
	memory := NewMemory(4 << 20)
	g := tb.replica(Config{Memory: memory})
	// Short rows take far more to sort than their text, and another insert has all the rest of the memory.
	req := request("", strings.Repeat(`{"id":1,"p":"a"}`+"\n", 5000))
	other := must(memory.admit(t.Context(), memory.Size()-memory.guess(req.Input)))
	inserted := tb.begin(g, req)
	// Nothing can be taken while an insert is in the queue, and this one is only there once it has begun again.
	for tick := time.Tick(time.Millisecond); memory.free.TryAcquire(0); {
		<-tick
	}
	other.release()
	if got := tb.ok(inserted()); got.Rows != 5000 || tb.state().LastBlock() != 1 || memory.Used() != 0 {
		t.Errorf("got %+v in %d blocks, and %d bytes are still reserved", got, tb.state().LastBlock(), memory.Used())
	}
}

func TestNarrowRowsCountWhatSortingThemTakes(t *testing.T) {
	tb := newTable(t, events(nil))
	g := tb.replica(Config{Memory: NewMemory(64 << 20)})
	// Their values take 9 MB, which would fit in the 32 MiB of one block.
	tb.ok(tb.begin(g, request("", strings.Repeat(`{"id":1,"p":"a"}`+"\n", 400_000)))())
	if blocks := tb.state().LastBlock(); blocks != 2 {
		t.Errorf("the rows are in %d blocks", blocks)
	}
}

func TestRowsPastTheDecodedLimitLeaveNothing(t *testing.T) {
	tb := newTable(t, events(nil))
	g := tb.replica(Config{Memory: NewMemory(1 << 20)})
	req := request("", strings.Repeat(`{"id":1,"p":"a","text":"`+strings.Repeat("x", 5000)+`"}`+"\n", 3000))
	req.Input.MaxDecoded = 12 << 20
	if tb.refused(tb.begin(g, req)(), fault.OverLimit, "more than 12 MiB of rows"); tb.puts.Load() == 0 {
		t.Error("nothing was written before the limit")
	}
	tb.want()
}
