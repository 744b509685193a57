package collector

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/internal/testminio"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

func TestTheBackgroundSweepWaitsForLongWritesAndThenRests(t *testing.T) {
	t.Parallel()
	var listsOfA, listsOfB, changes atomic.Int64
	prefix, url := oplog.NewID(), "file://"+t.TempDir()
	store := func(lists *atomic.Int64) objstore.Config {
		return objstore.Config{URL: url, Intercept: func(_ context.Context, op objstore.Op, key string, call func() error) error {
			switch {
			case strings.Contains(key, oplog.CheckpointFolder):
			case op == objstore.OpList:
				lists.Add(1)
			case op == objstore.OpPut || op == objstore.OpDelete:
				changes.Add(1)
			}
			return call()
		}}
	}
	a, b := join(t, prefix, "a", store(&listsOfA)), join(t, prefix, "b", store(&listsOfB))
	here, there := a.open("t"), b.open("t")
	// A sweep lists twice, so those that were under way have ended on both replicas when this returns.
	sweeps := func() {
		fromA, fromB := listsOfA.Load(), listsOfB.Load()
		a.until("each replica has made some sweeps", func() bool { return listsOfA.Load() > fromA+5 && listsOfB.Load() > fromB+5 })
	}

	orphan := a.write(here)
	a.ok(a.commit(here, a.write(here)))
	must(there.Log.Sync(t.Context()))
	done := there.Log.BeginWrite()
	slow, young := b.write(there), a.write(here)
	for _, c := range []*Collector{here, there} {
		c.pace = pace{sweep: 10 * time.Millisecond, longWrite: time.Nanosecond}
		a.run(c.Run)
	}
	a.until("the long write is known", func() bool { return len(must(a.cluster.Writing(t.Context(), here.Log.Table().ID))) == 1 })
	a.age(here, slow)
	a.age(here, orphan)
	a.until("the orphan has gone", func() bool { return !a.has(here, orphan) })
	sweeps()
	a.ok(b.commit(there, slow))
	sweeps() // one that has seen the object but not its entry would fence once the write is done
	done()

	position, before := must(here.Log.Sync(t.Context())).Position(), changes.Load()
	sweeps()
	if now := must(here.Log.Sync(t.Context())).Position(); now != position || changes.Load() != before || !a.has(here, slow) || !a.has(here, young) {
		t.Fatalf("sweeps with nothing to do took the log from %d to %d, and made %d changes to the store", position, now, changes.Load()-before)
	}
	a.age(here, young)
	a.until("the other orphan has gone, once it is old", func() bool { return !a.has(here, young) })
}

func TestEachRoundFallsToOneReplicaInTurn(t *testing.T) {
	t.Parallel()
	prefix, store := oplog.NewID(), objstore.Config{URL: "file://" + t.TempDir()}
	var all []*Collector
	for _, name := range []parts.Replica{"a", "b", "c"} {
		all = append(all, join(t, prefix, name, store).open("t"))
	}
	turns := map[parts.Replica]int{}
	for _, c := range all {
		(&node{T: t}).until("each knows of all", func() bool { return len(c.Roster.Members()) == len(all) })
	}
	for round := range uint64(len(all)) {
		for _, c := range all {
			if c.hasTurn(round) {
				turns[c.Self]++
			}
		}
		if len(turns) != int(round)+1 {
			t.Fatalf("after round %d the turns are %v", round, turns)
		}
	}
}

// onEachDriver runs a test with a function that gives the store at a path below a root of the test's own.
func onEachDriver(t *testing.T, test func(t *testing.T, at func(path string) objstore.Config)) {
	minio := testminio.Start(t)
	minio.Setenv(t)
	for _, driver := range []string{"directory", "aws", "minio"} {
		t.Run(driver, func(t *testing.T) {
			config, root := objstore.Config{}, "file://"+t.TempDir()
			if driver != "directory" {
				config, root = objstore.Config{Endpoint: minio.Endpoint, Driver: driver, CreateBucket: true}, "s3://bucket/"+driver
			}
			config.Intercept = func(_ context.Context, op objstore.Op, _ string, call func() error) error {
				if op == objstore.OpPiece {
					return fault.Invalid.Errorf("the writer has died")
				}
				return call()
			}
			test(t, func(path string) objstore.Config { config.URL = root + path; return config })
		})
	}
}

// litter is what a table has in a test of who deletes what: an object, an orphan and, in a bucket, an unfinished upload.
type litter struct {
	*node
	c            *Collector
	live, orphan string
}

var twoPieces = make([]byte, 32<<20+1)

func (n *node) litter(table string) litter {
	l := litter{node: n, c: n.open(table)}
	l.live, l.orphan = n.write(l.c), n.write(l.c)
	n.ok(n.commit(l.c, l.live))
	if key := l.c.Log.Table().StoreKey(parts.ObjectKey(2, oplog.NewID())); n.store.Remote() {
		if n.store.NewUpload(key, int64(len(twoPieces))).Send(n.Context(), bytes.NewReader(twoPieces)) == nil {
			n.Fatal("the upload was finished")
		}
	}
	return l
}

