package parts_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

const unique = "abcdefghijklmnop"

func TestOnlyKeysThatSinterGivesHaveABeginning(t *testing.T) {
	for _, key := range []string{parts.ObjectKey(7, unique), parts.TombstoneKey(7, unique), "log/000000000007-" + unique + ".entry.zst", "log/000000000007-" + unique + ".snapshot.zst"} {
		if began, ok := parts.Began(key); !ok || began != 7 {
			t.Errorf("%s began at %d, %t", key, began, ok)
		}
		for _, other := range []string{key + ".bak", key + "\n", "old/" + key, key[:len(key)-1]} {
			if _, ok := parts.Began(other); ok {
				t.Errorf("%q is taken for one of Sinter's", other)
			}
		}
	}
}

func TestAFenceRefusesEveryKindOfOlderObject(t *testing.T) {
	object := func(key string) []parts.Object { return []parts.Object{{Key: key, Size: parts.Size{Rows: 1}}} }
	insert := func(key string) *parts.Insert {
		return &parts.Insert{Blocks: [][]parts.NewPart{{{Partition: "all", Objects: object(key)}}}}
	}
	carried, source := parts.ObjectKey(1, unique), parts.Name{Partition: "all", Range: parts.Range{Min: 1, Max: 1}}
	merge := parts.Merge{Sources: []parts.Name{source}, Seen: 2, Holder: "r1"}
	s := created(nil)
	for _, e := range []parts.Entry{
		{Insert: insert(carried)}, {AddVolatile: &parts.AddVolatile{Merge: merge}},
		{Delete: &parts.Delete{Objects: object(parts.TombstoneKey(1, unique))}},
		{Fence: &parts.Fence{Before: 4}}, {Fence: &parts.Fence{Before: 2}},
	} {
		s = must(s.Apply(&e))
	}
	s = must(parts.DecodeState(must(s.Encode())))

	upsert := func(key string, carried ...string) parts.Entry {
		return parts.Entry{UpsertPart: &parts.UpsertPart{Name: merge.Result(), Added: 3, Objects: object(key), Carried: carried}}
	}
	for kind, entry := range map[string]func(key string) parts.Entry{
		"insert": func(key string) parts.Entry { return parts.Entry{Insert: insert(key)} },
		"delete": func(key string) parts.Entry { return parts.Entry{Delete: &parts.Delete{Objects: object(key)}} },
		"merge-tombstones": func(key string) parts.Entry {
			return parts.Entry{MergeTombstones: &parts.MergeTombstones{Sources: []parts.Position{4}, Objects: object(key)}}
		},
		"upsert-part": func(key string) parts.Entry { return upsert(key) },
		"snapshot":    func(key string) parts.Entry { return parts.Entry{Snapshot: &parts.Snapshot{Position: 3, Key: key}} },
		"stored":      func(key string) parts.Entry { return parts.Entry{Settle: &parts.Settle{}, Stored: key} },
	} {
		old, fresh := parts.ObjectKey(3, unique), parts.ObjectKey(4, unique)
		_, err := s.Apply(new(entry(old)))
		if fenced, ok := errors.AsType[*parts.Fenced](err); !ok || fenced.Key != old || !errors.Is(err, fault.Conflict) {
			t.Errorf("%s of an object from behind the fence: %v", kind, err)
		}
		next, err := s.Apply(new(entry(fresh)))
		if err != nil {
			t.Fatalf("%s of a later one: %v", kind, err)
		}
		// What is retired still counts, and only etcd knows of stored entries.
		if keys := slices.Collect(next.Keys()); len(keys) < 2 || slices.Contains(keys, fresh) == (kind == "stored") || !slices.Contains(keys, carried) {
			t.Errorf("after %s the state refers to %q", kind, keys)
		}
	}
	if _, err := s.Apply(new(upsert(carried, carried))); err != nil {
		t.Errorf("an object that is carried was refused: %v", err)
	}
	_, err := s.Apply(&parts.Entry{Fence: &parts.Fence{Before: s.Position() + 2}})
	wantError(t, err, fault.Invalid, "cannot reach ahead")
}
