package scheduler

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// world is a table without data: an object is a range of the key k, whose rows have the time ts = k seconds after start.
type world struct {
	failer
	state    *parts.State
	now      time.Time
	replicas []Replica
	freeDisk int64
	copies   []parts.Copy
	made     map[parts.Name]parts.Manifest
	ranges   map[string][2]int64
}

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

const timeField = 2

func newWorld(t failer, upsert bool, settings map[string]string) *world {
	w := &world{
		failer: t, state: parts.Empty(), now: start, replicas: []Replica{{Name: "r1"}},
		made: map[parts.Name]parts.Manifest{}, ranges: map[string][2]int64{},
	}
	columns, err := schema.ParseColumns("k int64 not null, ts timestamp(ms), v string")
	w.must(err)
	w.must(w.apply(parts.Entry{Create: &parts.Definition{Key: schema.Key{{Name: "k"}}, Schema: columns, Upsert: upsert, Settings: settings}}))
	return w
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatalf("%v", err)
	}
}

func (w *world) apply(e parts.Entry) error {
	if e.Time = w.now; e.Replica == "" {
		e.Replica = "r1"
	}
	if err := conflict.Check(w.state, &e); err != nil {
		return err
	}
	next, err := w.state.Apply(&e)
	if err == nil {
		w.state = next
	}
	return err
}

func (w *world) object(from, to int64, size parts.Size) parts.Object {
	d := w.state.Definition()
	encode := func(k int64) []byte {
		b := schema.NewBatch(d.KeyFields())
		b.Vectors[0].Append(binary.LittleEndian.AppendUint64(nil, uint64(k)), 0)
		return d.Key.Encode(nil, b, 0)
	}
	key := fmt.Sprintf("o%d", len(w.ranges)+1)
	w.ranges[key] = [2]int64{from, to}
	return parts.Object{
		Key: key, Size: size, Bounds: schema.NewBounds(encode(from), encode(to)), Layout: d.Layout,
		Times: []parts.TimeRange{{Field: timeField, Min: start.UnixMilli() + 1000*from, Max: start.UnixMilli() + 1000*to}},
	}
}

func (w *world) insert(partition parts.Partition, objects ...parts.Object) {
	w.must(w.apply(parts.Entry{
		Insert: &parts.Insert{Blocks: [][]parts.NewPart{{{Partition: partition, Objects: objects}}}},
		Writes: parts.Writes{Bytes: parts.Total(objects).Bytes, Requests: 1},
	}))
}

func (w *world) input(self parts.Replica) Input {
	return Input{View: parts.NewView(w.state, self, w.copies), Replicas: w.replicas, Now: w.now, FreeDisk: w.freeDisk}
}

func (w *world) propose(m Merge) error {
	return w.apply(parts.Entry{Replica: m.Holder, AddVolatile: &parts.AddVolatile{Merge: m.Merge, Estimate: m.Estimate}})
}

// materialize stands in for the kernel: it joins and cuts objects, and carries those that a merge leaves alone.
func (w *world) materialize(p *parts.Part) {
	type input struct {
		parts.Object
		carry bool
	}
	var inputs []input
	settings := w.state.Settings()
	var add func(*parts.Part)
	add = func(source *parts.Part) {
		manifest, made := w.made[source.Name]
		if !source.Volatile() {
			manifest = parts.Manifest{Objects: source.Objects}
		} else if !made || source == p {
			for _, name := range source.Merge.Sources {
				add(w.state.Find(name))
			}
			return
		}
		for _, o := range manifest.Objects {
			stays := len(p.Merge.Sources) == 1 || settings.Large(o.Plus(o.Size)) || p.Merge.Late != "" && source.Name == p.Merge.Sources[0]
			touched := slices.ContainsFunc(w.state.Changes(), func(c *parts.Change) bool {
				return source.Name.Reflects() < c.Blocks.Max && w.state.Effect(c, p.Name.Partition, &o) != parts.Untouched
			})
			inputs = append(inputs, input{o, stays && !touched && !p.Merge.Rewrite.Has(&o) && (!source.Volatile() || manifest.Carries(o))})
		}
	}
	add(p)

	var result parts.Manifest
	var waiting []parts.Object
	flush := func() {
		if len(waiting) == 0 {
			return
		}
		from, to, total := w.ranges[waiting[0].Key][0], int64(0), parts.Total(waiting)
		for _, o := range waiting {
			from, to = min(from, w.ranges[o.Key][0]), max(to, w.ranges[o.Key][1])
		}
		n := min(max((total.Weight()+settings.TargetObjectSize/2)/settings.TargetObjectSize, 1), to-from+1, total.Rows)
		share := func(whole, i int64) int64 { return whole*(i+1)/n - whole*i/n }
		for i := range n {
			size := parts.Size{Rows: share(total.Rows, i), Bytes: share(total.Bytes, i), RawBytes: share(total.RawBytes, i)}
			result.Objects = append(result.Objects, w.object(from+(to-from+1)*i/n, from+(to-from+1)*(i+1)/n-1, size))
		}
		waiting = nil
	}
	for _, cluster := range parts.Clusters(len(inputs), true, func(i int) schema.Bounds { return inputs[i].Bounds }) {
		if first := inputs[cluster[0]]; len(cluster) == 1 && first.carry {
			flush()
			result.Objects, result.Carried = append(result.Objects, first.Object), append(result.Carried, first.Key)
			continue
		}
		for _, i := range cluster {
			waiting = append(waiting, inputs[i].Object)
		}
	}
	flush()
	w.made[p.Name] = result
	w.copies = append(w.copies, parts.Copy{Name: p.Name, Added: p.Added, Replica: p.Merge.Holder, Size: parts.Total(result.Objects)})
}

