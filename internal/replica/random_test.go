package replica_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/scan"
)

// TestRandomOperationsMatchTheModel runs the seeds in SINTER_MODEL_SEEDS, such as 17 or 100-200, or else a few. A seed
// replays the table and the operations, though not the timing of the merges between them.
func TestRandomOperationsMatchTheModel(t *testing.T) {
	first, last := uint64(1), uint64(6)
	if text := os.Getenv("SINTER_MODEL_SEEDS"); text != "" {
		if n, _ := fmt.Sscanf(text, "%d-%d", &first, &last); n == 0 {
			t.Fatalf("SINTER_MODEL_SEEDS is %q; give a seed or a range, such as 100-200", text)
		} else if n == 1 {
			last = first
		}
	}
	for seed := first; seed <= last; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			w := newWalk(t, seed)
			for range 80 {
				w.step()
				w.check()
			}
			w.resume()
			w.merge()
			w.compare(w.any(), w.model, w.columns, always, everything)
			_, err := w.any().Files(w.ctx, table, false)
			w.ok(err)
			verified, err := w.any().Verify(w.ctx, table)
			if w.ok(err); !verified.OK || verified.Rows != int64(len(w.rows)) {
				t.Fatalf("verify found %+v, want %d rows and no problem", verified, len(w.rows))
			}
		})
	}
}

// walk takes a cluster and a model through the same operations.
type walk struct {
	*cluster
	model
	r      *rand.Rand
	past   []moment
	story  []string
	lastID int

	stalls    []*trap
	inserting atomic.Bool
}

// moment is the table from one position on.
type moment struct {
	position uint64
	model
	vague bool // rows expire at some position before the next moment
}

// The ids of the first columns.
const idA, idB, idP, idTime = 1, 2, 3, 4

func newWalk(t *testing.T, seed uint64) *walk {
	r := rand.New(rand.NewPCG(seed, 0))
	coin := func() bool { return r.IntN(2) == 0 }
	w := &walk{r: r, lastID: 7, model: model{upsert: seed%2 == 0, columns: []column{
		{id: idA, name: "a", kind: "int32", notNull: coin(), spread: pick[int64](r, 12, 100, 1000), descending: coin()},
		{id: idB, name: "b", kind: "string", notNull: coin(), spread: pick[int64](r, 3, 40), descending: coin()},
		{id: idP, name: "p", kind: "int32", spread: 2},
		{id: idTime, name: "ts", kind: "timestamp", spread: days},
		{id: 5, name: "x", kind: "int32", notNull: true, spread: 20},
		{id: 6, name: "y", kind: "int32", spread: 20},
		{id: 7, name: "z", kind: "string", spread: 5000},
	}}}
	w.key = pick(r, []int{idA}, []int{idA}, []int{idA, idB}, []int{idB, idA}, []int{idTime, idA})
	d := report.Definition{Upsert: w.upsert, Settings: settings(
		"merge_interval="+pick(r, "10ms", "50ms"), "target_object_size="+pick(r, "2KiB", "6KiB", "16KiB", "1MiB"),
		"max_merge_parts="+pick(r, "2", "3", "16"), "upload_idle="+pick(r, "50ms", "1h"), "upload_max_parts="+pick(r, "4", "300"),
		"dead_row_share="+pick(r, "0.05", "1"), "volatile="+pick(r, "on", "on", "on", "off"), "auto_merge="+pick(r, "on", "on", "on", "off"),
		"late_data="+pick(r, "off", "inplace", "squeeze"), "overlap_depth="+pick(r, "2", "8"), "write_budget="+pick(r, "4", "100"),
		"major_after_freezes="+pick(r, "0", "0", "7"), "major_rotate="+pick(r, "on", "off"), "progressive_merge_num="+pick(r, "0", "2"),
	)}
	if r.IntN(3) == 0 {
		if d.PartitionBy, w.partition = "p", idP; w.upsert {
			w.key = append(w.key, idP)
		}
	}
	if !w.upsert && r.IntN(8) == 0 {
		w.key, d.Unordered = nil, true
	}
	for _, id := range w.key {
		d.OrderBy = append(d.OrderBy, w.column(id).name+map[bool]string{true: " desc"}[w.column(id).descending])
	}
	for _, c := range w.columns {
		d.Columns += ", " + c.String()
	}
	d.Columns = d.Columns[2:]
	w.cluster = newCluster(t, d)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("SINTER_MODEL_SEEDS=%d replays this:\n%s", seed, strings.Join(w.story, "\n"))
		}
	})
	w.did(1, "create %+v", d)
	return w
}

func (w *walk) any() *node { return pick(w.r, w.nodes[:]...) }

func (w *walk) tell(format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf(format, args...))
}

func (w *walk) did(position uint64, format string, args ...any) {
	w.tell("%d: %s", position, fmt.Sprintf(format, args...))
	w.past = append(w.past, moment{position: position, model: w.model})
}

