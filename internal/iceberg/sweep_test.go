package iceberg

import (
	"errors"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
)

// sweep deletes the orphans as a collector on b would, and returns how many there were.
func (r *rig) sweep(stale bool) int {
	table := r.b.Log.Table()
	var listed []objstore.Info
	for info, err := range r.b.Store.List(r.Context(), table.StoreKey(Folder)) {
		listed = append(listed, objstore.Info{Key: strings.TrimPrefix(must(info, err).Key, table.StoreKey(""))})
	}
	orphans := must(r.b.Orphans(r.Context(), listed, func(objstore.Info) bool { return stale }, false))
	for _, info := range orphans {
		r.ok(r.b.Store.Delete(r.Context(), table.StoreKey(info.Key)))
	}
	return len(orphans)
}

func TestASweepRacesAPublish(t *testing.T) {
	r := newRig(t)
	for range 2 {
		r.insert()
		r.ok(r.publish(r.a))
	}
	for _, key := range []string{snapshotKey(2, 1, "m0"), MetadataKey(0) + ".bak", Folder + "/2-1-mine.avro.gz", Folder + "/old/2-1-m0.avro"} {
		r.ok(r.a.Store.Put(t.Context(), r.a.Log.Table().StoreKey(key), []byte("x")))
	}
	position := r.a.Log.State().Position()
	if n := r.sweep(true); n != 1 || r.b.Log.State().Position() != position {
		t.Fatalf("a sweep took %d files, want only that of a lost race, and no entry", n)
	}

	for _, stale := range []bool{false, true} {
		r.insert()
		swept := 0
		r.onPut = func(name string) error {
			if strings.HasSuffix(name, "-list.avro") {
				swept += r.sweep(stale)
			}
			return nil
		}
		if err := r.publish(r.a); errors.Is(err, fault.Conflict) != stale || (swept > 0) != stale {
			t.Fatalf("with stale set to %t, %d files were swept, and the publish gave %v", stale, swept, err)
		}
	}
	r.onPut = nil
	r.ok(r.publish(r.a))
	if n := r.sweep(true); n != 0 {
		t.Errorf("%d more files were swept", n)
	}
	for _, s := range r.b.Log.State().Publication().Snapshots {
		var files int64
		for _, m := range must(read[manifest](t.Context(), r.b, listKey(s.Version, s.ID))) {
			files += int64(len(must(read[entry](t.Context(), r.b, m.key()))))
		}
		if files != s.Total.Count {
			t.Errorf("snapshot %d lists %d objects, not %d", s.Sequence, files, s.Total.Count)
		}
	}
}
