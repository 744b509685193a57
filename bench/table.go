package main

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"strings"
)

// table is the one table of a replica that stands alone, on a directory store.
type table struct {
	*replica
	w       *workspace
	batches int // inserted so far
}

// newTable starts a replica and creates its table. Destroying the replica removes both.
func (w *workspace) newTable(ctx context.Context, name string, by key, set settings, flags ...string) (*table, error) {
	r, err := w.startReplica(ctx, name)
	if err != nil {
		return nil, err
	}
	t := &table{replica: r, w: w}
	if err := t.do(ctx, "create", append(append(set.args(), "--order-by", by.String()), flags...)...); err != nil {
		r.destroy()
		return nil, err
	}
	return t, nil
}

// do runs a command of Sinter's on the table.
func (t *table) do(ctx context.Context, command string, args ...string) error {
	_, err := t.w.run(ctx, append([]string{command, tableName, "--server", t.url}, args...)...)
	return err
}

// load inserts Parquet files, one after another.
func (t *table) load(ctx context.Context, files ...string) error {
	for _, file := range files {
		if _, _, err := insert(ctx, []*replica{t.replica}, t.batches, file); err != nil {
			return err
		}
		t.batches++
	}
	return nil
}

// loadSettled inserts files, and then settles the table.
func (t *table) loadSettled(ctx context.Context, files ...string) error {
	if err := t.load(ctx, files...); err != nil {
		return err
	}
	return t.settle(ctx)
}

// storedObject is an object of the directory store.
type storedObject struct {
	path        string
	rows, bytes int64
}

// objects lists the objects of the active normal parts: part by part, and each part's in key order.
func (t *table) objects(ctx context.Context) (objects []storedObject, err error) {
	parts, err := t.parts(ctx)
	for _, p := range parts {
		for _, o := range p.Objects {
			u, err := url.Parse(o.URL)
			if err != nil || u.Scheme != "file" {
				return nil, fmt.Errorf("part %s has %q, which is not a file:// URL", p.Name, o.URL)
			}
			if p.State == "normal" {
				objects = append(objects, storedObject{u.Path, o.Rows, o.Bytes})
			}
		}
	}
	return objects, err
}

func pathsOf(objects []storedObject) (paths []string) {
	for _, o := range objects {
		paths = append(paths, o.path)
	}
	return paths
}

func bytesOf(objects []storedObject) (total int64) {
	for _, o := range objects {
		total += o.bytes
	}
	return total
}

// gone returns the objects of one listing that a later one lacks.
func gone(before, after []storedObject) (missing []storedObject) {
	kept := map[storedObject]bool{}
	for _, o := range after {
		kept[o] = true
	}
	for _, o := range before {
		if !kept[o] {
			missing = append(missing, o)
		}
	}
	return missing
}

// checkScan reports how the rows of a scan differ from those of a table expression.
func (t *table) checkScan(ctx context.Context, rows string) error {
	want, err := t.w.digest(ctx, rows)
	if err != nil {
		return err
	}
	file := t.w.path("scan.parquet")
	defer func() { _ = os.Remove(file) }()
	if err := t.scanToFile(ctx, "", file); err != nil {
		return err
	}
	return t.w.checkRows(ctx, []string{file}, want)
}

// checkStored is like checkScan, for the objects as another reader sees them.
func (t *table) checkStored(ctx context.Context, rows string) error {
	want, err := t.w.digest(ctx, rows)
	if err != nil {
		return err
	}
	objects, err := t.objects(ctx)
	if err != nil {
		return err
	}
	return t.w.checkRows(ctx, pathsOf(objects), want)
}

// rowsWhere is the table expression for the rows of some files that meet all the conditions.
func rowsWhere(files []string, conditions ...string) string {
	return "(FROM " + readParquet(files...) + " WHERE (" + strings.Join(conditions, ") AND (") + "))"
}
