package materializer

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// peerLinger is how long a part that is no longer needed stays after a peer last read it. A peer holds nothing open
// between requests; if it comes too late, it falls back on other parts.
const peerLinger = 2 * time.Second

// Config is what the materializer of one table works with.
type Config struct {
	Self   parts.Replica
	Log    *oplog.Log
	Store  *objstore.Store
	Peers  *Peers
	Logger *slog.Logger
	// Prepare, if it is set, is called before each merge and may hold it back.
	Prepare func(context.Context, *parts.Part)
}

// Materializer keeps the materialized parts of one table on one replica.
type Materializer struct {
	cfg  Config
	disk *Disk
	dir  string
	wg   sync.WaitGroup

	mu      sync.Mutex
	held    map[parts.Name]*local
	leaving []*local // no longer held, but perhaps still being read
	jobs    map[parts.Name]*job
}

// Open loads the parts of a table that are on the disk. The first [Materializer.Reconcile] drops those that are stale.
func (d *Disk) Open(cfg Config) (*Materializer, error) {
	m := &Materializer{
		cfg: cfg, disk: d, dir: d.folder(cfg.Log.Table().ID),
		held: map[parts.Name]*local{}, jobs: map[parts.Name]*job{},
	}
	entries, err := os.ReadDir(m.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		dir := filepath.Join(m.dir, entry.Name())
		switch l, err := load(dir); {
		case errors.Is(err, fault.TooNew):
			return nil, err
		case err != nil:
			cfg.Logger.Info("deleting what is left of a merge", "folder", entry.Name(), "reason", err)
			m.remove(dir)
		default:
			m.adopt(l)
		}
	}
	d.opened(cfg.Log.Table().ID)
	return m, nil
}

func (m *Materializer) adopt(l *local) {
	m.mu.Lock()
	if other := m.held[l.Name]; other != nil && other.Added > l.Added {
		m.leaving = append(m.leaving, l)
	} else {
		if other != nil {
			m.drop(other)
		}
		m.held[l.Name] = l
	}
	m.mu.Unlock()
	m.disk.update(func() { m.disk.used += l.diskBytes() })
}

// drop needs the mutex. The files go at a later sweep.
func (m *Materializer) drop(l *local) {
	if m.held[l.Name] == l {
		delete(m.held, l.Name)
		m.leaving = append(m.leaving, l)
	}
}

// Copies lists the parts that are materialized here, in a fixed order.
func (m *Materializer) Copies() []parts.Copy {
	m.mu.Lock()
	defer m.mu.Unlock()
	copies := make([]parts.Copy, 0, len(m.held))
	for _, l := range m.held {
		copies = append(copies, parts.Copy{Name: l.Name, Added: l.Added, Replica: m.cfg.Self, Size: parts.Total(l.Objects)})
	}
	slices.SortFunc(copies, func(a, b parts.Copy) int { return cmp.Compare(a.Added, b.Added) })
	return copies
}

// Problems lists the merges whose last try failed, in a fixed order.
func (m *Materializer) Problems() (problems []report.Problem) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, j := range m.jobs {
		if j.err != nil {
			var url string
			if j.damaged != nil {
				url = m.Stored(*j.damaged).Name
			}
			problems = append(problems, report.Problem{
				Replica: string(m.cfg.Self), Part: j.part.Name.String(), Error: "cannot materialize: " + j.err.Error(), Object: url,
				Lasting: errors.Is(j.err, fault.Corrupt) || errors.Is(j.err, fault.NotFound) || errors.Is(j.err, fault.TooNew),
			})
		}
	}
	slices.SortFunc(problems, func(a, b report.Problem) int { return cmp.Compare(a.Part, b.Part) })
	return problems
}

// Reconcile brings the disk in line with a view: it drops the parts that are stale or superseded, starts the merges
// that this replica holds, and stops those that it no longer does. The merges run under the context. It
// reports whether files are still waiting to be deleted.
func (m *Materializer) Reconcile(ctx context.Context, view parts.View) (lingering bool) {
	m.mu.Lock()
	for _, l := range m.held {
		p := view.Find(l.Name)
		if !l.is(p) || view.Superseded(p) || !view.Set(l.Name.Partition).Holds(l.Name.Range, l.Carried) {
			m.drop(l)
		}
	}
	// Active parts never share a source, so no source is busy twice.
	wanted := map[parts.Name]*parts.Part{}
	for set := range view.Sets() {
		for _, p := range set.Volatile {
			if p.Merge.Holder == m.cfg.Self && m.held[p.Name] == nil && set.IsActive(p.Name) {
				wanted[p.Name] = p
			}
		}
	}
	for name, j := range m.jobs {
		if p := wanted[name]; p == nil || p.Added != j.part.Added {
			j.cancel()
		}
	}
	for name, p := range wanted {
		if m.jobs[name] == nil {
			m.start(ctx, p)
		}
	}
	m.mu.Unlock()
	return m.sweep(time.Now())
}

// sweep deletes the dropped parts that no read uses, and reports whether any are left.
func (m *Materializer) sweep(now time.Time) bool {
	m.disk.deleteAgain(now)
	var unused []*local
	m.mu.Lock()
	m.leaving = slices.DeleteFunc(m.leaving, func(l *local) bool {
		if l.readers > 0 || now.Sub(l.peerRead) < peerLinger {
			return false
		}
		unused = append(unused, l)
		return true
	})
	left := len(m.leaving) > 0
	m.mu.Unlock()
	for _, l := range unused {
		m.remove(l.dir)
		m.disk.update(func() { m.disk.used -= l.diskBytes() })
	}
	return left
}

func (m *Materializer) remove(dir string) {
	if err := os.RemoveAll(dir); err != nil {
		m.cfg.Logger.Warn("cannot delete a local part; will try again", "error", err)
		m.disk.deleteLater(dir)
	}
}

// Acquire returns the objects of a part that is materialized here, and the folder in which they stay until release is
// called. Passing release an error says that the files are damaged, and has the part made again.
func (m *Materializer) Acquire(p *parts.Part) (manifest parts.Manifest, dir string, release func(damage error), ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.held[p.Name]
	if l == nil || !l.is(p) {
		return manifest, "", nil, false
	}
	l.readers++
	return l.Manifest, l.dir, func(damage error) {
		m.mu.Lock()
		l.readers--
		m.mu.Unlock()
		m.discard(l, damage)
	}, true
}

// discard drops a part if there is damage.
func (m *Materializer) discard(l *local, damage error) {
	if damage == nil {
		return
	}
	m.cfg.Logger.Warn("a local part is damaged; it will be made again if it is needed", "part", l.Name, "error", damage)
	m.mu.Lock()
	m.drop(l)
	m.mu.Unlock()
	m.disk.update(func() {})
}

// Close waits for the merges, whose context must have ended. If the table has been dropped it deletes its files.
func (m *Materializer) Close(dropped bool) {
	m.wg.Wait()
	if !dropped {
		return
	}
	m.mu.Lock()
	for _, l := range m.held {
		m.drop(l)
	}
	gone := m.leaving
	m.leaving = nil
	m.mu.Unlock()
	m.remove(m.dir)
	for _, l := range gone {
		m.disk.update(func() { m.disk.used -= l.diskBytes() })
	}
}
