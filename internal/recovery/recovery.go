// Package recovery rebuilds a lost etcd from the store.
//
// Each table goes on from the latest state that the store has of it. The objects that were written after that state are
// copied to a folder that no sweep looks at, sorted into those that can be taken in and those that would double rows.
// Nothing is deleted.
package recovery

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/attach"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const (
	reportFormat = 1
	reportName   = "report.json"
	// concurrentObjects is how many are read or copied at once.
	concurrentObjects = 16
)

type run struct {
	rebuild *oplog.Rebuild
	store   *objstore.Store
	folder  string // in the store, for the report and the copies
}

// Options say how far a recovery goes.
type Options struct {
	DryRun bool
	// Partial goes on though the report is not whole. Otherwise that makes it a dry run, since what is lacking has to be
	// restored beforehand.
	Partial bool
}

// Run recovers the store of a configuration into its etcd. If it is cut short it can be run again.
func Run(ctx context.Context, cfg oplog.Config, opts Options) (Report, error) {
	rebuild, err := oplog.NewRebuild(ctx, cfg)
	if err != nil {
		return Report{}, err
	}
	r := &run{rebuild: rebuild, store: cfg.Store}
	// Whatever can be refused is refused before the store is taken from its old etcd.
	found, err := r.survey(ctx)
	if err != nil {
		return Report{}, err
	}
	if report, err := r.report(ctx, found); err != nil || opts.DryRun || !report.Whole() && !opts.Partial {
		return report, err
	}
	report, err := r.carryOut(ctx)
	if err != nil {
		return Report{}, fmt.Errorf("%w; nothing has been deleted, and the same command goes on from here", err)
	}
	return report, nil
}

func (r *run) carryOut(ctx context.Context) (Report, error) {
	name, err := r.rebuild.Begin(ctx)
	if err != nil {
		return Report{}, err
	}
	r.folder = path.Join(attach.RecoveredFolder, name)
	found, err := r.survey(ctx) // again, now that nothing else changes the store
	if err == nil {
		err = r.copyNewer(ctx, found.tables)
	}
	if err != nil {
		return Report{}, err
	}
	// The copies and the report come first: a table's new snapshot makes orphans of the originals.
	report, err := r.report(ctx, found)
	if err == nil {
		text, _ := json.MarshalIndent(report, "", "  ") // it is plain data
		err = r.store.Put(ctx, path.Join(r.folder, reportName), append(text, '\n'))
	}
	if err == nil {
		err = r.fillEtcd(ctx, found)
	}
	return report, err
}

func (r *run) fillEtcd(ctx context.Context, found findings) error {
	for _, t := range found.tables {
		recovery := parts.Recovery{Position: t.resumes(), Time: time.Now().UTC(), IcebergVersion: t.icebergVersion}
		if err := r.rebuild.Restore(ctx, t.Table, t.state, recovery); err != nil {
			return fmt.Errorf("table %q: %w", t.Name, err)
		}
	}
	for _, t := range found.leftOut {
		if err := r.rebuild.LeaveOut(ctx, t.Table); err != nil {
			return err
		}
	}
	for _, table := range found.dropped {
		if err := r.rebuild.Drop(ctx, table); err != nil {
			return err
		}
	}
	return r.rebuild.End(ctx)
}

// copyKey sorts in the order of the writes, as far as that is known, and is the same in every run.
func (r *run) copyKey(t *table, o *newer) string {
	_, id, _ := strings.Cut(strings.TrimSuffix(path.Base(o.Key), ".parquet"), "-")
	name := fmt.Sprintf("%012d-%013d-%s", o.began, o.Modified.UnixMilli(), id)
	if o.deletes {
		name += attach.DeletesSuffix
	} else {
		name += ".parquet"
	}
	if !o.offered() {
		name = "_" + string(o.kind) + "/" + name
	}
	return path.Join(r.folder, t.Name, name)
}

