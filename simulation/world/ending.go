//go:build simulation

package main

import (
	"context"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/oplog"
)

// grace is how long anything may take once the faults have stopped.
const grace = 5 * time.Minute

// until waits for a condition, which says what is still wrong.
func (w *world) until(limit time.Duration, wrong func() string) {
	for deadline, wait := w.age()+limit, 100*time.Millisecond; wrong() != ""; wait = min(2*wait, limit/30) {
		if w.age() > deadline {
			w.fail("%s after the faults have stopped, %s", limit, wrong())
		}
		time.Sleep(wait)
	}
}

// demand makes a request that has to work.
func (w *world) demand(n *node, what string, do func(context.Context, *replica.Replica) error) {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	w.note("ask", n.name, "for", what)
	if err := n.ask(ctx, do); err != nil {
		w.fail("the faults have stopped, but %s fails on %s: %v", what, n.name, err)
	}
}

func (w *world) awaitNodes(nodes ...*node) {
	w.until(grace, func() string {
		for _, n := range nodes {
			if n.now == nil || n.now.replica == nil || w.oracle.leases[n.name]%2 == 0 {
				return n.name + " is not serving"
			}
		}
		return ""
	})
}

// checkEnding makes sure that the cluster settles, leaves no garbage, comes to rest, and needs none of its disks.
func (w *world) checkEnding() {
	// For what is on its way, and for those who wait for it. Even with no faults a write may outlive its client.
	time.Sleep(latest + stall)
	w.awaitNodes(w.nodes...)
	if len(w.nodes) > 1 && w.chance(0.2) {
		i := w.IntN(len(w.nodes))
		w.count("replica lost for good")
		w.nodes[i].kill(wiped)
		w.nodes = slices.Delete(w.nodes, i, i+1)
		time.Sleep(10 * time.Second) // a request that needs every replica fails until the lease has ended
	}
	for _, t := range w.tables {
		w.settle(t)
		if w.chance(0.8) {
			w.checkSweep(t)
		}
	}
	w.until(grace, func() string {
		for _, n := range w.nodes {
			left := n.files("parts")
			if !n.damaged { // scratch files that a bad disk would not delete stay until the next start
				left = append(left, n.files("tmp")...)
			}
			if len(left) > 0 {
				return n.name + " still has " + strings.Join(left, ", ")
			}
		}
		return ""
	})
	w.checkRest()

	for _, n := range w.nodes {
		n.kill(wiped)
	}
	// A month on, nothing is too young to delete, whichever clock dated it.
	w.later = 30 * 24 * time.Hour
	w.nodes[0].start()
	w.awaitNodes(w.nodes[0])
	w.until(4*grace, func() string { return w.garbage(storePrefix + "tables/") })
	for _, t := range w.tables {
		w.checkRows(t, w.nodes[0])
	}
}

func (w *world) settle(t *table) {
	for _, n := range w.nodes {
		w.checkRows(t, n)
	}
	n := pick(w, w.nodes...)
	if w.chance(0.5) && w.weather.skew <= time.Minute { // unasked
		w.until(grace, func() string {
			for set := range t.state.Sets() {
				if len(set.Volatile) > 0 {
					return set.Volatile[0].Name.String() + " of table " + t.Name + " is still volatile"
				}
			}
			return ""
		})
	}
	w.demand(n, "an alter of "+t.Name, func(ctx context.Context, r *replica.Replica) error {
		_, err := r.Alter(ctx, replica.Write{Table: t.Name}, report.AlterRequest{Settings: report.Settings{"retention": "0s", "iceberg_retention": "0s", "purge_after": "24h"}})
		return err
	})
	w.demand(n, "a settle of "+t.Name, func(ctx context.Context, r *replica.Replica) error {
		_, err := r.Settle(ctx, t.Name)
		return err
	})
	w.demand(n, "a check of "+t.Name, func(ctx context.Context, r *replica.Replica) error {
		found, err := r.Verify(ctx, t.Name)
		if err == nil && !found.OK {
			w.fail("verify finds %s", found.Problems)
		}
		return err
	})
}

func (w *world) checkRows(t *table, n *node) {
	var out strings.Builder
	w.demand(n, "a scan of "+t.Name, scanInto(&out, t, always, ""))
	if want := ndjson(t.rows[t.head()]); out.String() != want {
		w.fail("the last scan of table %s on %s is wrong: %s", t.Name, n.name, difference(out.String(), want))
	}
}

// checkSweep makes sure that gc leaves only what a table needs.
func (w *world) checkSweep(t *table) {
	w.demand(pick(w, w.nodes...), "a sweep of "+t.Name, func(ctx context.Context, r *replica.Replica) error {
		_, err := r.GC(ctx, t.Name, report.GCRequest{Now: true})
		return err
	})
	if w.weather.skew <= time.Minute { // Iceberg's snapshots expire by the clock
		w.until(grace, func() string { return w.garbage(t.inBucket("")) })
	}
}

// garbage names something below a prefix that no table needs.
func (w *world) garbage(prefix string) string {
	for _, key := range w.bucket.Unfinished() {
		if strings.HasPrefix(key, prefix) {
			return "the upload of " + key + " is still unfinished"
		}
	}
	for _, key := range w.bucket.Keys() {
		if strings.HasPrefix(key, prefix) && !slices.ContainsFunc(w.tables, func(t *table) bool { return t.keeps(key) }) {
			return key + " is still in the store"
		}
	}
	return ""
}

// checkRest waits for a stretch of time in which nothing is appended or stored.
func (w *world) checkRest() {
	const quiet = time.Minute
	seen, since := w.oracle.changes, w.age()
	w.until(2*grace, func() string {
		if w.oracle.changes != seen {
			seen, since = w.oracle.changes, w.age()
		}
		if w.age()-since < quiet {
			return "the cluster is still writing"
		}
		return ""
	})
}

// keeps reports whether a table has a use for an object.
func (t *table) keeps(key string) bool {
	if position, ok := t.saved[key]; ok && strings.HasPrefix(key, t.inBucket(oplog.CheckpointFolder)) {
		return !slices.ContainsFunc(slices.Collect(maps.Keys(t.saved)), func(other string) bool {
			return t.saved[other] > position && path.Dir(other) == path.Dir(key)
		})
	}
	return t.needed[key] || t.log[key] || slices.Contains(slices.Collect(maps.Values(t.stored)), key) || strings.HasPrefix(key, t.inBucket("metadata/"))
}
