package oplog

import (
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
)

func TestSyncSeesEveryAcknowledgedEntryWithTheWatchStalled(t *testing.T) {
	w := newWorld(t)
	w.limits.pageEntries = 3
	reader, writer := w.running(w.deaf("r1")), w.running(w.node("r2"))
	var want []string
	for _, count := range []int{1, 3, 10} {
		want = append(want, w.fill(writer, count)...)
		w.holds(reader, want...)
	}
}

func TestFollowerOutlivesACompactedWatch(t *testing.T) {
	w := newWorld(t)
	n := w.deaf("r1")
	writer := w.running(w.node("r2"))
	follower := w.open(n, "events")
	w.fill(writer, 1)
	w.run(follower.Run)
	w.until("the follower has read the log", func() bool { return follower.State().Position() == 2 })
	w.fill(writer, 3)
	_, err := w.etcd.Compact(w.ctx, w.put(w.prefix+"/unrelated", ""))
	w.ok(err)
	close(n.watches)
	w.until("the follower has caught up", func() bool { return follower.State().Position() == 5 })
	w.fill(writer, 1)
	w.until("the follower follows again", func() bool { return follower.State().Position() == 6 })
}

func TestEntryThatCannotBeAppliedStopsTheTable(t *testing.T) {
	for name, c := range map[string]struct {
		value string
		class error
		words string
	}{
		"newer format":  {`{"format":999,"id":"x","teleport":{}}`, fault.TooNew, "upgrade Sinter"},
		"damaged":       {`{"format":1,`, fault.Corrupt, "damaged"},
		"not following": {`{"format":1,"id":"x","drop-vpart":{"name":"all_7_9_1"}}`, fault.Corrupt, "all_7_9_1"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			l := w.running(w.node("r1"))
			w.put(l.keys.entry(2), c.value)
			w.put(l.keys.head(), "2")
			w.until("the table has stopped", func() bool { return l.Stopped() != nil })
			w.refused(<-begin(w.ctx, l, insert("never")), c.class, "entry 2", c.words)
			_, err := l.Sync(w.ctx)
			w.refused(err, c.class, c.words)
			_, err = w.node("r2").Open(w.ctx, l.Table())
			w.refused(err, c.class, c.words)
		})
	}
}

func TestLogThatHasGoneBackStopsTheTable(t *testing.T) {
	w := newWorld(t)
	l := w.appending(w.node("r1"))
	w.fill(l, 2)
	_, err := w.etcd.Delete(w.ctx, l.keys.entry(3))
	w.ok(err)
	w.put(l.keys.head(), "2")
	w.refused(<-begin(w.ctx, l, insert("never")), fault.Corrupt, "gone back from position 3 to 2")
}

func TestPinHoldsTheFloor(t *testing.T) {
	w := newWorld(t)
	l := w.running(w.node("r1"))
	_, first := l.Pin()
	_, second := l.Pin()
	w.fill(l, 2)
	first()
	first()
	if got := l.Release(100); got != 1 {
		t.Fatalf("the floor is %d under a pin at 1", got)
	}
	second()
	if got := l.Release(100); got != 3 {
		t.Fatalf("the floor is %d with no pin, want 3", got)
	}
}

func TestTail(t *testing.T) {
	w := newWorld(t)
	l := w.running(w.node("r1"))
	keys := w.fill(l, 3)
	for limit, want := range map[int]int{0: 0, 2: 2, 100: 4} {
		first, entries, err := l.Tail(w.ctx, limit)
		w.ok(err)
		if len(entries) != want {
			t.Fatalf("a limit of %d gave %d entries, want %d", limit, len(entries), want)
		}
		if want > 0 && (int(first) != 5-want || entries[want-1].Insert.Blocks[0][0].Objects[0].Key != keys[2]) {
			t.Errorf("a limit of %d gave entries from %d that end in %+v", limit, first, entries[want-1])
		}
	}
}
