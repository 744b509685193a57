package replica

import (
	"cmp"
	"context"
	"encoding/hex"
	"path/filepath"
	"slices"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

// Parts lists a table's active parts as this replica sees them, or with all set the covered ones too.
func (r *Replica) Parts(ctx context.Context, name string, all bool) ([]report.Part, error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return nil, err
	}
	view, list := t.materializer.View(state), []report.Part{}
	for set := range state.Sets() {
		shown := set.Active()
		if all {
			shown = slices.Concat(set.Volatile, set.Normal)
			slices.SortStableFunc(shown, func(a, b *parts.Part) int { return cmp.Compare(a.Name.Min, b.Name.Min) })
		}
		for _, p := range shown {
			list = append(list, r.part(t, view, p))
		}
	}
	return list, nil
}

func (r *Replica) part(t *table, view parts.View, p *parts.Part) report.Part {
	size := view.SizeOf(p)
	part := report.Part{
		Name: p.Name.String(), Partition: string(p.Name.Partition), State: string(parts.Normal),
		Active: view.Set(p.Name.Partition).IsActive(p.Name), MinBlock: uint64(p.Name.Min), MaxBlock: uint64(p.Name.Max),
		Level: p.Name.Level, Rows: size.Rows, Bytes: size.Bytes, RawBytes: size.RawBytes, Objects: []report.Object{},
	}
	manifest, dir := parts.Manifest{Objects: p.Objects}, ""
	if p.Volatile() {
		part.State, part.Holder = string(parts.Volatile), string(p.Merge.Holder)
		if held, folder, release, ok := t.materializer.Acquire(p); ok {
			release(nil)
			part.State, part.Bytes, manifest, dir = string(parts.Materialized), parts.Total(held.Objects).Bytes, held, folder
		}
	}
	for _, o := range manifest.Objects {
		url := r.store.URL(t.StoreKey(o.Key))
		if dir != "" && !manifest.Carries(o) {
			url = "file://" + filepath.Join(dir, o.Key)
		}
		part.Objects = append(part.Objects, report.Object{URL: url, Rows: o.Rows, Bytes: o.Bytes, Zonemap: zonemap(view.Definition(), o)})
	}
	return part
}

func zonemap(d *parts.Definition, o parts.Object) report.Zonemap {
	return report.Zonemap{
		Min: d.Key.Text(d.Schema, o.Bounds.Min), Max: d.Key.Text(d.Schema, o.Bounds.Max),
		MinOrder: hex.EncodeToString(o.Bounds.Min), MaxOrder: hex.EncodeToString(o.Bounds.Max),
	}
}

// Log returns up to limit of a table's latest entries, oldest first.
func (r *Replica) Log(ctx context.Context, name string, limit int) ([]report.Entry, error) {
	t, err := r.table(ctx, name)
	if err != nil {
		return nil, err
	}
	first, entries, err := t.log.Tail(ctx, limit)
	list := make([]report.Entry, len(entries))
	for i, e := range entries {
		list[i] = report.Entry{Position: uint64(first) + uint64(i), Time: e.Time, Replica: string(e.Replica)}
		list[i].Kind, list[i].Detail = e.Describe()
	}
	return list, err
}

// Replicas lists the replicas that hold a lease.
func (r *Replica) Replicas(ctx context.Context) ([]report.Replica, error) {
	members, err := r.cluster.Members(ctx)
	list := make([]report.Replica, len(members))
	for i, m := range members {
		list[i] = report.Replica{
			Name: string(m.Name), URL: m.URL, Version: m.Version, Started: m.Started, DiskShort: m.DiskShort, Draining: m.Draining,
			StoreUnreachable: m.StoreUnreachable,
		}
	}
	return list, err
}
