package parts_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

var (
	somePartition = rapid.SampledFrom([]parts.Partition{"a", "b"})
	someReplica   = rapid.SampledFrom([]parts.Replica{"r1", "r2", "r3"})
)

// world is a log that takes random entries, planned on states that may be out of date, and a model of its rows.
type world struct {
	states   []*parts.State // by position, from 1
	encoded  [][]byte       // each state, as it was when it was new
	restored *parts.State   // follows the log from a snapshot, through encoded entries
	now      time.Time

	rows     map[parts.Partition][]int // what the table should hold, in order
	contents map[string][]int          // the rows of each object
	deleted  map[string]bool           // garbage that has been collected
	accepted map[string]int
}

func (w *world) head() *parts.State { return w.states[len(w.states)-1] }

func (w *world) seen(t *rapid.T) *parts.State {
	return w.states[max(len(w.states)-1-rapid.SampledFrom([]int{0, 0, 0, 1, 2, 6}).Draw(t, "lag"), 0)]
}

func (w *world) object(rows []int) parts.Object {
	o := object(fmt.Sprintf("o%d", len(w.contents)), len(rows))
	w.contents[o.Key] = rows
	return o
}

func (w *world) rowsOf(list ...*parts.Part) (rows []int) {
	for _, p := range list {
		for _, o := range p.Objects {
			rows = append(rows, w.contents[o.Key]...)
		}
	}
	return rows
}

// append reports whether the log took the entry.
func (w *world) append(t *rapid.T, e parts.Entry) bool {
	w.now = w.now.Add(time.Second)
	e.Time, e.Replica = w.now, someReplica.Draw(t, "replica")
	if conflict.Check(w.head(), &e) != nil {
		return false
	}
	decoded := must(parts.DecodeEntry(must(e.Encode())))
	next, err := w.head().Apply(&e)
	twin, twinErr := w.restored.Apply(decoded)
	kind, detail := e.Describe()
	t.Logf("%s %s: %v", kind, detail, err)
	if fmt.Sprint(err) != fmt.Sprint(twinErr) {
		t.Fatalf("the state says %v, but one restored from a snapshot says %v", err, twinErr)
	}
	// A corrupt state stops the table, which no race may bring about.
	if errors.Is(err, fault.Corrupt) {
		t.Fatalf("%s %s: %v", kind, detail, err)
	} else if err != nil {
		return false
	}
	w.states, w.encoded, w.restored = append(w.states, next), append(w.encoded, must(next.Encode())), twin
	w.accepted[kind]++
	return true
}

func (w *world) insert(t *rapid.T) {
	first := 2 * len(w.contents)
	partition, rows := somePartition.Draw(t, "partition"), []int{first, first + 1}
	if !w.append(t, parts.Entry{Insert: insertOf(partition, w.object(rows)), Receipts: []parts.Receipt{{Token: fmt.Sprint(first)}}}) {
		t.Fatalf("an insert was refused")
	}
	w.rows[partition] = append(w.rows[partition], rows...)
}

func (w *world) propose(t *rapid.T) {
	seen := w.seen(t)
	active := seen.Set(somePartition.Draw(t, "partition")).Active()
	if len(active) == 0 {
		t.Skip()
	}
	from := rapid.IntRange(0, len(active)-1).Draw(t, "from")
	m := parts.Merge{Seen: seen.Position(), Version: seen.LastChange(), Holder: someReplica.Draw(t, "holder")}
	for _, p := range active[from:rapid.IntRange(from+1, len(active)).Draw(t, "to")] {
		m.Sources = append(m.Sources, p.Name)
	}
	w.append(t, parts.Entry{AddVolatile: &parts.AddVolatile{Merge: m}})
}

func (w *world) volatile(t *rapid.T) (*parts.Set, *parts.Part) {
	set := w.seen(t).Set(somePartition.Draw(t, "partition"))
	if len(set.Volatile) == 0 {
		t.Skip()
	}
	return set, rapid.SampledFrom(set.Volatile).Draw(t, "part")
}

func (w *world) upload(t *rapid.T) {
	set, p := w.volatile(t)
	upsert := &parts.UpsertPart{Name: p.Name, Added: p.Added}
	for _, normal := range set.Beneath(p.Name.Range) {
		for _, o := range normal.Objects {
			if rapid.Bool().Draw(t, "carry") {
				upsert.Carried = append(upsert.Carried, o.Key)
			} else {
				o = w.object(w.contents[o.Key])
			}
			upsert.Objects = append(upsert.Objects, o)
		}
	}
	w.append(t, parts.Entry{UpsertPart: upsert})
}

func (w *world) reassign(t *rapid.T) {
	if _, p := w.volatile(t); rapid.Bool().Draw(t, "drop") {
		w.append(t, parts.Entry{DropVolatile: &parts.DropVolatile{Name: p.Name, Added: p.Added}})
	} else {
		w.append(t, parts.Entry{TakeVolatile: &parts.TakeVolatile{Name: p.Name, From: p.Merge.Holder}})
	}
}

// change adds, merges or retires changes. They match no row, so the model's rows stay.
func (w *world) change(t *rapid.T) {
	var pending, tombstones []parts.Position
	keys := 0
	for _, c := range w.seen(t).Changes() {
		if pending = append(pending, c.Added); c.Mutation == nil {
			tombstones, keys = append(tombstones, c.Added), keys+int(parts.Total(c.Objects).Rows)
		}
	}
	switch n := rapid.IntRange(0, 3).Draw(t, "kind"); {
	case n == 0 && len(tombstones) > 1:
		w.append(t, parts.Entry{MergeTombstones: &parts.MergeTombstones{Sources: tombstones, Objects: []parts.Object{w.object(make([]int, keys))}}})
	case n == 1 && len(pending) > 0:
		w.append(t, parts.Entry{RetireChanges: &parts.RetireChanges{Changes: []parts.Position{rapid.SampledFrom(pending).Draw(t, "change")}}})
	case n == 2:
		w.append(t, parts.Entry{Mutate: &parts.Mutation{Where: "v = 1"}})
	default:
		w.append(t, parts.Entry{Delete: &parts.Delete{Objects: []parts.Object{w.object([]int{-1})}}})
	}
}

