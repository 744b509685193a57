package iceberg

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// draft is the snapshots of one publish, while their manifests are being written.
type draft struct {
	*Publisher
	version int64
	schema  parts.IcebergSchema

	snapshots []parts.IcebergSnapshot
	written   []string // keys in the table's folder

	// These are of the last snapshot, in the draft or before it.
	parent, sequence int64
	total            parts.Files
	listing          listing
	unlisted         parts.Files // what the next one removes without a record of each
}

func (p *Publisher) newDraft(ctx context.Context, pub parts.Publication, definition *parts.Definition) (d *draft, err error) {
	d = &draft{Publisher: p, version: pub.Version + 1, schema: pub.SchemaFor(definition), sequence: pub.Sequence}
	if n := len(pub.Snapshots); n > 0 {
		d.parent, d.total = pub.Snapshots[n-1].ID, pub.Snapshots[n-1].Total
	}
	d.listing, err = p.listingOf(ctx, pub)
	return d, err
}

func (d *draft) put(ctx context.Context, key string, data []byte) error {
	d.written = append(d.written, key)
	return d.Store.Put(ctx, d.Log.Table().StoreKey(key), data)
}

// reach adds the snapshots that lead to the normal objects of a state, which is the head or a past of it.
//
// If rows have only been inserted, it appends the objects as they were inserted, and then replaces those that have
// been merged. So a reader that follows appends gets each row once, and a replace changes no row.
func (d *draft) reach(ctx context.Context, head, target *parts.State) error {
	pub := head.Publication()
	var normal []*parts.Part
	for set := range target.Sets() {
		normal = append(normal, set.Normal...)
	}
	if target.Definition().Retyped > pub.Seen && d.total.Count > 0 {
		// No object is left, and their bounds and partition values would be misread under the new types.
		d.listing, d.unlisted = nil, d.total
		return d.add(ctx, "overwrite", target.Position(), objectsOf(normal), nil)
	}
	inserted := head.InsertedIn(parts.Range{Min: pub.LastBlock + 1, Max: target.LastBlock()})
	// With no delete or update, rows can only go: by a truncate, or when they are superseded. Both show in the count.
	onlyInserts := pub.Exists() && pub.LastChange == target.LastChange() && d.total.Rows+rowsOf(inserted) == rowsOf(normal)
	// An insert that began before a widening has objects that Iceberg may not be able to read.
	if onlyInserts = onlyInserts && !head.Mistyped(inserted); onlyInserts {
		if err := d.add(ctx, "append", pub.Seen, objectsOf(inserted), nil); err != nil {
			return err
		}
	}
	gone := map[string]bool{}
	for _, m := range d.listing {
		for _, url := range m.live {
			gone[url] = true
		}
	}
	fresh := slices.DeleteFunc(objectsOf(normal), func(o placed) bool {
		url := d.url(o.Key)
		defer delete(gone, url)
		return gone[url]
	})
	operation := "overwrite"
	switch {
	case onlyInserts:
		operation = "replace"
	case len(gone) == 0:
		operation = "append"
	case len(fresh) == 0:
		operation = "delete"
	}
	return d.add(ctx, operation, target.Position(), fresh, gone)
}

func rowsOf(list []*parts.Part) (rows int64) {
	for _, p := range list {
		rows += p.Size.Rows
	}
	return rows
}

func objectsOf(list []*parts.Part) (objects []placed) {
	for _, p := range list {
		for i := range p.Objects {
			objects = append(objects, placed{&p.Objects[i], p.Name.Partition})
		}
	}
	return objects
}

// add writes one snapshot, unless it would change nothing.
func (d *draft) add(ctx context.Context, operation string, floor parts.Position, fresh []placed, gone map[string]bool) error {
	if len(fresh)+len(gone) == 0 && d.unlisted.Count == 0 {
		return nil
	}
	files, err := d.describe(ctx, d.schema.Definition, fresh)
	if err != nil {
		return err
	}
	// An id of 53 bits is exact in every JSON parser.
	s := parts.IcebergSnapshot{ID: 1 + rand.Int64N(1<<53-1), Operation: operation, Floor: floor, Removed: d.unlisted}
	d.sequence++
	var entries []entry
	for _, m := range d.takeManifests(len(fresh), gone) {
		old, err := read[entry](ctx, d.Publisher, m.key())
		if err != nil {
			return err
		}
		for _, e := range old {
			if e.Status == deleted {
				continue
			}
			if e.Status = existing; gone[e.File.Path] {
				e.Status, e.Snapshot = deleted, s.ID
				tally(&s.Removed, e.File)
			}
			entries = append(entries, e)
		}
	}
	for _, file := range files {
		entries = append(entries, entry{Status: added, Snapshot: s.ID, Sequence: d.sequence, FileSequence: d.sequence, File: file})
		tally(&s.Added, file)
	}
	for chunk := range slices.Chunk(entries, manifestEntries) {
		m, err := d.writeManifest(ctx, snapshotKey(d.version, s.ID, fmt.Sprint("m", len(d.written))), s.ID, chunk)
		if err != nil {
			return err
		}
		d.listing = append(d.listing, m)
	}
	if err := d.writeList(ctx, s.ID); err != nil {
		return err
	}
	s.Total = parts.Files{
		Count: d.total.Count + s.Added.Count - s.Removed.Count, Rows: d.total.Rows + s.Added.Rows - s.Removed.Rows,
		Bytes: d.total.Bytes + s.Added.Bytes - s.Removed.Bytes,
	}
	d.snapshots, d.parent, d.total = append(d.snapshots, s), s.ID, s.Total
	return nil
}

func tally(f *parts.Files, file dataFile) {
	f.Count, f.Rows, f.Bytes = f.Count+1, f.Rows+file.Rows, f.Bytes+file.Bytes
}

// takeManifests removes from the listing the manifests that have to be written again, since an object in them has
// gone. It adds small ones whenever that at least doubles them, so that there are few and each is seldom rewritten.
func (d *draft) takeManifests(fresh int, gone map[string]bool) (taken listing) {
	var kept listing
	size := fresh
	for _, m := range slices.Backward(d.listing) {
		joins := len(m.live) <= size && len(m.live)+size <= manifestEntries
		switch {
		case len(m.live) == 0:
		case joins || slices.ContainsFunc(m.live, func(url string) bool { return gone[url] }):
			taken, size = append(taken, m), size+len(m.live)
		default:
			kept = append(kept, m)
		}
	}
	slices.Reverse(kept)
	slices.Reverse(taken)
	d.listing = kept
	return taken
}
