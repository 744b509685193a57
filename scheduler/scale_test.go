package scheduler_test

import (
	"encoding/binary"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// BenchmarkPlan plans tables of many objects. The time for each object should not grow with their number.
func BenchmarkPlan(b *testing.B) {
	for _, shape := range []tableShape{
		{name: "large disjoint", bytes: 128 << 20, partitions: 1},
		{name: "large overlapping", bytes: 128 << 20, partitions: 1, overlap: true},
		{name: "large with tombstones", bytes: 128 << 20, partitions: 1, tombstones: 15},
		{name: "small", bytes: 1 << 20, partitions: 1, overlap: true},
		{name: "tiny", bytes: 1 << 10, partitions: 1, overlap: true},
		{name: "small with tombstones", bytes: 1 << 20, partitions: 1, overlap: true, tombstones: 15},
		{name: "tiny and idle", bytes: 1 << 10, partitions: 1, overlap: true, quiet: time.Hour},
		{name: "small in 1000 partitions", bytes: 1 << 20, partitions: 1000, overlap: true},
	} {
		for _, objects := range []int{10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", shape.name, objects), func(b *testing.B) {
				now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
				in := scheduler.Input{
					View:     parts.NewView(shape.build(b, objects, now), "r1", nil),
					Replicas: []scheduler.Replica{{Name: "r1"}, {Name: "r2"}, {Name: "r3"}}, Now: now.Add(shape.quiet),
				}
				before := cpuTime(b)
				for b.Loop() {
					scheduler.Plan(in)
				}
				b.ReportMetric(float64(cpuTime(b)-before)/float64(b.N*objects), "cpu-ns/object")
			})
		}
	}
}

// cpuTime is that of the whole process, with its garbage collector. Other work on the machine hardly changes it.
func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// tableShape describes a table with one object in each part.
type tableShape struct {
	name                   string
	bytes                  int64
	partitions, tombstones int
	overlap                bool
	quiet                  time.Duration // since the last insert
}

func (t tableShape) build(b *testing.B, objects int, now time.Time) *parts.State {
	columns, err := schema.ParseColumns("id int64")
	if err != nil {
		b.Fatal(err)
	}
	object := func(key string, bytes int64, from, to int) []parts.Object {
		bounds := schema.Bounds{Min: binary.BigEndian.AppendUint64(nil, uint64(from)), Max: binary.BigEndian.AppendUint64(nil, uint64(to))}
		return []parts.Object{{Key: key, Size: parts.Size{Rows: bytes / 50, Bytes: bytes, RawBytes: 6 * bytes}, Bounds: bounds}}
	}
	insert := &parts.Insert{}
	for i := range objects {
		p := parts.NewPart{Partition: parts.Partition(fmt.Sprint(i % t.partitions)), Objects: object(fmt.Sprint(i), t.bytes, 10*i, 10*i+9)}
		if t.overlap {
			p.Objects = object(fmt.Sprint(i), t.bytes, i, 100*objects+i)
		}
		insert.Blocks = append(insert.Blocks, []parts.NewPart{p})
	}
	entries := []parts.Entry{{Create: &parts.Definition{Key: schema.Key{{Name: "id"}}, Schema: columns}}, {Insert: insert}}
	for i := range t.tombstones {
		entries = append(entries, parts.Entry{Delete: &parts.Delete{Objects: object(fmt.Sprint("t", i), 5000, 0, 10*objects)}})
	}
	state := parts.Empty()
	for _, e := range entries {
		e.Time = now
		if state, err = state.Apply(&e); err != nil {
			b.Fatal(err)
		}
	}
	return state
}
