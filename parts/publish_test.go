package parts_test

import (
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// publishedLog is the log of an upsert table with iceberg=on, all of whose objects have one and the same key.
type publishedLog struct {
	*parts.State
	t *testing.T
}

func newPublishedLog(t *testing.T) *publishedLog {
	columns, err := schema.ParseColumns("id int64")
	if err != nil {
		t.Fatal(err)
	}
	l := &publishedLog{parts.Empty(), t}
	l.add(parts.Entry{Create: &parts.Definition{Key: schema.Key{{Name: "id"}}, Upsert: true, Schema: columns, Settings: map[string]string{"iceberg": "on"}}})
	return l
}

func (l *publishedLog) add(e parts.Entry) {
	l.t.Helper()
	e.Time = time.Unix(1e9, 0).UTC() // a clock that stands still
	next, err := l.Apply(&e)
	if err != nil {
		l.t.Fatal(err)
	}
	l.State = next
}

func (l *publishedLog) row() []parts.Object {
	return []parts.Object{{Key: fmt.Sprint(l.Position()), Size: parts.Size{Rows: 1}, Bounds: schema.Bounds{Min: []byte{1}, Max: []byte{1}}}}
}

func (l *publishedLog) insert() {
	l.add(parts.Entry{Insert: &parts.Insert{Blocks: [][]parts.NewPart{{{Partition: "all", Objects: l.row()}}}}})
}

func (l *publishedLog) mergeAll(result []parts.Object) {
	m := parts.Merge{Seen: l.Position(), Holder: "r1"}
	for _, p := range l.Set("all").Active() {
		m.Sources = append(m.Sources, p.Name)
	}
	l.add(parts.Entry{AddVolatile: &parts.AddVolatile{Merge: m}})
	l.add(parts.Entry{UpsertPart: &parts.UpsertPart{Name: m.Result(), Added: l.Position(), Objects: result}})
}

func (l *publishedLog) publish(expire int) parts.Entry {
	snapshots := []parts.IcebergSnapshot{{ID: int64(l.Position()), Floor: l.Position()}}
	return parts.Entry{Publish: &parts.Publish{Previous: l.Publication().Added, Seen: l.Position(), Snapshots: snapshots, Expire: expire}}
}

func (l *publishedLog) written() {
	l.add(parts.Entry{Published: &parts.Published{Version: l.Publication().Version}})
}

func (l *publishedLog) setIceberg(value string) {
	l.add(parts.Entry{Alter: &parts.Alter{Set: map[string]string{"iceberg": value}}})
}

func (l *publishedLog) wantGarbage(want int, when string) {
	l.t.Helper()
	got := 0
	for _, r := range l.Collectable() {
		got += len(r.Garbage())
	}
	if got != want {
		l.t.Errorf("%s, %d objects can be collected, want %d", when, got, want)
	}
}

func TestSnapshotsKeepTheirObjects(t *testing.T) {
	l := newPublishedLog(t)
	l.insert()
	first := l.publish(0)
	l.mergeAll(l.row())
	l.wantGarbage(0, "while a publish may be under way")
	l.add(first)
	l.written()
	l.add(l.publish(1))
	l.wantGarbage(0, "while the file in the store still has the snapshot")
	l.written()
	l.wantGarbage(1, "once it has expired")

	l.setIceberg("off")
	l.mergeAll(l.row())
	l.wantGarbage(1, "with iceberg off")
	l.add(parts.Entry{Publish: &parts.Publish{Previous: l.Publication().Added, Remove: true}})
	l.written()
	l.wantGarbage(2, "once the Iceberg table has gone")
}

func TestAPublishIsRefusedIfItsObjectsMayBeGone(t *testing.T) {
	l := newPublishedLog(t)
	l.insert()
	stale := l.publish(0)
	l.setIceberg("off")
	l.mergeAll(l.row())
	l.wantGarbage(1, "with iceberg off")
	l.setIceberg("on")
	if _, err := l.Apply(&stale); !errors.Is(err, fault.Conflict) {
		t.Errorf("a publish from before iceberg was off: %v", err)
	}
	stale = l.publish(0)
	l.mergeAll(l.row())
	l.add(l.publish(0))
	l.written()
	stale.Publish.Previous = l.Publication().Added
	if _, err := l.Apply(&stale); !errors.Is(err, fault.Conflict) {
		t.Errorf("a publish from before the last: %v", err)
	}
}

func TestAPublicationSurvivesASnapshotOfTheLog(t *testing.T) {
	l := newPublishedLog(t)
	for range 2 {
		l.insert()
		l.add(l.publish(0))
		l.written()
	}
	data, err := l.Encode()
	if err != nil {
		t.Fatal(err)
	}
	decoded, err := parts.DecodeState(data)
	if err != nil {
		t.Fatal(err)
	}
	got := decoded.Publication()
	if !reflect.DeepEqual(got.Snapshots, l.Publication().Snapshots) || got.Version != 2 || got.Floor != 2 || got.SchemaFor(l.Definition()).ID != 0 {
		t.Errorf("got %+v, want %+v", got, l.Publication())
	}
	if first, second := got.Snapshots[0], got.Snapshots[1]; second.Parent != first.ID || !second.Time.After(first.Time) {
		t.Errorf("%+v does not follow %+v", second, first)
	}
}

func TestMergedAsTakesNoLaterBlock(t *testing.T) {
	for _, rows := range []int{1, 0} {
		l := newPublishedLog(t)
		l.insert()
		l.insert()
		past, want := l.State, l.row()[:rows]
		l.mergeAll(want)
		l.insert()
		l.mergeAll(l.row())
		l.insert()
		l.add(parts.Entry{Truncate: &parts.Truncate{}})
		merged, err := past.MergedAs(l.State)
		if err != nil {
			t.Fatal(err)
		}
		normal := merged.Set("all").Normal
		if past.Unpublishable() == "" || merged.Unpublishable() != "" || len(normal) != rows || rows > 0 && normal[0].Objects[0].Key != want[0].Key {
			t.Errorf("got %v, want only the first merge's %v", normal, want)
		}
	}
}
