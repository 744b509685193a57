package oplog

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

// TestPaceOfCheckpoints plays entries, by the second at which they come, and notes the seconds of the checkpoints.
func TestPaceOfCheckpoints(t *testing.T) {
	every := func(step, until int) (seconds []int) {
		for s := step; s <= until; s += step {
			seconds = append(seconds, s)
		}
		return seconds
	}
	for name, c := range map[string]struct {
		inserts, alters []int
		rest, wait      time.Duration
		want            []int
	}{
		"idle":                    {},
		"one insert":              {inserts: []int{10}, want: []int{13}},
		"an alter":                {alters: []int{10}, want: []int{10}},
		"a stream":                {inserts: every(1, 100), rest: 50 * time.Second, want: []int{61, 111}},
		"a trickle, large state":  {inserts: every(10, 700), rest: 10 * time.Minute, want: []int{600, 1200}},
		"alters, large state":     {alters: every(10, 100), rest: 10 * time.Minute, want: []int{60, 120}},
		"another replica's turn":  {inserts: []int{10}, alters: []int{100}, wait: 5 * time.Second, want: []int{18, 105}},
		"an alter amid a stream":  {inserts: every(1, 30), alters: []int{20}, want: []int{20, 33}},
		"two inserts, then quiet": {inserts: []int{10, 12}, want: []int{15}},
	} {
		start := time.Now()
		var b backlog
		var progress parts.Progress
		var saved parts.Position
		var got []int
		for second, last := 1, start; second < 3600; second++ {
			now := start.Add(time.Duration(second) * time.Second)
			if slices.Contains(c.alters, second) {
				progress.Decided = parts.Position(second)
			}
			if slices.Contains(c.alters, second) || slices.Contains(c.inserts, second) {
				progress.Changed = parts.Position(second)
			}
			if b.note(saved, progress, now); b.due(defaultPace, c.rest, last, c.wait, now) {
				got, saved, last = append(got, second), progress.Changed, now
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: checkpoints at %v, want %v", name, got, c.want)
		}
	}
}

func (w *world) untilCheckpointOf(l *Log, position parts.Position) {
	w.Helper()
	w.until("the store has one checkpoint, the latest", func() bool {
		return slices.Equal(w.objects(l.Table().StoreKey(CheckpointFolder)), []string{l.Table().StoreKey(checkpointKey(position))})
	})
}

func TestCheckpointsAreWrittenByThemselvesAndWithoutEtcd(t *testing.T) {
	w := newWorld(t)
	w.limits.checkpoints = pace{tick: time.Millisecond, quiet: time.Millisecond, busy: time.Second, standIn: time.Millisecond}
	l := w.open(w.node("r1"), "events")
	stop := w.run(l.Run)
	w.untilCheckpointOf(l, 1)
	want := w.fill(l, 3)
	w.untilCheckpointOf(l, 4)
	stop()

	n := w.node("r2")
	survivor := w.appending(n)
	want = append(want, w.fill(survivor, 1)...)
	_, err := w.etcd.Delete(w.ctx, w.prefix, clientv3.WithPrefix())
	w.ok(err)
	w.run(survivor.keepCheckpoints)
	w.untilCheckpointOf(survivor, 5)
	state, err := n.readState(w.ctx, l.Table().StoreKey(checkpointKey(5)), 5)
	w.ok(err)
	if !slices.Equal(keysOf(state), want) || w.keys(w.prefix) != 0 {
		t.Errorf("the checkpoint has %q, want %q; etcd has %d keys", keysOf(state), want, w.keys(w.prefix))
	}
}

// silentKV is an etcd that has gone.
type silentKV struct{ clientv3.KV }

func (kv silentKV) Txn(context.Context) clientv3.Txn {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	return kv.KV.Txn(ended)
}

func TestCheckpointDoesNotRestOnceEtcdIsSilent(t *testing.T) {
	w := newWorld(t)
	w.limits.checkpoints = pace{tick: time.Millisecond, perRecord: time.Hour, longest: time.Hour, standIn: time.Millisecond}
	n := w.node("r1")
	l := w.open(n, "events")
	stop := w.run(l.appendQueued)
	w.ok(l.Checkpoint(w.ctx, 1))
	w.fill(l, 1)
	stop()
	n.etcd.KV = silentKV{n.etcd.KV}
	w.run(l.keepCheckpoints)
	w.untilCheckpointOf(l, 2)
}

func TestVerifyFindsADamagedCheckpoint(t *testing.T) {
	w := newWorld(t)
	l := w.appending(w.node("r1"))
	w.ok(l.Checkpoint(w.ctx, 1))
	key := l.Table().StoreKey(checkpointKey(1))
	for i, step := range []func() error{
		func() error { return nil },
		func() error { return w.store.Put(w.ctx, key, []byte("rubbish")) },
		func() error { return w.store.Delete(w.ctx, key) },
		func() error { return l.Snapshot(w.ctx) },
	} {
		w.ok(step())
		damage, err := l.VerifyStored(w.ctx)
		if w.ok(err); (len(damage) == 1 && strings.Contains(damage[0].Error(), key)) != (i == 1 || i == 2) {
			t.Errorf("after step %d, found %v", i, damage)
		}
	}
}

func TestCheckpointIsWrittenOnceForAllReplicas(t *testing.T) {
	w := newWorld(t)
	n := w.node("r2")
	first, second := w.appending(w.node("r1")), w.appending(n)
	w.fill(second, 1)
	_, err := first.Sync(w.ctx)
	w.ok(err)
	w.ok(first.Checkpoint(w.ctx, 2))

	var calls atomic.Int64
	n.onStore.Store(new(func(objstore.Op, string) { calls.Add(1) }))
	state := w.append(second, parts.Entry{Settle: &parts.Settle{}})
	w.ok(second.Checkpoint(w.ctx, state.Progress().Changed))
	if calls.Load() != 0 {
		t.Errorf("%d calls to the store, though no row has changed", calls.Load())
	}
	w.fill(second, 1)
	w.ok(n.Drop(w.ctx, second.Table()))
	w.refused(second.Checkpoint(w.ctx, 4), fault.NotFound, "dropped")
	w.untilCheckpointOf(second, 2)
}

func TestHistoryIsCompactedUnlessEtcdIsShared(t *testing.T) {
	w := newShortWorld(t)
	_, err := w.etcd.Delete(w.ctx, "\x00", clientv3.WithFromKey()) // what earlier tests have left
	w.ok(err)
	w.limits.revisions = 2
	l := w.appending(w.node("r1"))
	for _, other := range []string{"/", w.prefix + "x", ""} {
		revision := w.put(w.prefix+"/mark", "")
		if other != "" {
			w.put(other, "")
		}
		w.snapshots(l, 1)
		_, err := w.etcd.Get(w.ctx, w.prefix, clientv3.WithRev(revision))
		if errors.Is(err, rpctypes.ErrCompacted) != (other == "") {
			t.Errorf("with the foreign key %q, a read of the past gives %v", other, err)
		}
		_, _ = w.etcd.Delete(w.ctx, other)
	}
}
