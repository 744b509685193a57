package uploader

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/cenkalti/backoff/v5"
	"go.opentelemetry.io/otel/attribute"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

const abortTimeout = 5 * time.Second

// job is one part on its way to the store.
type job struct {
	scheduler.Upload
	u           *Uploader
	stopSending context.CancelFunc
	err         error // of the last try; guarded by the uploader's mutex
}

// file is one object to send.
type file struct {
	path   string
	object parts.Object // under its key in the store
	upload *objstore.Upload
	sent   bool
}

// run sends the part under sending, and commits it under ctx: a commit that has begun is seen through, so that its
// outcome is known.
func (j *job) run(ctx, sending context.Context) {
	select {
	case j.u.slots <- struct{}{}:
		defer func() { <-j.u.slots }()
	case <-sending.Done():
		return
	}
	for oplog.Fenced(j.upload(ctx, sending)) {
		j.u.cfg.Logger.InfoContext(ctx, "a sweep has overtaken an upload; sending it again", "part", j.Part.Name)
	}
}

// upload takes the local files to the store under new names, and commits them.
func (j *job) upload(ctx, sending context.Context) error {
	cfg := j.u.cfg
	if now := cfg.Log.State().Find(j.Part.Name); now == nil || now.Added != j.Part.Added {
		return nil
	}
	manifest, dir, release, ok := cfg.Disk.Acquire(j.Part)
	if !ok {
		return nil
	}
	size := parts.Total(manifest.Objects)
	sending, span := telemetry.Start(telemetry.WithTraceParent(cfg.Log.Metered(sending), j.Part.Merge.Trace), "upload",
		telemetry.Table(cfg.Log.Table().Name), telemetry.Part(j.Part.Name.String()), telemetry.Rows(size.Rows),
		telemetry.Bytes(size.Bytes), attribute.String("sinter.reason", string(j.Reason)))
	ctx = telemetry.WithTraceParent(ctx, telemetry.TraceParent(sending))
	began := time.Now()

	defer cfg.Log.BeginWrite()()
	entry, files := j.prepare(manifest, dir)
	var err error
	if entry.Sum, err = j.check(sending, manifest, dir); err == nil {
		err = j.retry(sending, func(err error) bool { return isDamage(err) || oplog.Fenced(err) }, func() error { return j.send(sending, files) })
	}
	if isDamage(err) {
		release(err)
	} else {
		release(nil)
	}
	if err == nil {
		err = j.commit(ctx, entry)
	}
	telemetry.End(span, err)
	if err != nil {
		cfg.Logger.InfoContext(ctx, "gave up an upload", "part", j.Part.Name, "reason", err)
		j.abandon(ctx, files, err)
		return err
	}
	cfg.Logger.InfoContext(ctx, "uploaded", "part", j.Part.Name, "rule", j.Reason,
		"rows", size.Rows, "bytes", size.Bytes, "took", time.Since(began).Round(time.Millisecond))
	return nil
}

// prepare gives each local file its name in the store.
func (j *job) prepare(manifest parts.Manifest, dir string) (*parts.UpsertPart, []*file) {
	cfg := j.u.cfg
	entry := &parts.UpsertPart{Name: j.Part.Name, Added: j.Part.Added, Objects: slices.Clone(manifest.Objects), Carried: manifest.Carried, Reason: string(j.Reason)}
	var files []*file
	for i, o := range manifest.Objects {
		if manifest.Carries(o) {
			continue
		}
		key := parts.ObjectKey(cfg.Log.State().Position(), oplog.NewID())
		entry.Objects[i].Key = key
		files = append(files, &file{
			path: filepath.Join(dir, o.Key), object: entry.Objects[i],
			upload: cfg.Store.NewUpload(cfg.Log.Table().StoreKey(key), o.Bytes),
		})
	}
	return entry, files
}

// send uploads whatever is missing, unless the log is known to refuse it by now.
func (j *job) send(ctx context.Context, files []*file) error {
	for _, f := range files {
		if err := j.u.cfg.Log.State().Admits(f.object.Key); err != nil {
			return err
		}
		if f.sent {
			continue
		}
		if err := f.send(ctx); err != nil {
			return err
		}
		f.sent = true
	}
	return nil
}

// damaged is the error for a local file that does not hold what the merge wrote.
type damaged struct{ error }

func (d damaged) Unwrap() error { return d.error }

func isDamage(err error) bool { return errors.As(err, new(damaged)) }

// unreadable reports whether an error in reading a part calls for making it again, and not for another try.
func unreadable(err error) bool {
	return errors.Is(err, fault.Corrupt) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EIO)
}

func (f *file) send(ctx context.Context) error {
	src, err := os.Open(f.path)
	if unreadable(err) {
		return damaged{err}
	} else if err != nil {
		return err
	}
	defer func() { _ = src.Close() }()
	if err := f.upload.Send(ctx, src); err != nil {
		// A file that has shrunk would fail for ever.
		return errors.Join(err, f.check(ctx, src))
	}
	// The commit retires the only other copy of these rows. Checking after the upload leaves no gap for damage.
	return f.check(ctx, src)
}

func (f *file) check(ctx context.Context, src io.ReaderAt) error {
	if err := object.Check(ctx, object.ReaderSource(f.path, src, f.object.Bytes), f.object.Checksum); err != nil && ctx.Err() == nil {
		return damaged{fault.Corrupt.Wrap(err)}
	}
	return ctx.Err()
}

// commit appends the entry until the log gives an answer.
func (j *job) commit(ctx context.Context, entry *parts.UpsertPart) error {
	var doubt error
	final := func(err error) bool {
		return !errors.Is(err, fault.Unavailable) && !errors.Is(err, oplog.ErrOutcomeUnknown)
	}
	err := j.retry(ctx, final, func() error {
		_, err := j.u.cfg.Log.Append(ctx, parts.Entry{UpsertPart: entry})
		if errors.Is(err, oplog.ErrOutcomeUnknown) {
			doubt = err
		}
		return err
	})
	if err != nil {
		// A refusal after a try in doubt may be the work of that very try.
		return errors.Join(doubt, err)
	}
	return nil
}

// retry repeats a step until it works, fails for good, or the context ends.
func (j *job) retry(ctx context.Context, final func(error) bool, step func() error) error {
	wait := backoff.NewExponentialBackOff()
	wait.InitialInterval, wait.MaxInterval = 100*time.Millisecond, 15*time.Second
	for {
		err := step()
		if err == nil || final(err) || ctx.Err() != nil {
			return err
		}
		j.u.cfg.Logger.WarnContext(ctx, "cannot upload a part; will resume", "part", j.Part.Name, "error", err)
		j.u.mu.Lock()
		j.err = err
		j.u.mu.Unlock()
		j.u.cfg.Changed()
		select {
		case <-ctx.Done():
			return err
		case <-time.After(wait.NextBackOff()):
		}
	}
}

// abandon deletes an upload that failed with err, unless its entry may be in the log.
func (j *job) abandon(ctx context.Context, files []*file, err error) {
	aborting, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
	defer cancel()
	keys := make([]string, len(files))
	for i, f := range files {
		if keys[i] = f.object.Key; !f.sent {
			_ = f.upload.Abort(aborting) // pieces that stay behind only take up room
		}
	}
	j.u.cfg.Log.Abandon(ctx, err, keys)
}