func (w *walk) step() {
	n := w.r.IntN(100)
	for _, op := range []struct {
		share int
		run   func()
	}{
		{34, w.insertRows}, {13, w.deleteSomeKeys}, {7, w.deleteSome}, {11, w.updateSome}, {14, w.changeSchema},
		{1, w.truncate}, {1, w.expire}, {3, w.mergeSome}, {2, w.settleAll}, {3, w.loseReplica}, {7, w.stall}, {4, w.resume},
	} {
		if n -= op.share; n < 0 {
			op.run()
			return
		}
	}
}

// drawRows often keeps the keys close together, so that objects lie apart and can be carried.
func (w *walk) drawRows(n int) []row {
	list, near, base := make([]row, n), w.r.IntN(2) == 0, w.r.Float64()
	for i := range list {
		list[i] = row{}
		for _, c := range w.columns {
			switch {
			case near && (c.id == idTime || len(w.key) > 0 && c.id == w.key[0]):
				list[i][c.id] = min(int64(base*float64(c.spread))+w.r.Int64N(c.spread/20+1), c.spread-1)
			case c.notNull || w.r.IntN(10) > 0:
				list[i][c.id] = c.draw(w.r)
			}
		}
	}
	return list
}

func (w *walk) insertRows() {
	list := w.drawRows(1 + w.r.IntN(pick(w.r, 4, 30, 150)))
	w.inserting.Store(true)
	position := w.cluster.insert(w.any(), ndjson(w.columns, list))
	w.inserting.Store(false)
	w.model.insert(list)
	w.did(position, "insert %d rows", len(list))
}

func (w *walk) deleteSomeKeys() {
	if len(w.key) == 0 {
		return
	}
	keys := w.drawRows(1 + w.r.IntN(3))
	for i := w.r.IntN(10); i > 0 && len(w.rows) > 0; i-- {
		keys = append(keys, pick(w.r, w.rows...))
	}
	position := w.deleteKeys(w.any(), ndjson(w.columns, keys))
	w.remove(func(r row) bool {
		return slices.ContainsFunc(keys, func(key row) bool { return w.compareKeys(key, r) == 0 })
	})
	w.did(position, "delete %d keys", len(keys))
}

func (w *walk) deleteSome() {
	where := w.condition(w.r, w.r.IntN(2))
	position := w.deleteWhere(w.any(), where.text)
	w.remove(where.holds)
	w.did(position, "delete where %s", where.text)
}

// free lists the columns that are neither in the key nor the partition's.
func (w *walk) free() []column {
	return slices.DeleteFunc(slices.Clone(w.columns), func(c column) bool { return slices.Contains(w.key, c.id) || c.id == w.partition })
}

func (w *walk) updateSome() {
	where, c, from := w.condition(w.r, w.r.IntN(3)), pick(w.r, w.free()...), pick(w.r, w.columns...)
	v := c.draw(w.r)
	value, change := c.spell(v, "'"), func(r row) { r[c.id] = v }
	switch n := w.r.IntN(4); {
	case n == 0 && !c.notNull:
		value, change = "NULL", func(r row) { delete(r, c.id) }
	case n > 1 && c.numeric():
		if from.kind != c.kind || c.notNull {
			from = c
		}
		value, change = from.name+" + 1", func(r row) {
			v, ok := r[from.id]
			if r[c.id] = v + 1; !ok {
				delete(r, c.id)
			}
		}
	}
	position := w.cluster.update(w.any(), c.name+" = "+value, where.text)
	w.model.update(where, change)
	w.did(position, "update %s = %s where %s", c.name, value, where.text)
}

func (w *walk) changeSchema() {
	var req report.AlterRequest
	columns, at := slices.Clone(w.columns), w.r.IntN(len(w.columns))
	c, name := &columns[at], pick(w.r, "x", "y", "z", "u")
	named := slices.IndexFunc(columns, func(c column) bool { return c.name == name })
	switch n := w.r.IntN(10); {
	case n < 3 && c.id > idTime:
		req.DropColumns, name, columns = []string{c.name}, c.name, slices.Delete(slices.Clone(columns), at, at+1)
		if n > 0 {
			break
		}
		fallthrough // and add it again at once
	case n < 5 && named < 0:
		w.lastID++
		added := column{id: w.lastID, name: name, kind: pick(w.r, "int32", "int32", "string", "timestamp"), spread: 20}
		req.AddColumns, columns = []string{added.String()}, append(columns, added)
	case n < 6 && named != at:
		if req.RenameColumns = map[string]string{c.name: name}; named >= 0 {
			req.RenameColumns[name], columns[named].name = c.name, c.name
		}
		c.name = name
	case c.notNull && n < 8:
		c.notNull = false
		req.WidenColumns = []string{c.String()}
	case c.kind == "int32":
		if c.kind = pick(w.r, "int64", "int64", "float64", "decimal(20,2)"); c.id <= idTime {
			c.kind = "int64"
		}
		req.WidenColumns = []string{c.String()}
	default:
		req.Settings = settings(pick(w.r, "compression=snappy", "compression=zstd", "auto_merge=on", "auto_merge=off"))
	}
	done, err := w.any().Alter(w.ctx, write, req)
	w.ok(err)
	w.columns = columns
	w.did(done.Position, "alter %+v", req)
}

