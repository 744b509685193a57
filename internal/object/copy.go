package object

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// CanCopy reports whether the pages of a row group can go as they are into a file of this schema and codec.
func (f *File) CanCopy(group int, as schema.Schema, match Match, codec Codec) bool {
	bindings, err := f.bind(as, match)
	if err != nil {
		return false
	}
	for _, b := range bindings {
		if !b.direct || f.groups[group].chunks[b.source].codec != codecIDs[codec] {
			return false
		}
	}
	return true
}

// Copy ends the open row group and adds one for which [File.CanCopy] holds. Pages are not decoded: their headers,
// counts and checksums are checked, and those without a checksum get one. The caller vouches for the bounds.
func (w *Writer) Copy(ctx context.Context, f *File, group int, match Match, bounds schema.Bounds) error {
	if err := w.EndGroup(); err != nil {
		return err
	}
	if err := w.copyGroup(ctx, f, &f.groups[group], match, bounds); err != nil && w.err == nil {
		w.err = f.source.blame(ctx, err)
	}
	return w.err
}

func (w *Writer) copyGroup(ctx context.Context, f *File, from *rowGroup, match Match, bounds schema.Bounds) error {
	bindings, err := f.bind(w.schema, match)
	if err != nil {
		return err
	}
	g := rowGroup{rows: from.rows, note: groupNote{RawBytes: from.note.RawBytes, Bounds: bounds}}
	if err := w.copyChunks(ctx, &g, f, from, bindings); err != nil {
		return err
	}
	w.addGroup(g)
	return nil
}

// Join ends the open row group and adds one whose columns are dealt among several files, without decoding it. Sinter
// wrote them with this codec and the same row groups, each with its columns in this order, and the first with the key.
func (w *Writer) Join(ctx context.Context, files []*File, group int) error {
	if err := w.EndGroup(); err != nil {
		return err
	}
	first := &files[0].groups[group]
	g, next := rowGroup{rows: first.rows, note: groupNote{Bounds: first.note.Bounds}}, make([]int, len(files))
	for len(g.chunks) < len(w.columns) {
		before := len(g.chunks)
		for i, f := range files {
			var bindings []binding
			for _, c := range w.columns[len(g.chunks):] {
				if next[i] == len(f.leaves) || f.leaves[next[i]].Path[0] != c.leaf.Path[0] || f.groups[group].rows != g.rows {
					break
				}
				bindings, next[i] = append(bindings, binding{leaf: c.leaf, source: next[i]}), next[i]+1
			}
			if err := w.copyChunks(ctx, &g, f, &f.groups[group], bindings); err != nil {
				w.err = cmp.Or(w.err, f.source.blame(ctx, err))
				return w.err
			}
		}
		if len(g.chunks) == before {
			w.err = fault.Invalid.Errorf("no file to be joined has %d rows of column %q", g.rows, w.columns[before].leaf.Path[0])
			return w.err
		}
	}
	for _, f := range files {
		g.note.RawBytes += f.groups[group].note.RawBytes
	}
	w.addGroup(g)
	return w.err
}

