package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/gofrs/flock"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
)

const (
	// Several files cannot appear at once. The marker stands among them until all have, and since it is not Parquet,
	// it fails a reader that would otherwise take some of the rows for all.
	incompleteMarker = "INCOMPLETE.parquet"
	incompleteText   = "sinter compact did not finish writing this folder. Run it again with --overwrite.\n"

	stagingFolder = ".sinter-compact"
	lockFile      = ".sinter-compact.lock"
)

var resultName = regexp.MustCompile(`^part-\d{5,}\.parquet$`)

// isResult reports whether a compact gives its files such a name.
func isResult(name string) bool { return name == incompleteMarker || resultName.MatchString(name) }

// target is where a compact puts its results. They are written to a staging folder, under names that no reader takes
// for Parquet files, and published together at the end.
type target struct {
	out       string
	overwrite bool

	place   string // out, in its canonical spelling
	staging string
	store   *objstore.Store // of a target in S3
	dir     string          // of a local one
	made    bool            // dir did not exist before
	lock    *flock.Flock

	amongSources bool     // it lies inside a source folder
	earlier      []string // the results of an earlier run
	hadOrigin    bool     // and they say what they were made from
	origin       *origin  // of the new results, if it keeps one
	published    []string
}

func (t *target) keepsOrigin() bool { return t.amongSources || t.hadOrigin }

// source opens one of the earlier results.
func (t *target) source(ctx context.Context, name string) (object.Source, error) {
	if t.store == nil {
		return object.FileSource(filepath.Join(t.dir, name))
	}
	info, err := t.store.Stat(ctx, name)
	return storeSource(t.store, info), err
}

func (t *target) below(folder string) bool {
	return strings.HasPrefix(t.place, strings.TrimSuffix(canonical(folder), "/")+"/")
}

func (t *target) open(ctx context.Context, s3 objstore.Config, scratch string) (err error) {
	var names []string
	if strings.HasPrefix(t.out, s3Scheme) {
		names, err = t.openStore(ctx, s3, scratch)
	} else if names, err = t.openFolder(); err != nil {
		err = fmt.Errorf("cannot write to %s: %w", t.out, err)
	}
	if err != nil {
		return err
	}
	t.hadOrigin = slices.Contains(names, originFile)
	t.earlier = slices.DeleteFunc(names, func(name string) bool { return !isParquetFile(name) })
	foreign := slices.IndexFunc(t.earlier, func(name string) bool { return !isResult(name) })
	switch {
	case foreign >= 0:
		return fmt.Errorf("%s already has Parquet files, such as %s, and a reader could not tell them from the results; "+
			"give an --out that has none", t.out, t.earlier[foreign])
	case t.overwrite || len(t.earlier) == 0:
		return nil
	case slices.Contains(t.earlier, incompleteMarker):
		return fmt.Errorf("%s has the results of a compact that did not finish; pass --overwrite to replace them", t.out)
	}
	return fmt.Errorf("%s already has Parquet files, such as %s; pass --overwrite to replace them, or give another --out", t.out, t.earlier[0])
}

func (t *target) openStore(ctx context.Context, s3 objstore.Config, scratch string) (names []string, err error) {
	s3.URL, t.place, t.staging = t.out, canonical(t.out), scratch
	if t.store, err = objstore.Open(ctx, s3); err != nil {
		return nil, err
	}
	for info, err := range t.store.List(ctx, "") {
		if err != nil {
			return nil, err
		} else if !strings.Contains(info.Key, "/") {
			names = append(names, info.Key)
		}
	}
	return names, nil
}

