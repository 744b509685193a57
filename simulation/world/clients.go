//go:build simulation

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/scan"
	"github.com/sinter-io/sinter/parts"
)

// settings are small and short enough for every policy and upload rule to come up within a run.
var settings = []struct {
	name   string
	values []string
}{
	{"target_object_size", []string{"3KiB", "8KiB", "32KiB", "1MiB"}},
	{"max_merge_parts", []string{"2", "3", "16"}},
	{"upload_idle", []string{"1s", "8s", "2m", "2m"}},
	{"upload_max_parts", []string{"4", "300"}},
	{"upload_max_age", []string{"10s", "15m"}},
	{"dead_row_share", []string{"0.05", "1"}},
	{"purge_after", []string{"5s", "24h"}},
	{"volatile", []string{"on", "on", "on", "off"}},
	{"late_data", []string{"off", "off", "inplace", "squeeze"}},
	{"overlap_depth", []string{"2", "8"}},
	{"write_budget", []string{"4", "100"}},
	{"major_after_freezes", []string{"0", "0", "9"}},
	{"major_rotate", []string{"on", "off"}},
	{"warmup", []string{"2s"}},
	{"progressive_merge_num", []string{"0", "2"}},
	{"retention", []string{"0s", "0s", "5s", "1h"}},
	{"compression", []string{"none", "snappy", "snappy", "zstd"}},
	{"iceberg", []string{"off", "off", "off", "off", "on"}},
	{"iceberg_retention", []string{"0s", "20s"}},
}