// copyChunks writes the bound chunks of a file's row group, and adds them to g.
func (w *Writer) copyChunks(ctx context.Context, g *rowGroup, f *File, from *rowGroup, bindings []binding) error {
	extents := make([][]extent, len(bindings))
	indexExtents := make([]extent, 2*len(bindings))
	for i, b := range bindings {
		c := &from.chunks[b.source]
		extents[i], indexExtents[i], indexExtents[len(bindings)+i] = []extent{c.extent}, c.columnIndex, c.offsetIndex
	}
	columnIndexes, err := f.readIndexes(ctx, indexExtents[:len(bindings)])
	if err != nil {
		return err
	}
	offsetIndexes, err := f.readIndexes(ctx, indexExtents[len(bindings):])
	if err != nil {
		return err
	}
	fetcher := newFetcher(ctx, f, nil)
	defer fetcher.close()
	inputs := fetcher.inputs(extents, 128<<10)
	for i, b := range bindings {
		for _, in := range inputs[i:min(i+maxRequests/2, len(inputs))] {
			in.prefetch()
		}
		if err := from.checkIndexes(b.source, columnIndexes[i], offsetIndexes[i]); err != nil {
			return err
		}
		c := from.chunks[b.source]
		known, err := parseOffsetIndex(offsetIndexes[i], &c, from.rows)
		if err != nil && f.own() {
			return err // another writer's index is only a hint, and some get it wrong
		}
		pages, err := w.copyPages(&c, inputs[i])
		if inputs[i].close(); err != nil {
			return fmt.Errorf("column %q: %w", b.leaf.Name, err)
		}
		if !f.trustsBounds(b.source) || !c.stats.fit(b.leaf.Type) {
			c.stats.min, c.stats.max, columnIndexes[i] = nil, nil, nil
		}
		w.indexCopy(&c, b.leaf, pages, known, columnIndexes[i])
		g.chunks = append(g.chunks, c)
	}
	return nil
}

// fit reports whether the bounds, as far as they are known, are values of the type.
func (s *statistics) fit(t schema.Type) bool {
	width := t.Width()
	return width == 0 || (s.min == nil || len(s.min) == width) && (s.max == nil || len(s.max) == width)
}

// copyPages moves a chunk to the output. It returns the data pages, with slots counted as if they were rows.
func (w *Writer) copyPages(c *chunk, in *input) ([]pageEntry, error) {
	var pages []pageEntry
	var header []byte
	c.offset, c.uncompressed = w.summary.Bytes, 0
	for slots := int64(0); slots != c.slots && w.err == nil; {
		h, err := in.nextHeader()
		if err == nil {
			err = c.checkEncoding(&h)
		}
		if err != nil {
			return nil, err
		}
		body, err := in.checkedBody(&h)
		if err != nil {
			return nil, err
		}
		if h.holdsData() || h.kind == format.DictionaryPage {
			if !h.hasChecksum {
				h.checksum = crc32.ChecksumIEEE(body)
			}
			header, c.encodings = h.append(header[:0]), c.encodings|1<<uint32(h.encoding)
			if h.holdsData() {
				pages = append(pages, pageEntry{extent: extent{w.summary.Bytes, int64(len(header) + len(body))}, firstRow: slots})
				slots += int64(h.slots)
			}
			w.put(header)
			w.put(body)
			c.uncompressed += int64(len(header) + h.size)
		}
		if _, err := in.next(h.stored); err != nil {
			return nil, err
		}
	}
	if w.err == nil {
		c.size, c.dataOffset = w.summary.Bytes-c.offset, pages[0].offset
	}
	return pages, w.err
}

// indexCopy makes as much of a page index for a copied chunk as can be had without decoding it.
func (w *Writer) indexCopy(c *chunk, leaf schema.Leaf, pages, known []pageEntry, columnIndex []byte) {
	located := leaf.MaxRep == 0 || len(pages) == 1
	if len(known) == len(pages) {
		for i := range pages {
			pages[i].firstRow = known[i].firstRow
		}
		located = true
	} else {
		columnIndex = nil
	}
	for i, p := range pages {
		located = located && p.firstRow < c.slots && (i == 0 || p.firstRow > pages[i-1].firstRow)
	}
	var offsetIndex []byte
	if located {
		offsetIndex = marshalOffsetIndex(pages)
	}
	if columnIndex == nil && len(pages) == 1 {
		pages[0].stats, pages[0].allNull = c.stats, c.stats.nulls == c.slots
		columnIndex = marshalColumnIndex(pages, leaf.Type.Order())
	}
	w.columnIndexes, w.offsetIndexes = append(w.columnIndexes, columnIndex), append(w.offsetIndexes, offsetIndex)
}
