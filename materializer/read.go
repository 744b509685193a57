package materializer

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/parts"
)

// View joins a state with the copies that are here and on peers now.
func (m *Materializer) View(state *parts.State) parts.View {
	return parts.NewView(state, m.cfg.Self, append(m.Copies(), m.cfg.Peers.roster.PeerCopies(m.cfg.Log.Table().ID)...))
}

// Read calls use with objects that hold the rows of these parts, in block order. The view's state must be pinned.
//
// A volatile part is read from this disk, else from a peer, else from its sources. If use fails because a copy did, it
// is called again with other objects, which give the same rows in the same order.
func (m *Materializer) Read(ctx context.Context, view parts.View, list []*parts.Part, use func([]revise.Object) error) error {
	return m.read(ctx, view, list, false, use)
}

// read is like Read. With check set, it only uses copies whose files match their checksums.
func (m *Materializer) read(ctx context.Context, view parts.View, list []*parts.Part, check bool, use func([]revise.Object) error) error {
	failed := map[place]bool{}
	for {
		in := &inputs{m: m, view: view, check: check, failed: failed, origins: map[string]place{}, releases: map[place]func(error){}}
		for _, p := range list {
			in.add(ctx, p)
		}
		err := use(in.objects)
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
	check   bool
	objects []revise.Object

	failed   map[place]bool
	origins  map[string]place // by the name of a source
	releases map[place]func(error)
}

func (in *inputs) add(ctx context.Context, p *parts.Part) {
	if !p.Volatile() {
		in.addObjects(p, p.Objects, nil)
		return
	}
	if in.addLocal(ctx, p) {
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
	return p.MayHave(parts.Total(manifest.Objects).Rows) && in.view.Set(p.Name.Partition).Holds(p.Name.Range, manifest.Carried)
}

func (in *inputs) addLocal(ctx context.Context, p *parts.Part) bool {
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
	var err error
	if in.check {
		err = check(ctx, dir, manifest)
	}
	files := map[string]object.Source{}
	for _, o := range manifest.Objects {
		if err == nil && !manifest.Carries(o) {
			files[o.Key], err = object.FileSource(filepath.Join(dir, o.Key))
			in.origins[files[o.Key].Name] = here
		}
	}
	if err != nil {
		in.failed[here] = true
		delete(in.releases, here)
		release(damage(err))
		return false
	}
	in.addObjects(p, manifest.Objects, files)
	return true
}

func (in *inputs) addPeer(ctx context.Context, p *parts.Part, peer parts.Replica) bool {
	there := place{peer, p.Name}
	if in.failed[there] || in.failed[place{replica: peer}] {
		return false
	}
	if !in.m.cfg.Peers.worthAsking(peer) {
		return false
	}
	remote := in.m.cfg.Peers.part(peer, in.m.cfg.Log.Table().ID, p)
	manifest, err := remote.manifest(ctx, in.check)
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
	in.addObjects(p, manifest.Objects, files)
	return true
}

// addObjects adds a part whose objects are among these files, or else in the store.
func (in *inputs) addObjects(p *parts.Part, objects []parts.Object, files map[string]object.Source) {
	for _, o := range objects {
		source, onDisk := files[o.Key]
		if onDisk {
			source = source.Expecting(o.Checksum, o.Footer)
		} else {
			source = in.m.Stored(o)
		}
		in.objects = append(in.objects, revise.Object{Object: o, Part: p.Name, Source: source, Stored: !onDisk})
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
	if errors.Is(err, fault.Corrupt) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fault.NotFound) || errors.Is(err, syscall.EIO) {
		return err
	}
	return nil
}