func (w *world) administer(t *rapid.T) {
	switch rapid.IntRange(0, 5).Draw(t, "kind") {
	case 0:
		if partition := somePartition.Draw(t, "partition"); w.append(t, parts.Entry{Truncate: &parts.Truncate{Partition: partition}}) {
			delete(w.rows, partition)
		}
	case 1:
		w.append(t, parts.Entry{Alter: rapid.SampledFrom([]*parts.Alter{
			{Drop: []string{"v"}}, {Add: must(schema.ParseColumns("v int32"))}, {Widen: must(schema.ParseColumns("v int64"))},
			{Rename: map[string]string{"id": "key"}}, {Rename: map[string]string{"v": "w"}}, {Set: map[string]string{"ttl": "ts+1h"}},
		}).Draw(t, "alter")})
	case 2:
		w.append(t, parts.Entry{Settle: &parts.Settle{}})
	case 3:
		w.restored = must(parts.DecodeState(w.encoded[len(w.encoded)-1]))
	default:
		before, through := w.head(), w.seen(t).Position()
		if w.append(t, parts.Entry{Collect: &parts.Collect{Through: through}}) {
			for _, r := range before.Retired()[:len(before.Retired())-len(w.head().Retired())] {
				for _, key := range r.Garbage() {
					w.deleted[key] = true
				}
			}
		}
	}
}

func objectKeys(s *parts.State) (keys []string) {
	var objects []parts.Object
	for set := range s.Sets() {
		for _, p := range set.Normal {
			objects = append(objects, p.Objects...)
		}
	}
	for _, c := range s.Changes() {
		objects = append(objects, c.Objects...)
	}
	for _, o := range objects {
		keys = append(keys, o.Key)
	}
	return keys
}

// checkHead spells the invariants out again, so that it does not rest on the checker alone.
func (w *world) checkHead(t *rapid.T) {
	s := w.head()
	if err := s.Check(); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(must(w.restored.Encode()), w.encoded[len(w.encoded)-1]) {
		t.Fatalf("a state that was restored from a snapshot has gone its own way")
	}
	for _, partition := range []parts.Partition{"a", "b"} {
		set := s.Set(partition)
		var throughActive []int
		for _, p := range set.Active() {
			throughActive = append(throughActive, w.rowsOf(set.Beneath(p.Name.Range)...)...)
		}
		if got, want := w.rowsOf(set.Normal...), w.rows[partition]; !slices.Equal(got, want) || !slices.Equal(throughActive, want) {
			t.Fatalf("the normal parts have %v and the active ones %v, want %v", got, throughActive, want)
		}
		all := slices.Concat(set.Normal, set.Volatile)
		for i, a := range all {
			for _, b := range all[:i] {
				if a.Name.Intersects(b.Name.Range) && a.Name.Covers(b.Name) == b.Name.Covers(a.Name) {
					t.Fatalf("%s and %s are neither nested nor disjoint", a.Name, b.Name)
				}
			}
		}
		for _, p := range set.Volatile {
			if slices.Contains(parts.NewView(s, "r1", nil).Sources(p), nil) || s.DefinitionAt(p.Merge.Seen) == nil {
				t.Fatalf("%s cannot be rebuilt", p.Name)
			}
		}
	}
	live := objectKeys(s)
	for _, r := range s.Retired() {
		if slices.ContainsFunc(r.Garbage(), func(key string) bool { return slices.Contains(live, key) }) {
			t.Fatalf("the garbage %v has a live object", r.Garbage())
		}
	}
}

func (w *world) checkPast(t *rapid.T) {
	collected := false
	for i, then := range slices.Backward(w.states) {
		if !bytes.Equal(must(then.Encode()), w.encoded[i]) {
			t.Fatalf("the state at %d was changed by a later entry", i+1)
		}
		past, err := w.restored.At(then.Position(), w.now)
		if err != nil {
			if !collected && (w.accepted["collect"] == 0 || then == w.head()) {
				t.Fatal(err)
			}
			collected = true
			continue
		}
		if got, want := readable(past), readable(then); got != want || collected {
			t.Fatalf("the past reads as\n%swant\n%s", got, want)
		}
		if slices.ContainsFunc(objectKeys(past), func(key string) bool { return w.deleted[key] }) {
			t.Fatalf("position %d can be read, but has lost an object", i+1)
		}
	}
}

func TestRandomLogs(t *testing.T) {
	accepted := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		first := created(map[string]string{"idempotency_window": "10s"})
		w := &world{
			states: []*parts.State{first}, encoded: [][]byte{must(first.Encode())}, restored: first, now: epoch,
			rows: map[parts.Partition][]int{}, contents: map[string][]int{}, deleted: map[string]bool{}, accepted: map[string]int{},
		}
		for range 3 {
			t.Repeat(map[string]func(*rapid.T){
				"": w.checkHead, "insert": w.insert, "propose": w.propose, "propose more": w.propose, "upload": w.upload,
				"reassign": w.reassign, "change": w.change, "administer": w.administer,
			})
			w.checkPast(t)
		}
		maps.Copy(accepted, w.accepted)
	})
	if len(accepted) < 13 && !t.Failed() {
		t.Errorf("the logs had only these kinds of entry: %v", accepted)
	}
}
