package objstore

import "context"

// Guarded returns the same store, but one that asks guard before each attempt to write or delete, and again once an
// object has been written. An error from guard ends the call at once.
func (s *Store) Guarded(guard func(ctx context.Context, deletes bool) error) *Store {
	guarded := *s
	guarded.guard = guard
	return &guarded
}

func (s *Store) ask(ctx context.Context, op Op, done bool) error {
	switch {
	case s.guard == nil:
	case op == OpPut, op == OpComplete, op == OpBegin && !done:
		return s.guard(ctx, false)
	case (op == OpDelete || op == OpAbort) && !done:
		return s.guard(ctx, true)
	}
	return nil
}