// request asks some replica for something, with as much patience as some client has. It returns which one it was.
func (w *world) request(t *table, what string, do func(context.Context, *replica.Replica) error) (*node, error) {
	n, patience := pick(w, w.nodes...), pick(w, time.Minute, time.Minute, 10*time.Second, w.between(0, time.Second))
	for range 2 { // most clients fail over
		if n.now == nil || n.now.replica == nil {
			n = pick(w, w.nodes...)
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	w.note("ask", n.name, "for", what)
	err := n.ask(ctx, do)
	w.tell(n.name, "answers", what, "with", fmt.Sprint(err))
	if err != nil && w.weather.fair && ctx.Err() == nil && !errors.Is(err, errDown) && !t.dropped {
		w.fail("%s failed on %s, with no fault at all: %v", what, n.name, err)
	}
	return n, err
}

// createTable makes a table whose name begins with those of all before it.
func (w *world) createTable() {
	t := newTable("t"+strings.Repeat("-t", len(w.oracle.tables)), shape{upsert: w.chance(0.35), partitioned: w.chance(0.25), keys: pick[int64](w, 30, 1000)})
	w.oracle.tables[t.Name] = t
	d := report.Definition{OrderBy: []string{"k"}, Columns: columns, Upsert: t.upsert, Settings: report.Settings{}}
	if t.partitioned {
		d.OrderBy, d.PartitionBy = []string{"p", "k"}, "p"
	}
	for _, s := range settings {
		d.Settings[s.name] = pick(w, s.values...)
	}
	for !w.blackout {
		_, err := w.request(t, fmt.Sprint("table ", t.Name, d), func(ctx context.Context, r *replica.Replica) error {
			_, err := r.Create(ctx, t.Name, d)
			return err
		})
		if err == nil {
			w.tables = append(w.tables, t)
			return
		}
		t.inDoubt = t.inDoubt || !errors.Is(err, errDown)
		time.Sleep(w.between(10*time.Millisecond, time.Second))
	}
}

// changeTables makes a second table, or drops one of two.
func (w *world) changeTables(t *table) {
	if len(w.tables) < 2 {
		w.createTable()
		return
	} else if t.inDoubt {
		return
	}
	w.tables = slices.DeleteFunc(w.tables, func(other *table) bool { return other == t })
	for !w.blackout {
		if _, err := w.request(t, "a drop of "+t.Name, func(ctx context.Context, r *replica.Replica) error { return r.Drop(ctx, t.Name, t.ID) }); err == nil {
			return
		}
		time.Sleep(w.between(10*time.Millisecond, time.Second))
	}
}

func (w *world) actAsClient() {
	type action struct {
		share int
		do    func(*table)
	}
	actions := append(some(w, []action{
		{12, w.deleteKeys}, {4, w.deleteWhere}, {5, w.update}, {1, w.truncate}, {3, w.alter}, {6, w.maintain}, {8, w.sweep}, {1, w.changeTables},
	}), action{35, w.insert}, action{20, w.scan})
	var deck []func(*table)
	for _, a := range actions {
		deck = append(deck, slices.Repeat([]func(*table){a.do}, a.share)...)
	}
	pace, waits := pick(w, 300*time.Millisecond, 3*time.Second, 6*time.Second), w.chance(0.5)
	var requests sync.WaitGroup
	defer requests.Wait()
	for left := 30; left > 0 && w.sleep(w.between(0, pace)); left-- {
		do, t := pick(w, deck...), pick(w, w.tables...)
		if waits {
			do(t)
		} else {
			requests.Go(func() { do(t) })
		}
	}
}

// maintain asks for something that must change no row.
func (w *world) maintain(t *table) {
	what := pick(w, "a merge", "a full merge", "a major merge", "a settle", "a freeze", "a check")
	w.read(t, what+" of "+t.Name, func(ctx context.Context, r *replica.Replica) (err error) {
		switch what {
		case "a settle":
			_, err = r.Settle(ctx, t.Name)
		case "a freeze":
			_, err = r.Freeze(ctx, t.Name, "", "")
		case "a check":
			var found report.Verified
			if found, err = r.Verify(ctx, t.Name); err == nil && !found.OK {
				err = fault.Corrupt.Errorf("%s", found.Problems)
			}
		default:
			_, err = r.Merge(ctx, t.Name, report.MergeRequest{Full: what == "a full merge", Major: what == "a major merge"})
		}
		return err
	})
}

func (w *world) sweep(t *table) {
	w.read(t, "a sweep of "+t.Name, func(ctx context.Context, r *replica.Replica) error {
		_, err := r.GC(ctx, t.Name, report.GCRequest{Now: true})
		return err
	})
}

// read makes a request that may fail, but may not report damage, since the store has none. A replica without a lease is
// excused, as its objects are not kept for it, and so is one whose own disk is bad.
func (w *world) read(t *table, what string, do func(context.Context, *replica.Replica) error) (ok bool) {
	leases := map[*node]int{}
	for _, n := range w.nodes {
		leases[n] = w.oracle.leases[n.name]
	}
	n, err := w.request(t, what, do)
	leased := leases[n]%2 == 1 && leases[n] == w.oracle.leases[n.name]
	if errors.Is(err, fault.Corrupt) && leased && !t.dropped && !n.damaged {
		w.fail("%s on %s found damage where there is none: %v", what, n.name, err)
	}
	return err == nil
}

func scanInto(out *strings.Builder, t *table, where condition, at string) func(context.Context, *replica.Replica) error {
	q := scan.Query{Where: where.text, Columns: []string{"k", "p", "id", "v", "s"}, Limit: scan.NoLimit, At: at}
	return func(ctx context.Context, r *replica.Replica) error {
		return r.Scan(ctx, t.Name, q, rowformat.NDJSON, out)
	}
}

// scan must see the table as it was at one position, which was the head at some time during the request. If it fails,
// what it has sent must be the beginning of that.
func (w *world) scan(t *table) {
	where, at, first := pick(w, always, always, w.drawCondition(t.shape)), "", t.head()
	if w.chance(0.15) {
		first -= parts.Position(w.IntN(int(min(first, 15))))
		at = strconv.Itoa(int(first))
	}
	var out strings.Builder
	what, tooOld := fmt.Sprintf("a scan of %s where %q at %q", t.Name, where.text, at), false
	complete := w.read(t, what, func(ctx context.Context, r *replica.Replica) error {
		err := scanInto(&out, t, where, at)(ctx, r)
		if tooOld = at != "" && errors.Is(err, fault.Invalid); tooOld {
			return nil
		}
		return err
	}) && !tooOld
	last := t.head()
	if at != "" {
		last = first
	}
	var want string
	for _, rows := range t.rows[first : last+1] {
		want = ndjson(without(rows, func(r row) bool { return !where.holds(r) }))
		if out.String() == want || !complete && strings.HasPrefix(want, out.String()) {
			w.count(map[bool]string{true: "scan", false: "failed scan"}[complete])
			return
		}
	}
	w.fail("%s shows none of the positions from %d to %d. Against the last, %s", what, first, last, difference(out.String(), want))
}
