package oplog

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

func TestConcurrentAppendsLandOnceInOneOrder(t *testing.T) {
	const replicas, writers, each = 3, 4, 12
	w := newWorld(t)
	w.limits.pageEntries = 5
	random := rand.New(rand.NewPCG(1, 2))
	var logs []*Log
	for r := range replicas {
		n := w.node(parts.Replica(fmt.Sprint("r", r)))
		logs = append(logs, w.running(n))
		for range 30 {
			n.traps <- []trap{loseRequest, loseReply, deliver, deliver}[random.IntN(4)]
		}
	}
	// Each append is told of the state just after it, so its position says where every replica must have it.
	want := make([]string, replicas*writers*each)
	var wg sync.WaitGroup
	for i := range replicas * writers {
		wg.Go(func() {
			for range each {
				key := NewID()
				state, err := logs[i%replicas].Append(w.ctx, insert(key))
				if err != nil || int(state.Position())-2 >= len(want) {
					t.Errorf("an append failed, or the log is too long: %v", err)
					return
				}
				want[state.Position()-2] = key
			}
		})
	}
	wg.Wait()
	for _, l := range logs {
		w.holds(l, want...)
	}
}

func TestQueuedAppendsShareTransactionsWithinEtcdLimits(t *testing.T) {
	for name, c := range map[string]struct{ count, size, transactions int }{
		"more than 128 operations": {count: 200, size: 1, transactions: 4},
		"more than 1.5 MiB":        {count: 40, size: 60 << 10, transactions: 3},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			n := w.node("r1")
			l := w.open(n, "events")
			var results []<-chan error
			for i := range c.count {
				results = append(results, begin(w.ctx, l, insert(fmt.Sprint(i, strings.Repeat("x", c.size)))))
			}
			w.untilQueued(l, c.count)
			n.swaps.Store(0)
			w.run(l.Run)
			for _, done := range results {
				w.ok(<-done)
			}
			if got, entries := int(n.swaps.Load()), len(keysOf(l.State())); got != c.transactions || entries != c.count {
				t.Fatalf("%d entries took %d transactions, want %d in %d", entries, got, c.count, c.transactions)
			}
		})
	}
}

func TestRetryMeetsItsOwnEarlierWrite(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	l, other := w.running(n), w.running(w.node("r2"))
	arrived, resume := w.hold(n)
	done := begin(w.ctx, l, insert("a"))
	_, err := arrived()()
	w.ok(err)
	w.append(other, insert("b"))
	resume(loseRequest)
	w.ok(<-done)
	w.holds(l, "a", "b")
}

func TestRequestThatLandsAfterItsRetryDoesNothing(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	l := w.running(n)
	arrived, resume := w.hold(n)
	resume(loseRequest)
	w.append(l, insert("a"))
	w.append(l, insert("b"))
	_, err := arrived()()
	w.ok(err)
	w.holds(l, "a", "b")
}

func TestCommitLandsAfterItsCallerGaveUp(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	l := w.running(n)
	w.ok(w.store.Put(w.ctx, l.Table().StoreKey("a"), []byte("rows")))
	arrived, resume := w.hold(n)
	ctx, giveUp := context.WithCancel(w.ctx)
	done := begin(ctx, l, insert("a"))
	arrived()
	giveUp()
	err := <-done
	w.refused(err, ErrOutcomeUnknown)
	l.Abandon(w.ctx, err, []string{"a"})
	resume(deliver)
	w.append(l, insert("b"))
	w.holds(l, "a", "b")
	_, err = w.store.Stat(w.ctx, l.Table().StoreKey("a"))
	w.ok(err)
}

func TestLostTryThatAnotherReplicaBeats(t *testing.T) {
	for _, waits := range []bool{true, false} {
		t.Run(fmt.Sprint("caller waits ", waits), func(t *testing.T) {
			w := newWorld(t)
			n := w.node("r1")
			l, other := w.running(n), w.running(w.node("r2"))
			arrived, resume := w.hold(n)
			ctx, giveUp := context.WithCancel(w.ctx)
			defer giveUp()
			done := begin(ctx, l, insert("mine"))
			lost := arrived()
			w.append(other, insert("theirs"))
			want := []string{"theirs", "next"}
			if waits {
				resume(loseRequest)
				w.ok(<-done)
				want = []string{"theirs", "mine", "next"}
			} else {
				giveUp()
				w.refused(<-done, ErrOutcomeUnknown)
				resume(loseRequest)
			}
			w.append(l, insert("next"))
			_, err := lost()
			w.ok(err)
			w.holds(l, want...)
		})
	}
}

func TestCallerThatGivesUpWhileQueuedFailsForCertain(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	l := w.running(n)
	arrived, resume := w.hold(n)
	first := begin(w.ctx, l, insert("a"))
	arrived()
	ctx, giveUp := context.WithCancel(w.ctx)
	queued := begin(ctx, l, insert("never"))
	w.untilQueued(l, 1)
	giveUp()
	w.refused(<-queued, fault.Unavailable, "nothing was applied")
	resume(deliver)
	w.ok(<-first)
	w.refused(<-begin(ctx, l, insert("too late")), fault.Unavailable, "nothing was applied")
	w.append(l, insert("b"))
	w.holds(l, "a", "b")
}