func (r *run) copyNewer(ctx context.Context, tables []*table) error {
	wanted := map[string]objstore.Info{}
	for _, t := range tables {
		for _, o := range t.newer {
			wanted[r.copyKey(t, o)] = o.Info
		}
	}
	for info, err := range r.store.List(ctx, r.folder) { // what an earlier run has done
		if err != nil {
			return err
		}
		if wanted[info.Key].Size == info.Size {
			delete(wanted, info.Key)
		}
	}
	copies, ctx := errgroup.WithContext(ctx)
	copies.SetLimit(concurrentObjects)
	for key, from := range wanted {
		copies.Go(func() error {
			err := r.store.Copy(ctx, key, r.store, from)
			if errors.Is(err, errors.ErrUnsupported) { // it is too large for the store to copy by itself
				err = r.store.NewUpload(key, from.Size).Send(ctx, readerAt(func(p []byte, off int64) error {
					return r.store.ReadAt(ctx, from.Key, p, off)
				}))
			}
			return err
		})
	}
	return copies.Wait()
}

// readerAt is an io.ReaderAt for reads that lie within an object.
type readerAt func(p []byte, off int64) error

func (read readerAt) ReadAt(p []byte, off int64) (int, error) {
	if err := read(p, off); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (r *run) report(ctx context.Context, found findings) (Report, error) {
	report := Report{Format: reportFormat, Store: r.store.URL(""), DryRun: r.folder == "", Tables: []Table{}, LeftOut: []LeftOut{}, Earlier: []string{}}
	if !report.DryRun {
		report.Folder = r.store.URL(r.folder)
	}
	for _, t := range found.tables {
		report.Tables = append(report.Tables, r.describe(t))
	}
	for _, t := range found.leftOut {
		if t.objects > 0 || len(t.unreadable) > 0 || t.state != nil { // or else it is the litter of a create that lost
			reason := "a later table has the same name, so it was dropped, though the store does not say so"
			if t.state == nil {
				reason = cmp.Or(strings.Join(t.unreadable, "; "), "the store has no checkpoint or snapshot of it")
			}
			report.LeftOut = append(report.LeftOut, LeftOut{Name: t.Name, Folder: r.store.URL(t.Folder()), Objects: t.objects, Reason: reason})
		}
	}
	for info, err := range r.store.List(ctx, attach.RecoveredFolder) {
		if err != nil {
			return report, err
		}
		if folder, name := path.Split(info.Key); name == reportName && folder != r.folder+"/" {
			report.Earlier = append(report.Earlier, r.store.URL(info.Key))
		}
	}
	return report, nil
}

func (r *run) describe(t *table) Table {
	d := Table{
		Name: t.Name, ID: string(t.ID), Source: r.store.URL(t.source), Position: uint64(t.state.Position()), Time: t.state.Progress().Time,
		Rows: t.rows(), RowsExact: t.state.Unresolved() == "", Reached: uint64(t.reached), Resumes: uint64(t.resumes()),
		Unreadable: append([]string{}, t.unreadable...), Missing: append([]string{}, t.missing...), Newer: []Object{}, Offer: Offer{NewColumns: []string{}},
	}
	for _, o := range t.newer {
		key := o.Key
		if r.folder != "" {
			key = r.copyKey(t, o)
		}
		d.Newer = append(d.Newer, Object{r.store.URL(key), o.kind, o.offered(), uint64(o.began), o.Modified.UTC(), o.rows, o.Size})
		if o.offered() {
			d.Offer.add(o)
		}
	}
	if d.Offer.Objects > 0 && r.folder != "" {
		d.Offer.Command = "sinter attach " + t.Name + " " + shellWord(r.store.URL(path.Join(r.folder, t.Name)))
	}
	return d
}

func (f *Offer) add(o *newer) {
	if f.Objects++; o.deletes {
		f.DeletedKeys += o.rows
		return
	}
	if f.Rows += o.rows; o.provenance.Unkeyed > 0 {
		f.UnkeyedRows += o.rows
	}
	for _, name := range o.newColumns {
		if !slices.Contains(f.NewColumns, name) {
			f.NewColumns = append(f.NewColumns, name)
		}
	}
}

// shellWord quotes text, unless a shell would take it as it is.
func shellWord(text string) string {
	if strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
