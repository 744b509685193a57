package materializer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

const concurrentChecks = 4

// Stored returns a reader for an object in the store.
func (m *Materializer) Stored(o parts.Object) object.Source {
	store, key := m.cfg.Store, m.cfg.Log.Table().StoreKey(o.Key)
	return object.Source{
		Name: store.URL(key), Size: o.Bytes, Remote: store.Remote(), FieldIDs: o.FieldIDs,
		ReadAt: func(ctx context.Context, p []byte, off int64) error {
			err := store.ReadAt(ctx, key, p, off)
			if errors.Is(err, fault.NotFound) {
				return m.missing(ctx, o)
			}
			return err
		},
	}.Expecting(o.Checksum, o.Footer)
}

// missing says what it means that an object is not in the store. That is damage, unless the log has let go of the object:
// collection does not wait for the reads of a replica that has lost its lease.
func (m *Materializer) missing(ctx context.Context, o parts.Object) error {
	head, err := m.cfg.Log.Sync(ctx)
	if err != nil {
		return err
	}
	due := slices.ContainsFunc(head.Collectable(), func(r parts.Retirement) bool {
		return time.Since(r.Time) >= head.Settings().Retention && slices.Contains(r.Garbage(), o.Key)
	})
	for key := range head.Keys() {
		if key == o.Key && !due {
			return fault.Corrupt.Errorf("it is missing from the store")
		}
	}
	return fault.Unavailable.Errorf("the table no longer needs it, and it was collected while this replica had no lease; try again")
}

// Present checks that an object is in the store and has its size, without reading it.
func (m *Materializer) Present(ctx context.Context, o parts.Object) error {
	key := m.cfg.Log.Table().StoreKey(o.Key)
	info, err := m.cfg.Store.Stat(ctx, key)
	switch {
	case errors.Is(err, fault.NotFound):
		err = m.missing(ctx, o)
	case err == nil && info.Size != o.Bytes:
		err = fault.Corrupt.Errorf("the file is damaged: it has %d bytes, not %d", info.Size, o.Bytes)
	default:
		return err
	}
	return &object.SourceError{Name: m.cfg.Store.URL(key), Err: err}
}

// Intact checks the size and the checksum of an object in the store.
func (m *Materializer) Intact(ctx context.Context, o parts.Object) error {
	if err := m.Present(ctx, o); err != nil {
		return err
	}
	return object.Check(ctx, m.Stored(o), o.Checksum)
}

// audit notes which stored objects a merge has read in pieces. Nothing in a file guards the headers of its pages, and
// the result is to replace the only copy of their rows, so each is then checked as a whole.
type audit struct {
	mu   sync.Mutex
	read map[string]bool // by key: whether it has been read in one piece, which checks it
}

// watch returns the inputs, with sources that report to the audit.
func (a *audit) watch(inputs []revise.Object) []revise.Object {
	a.read, inputs = map[string]bool{}, slices.Clone(inputs)
	for i, o := range inputs {
		if !o.Stored {
			continue
		}
		inputs[i].Source.ReadAt = func(ctx context.Context, p []byte, off int64) error {
			a.mu.Lock()
			a.read[o.Key] = a.read[o.Key] || int64(len(p)) == o.Bytes
			a.mu.Unlock()
			return o.Source.ReadAt(ctx, p, off)
		}
	}
	return inputs
}

// finish checks the inputs whose rows went into the result. One that is carried stays as it is, under its own name, so
// it is not read; but a merge that someone has asked for makes sure that it is there.
func (a *audit) finish(ctx context.Context, m *Materializer, p *parts.Part, inputs []revise.Object, carried []string) error {
	stays := map[string]bool{}
	for _, key := range carried {
		stays[key] = true
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(concurrentChecks)
	for _, o := range inputs {
		switch whole, read := a.read[o.Key]; {
		case read && !whole && !stays[o.Key]:
			checks.Go(func() error { return object.Check(ctx, o.Source, o.Checksum) })
		case stays[o.Key] && p.Merge.Policy == scheduler.ManualPolicy:
			checks.Go(func() error { return m.Present(ctx, o.Object) })
		}
	}
	return checks.Wait()
}

// blamed returns the object of a state that an error shows to be damaged or missing, or nil.
func (m *Materializer) blamed(state *parts.State, err error) *parts.Object {
	source, ok := errors.AsType[*object.SourceError](err)
	if !ok || !errors.Is(err, fault.Corrupt) {
		return nil
	}
	found, _ := state.FindObject(source.Name)
	return found.Object
}