func TestClosingAnswersEveryAppend(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	l := w.open(n, "events")
	ctx, closeLog := context.WithCancel(w.ctx)
	wait := w.run(func(context.Context) { l.Run(ctx) })
	arrived, resume := w.hold(n)
	sent := begin(w.ctx, l, insert("a"))
	arrived()
	queued := begin(w.ctx, l, insert("never"))
	w.untilQueued(l, 1)
	closeLog()
	resume(loseReply)
	wait()
	w.refused(<-sent, ErrOutcomeUnknown)
	w.refused(<-queued, fault.Unavailable, "closing")
	w.refused(<-begin(w.ctx, l, insert("never")), fault.Unavailable, "closing")
	w.holds(l, "a")
}

func TestRejectionIsCertainOnlyWithNoTryInDoubt(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	l := w.running(n)
	reject := func(send) (*clientv3.TxnResponse, error) { return nil, rpctypes.ErrPermissionDenied }
	n.traps <- reject
	w.refused(<-begin(w.ctx, l, insert("never")), fault.Unavailable, "permission denied")
	n.traps <- loseReply
	n.traps <- reject
	w.refused(<-begin(w.ctx, l, insert("a")), ErrOutcomeUnknown)
	w.append(l, insert("b"))
	w.holds(l, "a", "b")
}

func TestErrorsAfterWhichAWriteMayHaveHappened(t *testing.T) {
	w := newWorld(t)
	n := w.node("r1")
	l := w.running(n)
	var want []string
	for _, cause := range []error{context.DeadlineExceeded, context.Canceled, rpctypes.ErrStopped, rpctypes.ErrNoSpace, rpctypes.ErrTimeout} {
		n.traps <- func(s send) (*clientv3.TxnResponse, error) {
			_, _ = s()
			return nil, cause
		}
		want = append(want, w.fill(l, 1)...)
	}
	w.holds(l, want...)
}

func TestRefusalOnAStaleStateIsJudgedAgainAtTheHead(t *testing.T) {
	w := newWorld(t)
	stale, other := w.appending(w.node("r1")), w.running(w.node("r2"))
	w.fill(other, 2)
	state := w.append(stale, propose("r1", 3, 1, 2)) // it has seen neither source
	if got := state.Set("all").Active(); len(got) != 1 || got[0].Name.String() != "all_1_2_1" {
		t.Fatalf("the active parts are %v", got)
	}
}

func TestRefusalDoesNotRestOnAnEntryThatLost(t *testing.T) {
	w := newWorld(t)
	other := w.running(w.node("r2"))
	w.fill(other, 4)
	l := w.open(w.node("r1"), "events")
	w.append(other, propose("r2", 5, 1, 2))
	// In the batch, the first proposal beats the second. At the head it has lost itself.
	first := begin(w.ctx, l, propose("r1", 5, 2, 3))
	w.untilQueued(l, 1)
	second := begin(w.ctx, l, propose("r1", 5, 3, 4))
	w.untilQueued(l, 2)
	w.run(l.appendQueued)
	w.refused(<-first, fault.Conflict, "all_2_3_1 lost to all_1_2_1")
	w.ok(<-second)
}

func TestOneOfConflictingProposalsWins(t *testing.T) {
	w := newWorld(t)
	logs := []*Log{w.running(w.node("r1")), w.running(w.node("r2")), w.running(w.node("r3"))}
	w.fill(logs[0], 3)
	var results []<-chan error
	for i, blocks := range [][]parts.Block{{1, 2}, {2, 3}, {1, 2, 3}} {
		results = append(results, begin(w.ctx, logs[i], propose(logs[i].cluster.self, 4, blocks...)))
	}
	won := 0
	for _, done := range results {
		if err := <-done; err == nil {
			won++
		} else if _, lost := errors.AsType[*conflict.Lost](err); !lost {
			t.Errorf("a loser got %v", err)
		}
	}
	state, err := logs[0].Sync(w.ctx)
	w.ok(err)
	if won != 1 || state.Position() != 5 {
		t.Fatalf("%d proposals won, and the log is at %d", won, state.Position())
	}
}

func TestEntryOutgrowsEtcdRequestLimit(t *testing.T) {
	w := newWorld(t)
	l, follower := w.running(w.node("r1")), w.running(w.node("r2"))
	keys := slices.Repeat([]string{strings.Repeat("k", 1000)}, 2000)
	for i := range keys {
		keys[i] += fmt.Sprint(i)
	}
	w.append(l, insert(keys...))
	w.until("the follower has the entry", func() bool { return follower.State().Position() == 2 })
	w.holds(follower, keys...)

	refused := insert(keys...)
	refused.Insert.Blocks[0][0].Partition = ""
	w.refused(<-begin(w.ctx, l, refused), fault.Invalid)
	if got := w.objects(l.Table().StoreKey("log")); len(got) != 1 {
		t.Fatalf("the store has %q, want just the entry that was committed", got)
	}
}

func TestBrokenInvariantStopsChangesAndNamesTheParts(t *testing.T) {
	w := newWorld(t)
	l := w.running(w.node("r1"))
	keys := w.fill(l, 2)
	merged := w.append(l, propose("r1", 3, 1, 2)).Set("all").Active()[0]
	short := parts.UpsertPart{Name: merged.Name, Added: merged.Added, Objects: []parts.Object{{Key: "short", Size: parts.Size{Rows: 1}}}}
	w.refused(<-begin(w.ctx, l, parts.Entry{UpsertPart: &short}), fault.Corrupt, "all_1_2_1", "have stopped")
	w.refused(<-begin(w.ctx, l, insert("never")), fault.Corrupt, "all_1_2_1")
	w.refused(l.Stopped(), fault.Corrupt, "all_1_2_1")
	w.holds(l, keys...)
}
