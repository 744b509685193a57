//go:build simulation

package main

import (
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/klauspost/compress/zstd"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const storeURL, storePrefix, etcdPrefix = "s3://lake/sinter", "sinter/", "/sinter/"

// oracle sees each change to etcd and to the store as it happens, and holds it to the guarantees.
type oracle struct {
	w       *world
	tables  map[string]*table // by name, which is never used twice
	logs    map[parts.TableID]*table
	writes  map[string]*write // by the token of their idempotency keys
	leases  map[string]int    // by replica: how often it has gained or lost one, so odd while it has one
	changes int               // entries, and writes to the store
}

// table is what is true of a table.
type table struct {
	parts.Table
	shape
	state   *parts.State
	states  []*parts.State            // by position
	rows    [][]row                   // likewise
	needed  map[string]bool           // the keys in the bucket of the objects that hold its rows and its pending deletes
	log     map[string]bool           // and of its snapshot and stored entries
	stored  map[parts.Position]string // the stored entries that have not been trimmed
	saved   map[string]parts.Position // the snapshots and checkpoints in the bucket
	covered map[parts.Position]bool   // the volatile parts that have ever been, by where they were added
	dropped bool
	inDoubt bool // a try at creating it may yet land, and would rightly make it anew after a drop
}

func newOracle(w *world) oracle {
	return oracle{w: w, tables: map[string]*table{}, logs: map[parts.TableID]*table{}, writes: map[string]*write{}, leases: map[string]int{}}
}

func newTable(name string, s shape) *table {
	return &table{
		Table: parts.Table{Name: name}, shape: s, state: parts.Empty(), states: []*parts.State{parts.Empty()}, rows: [][]row{nil},
		needed: map[string]bool{}, log: map[string]bool{}, stored: map[parts.Position]string{}, saved: map[string]parts.Position{},
		covered: map[parts.Position]bool{},
	}
}

func (t *table) head() parts.Position { return t.state.Position() }

func (t *table) inBucket(key string) string { return storePrefix + t.StoreKey(key) }

func (o *oracle) committed(events []*mvccpb.Event) {
	for _, e := range events {
		path := strings.Split(strings.TrimPrefix(string(e.Kv.Key), etcdPrefix), "/")
		switch put := e.Type == mvccpb.PUT; {
		case path[0] == "tables" && put:
			t := o.tables[path[1]]
			if t.ID != "" {
				o.w.fail("table %s has been created twice", t.Name)
			}
			o.w.must(json.Unmarshal(e.Kv.Value, &t.Table))
			o.logs[t.ID] = t
		case path[0] == "tables":
			o.tables[path[1]].dropped = true
			o.w.count("drop")
		case path[0] == "logs" && path[2] == "entries":
			position, err := strconv.ParseUint(path[3], 10, 64)
			o.w.must(err)
			if t := o.logs[parts.TableID(path[1])]; put {
				o.appended(t, parts.Position(position), e.Kv.Value)
			} else {
				delete(t.stored, parts.Position(position))
			}
		case path[0] == "live" && path[1] == "members" && (!put || e.Kv.Version == 1):
			o.leases[path[2]]++
			o.w.note("etcd: the lease of", path[2], map[bool]string{true: "begins", false: "ends"}[put])
		}
	}
}

var unpacker = sync.OnceValues(func() (*zstd.Decoder, error) { return zstd.NewReader(nil, zstd.WithDecoderConcurrency(1)) })

func (o *oracle) decode(t *table, position parts.Position, value []byte) *parts.Entry {
	if key, ok := strings.CutPrefix(string(value), "stored:"); ok {
		o.w.count("entry kept in the store")
		t.stored[position] = t.inBucket(key)
		packed, ok := o.w.bucket.Object(t.inBucket(key))
		if !ok {
			o.w.fail("entry %d of table %s is %s, which is not in the store", position, t.Name, key)
		}
		decoder, err := unpacker()
		o.w.must(err)
		value, err = decoder.DecodeAll(packed, nil)
		o.w.must(err)
	}
	entry, err := parts.DecodeEntry(value)
	o.w.must(err)
	return entry
}

func (o *oracle) appended(t *table, position parts.Position, value []byte) {
	w, entry := o.w, o.decode(t, position, value)
	kind, detail := entry.Describe()
	w.note("LOG", t.Name, strconv.Itoa(int(position)), string(entry.Replica), kind, detail)
	w.count("entry " + kind)
	o.changes++
	if position != t.head()+1 {
		w.fail("entry %d of table %s follows entry %d", position, t.Name, t.head())
	}
	var err error
	if t.state, err = t.state.Apply(entry); err == nil {
		err = t.state.Check()
	}
	if err != nil {
		w.fail("entry %d of table %s, %s %s: %v", position, t.Name, kind, detail, err)
	}
	o.checkParts(t)
	o.checkObjects(t)

	rows := t.rows[position-1]
	for _, receipt := range entry.Receipts {
		wr := o.writes[receipt.Token]
		switch {
		case wr.position != 0:
			w.fail("%s was applied at position %d, and again at %d", wr, wr.position, position)
		case wr.open == 0:
			w.fail("%s was applied at position %d, after each try had been refused", wr, position)
		}
		wr.position, rows = position, wr.apply(rows)
	}
	t.rows, t.states = append(t.rows, rows), append(t.states, t.state)
}

// checkParts holds the parts to the invariants of the design, without the help of the code that should keep them.
func (o *oracle) checkParts(t *table) {
	for set := range t.state.Sets() {
		all := slices.Concat(set.Normal, set.Volatile)
		names := map[parts.Name]bool{}
		for i, p := range all {
			names[p.Name] = true
			for _, q := range all[:i] {
				a, b := p.Name.Range, q.Name.Range
				disjoint, nested := a.Max < b.Min || b.Max < a.Min, a.Min <= b.Min && b.Max <= a.Max || b.Min <= a.Min && a.Max <= b.Max
				if !disjoint && (!nested || i < len(set.Normal)) {
					o.w.fail("%s and %s of table %s overlap", p.Name, q.Name, t.Name)
				}
			}
		}
		for _, p := range set.Volatile {
			t.covered[p.Added] = t.covered[p.Added] || !set.IsActive(p.Name)
			for _, source := range p.Merge.Sources {
				if !names[source] {
					o.w.fail("%s of table %s has lost its source %s", p.Name, t.Name, source)
				}
			}
		}
	}
}

// checkObjects makes sure that all that the log refers to is in the store.
func (o *oracle) checkObjects(t *table) {
	clear(t.needed)
	for object := range objectsOf(t.state) {
		t.needed[t.inBucket(object.Key)] = true
		if data, _ := o.w.bucket.Object(t.inBucket(object.Key)); int64(len(data)) != object.Bytes {
			o.w.fail("at position %d table %s refers to %s, which is not in the store", t.head(), t.Name, object.Key)
		}
	}
	clear(t.log)
	snapshot := t.state.Snapshot()
	if snapshot.Key != "" {
		t.log[t.inBucket(snapshot.Key)] = true
		if _, ok := o.w.bucket.Object(t.inBucket(snapshot.Key)); !ok {
			o.w.fail("the snapshot of table %s is %s, which is not in the store", t.Name, snapshot.Key)
		}
	}
	for position, key := range t.stored {
		if position > snapshot.Position {
			t.log[key] = true
		}
	}
}

func (o *oracle) stored(key string, deleted bool) {
	if !strings.HasPrefix(key, storePrefix) {
		o.w.fail("%s is outside the store's prefix", key)
	}
	if !deleted {
		o.changes++
	}
	for _, t := range o.logs {
		own, ok := strings.CutPrefix(key, t.inBucket(""))
		if !ok || t.dropped {
			continue
		}
		if deleted && (t.needed[key] || t.log[key]) {
			o.w.fail("%s has been deleted, but table %s needs it", key, t.Name)
		}
		if position, ok := oplog.HoldsState(own); ok && deleted {
			delete(t.saved, key)
		} else if ok {
			t.saved[key] = position
		}
		if deleted {
			o.checkRecoverable(t)
		}
	}
}

// checkRecoverable makes sure that the latest state in the store is whole, since it is all there is if etcd is lost.
func (o *oracle) checkRecoverable(t *table) {
	var latest parts.Position
	for _, position := range t.saved {
		latest = max(latest, position)
	}
	for object := range objectsOf(t.states[latest]) {
		if _, ok := o.w.bucket.Object(t.inBucket(object.Key)); !ok {
			o.w.fail("the latest state of table %s in the store is that at %d, whose object %s is gone", t.Name, latest, object.Key)
		}
	}
}

// objectsOf yields the objects that hold a state's rows and its pending deletes.
func objectsOf(state *parts.State) iter.Seq[parts.Object] {
	var objects []parts.Object
	for set := range state.Sets() {
		for _, p := range set.Normal {
			objects = append(objects, p.Objects...)
		}
	}
	for _, c := range state.Changes() {
		objects = append(objects, c.Objects...)
	}
	return slices.Values(objects)
}

// merge names a volatile part apart from others of its name. It reports whether once should be enough to make it. That
// is not so if another merge has covered it for a while, or if a source has been uploaded meanwhile, which may have
// retired an object that the result carried.
func (o *oracle) merge(tableName, partName string) (id string, once bool) {
	name, err := parts.ParseName(partName)
	o.w.must(err)
	t := o.tables[tableName]
	set := t.state.Set(name.Partition)
	p := set.Find(name)
	if p == nil || !p.Volatile() || t.covered[p.Added] || slices.ContainsFunc(set.Beneath(name.Range), func(n *parts.Part) bool { return n.Added > p.Added }) {
		return "", false
	}
	return fmt.Sprintf("%s of table %s, added at %d,", name, tableName, p.Added), true
}
