package oplog

import (
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
)

func TestTwoEtcdsCannotBothPairWithAnEmptyStore(t *testing.T) {
	for range 10 {
		w := newWorld(t)
		errs := make([]error, 4)
		var wg sync.WaitGroup
		for i := range errs {
			wg.Go(func() { _, errs[i] = w.connect("r", w.prefix+[]string{"a", "b"}[i%2], w.url) })
		}
		wg.Wait()
		if a, b := errs[0] == nil || errs[2] == nil, errs[1] == nil || errs[3] == nil; a == b {
			t.Fatalf("got %v, want one etcd to have the store", errs)
		}
		w.refused(errors.Join(errs...), fault.Conflict)
		if left := w.objects(""); len(left) != 1 {
			t.Fatalf("the store has %q", left)
		}
	}
}

func TestClaimOfAnotherEtcdIsNamed(t *testing.T) {
	w := newWorld(t)
	claim := claimsFolder + "/" + NewID() + "-" + NewID()
	w.ok(w.store.Put(w.ctx, claim, nil))
	_, err := w.connect("r1", w.prefix, w.url)
	w.refused(err, fault.Conflict, claim)
	w.ok(w.store.Delete(w.ctx, claim))
	w.node("r1")
}

func TestCopyOfTheStoreIsRefused(t *testing.T) {
	w := newWorld(t)
	l := w.appending(w.node("r1"))
	w.ok(l.Checkpoint(w.ctx, 1))
	dir, copied := strings.TrimPrefix(w.url, "file://"), t.TempDir()
	w.ok(os.CopyFS(copied, os.DirFS(dir)))
	_, err := w.connect("r2", w.prefix, "file://"+copied)
	w.refused(err, fault.Conflict, "is a copy of "+w.url)

	// At another endpoint the copy would have the same URL.
	w.fill(l, 1)
	w.ok(l.Checkpoint(w.ctx, 2))
	w.ok(errors.Join(os.RemoveAll(dir), os.CopyFS(dir, os.DirFS(copied))))
	_, err = w.connect("r2", w.prefix, w.url)
	w.refused(err, fault.Conflict, "the store is behind etcd")
}

func TestStoreThatHasLostItsMarkerIsNotTakenForEmpty(t *testing.T) {
	w := newWorld(t)
	w.ok(w.appending(w.node("r1")).Checkpoint(w.ctx, 1))
	w.ok(w.store.Delete(w.ctx, markerKey))
	_, err := w.connect("r2", w.prefix+"new", w.url)
	w.refused(err, fault.Conflict, "sinter recover")
	if w.keys(w.prefix+"new") != 0 {
		t.Error("the refusal has left keys, which a recovery would refuse in turn")
	}
}

func TestOnlyOneCopyOfAnEmbeddedEtcdHasTheStore(t *testing.T) {
	w := newWorld(t)
	start := func(prefix string) (*Cluster, error) {
		store, err := objstore.Open(w.ctx, objstore.Config{URL: w.url})
		w.ok(err)
		return Connect(w.ctx, Config{Etcd: w.etcd, Prefix: prefix, Store: store, CopiedAlone: true, Logger: slog.New(slog.DiscardHandler)})
	}
	original, err := start(w.prefix)
	w.ok(err)
	known, err := original.readIdentity(w.ctx)
	w.ok(err)
	known.ID, known.Previous = NewID(), known.ID // and it was killed while it was starting
	w.put(w.prefix+"copy/cluster", encode(known))
	for range 2 {
		_, err = start(w.prefix + "copy")
		w.ok(err)
	}
	w.refused(original.Store().Delete(w.ctx, "anything"), fault.Unavailable, "belongs to another etcd")
	_, err = start(w.prefix)
	w.refused(err, fault.Conflict, "belongs to another etcd")
}
