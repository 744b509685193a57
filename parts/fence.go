package parts

import (
	"fmt"
	"iter"
	"regexp"
	"strconv"

	"github.com/sinter-io/sinter/internal/fault"
)

// Fence makes the log refuse, from now on, every entry that brings an object begun before a position. Such an object is
// therefore either in the state that follows the fence, or an orphan for good.
type Fence struct {
	Before Position `json:"before"`
}

// Fence is the position before which no new object may have been begun.
func (s *State) Fence() Position { return s.fence }

func (c *Fence) apply(next *State, _ *Entry) error {
	if c.Before > next.position { // a writer that begins again has to get past it
		return fault.Invalid.Errorf("a fence at position %d cannot reach ahead to %d", next.position, c.Before)
	}
	next.fence = max(next.fence, c.Before)
	return nil
}

func (c *Fence) describe() (kind, detail string) {
	return "fence", "objects begun before " + c.Before.phrase()
}

// Fenced is the refusal of an entry whose object a sweep may have deleted. The writer has to write it again, under a
// new name. It is a [fault.Conflict].
type Fenced struct {
	Key string
}

func (f *Fenced) Error() string {
	return fmt.Sprintf("a sweep came first, and may have deleted %s", f.Key)
}
func (f *Fenced) Unwrap() error { return fault.Conflict }

// checkFence refuses an entry that brings an object from behind the fence.
func (s *State) checkFence(e *Entry) error {
	if s.fence == 0 {
		return nil
	}
	for _, key := range e.brings() {
		if err := s.Admits(key); err != nil {
			return err
		}
	}
	return nil
}

// Admits returns a [*Fenced] if a new object with this key is behind the fence.
func (s *State) Admits(key string) error {
	if began, ok := Began(key); ok && began < s.fence {
		return &Fenced{Key: key}
	}
	return nil
}

// brings lists the keys that the log comes to refer to through this entry. Its own is the last.
func (e *Entry) brings() (keys []string) {
	add := func(objects []Object, carried map[string]bool) {
		for _, o := range objects {
			if !carried[o.Key] {
				keys = append(keys, o.Key)
			}
		}
	}
	switch {
	case e.Insert != nil:
		for _, block := range e.Insert.Blocks {
			for _, p := range block {
				add(p.Objects, nil)
			}
		}
	case e.Delete != nil:
		add(e.Delete.Objects, nil)
	case e.MergeTombstones != nil:
		add(e.MergeTombstones.Objects, nil)
	case e.UpsertPart != nil:
		add(e.UpsertPart.Objects, keySet(e.UpsertPart.Carried))
	case e.Snapshot != nil:
		keys = append(keys, e.Snapshot.Key)
	}
	if e.Stored != "" {
		keys = append(keys, e.Stored)
	}
	return keys
}

var writtenKey = regexp.MustCompile(`^(?:(?:data|tombstones)/(\d{12})-[a-z0-9]{16}(?:-copy)?\.parquet|log/(\d{12})-[a-z0-9]{16}\.(?:entry|snapshot)\.zst)$`)

// Began returns the position at which the writer of a key in a table's folder began. It reports false for any key but
// those that Sinter gives to objects, tombstones, stored entries and snapshots.
func Began(key string) (Position, bool) {
	match := writtenKey.FindStringSubmatch(key)
	if match == nil {
		return 0, false
	}
	n, err := strconv.ParseUint(match[1]+match[2], 10, 64)
	return Position(n), err == nil
}

// Keys yields the key of everything in the store that the state refers to, retired or not. Some come more than once.
func (s *State) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		all := func(objects []Object) bool {
			for _, o := range objects {
				if !yield(o.Key) {
					return false
				}
			}
			return true
		}
		for p := range s.allNormal() {
			if !all(p.Objects) {
				return
			}
		}
		for c := range s.allChanges() {
			if !all(c.Objects) {
				return
			}
		}
		if s.snapshot.Key != "" {
			yield(s.snapshot.Key)
		}
	}
}
