package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
)

// target is where a compact puts its results. They are written to a staging folder, under names that no reader takes
// for Parquet files, and published together at the end.
type target struct {
	staging   string
	dir       string          // of a local target
	made      bool            // dir did not exist before
	store     *objstore.Store // of one in S3
	published []string
}

func occupied(out, name string) error {
	return fmt.Errorf("%s already has Parquet files, such as %s, and a reader could not tell them from the results; "+
		"give an --out that has none", out, name)
}

func openTarget(ctx context.Context, out string, s3 objstore.Config, tempDir string) (t *target, err error) {
	t = &target{}
	if strings.HasPrefix(out, s3Scheme) {
		s3.URL = out
		if t.store, err = objstore.Open(ctx, s3); err != nil {
			return nil, err
		}
		for info, err := range t.store.List(ctx, "") {
			if err != nil {
				return nil, err
			} else if isParquetFile(info.Key) && !strings.Contains(info.Key, "/") {
				return nil, occupied(out, info.Key)
			}
		}
		t.staging, err = os.MkdirTemp(tempDir, "sinter-compact-")
		return t, err
	}
	if t.dir, err = filepath.Abs(strings.TrimPrefix(out, "file://")); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(t.dir)
	t.made = err != nil
	for _, entry := range entries {
		if isParquetFile(entry.Name()) {
			return nil, occupied(out, entry.Name())
		}
	}
	if err := os.MkdirAll(t.dir, 0o777); err != nil {
		return nil, err
	}
	t.staging, err = os.MkdirTemp(t.dir, ".sinter-compact-")
	return t, err
}

func (t *target) staged(n int) string { return filepath.Join(t.staging, strconv.Itoa(n)+".partial") }

func (t *target) create(n int) (io.WriteCloser, error) { return os.Create(t.staged(n)) }

// publish gives the results their names, which sort in key order.
func (t *target) publish(ctx context.Context, outputs []merge.Output) ([]report.Object, error) {
	objects := make([]report.Object, len(outputs))
	for i, out := range outputs {
		name := fmt.Sprintf("part-%0*d.parquet", max(5, len(strconv.Itoa(len(outputs)))), i)
		t.published = append(t.published, name)
		f, err := os.Open(t.staged(out.File))
		if err != nil {
			return nil, err
		}
		objects[i] = report.Object{URL: "file://" + filepath.Join(t.dir, name), Rows: out.Rows, Bytes: out.Bytes}
		if t.store != nil {
			objects[i].URL, err = t.store.URL(name), t.upload(ctx, name, f, out.Bytes)
		} else {
			err = f.Sync() // the sources may be deleted once the command has returned
		}
		if err = errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
	for i := 0; t.store == nil && i < len(outputs); i++ {
		if err := os.Rename(t.staged(outputs[i].File), filepath.Join(t.dir, t.published[i])); err != nil {
			return nil, err
		}
	}
	return objects, nil
}

func (t *target) upload(ctx context.Context, name string, src io.ReaderAt, size int64) error {
	upload := t.store.NewUpload(name, size)
	err := upload.Send(ctx, src)
	if err != nil {
		within(shutdownTimeout, func(ctx context.Context) { _ = upload.Abort(ctx) }) // the first error is the one to report
	}
	return err
}

// close removes the staging folder, and after a failure whatever had been published. It does what it can.
func (t *target) close(ctx context.Context, failure error) {
	_ = os.RemoveAll(t.staging)
	switch {
	case failure == nil:
	case t.store != nil:
		_ = t.store.Delete(ctx, t.published...)
	default:
		for _, name := range t.published {
			_ = os.Remove(filepath.Join(t.dir, name))
		}
		if t.made {
			_ = os.Remove(t.dir)
		}
	}
}