func (w *world) materializeAll() (n int) {
	view := w.input("r1").View
	for set := range w.state.Sets() {
		for _, p := range set.Active() {
			if !view.Ready(p) && slices.ContainsFunc(w.replicas, func(r Replica) bool { return r.Name == p.Merge.Holder }) {
				w.materialize(p)
				n++
			}
		}
	}
	return n
}

func (w *world) upload(u Upload) {
	manifest := w.made[u.Part.Name]
	e := parts.Entry{UpsertPart: &parts.UpsertPart{
		Name: u.Part.Name, Added: u.Part.Added, Objects: manifest.Objects, Carried: manifest.Carried, Sum: u.Part.Merge.Sum,
	}}
	for _, o := range manifest.Objects {
		if !manifest.Carries(o) {
			e.Writes.Bytes, e.Writes.Requests = e.Writes.Bytes+o.Bytes, e.Writes.Requests+parts.UploadRequests(o.Bytes)
		}
	}
	w.must(w.apply(e))
}

// act has a replica do all that it decides on, and returns how many things that was.
func (w *world) act(self parts.Replica) (n int) {
	d := Plan(w.input(self))
	do := func(e parts.Entry) {
		e.Replica = self
		w.must(w.apply(e))
		n++
	}
	for _, m := range d.Merges {
		if m.Waits == "" && m.Holder == self {
			w.must(w.propose(m))
			n++
		}
	}
	for _, u := range d.Uploads {
		w.upload(u)
		n++
	}
	for _, p := range d.Takeovers {
		if w.state.Set(p.Name.Partition).IsActive(p.Name) {
			do(parts.Entry{TakeVolatile: &parts.TakeVolatile{Name: p.Name, From: p.Merge.Holder}})
		}
	}
	for _, p := range d.Checks {
		do(parts.Entry{Checksum: &parts.Checksum{Name: p.Name, Added: p.Added}})
	}
	if d.Steward != self {
		return n
	}
	if n > 0 {
		d = Plan(w.input(self))
	}
	switch c := d.Chores; {
	case len(c.Retire) > 0:
		do(parts.Entry{RetireChanges: &parts.RetireChanges{Changes: c.Retire}})
	case c.EndMajor != nil:
		do(parts.Entry{EndMajor: c.EndMajor})
	case c.BeginMajor != "":
		do(parts.Entry{BeginMajor: NewMajor(w.state, false, c.BeginMajor)})
	case len(c.Tombstones) > 0:
		merged, total, from, to := &parts.MergeTombstones{}, parts.Size{}, int64(1<<62), int64(0)
		for _, t := range c.Tombstones {
			r := w.ranges[t.Objects[0].Key]
			merged.Sources, total, from, to = append(merged.Sources, t.Added), total.Plus(t.Objects[0].Size), min(from, r[0]), max(to, r[1])
		}
		merged.Objects = []parts.Object{w.object(from, to, total)}
		do(parts.Entry{MergeTombstones: merged, Writes: parts.Writes{Bytes: total.Bytes, Requests: 1}})
	}
	return n
}

// round lets every replica act once, and every merge finish.
func (w *world) round() (n int) {
	for _, r := range w.replicas {
		n += w.act(r.Name)
	}
	return n + w.materializeAll()
}

func (w *world) merges() (n int64) {
	for _, totals := range w.state.Totals().ByPolicy {
		n += totals.Merges
	}
	return n
}

// rest runs until nothing more happens, and fails if that takes more than so many merges.
func (w *world) rest(most int64) {
	w.Helper()
	for before, rounds := w.merges(), int64(0); w.round() > 0; rounds++ {
		if w.merges()-before > most || rounds > 10*most+10 {
			w.Fatalf("the engine has not come to rest after %d merges in %d rounds", w.merges()-before, rounds)
		}
	}
}
