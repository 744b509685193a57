package oplog

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
)

const snapshotEvery = 4

func newShortWorld(t *testing.T) *world {
	w := newWorld(t)
	w.limits.snapshotLeast, w.limits.snapshotMost, w.limits.pageEntries = snapshotEvery, snapshotEvery, 3
	return w
}

// snapshots appends enough for count snapshots and takes them. From the second on they trim the log.
func (w *world) snapshots(l *Log, count int) (keys []string) {
	w.Helper()
	for range count {
		keys = append(keys, w.fill(l, snapshotEvery)...)
		w.ok(l.takeSnapshot(w.ctx))
	}
	return keys
}

func TestSnapshotsAreTakenByThemselves(t *testing.T) {
	w := newShortWorld(t)
	logs := []*Log{w.running(w.node("r1")), w.running(w.node("r2"))}
	var want []string
	for i := 0; logs[0].State().Snapshot().Previous < 5*snapshotEvery; i++ {
		want = append(want, w.fill(logs[i%2], 1)...)
	}
	w.until("one snapshot is left", func() bool { return len(w.objects(logs[0].Table().StoreKey("log"))) == 1 })
	if w.keys(logs[0].keys.entry(5*snapshotEvery)) != 0 {
		t.Error("the log has not been trimmed")
	}
	w.holds(logs[1], want...)
}

func TestEtcdAndTheStoreStayBounded(t *testing.T) {
	for name, reply := range map[string]trap{"replies arrive": deliver, "replies are lost": loseReply} {
		t.Run(name, func(t *testing.T) {
			w := newShortWorld(t)
			w.limits.inlineBytes = 0
			n := w.node("r1")
			l := w.appending(n)
			var want []string
			for range 6 {
				want = append(want, w.fill(l, snapshotEvery)...)
				n.traps <- reply
				w.ok(l.takeSnapshot(w.ctx))
				entries, objects := w.keys(l.keys.entries()), w.objects(l.Table().StoreKey("log"))
				if entries > snapshotEvery+2 || len(objects) != entries+1 {
					t.Fatalf("etcd has %d entries and the store %d objects, want one for each and a snapshot", entries, len(objects))
				}
			}
			w.holds(l, want...)
		})
	}
}

func TestSlowDeleteOfAnOldSnapshotHoldsUpNoAppend(t *testing.T) {
	w := newShortWorld(t)
	n := w.node("r1")
	l := w.appending(n)
	w.snapshots(l, 1)
	w.fill(l, snapshotEvery)
	appended := make(chan error, 1)
	n.onStore.Store(new(func(op objstore.Op, _ string) {
		if op == objstore.OpDelete {
			appended <- <-begin(w.ctx, l, insert("meanwhile"))
		}
	}))
	w.ok(l.takeSnapshot(w.ctx))
	w.ok(<-appended)
}

func TestFollowerFallsBehindTheTrimmedLog(t *testing.T) {
	w := newShortWorld(t)
	reader, appender := w.open(w.node("r1"), "events"), w.appending(w.node("r2"))
	want := w.snapshots(w.appending(w.node("r3")), 3)
	if w.keys(reader.keys.entry(2)) != 0 {
		t.Fatal("the log has not been trimmed")
	}
	w.append(appender, insert("last"))
	w.holds(reader, append(want, "last")...)
}

func TestSnapshotIsReplacedWhileItIsBeingLoaded(t *testing.T) {
	w := newShortWorld(t)
	n := w.node("r1")
	reader, writer := w.open(n, "events"), w.appending(w.node("r2"))
	want := w.snapshots(writer, 2)
	var once sync.Once
	n.onStore.Store(new(func(objstore.Op, string) {
		once.Do(func() { want = append(want, w.snapshots(writer, 1)...) })
	}))
	state, err := reader.Sync(w.ctx)
	w.ok(err)
	if got := keysOf(state); !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestAppendInDoubtAcrossATrimStaysUnknown(t *testing.T) {
	w := newShortWorld(t)
	n := w.node("r1")
	l, other := w.appending(n), w.appending(w.node("r2"))
	arrived, resume := w.hold(n)
	done := begin(w.ctx, l, insert("a"))
	_, err := arrived()()
	w.ok(err)
	later := w.snapshots(other, 2)
	resume(loseRequest)
	w.refused(<-done, ErrOutcomeUnknown)
	w.holds(l, append([]string{"a"}, later...)...)
}

func TestLoserOfTwoSnapshotsDeletesOnlyItsOwn(t *testing.T) {
	w := newShortWorld(t)
	winner := w.appending(w.node("r1"))
	want := append(w.snapshots(winner, 1), w.fill(winner, snapshotEvery)...)
	loser := w.appending(w.node("r2"))
	w.ok(winner.takeSnapshot(w.ctx))
	w.refused(loser.takeSnapshot(w.ctx), fault.Conflict)
	table := winner.Table()
	if got := w.objects(table.StoreKey("log")); !slices.Equal(got, []string{table.StoreKey(winner.State().Snapshot().Key)}) {
		t.Fatalf("the store has %q", got)
	}
	w.holds(loser, want...)
}

func TestSnapshotInDoubtIsKept(t *testing.T) {
	w := newShortWorld(t)
	n := w.node("r1")
	l := w.appending(n)
	want := append(w.snapshots(l, 1), w.fill(l, snapshotEvery)...)
	arrived, resume := w.hold(n)
	var err error
	giveUp := w.run(func(ctx context.Context) { err = l.takeSnapshot(ctx) })
	arrived()
	giveUp()
	w.refused(err, ErrOutcomeUnknown)
	resume(deliver)
	w.holds(l, append(want, w.fill(l, 1)...)...)
}

func TestSnapshotThatCannotBeReadIsNamed(t *testing.T) {
	for name, c := range map[string]struct {
		spoil func(w *world, l *Log, key string) error
		class fault.Class
	}{
		"newer format": {func(w *world, l *Log, key string) error {
			return l.cluster.putCompressed(w.ctx, key, []byte(`{"format":999}`))
		}, fault.TooNew},
		"damaged": {func(w *world, _ *Log, key string) error { return w.store.Put(w.ctx, key, []byte("rubbish")) }, fault.Corrupt},
		"missing": {func(w *world, _ *Log, key string) error { return w.store.Delete(w.ctx, key) }, fault.Corrupt},
	} {
		t.Run(name, func(t *testing.T) {
			w := newShortWorld(t)
			behind, l := w.open(w.node("r1"), "events"), w.appending(w.node("r2"))
			w.snapshots(l, 2)
			key := l.Table().StoreKey(l.State().Snapshot().Key)
			w.ok(c.spoil(w, l, key))
			_, opening := w.node("r3").Open(w.ctx, l.Table())
			_, syncing := behind.Sync(w.ctx)
			for _, err := range []error{opening, syncing, behind.Stopped()} {
				w.refused(err, c.class, key)
				if errors.Is(err, fault.Unavailable) {
					t.Errorf("%q invites a retry that cannot work", err)
				}
			}
		})
	}
}