func (l litter) want(live, orphans bool) {
	l.Helper()
	uploads := must(l.store.ListUnfinished(l.Context(), l.c.Log.Table().Folder()))
	if l.has(l.c, l.live) != live || l.has(l.c, l.orphan) != orphans || (len(uploads) > 0) != (orphans && l.store.Remote()) {
		l.Fatalf("%s has its object: %t, its orphan: %t, and the uploads %v; want %t and %t",
			l.store.URL(l.c.Log.Table().Folder()), l.has(l.c, l.live), l.has(l.c, l.orphan), uploads, live, orphans)
	}
}

func TestASweepSparesATableWhoseNameItIsAPrefixOf(t *testing.T) {
	onEachDriver(t, func(t *testing.T, at func(string) objstore.Config) {
		n := join(t, oplog.NewID(), "a", at("/lake"))
		short := n.litter("logs")
		// This one's folder even begins with the whole of the other's.
		long := n.litter(strings.TrimPrefix(short.c.Log.Table().Folder(), "tables/"))
		if swept := n.sweepAll(short.c); swept.Orphans.Objects != 1 || (swept.Unfinished == 1) != n.store.Remote() || len(swept.Kept) > 0 {
			t.Errorf("the sweep gave %+v", swept)
		}
		short.want(true, false)
		n.ok(Purge(t.Context(), n.store, short.c.Log.Table()))
		short.want(false, false)
		long.want(true, true)
		n.ok(Purge(t.Context(), n.store, long.c.Log.Table()))
		long.want(false, false)
	})
}

func TestASweepTakesAStoreWithATrailingSlashForTheSame(t *testing.T) {
	onEachDriver(t, func(t *testing.T, at func(string) objstore.Config) {
		prefix := oplog.NewID()
		own, neighbour := join(t, prefix, "a", at("/lake")).litter("t"), join(t, oplog.NewID(), "a", at("/lake2")).litter("t")
		other := join(t, prefix, "b", at("/lake/"))
		if swept := other.sweepAll(other.open("t")); fmt.Sprint(swept.URLs) != fmt.Sprint([]string{own.store.URL(own.c.Log.Table().StoreKey(own.orphan))}) {
			t.Errorf("the sweep gave %+v", swept)
		}
		own.want(true, false)
		neighbour.want(true, true)
	})
}

func TestASweepGoesOnWhereUploadsCannotBeListed(t *testing.T) {
	t.Parallel()
	var lists atomic.Int64
	n := join(t, oplog.NewID(), "a", objstore.Config{URL: "file://" + t.TempDir(), Intercept: func(_ context.Context, op objstore.Op, key string, call func() error) error {
		if op == objstore.OpList && strings.Count(key, "/") == 1 && lists.Add(-1) == 0 {
			return fault.Invalid.Errorf("access denied")
		}
		return call()
	}})
	l := n.litter("t")
	lists.Store(2) // the first is of objects
	if swept := n.sweepAll(l.c); len(swept.Kept) != 1 || !strings.Contains(swept.Kept[0].Detail, "access denied") {
		t.Errorf("the sweep gave %+v", swept)
	}
	l.want(true, false)
}

func TestTheFoldersOfDroppedAndNeverCreatedTablesAreEmptied(t *testing.T) {
	t.Parallel()
	var crash atomic.Bool
	n := join(t, oplog.NewID(), "a", objstore.Config{URL: "file://" + t.TempDir(), Intercept: func(_ context.Context, op objstore.Op, _ string, call func() error) error {
		err := call()
		if op == objstore.OpPut && crash.Load() {
			return errors.Join(err, fault.Invalid.Errorf("the replica has died"))
		}
		return err
	}})
	var columns []string
	for i := range 2000 {
		columns = append(columns, fmt.Sprintf("column_%d int64", i))
	}
	wide := parts.Definition{Schema: must(schema.ParseColumns(strings.Join(columns, ","))).WithIDs()}
	folder := func(table parts.Table) (objects int) {
		for info, err := range n.store.List(t.Context(), table.Folder()) {
			if !strings.Contains(must(info, err).Key, oplog.CheckpointFolder) {
				objects++
			}
		}
		return objects
	}
	born, _, err := n.cluster.Create(t.Context(), "born", wide)
	n.ok(err)
	crash.Store(true)
	unborn, _, _ := n.cluster.Create(t.Context(), "unborn", wide)
	crash.Store(false)
	dropped := n.litter("dropped")
	gone := dropped.c.Log.Table()
	n.ok(n.cluster.Drop(t.Context(), gone))

	after := func(age time.Duration, want ...int) {
		t.Helper()
		n.ok(PurgeDropped(t.Context(), n.cluster, n.store, time.Now().Add(age)))
		got := []int{folder(born), folder(unborn), folder(gone), len(must(n.cluster.Dropped(t.Context())))}
		if fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("after %s the three folders and the list of dropped tables have %v, want %v", age, got, want)
		}
	}
	after(0, 1, 1, 2, 1)
	after(stragglers, 1, 0, 0, 2)
	n.ok(n.store.Put(t.Context(), gone.StoreKey(dropped.orphan), nil)) // from a replica that was paused
	after(2*stragglers, 1, 0, 1, 2)
	after(lastLook, 1, 0, 0, 0)
}
