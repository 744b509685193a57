package iceberg

import (
	"context"
	"encoding/json"
	"path"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// manifestEntries is the most objects in a manifest, and so the most that are listed again because one has gone.
const manifestEntries = 1000

// listing is what a snapshot lists: its manifests, oldest first.
type listing []listed

type listed struct {
	manifest
	live []string // the URLs of its objects, without those that it records as deleted
}

// key is that of the manifest, in the table's folder.
func (m manifest) key() string { return Folder + "/" + path.Base(m.Path) }

// listingOf returns what the current snapshot lists. It reads only the manifests that it has not seen before.
func (p *Publisher) listingOf(ctx context.Context, pub parts.Publication) (listing, error) {
	if len(pub.Snapshots) == 0 {
		return nil, nil
	}
	current := pub.Snapshots[len(pub.Snapshots)-1]
	if current.ID == p.cached {
		return p.listing, nil
	}
	manifests, err := read[manifest](ctx, p, listKey(current.Version, current.ID))
	if err != nil {
		return nil, err
	}
	known, list := map[string][]string{}, make(listing, len(manifests))
	for _, m := range p.listing {
		known[m.Path] = m.live
	}
	for i, m := range manifests {
		if list[i] = (listed{m, known[m.Path]}); list[i].live == nil {
			entries, err := read[entry](ctx, p, m.key())
			if err != nil {
				return nil, err
			}
			list[i].live = liveIn(entries)
		}
	}
	p.cached, p.listing = current.ID, list
	return list, nil
}

func liveIn(entries []entry) (urls []string) {
	for _, e := range entries {
		if e.Status != deleted {
			urls = append(urls, e.File.Path)
		}
	}
	return urls
}

// writeManifest stores entries, and returns the manifest list's record of them.
func (d *draft) writeManifest(ctx context.Context, key string, snapshot int64, entries []entry) (listed, error) {
	m := manifest{Path: d.url(key), Sequence: d.sequence, MinSequence: d.sequence, Snapshot: snapshot, Partitions: []fieldSummary{}}
	for i, e := range entries {
		entries[i].File.Partition = map[string]any{}
		switch e.Status {
		case added:
			m.AddedFiles, m.AddedRows = m.AddedFiles+1, m.AddedRows+e.File.Rows
		case existing:
			m.ExistingFiles, m.ExistingRows, m.MinSequence = m.ExistingFiles+1, m.ExistingRows+e.File.Rows, min(m.MinSequence, e.Sequence)
		default:
			m.DeletedFiles, m.DeletedRows = m.DeletedFiles+1, m.DeletedRows+e.File.Rows
		}
	}
	spec := specOf(d.schema.Definition)
	var plain, declared []string
	for _, f := range spec.Fields {
		encoded, logical := avroType(f.result())
		plain, declared = append(plain, optional(f.ID, avroName(f.Name), encoded)), append(declared, optional(f.ID, avroName(f.Name), logical))
		m.Partitions = append(m.Partitions, f.fill(entries))
	}
	columns, err := json.Marshal(schemaOf(d.schema))
	if err != nil {
		return listed{}, err
	}
	fields, err := json.Marshal(spec.Fields)
	if err != nil {
		return listed{}, err
	}
	file, err := encode(entries, entrySchema(plain...), entrySchema(declared...), map[string][]byte{
		"schema": columns, "schema-id": []byte(digits(d.schema.ID)), "partition-spec": fields, "partition-spec-id": []byte("0"), "content": []byte("data"),
	})
	if err != nil {
		return listed{}, err
	}
	m.Length = int64(len(file))
	return listed{m, liveIn(entries)}, d.put(ctx, key, file)
}

// fill gives the entries their partition values, and sums those up.
func (f partitionField) fill(entries []entry) (s fieldSummary) {
	t, name := f.result(), avroName(f.Name)
	for _, e := range entries {
		var value []byte
		if i := slices.IndexFunc(e.File.Lower, func(b bound) bool { return b.Field == int32(f.Source) }); i >= 0 {
			value = f.apply(append([]byte{}, e.File.Lower[i].Value...))
		}
		if e.File.Partition[name] = avroValue(t, value); value == nil {
			s.HasNull = true
			continue
		}
		if s.Lower == nil || compare(t, value, *s.Lower) < 0 {
			s.Lower = &value
		}
		if s.Upper == nil || compare(t, value, *s.Upper) > 0 {
			s.Upper = &value
		}
	}
	return s
}

func (d *draft) writeList(ctx context.Context, snapshot int64) error {
	manifests := make([]manifest, len(d.listing))
	for i, m := range d.listing {
		manifests[i] = m.manifest
	}
	header := map[string][]byte{"snapshot-id": []byte(digits(snapshot)), "sequence-number": []byte(digits(d.sequence))}
	if d.parent != 0 {
		header["parent-snapshot-id"] = []byte(digits(d.parent))
	}
	file, err := encode(manifests, listSchema, listSchema, header)
	if err != nil {
		return err
	}
	return d.put(ctx, listKey(d.version, snapshot), file)
}
