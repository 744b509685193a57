package materializer

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/parts"
)

// View joins a state with the copies that are here and on peers now.
func (m *Materializer) View(state *parts.State) parts.View {
	return parts.NewView(state, m.cfg.Self, append(m.Copies(), m.cfg.Peers.roster.PeerCopies(m.cfg.Log.Table().ID)...))
}

// Read calls use with sorted runs that hold the rows of these parts, in block order. The view's state must be pinned.
//
// A volatile part is read from this disk, else from a peer, else from its sources. If use fails because a copy did, it
// is called again with other runs, which merge to the same rows in the same order.
func (m *Materializer) Read(ctx context.Context, view parts.View, list []*parts.Part, use func([]merge.Run) error) error {
	return m.read(ctx, view, list, func(in *inputs) error { return use(in.runs) })
}

func (m *Materializer) read(ctx context.Context, view parts.View, list []*parts.Part, use func(*inputs) error) error {
	failed := map[place]bool{}
	for {
		in := &inputs{m: m, view: view, failed: failed, origins: map[string]place{}, releases: map[place]func(error){}}
		for _, p := range list {
			in.add(ctx, p)
		}
		err := use(in)
		if !in.close(ctx, err) {
			return err
		}
	}
}

// place is a copy of a part, or with no name all the copies on a replica.
type place struct {
	replica parts.Replica
	name    parts.Name
}

// inputs is one way to read some parts.
type inputs struct {
	m       *Materializer
	view    parts.View
	runs    []merge.Run
	objects [][]parts.Object // as in runs

	failed   map[place]bool
	origins  map[string]place // by the name of a source
	releases map[place]func(error)
}

func (in *inputs) add(ctx context.Context, p *parts.Part) {
	if !p.Volatile() {
		in.addRun(parts.Manifest{Objects: p.Objects}, nil)
		return
	}
	if in.addLocal(p) {
		return
	}
	for _, c := range in.view.Copies(p) {
		if c.Replica != in.view.Self && in.addPeer(ctx, p, c.Replica) {
			return
		}
	}
	for _, source := range in.view.Sources(p) {
		in.add(ctx, source)
	}
}

// usable reports whether the objects that a copy carries by reference are live in the view, and so pinned.
func (in *inputs) usable(p *parts.Part, manifest parts.Manifest) bool {
	return parts.Total(manifest.Objects).Rows == p.Size.Rows && in.view.Set(p.Name.Partition).Holds(p.Name.Range, manifest.Carried)
}

func (in *inputs) addLocal(p *parts.Part) bool {
	here := place{in.view.Self, p.Name}
	if in.failed[here] {
		return false
	}
	manifest, dir, release, ok := in.m.Acquire(p)
	if !ok {
		return false
	}
	in.releases[here] = release
	if !in.usable(p, manifest) {
		return false
	}
	files := map[string]object.Source{}
	for _, o := range manifest.Objects {
		if manifest.Carries(o) {
			continue
		}
		source, err := object.FileSource(filepath.Join(dir, o.Key))
		if err != nil {
			in.failed[here] = true
			delete(in.releases, here)
			release(damage(err))
			return false
		}
		files[o.Key], in.origins[source.Name] = source, here
	}
	in.addRun(manifest, files)
	return true
}

func (in *inputs) addPeer(ctx context.Context, p *parts.Part, peer parts.Replica) bool {
	there := place{peer, p.Name}
	if in.failed[there] || in.failed[place{replica: peer}] {
		return false
	}
	remote := in.m.cfg.Peers.part(peer, in.m.cfg.Log.Table().ID, p)
	manifest, err := remote.manifest(ctx)
	if err != nil {
		in.fail(ctx, there, err)
		return false
	}
	if !in.usable(p, manifest) {
		return false
	}
	files := map[string]object.Source{}
	for _, o := range manifest.Objects {
		if !manifest.Carries(o) {
			source := remote.source(o)
			files[o.Key], in.origins[source.Name] = source, there
		}
	}
	in.addRun(manifest, files)
	return true
}

// addRun adds a part whose objects are among these files, or else in the store.
func (in *inputs) addRun(manifest parts.Manifest, files map[string]object.Source) {
	run := make(merge.Run, len(manifest.Objects))
	for i, o := range manifest.Objects {
		source, onDisk := files[o.Key]
		if !onDisk {
			source = in.m.Stored(o)
		}
		// Carrying small objects would keep them small for ever.
		carry := !onDisk && in.view.Settings().Large(o.Size.Plus(o.Size))
		run[i] = merge.Object{Source: source, Rows: o.Rows, RawBytes: o.RawBytes, Bounds: o.Bounds, Carry: carry}
	}
	in.runs, in.objects = append(in.runs, run), append(in.objects, manifest.Objects)
}

// Stored returns a reader for an object in the store.
func (m *Materializer) Stored(o parts.Object) object.Source {
	store, key := m.cfg.Store, m.cfg.Log.Table().StoreKey(o.Key)
	return object.Source{
		Name: store.URL(key), Size: o.Bytes, Remote: store.Remote(),
		ReadAt: func(ctx context.Context, p []byte, off int64) error {
			err := store.ReadAt(ctx, key, p, off)
			if errors.Is(err, fault.NotFound) { // the log refers to it, so this is no mere miss
				return fault.Corrupt.Errorf("it is missing from the store: %w", err)
			}
			return err
		},
	}
}

func (in *inputs) fail(ctx context.Context, where place, err error) {
	in.failed[where] = true
	if errors.Is(err, fault.Unavailable) {
		in.failed[place{replica: where.replica}] = true
	}
	if !errors.Is(err, fault.NotFound) && ctx.Err() == nil {
		in.m.cfg.Logger.WarnContext(ctx, "cannot read a copy of a part; falling back", "part", where.name, "on", where.replica, "error", err)
	}
}

// close releases the inputs, and reports whether the error was that of a copy, so that there is another way to try.
func (in *inputs) close(ctx context.Context, err error) (again bool) {
	var blamed place
	var source *object.SourceError
	if errors.As(err, &source) && ctx.Err() == nil {
		if blamed, again = in.origins[source.Name]; again {
			in.fail(ctx, blamed, err)
		}
	}
	for where, release := range in.releases {
		if where == blamed {
			release(damage(err))
		} else {
			release(nil)
		}
	}
	return again
}

// damage returns the error if it shows that a local file is no good, and nil if it may pass.
func damage(err error) error {
	if errors.Is(err, fault.Corrupt) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fault.NotFound) {
		return err
	}
	return nil
}