func (w *walk) truncate() {
	req, gone := report.TruncateRequest{}, always.holds
	if w.partition != 0 && w.r.IntN(3) > 0 {
		req.Partition, gone = "1", func(r row) bool { return r[idP] == 1 }
	}
	done, err := w.any().Truncate(w.ctx, write, req)
	if errors.Is(err, fault.NotFound) && !slices.ContainsFunc(w.rows, gone) {
		done.Position, err = w.past[len(w.past)-1].position, nil // a merge has dropped the empty partition
	}
	w.ok(err)
	w.remove(gone)
	w.did(done.Position, "truncate %q", req.Partition)
}

func (w *walk) expire() {
	w.resume()
	kept := 40 + w.r.Int64N(days-40)
	ttl := fmt.Sprintf("ttl=%s+%dd", w.column(idTime).name, kept)
	w.did(w.configure(ttl), "set %s and settle", ttl)
	w.past[len(w.past)-1].vague = true
	w.settle()
	w.remove(func(r row) bool { v, ok := r[idTime]; return ok && v < days-kept })
	w.did(w.configure("ttl=off"), "set ttl=off")
}

func (w *walk) mergeSome() {
	w.resume()
	req := report.MergeRequest{Full: w.r.IntN(4) == 0, Major: w.r.IntN(2) == 0}
	w.tell("merge %+v", req)
	_, err := w.any().Merge(w.ctx, table, req)
	w.ok(err)
	if stats := w.stats(); stats.Rows != int64(len(w.rows)) {
		w.Fatalf("the store has %d rows after a merge, want %d", stats.Rows, len(w.rows))
	}
}

func (w *walk) settleAll() {
	w.resume()
	w.tell("settle")
	_, err := w.any().Settle(w.ctx, table)
	w.ok(err)
}

func (w *walk) loseReplica() {
	if n := w.any(); w.r.IntN(3) == 0 {
		w.tell("restart %s", n.name)
		w.restart(n)
	} else {
		w.tell("wipe %s", n.name)
		w.wipe(n)
	}
}

// stall keeps some background work from going on, so that changes pile up on it.
func (w *walk) stall() {
	switch n := w.any(); w.r.IntN(6) {
	case 0, 1:
		w.tell("hold uploads")
		w.stalls = append(w.stalls, w.hold(func(c call) bool { return uploads(c) && !w.inserting.Load() }))
	case 2, 3:
		w.tell("hold merges")
		w.stalls = append(w.stalls, w.hold(mergeReads))
	case 4:
		w.tell("keep news from %s", n.name)
		w.stalls = append(w.stalls, w.hold(news(n)))
	default:
		w.tell("cut %s off from its peers", n.name)
		w.stalls = append(w.stalls, w.fail(func(c call) bool { return c.node == n && c.op == opPeer }, fault.Unavailable))
	}
}

func (w *walk) resume() {
	w.tell("resume")
	for _, t := range w.stalls {
		t.lift()
	}
	w.stalls = nil
}

// check makes a random scan, of the present or the past.
func (w *walk) check() {
	q, then, where := everything, w.model, always
	if i, share := w.r.IntN(len(w.past)), w.r.Float64(); w.r.IntN(4) == 0 && !w.past[i].vague {
		position := w.past[i].position
		if i+1 < len(w.past) { // merges and uploads lie between the two
			position += uint64(share * float64(w.past[i+1].position-position))
		}
		q.At, then = strconv.FormatUint(position, 10), w.past[i].model
	}
	if w.r.IntN(2) == 0 {
		where = then.condition(w.r, w.r.IntN(3))
		q.Where = where.text
	}
	columns := then.columns
	if w.r.IntN(2) == 0 {
		columns = nil
		for _, i := range w.r.Perm(len(then.columns))[:1+w.r.IntN(3)] {
			columns, q.Columns = append(columns, then.columns[i]), append(q.Columns, then.columns[i].name)
		}
	}
	if w.r.IntN(5) == 0 {
		q.Limit = w.r.Int64N(50)
	}
	w.compare(w.any(), then, columns, where, q)
}

func (w *walk) compare(n *node, then model, columns []column, where condition, q scan.Query) {
	what := fmt.Sprintf("the scan %+v on %s", q, n.name)
	text, err := w.read(n, q)
	if err != nil {
		w.Fatalf("%s: %v", what, err)
	}
	var got, want strings.Builder
	for line := range strings.Lines(text) {
		var fields map[string]json.RawMessage
		w.ok(json.Unmarshal([]byte(line), &fields))
		for _, c := range columns {
			got.WriteString(c.plainly(fields[c.name]) + " ")
			delete(fields, c.name)
		}
		if got.WriteString("\n"); len(fields) > 0 {
			w.Fatalf("%s has columns that it should not: %s", what, line)
		}
	}
	for i, r := range then.scan(where) {
		if int64(i) == q.Limit {
			break
		}
		for _, c := range columns {
			want.WriteString(r.spell(c, "") + " ")
		}
		want.WriteString("\n")
	}
	w.same(what, got.String(), want.String())
}
