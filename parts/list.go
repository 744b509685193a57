package parts

import (
	"slices"
	"sync/atomic"
)

// spare is the room behind a list. With it, a state that only adds to the end of a list shares the array of the state
// before, and copies nothing.
//
// What has been written to the array never changes. Several states may follow one, even at once: the first to claim
// the room gets it, and the others copy.
type spare[T any] struct {
	array []T
	used  atomic.Int64
}

// splice returns the list with items in the place of list[from:to], and the room behind it. The list is not changed.
// The result has no capacity to spare, so that an append to it cannot reach the room. s may be nil, or another list's.
func (s *spare[T]) splice(list []T, from, to int, items ...T) ([]T, *spare[T]) {
	n := len(list) - (to - from) + len(items)
	if s != nil && 0 < from && from == len(list) && n <= len(s.array) && &list[0] == &s.array[0] && s.used.CompareAndSwap(int64(from), int64(n)) {
		copy(s.array[from:], items)
		return s.array[:n:n], s
	}
	if n == 0 {
		return nil, nil
	}
	size := n + min(n, 16)
	if from == len(list) {
		size += n / 4
	}
	s = &spare[T]{array: make([]T, size)}
	s.used.Store(int64(n))
	copy(s.array, list[:from])
	copy(s.array[from:], items)
	copy(s.array[from+len(items):], list[to:])
	return slices.Clip(s.array[:n]), s
}

// extend is splice at the end.
func (s *spare[T]) extend(list []T, items ...T) ([]T, *spare[T]) {
	return s.splice(list, len(list), len(list), items...)
}
