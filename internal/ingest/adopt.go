package ingest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// errMisfit says that a file cannot be an object as it is, though its rows may well fit the table.
var errMisfit = errors.New("the file has to be rewritten")

// adopt has the store copy a Parquet file into the table, if it has the table's columns, is sorted by its key, and lies
// in one partition.
func (g *Ingester) adopt(ctx context.Context, state *parts.State, req Request) (report.Inserted, error) {
	d, input := state.Definition(), req.Input
	input.Room.Row = g.cfg.Memory.largestRow()
	source := object.ReaderSource(input.Name, input.Data, input.Size)
	file, err := object.Open(ctx, source)
	if err != nil || input.Format != rowformat.Parquet || file.Rows() == 0 {
		return report.Inserted{}, errMisfit // the usual way names what is wrong
	}
	ids, fits := columnIDs(file.Schema(), d.Schema)
	if !fits || ids != nil && state.Settings().Iceberg {
		return report.Inserted{}, errMisfit
	}
	partition, summary, err := survey(ctx, d, input)
	if err == nil {
		err = holdBack(ctx, state, map[parts.Partition]bool{partition: true})
	}
	if err != nil {
		return report.Inserted{}, err
	}
	source.FieldIDs = ids
	o, err := revise.Describe(ctx, d, parts.CopyKey(g.cfg.Log.State().Position(), oplog.NewID()), summary, source)
	if err != nil {
		return report.Inserted{}, err
	}
	o.FieldIDs = ids

	key := g.cfg.Log.Table().StoreKey(o.Key)
	if err = req.Copy(ctx, key); errors.Is(err, errors.ErrUnsupported) {
		return report.Inserted{}, errMisfit
	}
	if err == nil { // the source may have changed since it was read
		source.Name, source.Remote = g.cfg.Store.URL(key), g.cfg.Store.Remote()
		source.ReadAt = func(ctx context.Context, p []byte, off int64) error { return g.cfg.Store.ReadAt(ctx, key, p, off) }
		if err = object.Verify(ctx, source, d.Schema, d.Key, summary); errors.Is(err, fault.Corrupt) {
			err = errMisfit
		} else if errors.Is(err, fault.NotFound) {
			if now, failed := g.cfg.Log.Sync(ctx); failed == nil { // a sweep may have taken the copy
				err = cmp.Or(now.Admits(o.Key), err)
			}
		}
	}
	if err == nil {
		appending, cancel := context.WithTimeout(ctx, commitTimeout)
		defer cancel()
		state, err = g.cfg.Log.Append(appending, parts.Entry{Insert: &parts.Insert{
			Blocks: [][]parts.NewPart{{{Partition: partition, Objects: []parts.Object{o}}}}, Attached: []parts.Attachment{req.Attachment},
		}})
	}
	if err != nil {
		g.cfg.Log.Abandon(ctx, err, []string{o.Key})
		return report.Inserted{}, err
	}
	return report.Inserted{Rows: o.Rows, Position: uint64(state.Position()), Copied: true}, nil
}

// columnIDs reports whether a file has exactly a table's columns, and returns their ids unless the file has them too.
func columnIDs(file, table schema.Schema) (ids []schema.FieldID, fits bool) {
	same := true
	for _, f := range file {
		i := table.Index(f.Name)
		if i < 0 || !f.Type.Equal(table[i].Type) {
			return nil, false
		}
		nested := func(s schema.Schema) (inner []schema.FieldID) {
			for _, leaf := range s.Leaves() {
				inner = append(inner, leaf.ID)
			}
			return inner
		}
		own, want := nested(schema.Schema{f}), nested(table[i:i+1])
		agree := f.ID == table[i].ID && slices.Equal(own, want)
		if !agree && f.Type.Nested() && slices.Max(own) > 0 { // ids within a column cannot be overridden
			return nil, false
		}
		same, ids = same && agree, append(ids, table[i].ID)
	}
	if same {
		ids = nil
	}
	return ids, len(file) == len(table)
}

// survey reads all of a file, and returns what a writer would have known about it.
func survey(ctx context.Context, d *parts.Definition, input rowformat.Input) (partition parts.Partition, s object.Summary, err error) {
	var first, last, key []byte
	for b, err := range input.Batches(ctx, d.Schema) {
		if err != nil {
			return "", s, errMisfit
		}
		split, err := d.PartitionBy.Split(b, 1)
		for name := range split {
			if partition != "" && partition != name {
				err = errMisfit
			}
			partition = name
		}
		if err != nil {
			return "", s, errMisfit
		}
		encode := d.Key.Encoder(b)
		for row := range b.Rows {
			key = encode(key[:0], row)
			if s.Rows++; s.Rows == 1 {
				first = bytes.Clone(key)
			} else if order := bytes.Compare(last, key); order > 0 || order == 0 && d.Upsert {
				return "", s, errMisfit
			}
			last, key = key, last
		}
		s.RawBytes += int64(b.Size())
	}
	s.Bytes, s.Bounds = input.Size, schema.NewBounds(first, last)
	s.Checksum, err = object.Checksum(ctx, object.ReaderSource(input.Name, input.Data, input.Size))
	return partition, s, err
}