func (t *target) openFolder() (names []string, err error) {
	dir := strings.TrimPrefix(t.out, "file://")
	if strings.Contains(dir, "://") {
		return nil, errors.New("it is neither a folder nor an s3:// URL")
	}
	if t.dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	_, err = os.Lstat(t.dir)
	t.made = errors.Is(err, os.ErrNotExist)
	if err := os.MkdirAll(t.dir, 0o777); err != nil {
		return nil, errors.Unwrap(err)
	}
	t.place = canonical(t.dir)
	t.lock = flock.New(filepath.Join(t.dir, lockFile))
	// Some file systems have no locks, and any other failure shows below.
	if locked, err := t.lock.TryLock(); err == nil && !locked {
		return nil, errors.New("another compact is writing there")
	}
	t.staging = filepath.Join(t.dir, stagingFolder)
	// A run that was killed has left its files here.
	if err := errors.Join(os.RemoveAll(t.staging), os.Mkdir(t.staging, 0o777)); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(t.dir)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

func (t *target) staged(n int) string { return filepath.Join(t.staging, strconv.Itoa(n)+".partial") }

func (t *target) create(n int) (io.WriteCloser, error) { return os.Create(t.staged(n)) }

// publish gives the results their names, which sort in key order.
func (t *target) publish(ctx context.Context, outputs []merge.Output) ([]report.Object, error) {
	// The sources may be deleted once the command has returned.
	for i := 0; t.store == nil && i < len(outputs); i++ {
		if err := errors.Join(ctx.Err(), syncPath(t.staged(outputs[i].File), os.O_WRONLY)); err != nil {
			return nil, err
		}
	}
	listing, err := t.listing(ctx, outputs)
	if err != nil {
		return nil, err
	}
	if err := t.putText(ctx, incompleteMarker, []byte(incompleteText)); err != nil {
		return nil, err
	}
	t.syncFolder()
	// The list goes first, so that the run after a crash can tell whether it may replace what it finds.
	if listing != nil {
		if err := t.putText(ctx, originFile, listing); err != nil {
			return nil, err
		}
		t.syncFolder()
	}
	objects := make([]report.Object, len(outputs))
	for i, out := range outputs {
		name := nameResult(i, len(outputs))
		if err := t.put(ctx, name, t.staged(out.File), out.Bytes); err != nil {
			return nil, err
		}
		objects[i] = report.Object{URL: "file://" + filepath.Join(t.dir, name), Rows: out.Rows, Bytes: out.Bytes}
		if t.store != nil {
			objects[i].URL = t.store.URL(name)
		}
	}
	outdated := slices.DeleteFunc(slices.Clone(t.earlier), func(name string) bool { return slices.Contains(t.published, name) })
	if err := t.remove(ctx, outdated, incompleteMarker); err != nil {
		return nil, err
	}
	t.published = nil
	return objects, nil
}

func nameResult(i, of int) string {
	return fmt.Sprintf("part-%0*d.parquet", max(5, len(strconv.Itoa(of))), i)
}

// listing returns the content of the origin file, or nil if the target keeps none.
func (t *target) listing(ctx context.Context, outputs []merge.Output) ([]byte, error) {
	if t.origin == nil {
		return nil, nil
	}
	for i, out := range outputs {
		staged, err := object.FileSource(t.staged(out.File))
		if err != nil {
			return nil, err
		}
		if t.origin.Results[nameResult(i, len(outputs))], err = fingerprintOf(ctx, staged); err != nil {
			return nil, err
		}
	}
	return t.origin.encode()
}

func (t *target) putText(ctx context.Context, name string, text []byte) error {
	staged := filepath.Join(t.staging, "text")
	if err := os.WriteFile(staged, text, 0o666); err != nil {
		return err
	}
	if err := syncPath(staged, os.O_WRONLY); err != nil {
		return err
	}
	return t.put(ctx, name, staged, int64(len(text)))
}

// put moves a staged file to its place.
func (t *target) put(ctx context.Context, name, staged string, size int64) error {
	t.published = append(t.published, name)
	if t.store == nil {
		return os.Rename(staged, filepath.Join(t.dir, name))
	}
	f, err := os.Open(staged)
	if err != nil {
		return err
	}
	upload := t.store.NewUpload(name, size)
	if err = upload.Send(ctx, f); err != nil {
		within(shutdownTimeout, func(ctx context.Context) { _ = upload.Abort(ctx) }) // the first error is the one to report
	}
	return errors.Join(err, f.Close())
}

// remove deletes files, and the last one only once the others are gone.
func (t *target) remove(ctx context.Context, names []string, last string) error {
	for _, group := range [][]string{names, {last}} {
		if t.store != nil {
			if err := t.store.Delete(ctx, group...); err != nil {
				return err
			}
			continue
		}
		for _, name := range group {
			if err := os.Remove(filepath.Join(t.dir, name)); err != nil && !errors.Is(err, os.ErrNotExist) {
				return err
			}
		}
		t.syncFolder()
	}
	return nil
}

func (t *target) syncFolder() {
	if t.store == nil {
		_ = syncPath(t.dir, os.O_RDONLY) // not every system can sync a folder
	}
}

func syncPath(path string, flag int) error {
	f, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// close removes the staging folder, and after a failure whatever had been published. It does what it can. Earlier
// results may be partly replaced by then, so among them the marker stays.
func (t *target) close(ctx context.Context, failure error) {
	if len(t.published) > 0 && len(t.earlier) == 0 {
		_ = t.remove(ctx, t.published[1:], incompleteMarker)
	}
	if t.staging == "" || t.store != nil {
		return
	}
	_, _ = os.RemoveAll(t.staging), os.Remove(filepath.Join(t.dir, lockFile))
	_ = t.lock.Close()
	if failure != nil && t.made {
		_ = os.Remove(t.dir)
	}
}
