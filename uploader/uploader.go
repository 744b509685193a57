// Package uploader makes materialized parts normal: it sends their objects to the store, and then appends upsert-part.
//
// The scheduler's upload rules say when. A failed upload resumes from the local files, so no merge is run again for it.
package uploader

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// concurrentParts is how many parts of a table are sent at once.
const concurrentParts = 4

// Disk holds materialized parts. The materializer is one.
type Disk interface {
	// Acquire keeps a part's files in dir until release is called, with an error if they turned out to be damaged.
	Acquire(p *parts.Part) (manifest parts.Manifest, dir string, release func(damage error), ok bool)
}

// Config is what the uploader of one table works with.
type Config struct {
	Self   parts.Replica
	Log    *oplog.Log
	Store  *objstore.Store
	Disk   Disk
	Logger *slog.Logger
	// Sum returns the checksum of a part that has been acquired. Only major merges need it.
	Sum func(ctx context.Context, p *parts.Part, manifest parts.Manifest, dir string) (parts.Sum, error)
	// Changed is called when an upload has ended, or its problem has changed.
	Changed func()
}

// Uploader uploads the parts of one table from one replica.
type Uploader struct {
	cfg   Config
	slots chan struct{}
	wg    sync.WaitGroup

	mu   sync.Mutex
	jobs map[parts.Name]*job
}

// New returns an uploader with nothing to do.
func New(cfg Config) *Uploader {
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Changed == nil {
		cfg.Changed = func() {}
	}
	return &Uploader{cfg: cfg, slots: make(chan struct{}, concurrentParts), jobs: map[parts.Name]*job{}}
}

// Reconcile starts the uploads that are due, under the context, and stops those that the view has no more use for.
// One that has started goes on even if its rule no longer holds.
func (u *Uploader) Reconcile(ctx context.Context, view parts.View, due []scheduler.Upload) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for name, j := range u.jobs {
		if p := view.Find(name); p == nil || p.Added != j.Part.Added || p.Merge.Holder != u.cfg.Self || view.Superseded(p) {
			j.stopSending()
		}
	}
	for _, upload := range due {
		if u.jobs[upload.Part.Name] != nil {
			continue
		}
		sending, stop := context.WithCancel(ctx)
		j := &job{Upload: upload, u: u, stopSending: stop}
		u.jobs[upload.Part.Name] = j
		u.wg.Go(func() {
			defer stop()
			j.run(ctx, sending)
			u.mu.Lock()
			delete(u.jobs, upload.Part.Name)
			u.mu.Unlock()
			u.cfg.Changed()
		})
	}
}

// Problems lists the uploads whose last try failed, in a fixed order.
func (u *Uploader) Problems() (problems []report.Problem) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for name, j := range u.jobs {
		if j.err != nil {
			problems = append(problems, report.Problem{Replica: string(u.cfg.Self), Part: name.String(), Error: "cannot upload: " + j.err.Error()})
		}
	}
	slices.SortFunc(problems, func(a, b report.Problem) int { return cmp.Compare(a.Part, b.Part) })
	return problems
}

// Wait waits for the uploads, whose context must have ended.
func (u *Uploader) Wait() { u.wg.Wait() }
