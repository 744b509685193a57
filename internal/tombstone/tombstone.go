// Package tombstone merges many tombstones into one, so that a read has few to open.
package tombstone

import (
	"bytes"
	"context"
	"io"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// objectSize keeps each object of the result small enough to be made in memory.
const objectSize = 16 << 20

// Merger merges the tombstones of one table.
type Merger struct {
	Log    *oplog.Log
	Store  *objstore.Store
	Open   func(parts.Object) object.Source
	Limits merge.Limits
}

// Merge replaces tombstones by one that has each of their keys with the block of its delete. It keeps a key that was
// deleted twice under both blocks, since a part may lie between them.
func (m Merger) Merge(ctx context.Context, tombstones []*parts.Change) (err error) {
	ctx, span := telemetry.Start(m.Log.Metered(ctx), "merge-tombstones", telemetry.Table(m.Log.Table().Name))
	defer func() { telemetry.End(span, err) }()
	state, release := m.Log.Pin()
	defer release()

	entry, d := &parts.MergeTombstones{}, state.Definition()
	for _, c := range tombstones {
		entry.Sources = append(entry.Sources, c.Added)
		for _, o := range c.Objects { // one that is small is read in one piece, and checked then
			if source := m.Open(o); !source.ReadWhole() {
				if err := object.Check(ctx, source, o.Checksum); err != nil {
					return err
				}
			}
		}
	}
	var keys []string
	job := merge.Job{
		Schema: merge.WithStamp(d.KeyFields()), Key: d.Key, ObjectSize: objectSize, Limits: m.Limits,
		Codec: object.Codec(state.Settings().Compression),
		Create: func(int) (io.WriteCloser, error) {
			keys = append(keys, parts.TombstoneKey(m.Log.State().Position(), oplog.NewID()))
			key := m.Log.Table().StoreKey(keys[len(keys)-1])
			return &upload{put: func(data []byte) error { return m.Store.Put(ctx, key, data) }}, nil
		},
	}
	// Through a scan, which fills the blocks in. A merge might copy row groups as they are.
	runs := revise.TombstoneRuns(tombstones, m.Open, func(parts.Object) bool { return true })
	outputs, err := merge.Write(job, merge.Scan(ctx, merge.Query{Schema: job.Schema, Key: d.Key, Runs: runs, Limits: m.Limits}))
	if err == nil {
		for _, out := range outputs {
			entry.Objects = append(entry.Objects, revise.Zonemap(keys[out.File], out.Summary))
		}
		_, err = m.Log.Append(ctx, parts.Entry{MergeTombstones: entry})
	}
	if err != nil {
		m.Log.Abandon(ctx, err, keys)
	}
	return err
}

// upload is a file that goes to the store when it is closed.
type upload struct {
	bytes.Buffer
	put func([]byte) error
}

func (u *upload) Close() error { return u.put(u.Bytes()) }
