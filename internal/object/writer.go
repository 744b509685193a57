package object

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strconv"
	"sync"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

const (
	// createdBy has the form that parquet-java needs before it trusts the statistics of strings.
	createdBy = "sinter version 1.0.0 (build 0)"

	// GroupBytes is the usual raw size of a row group. Its pages are held, compressed, until it ends.
	GroupBytes = 64 << 20
	// GroupRows is the most rows that a writer puts in a row group.
	GroupRows = 1 << 20
)

// Summary describes a finished object.
type Summary struct {
	Rows     int64
	Bytes    int64
	RawBytes int64 // of its rows as batches
	Bounds   schema.Bounds
	Checksum uint32 // CRC-32C of the whole file
	Footer   uint32 // and of its footer
}

// Sizes are the limits at which a writer cuts. A zero stands for the usual size.
type Sizes struct {
	PageRows, PageBytes, DictionaryBytes int
	GroupBytes                           int64
}

// PageSize returns the raw size at which pages are cut in a file with so many leaves; a dictionary may reach twice
// that. A lookup reads a page and the dictionary of each leaf, and a merge holds them for each source.
func PageSize(leaves int) int { return min(max(16<<20/max(leaves, 1), 4<<10), 256<<10) }

// WriteOptions say how a [Writer] writes.
type WriteOptions struct {
	Schema  schema.Schema
	Key     schema.Key // the order that the rows come in; may be nil
	Codec   Codec
	Workers *Workers
	Sizes   Sizes
	// Provenance is text for the footer, which [File.Provenance] returns.
	Provenance []byte
}

// pageMaker is what the columns of a writer share.
type pageMaker struct {
	codec    format.CompressionCodec
	sizes    Sizes
	workers  *Workers
	encoding sync.WaitGroup
}

// Writer writes one Parquet file. After an error every call returns that error.
type Writer struct {
	pageMaker
	schema  schema.Schema
	keyer   Keyer
	columns []*columnWriter
	out     *bufio.Writer
	summary Summary // of what has gone to out
	err     error

	provenance []byte

	groups                       []rowGroup
	columnIndexes, offsetIndexes [][]byte // by chunk

	rows        int64 // of the open row group
	first, last []byte
}

// NewWriter returns a writer that works on the caller's goroutine. The key, if any, is the order that rows come in.
func NewWriter(w io.Writer, s schema.Schema, key schema.Key, codec Codec) *Writer {
	return WriteOptions{Schema: s, Key: key, Codec: codec}.NewWriter(w)
}

// NewWriter returns a writer. If it has workers, it has to be closed or abandoned.
func (o WriteOptions) NewWriter(out io.Writer) *Writer {
	w := &Writer{schema: o.Schema, provenance: o.Provenance, out: bufio.NewWriterSize(out, 64<<10)}
	_, err := ParseCodec(string(o.Codec))
	if w.err = fault.Invalid.Wrap(cmp.Or(err, o.Schema.Validate(), o.Key.Check(o.Schema))); w.err != nil {
		return w
	}
	w.codec, w.workers, w.keyer = codecIDs[o.Codec], o.Workers, NewKeyer(o.Schema, o.Key)
	leaves := o.Schema.Leaves()
	w.sizes = Sizes{
		PageRows: cmp.Or(o.Sizes.PageRows, 8192), PageBytes: cmp.Or(o.Sizes.PageBytes, PageSize(len(leaves))),
		DictionaryBytes: cmp.Or(o.Sizes.DictionaryBytes, 2*PageSize(len(leaves))), GroupBytes: cmp.Or(o.Sizes.GroupBytes, GroupBytes),
	}
	for _, leaf := range leaves {
		c := &columnWriter{
			pageMaker: &w.pageMaker, leaf: leaf, physical: physicalOf(leaf.Type), boundBytes: boundBytes,
			remaps: map[*dictionary][]uint32{}, pending: newVector(leaf.Type.Width(), leaf.MaxDef, leaf.MaxRep),
		}
		c.startChunk()
		w.columns = append(w.columns, c)
	}
	for _, l := range w.keyer.leaves {
		w.columns[l.leaf].boundBytes = keyBoundBytes
	}
	w.put([]byte(magic))
	return w
}

func (w *Writer) put(p []byte) {
	if w.err == nil {
		_, w.err = w.out.Write(p)
		w.summary.Bytes += int64(len(p))
		w.summary.Checksum = crc32.Update(w.summary.Checksum, castagnoli, p)
	}
}

// Write adds the rows of a batch, which it does not keep.
func (w *Writer) Write(b *schema.Batch) error {
	if w.err != nil {
		return w.err
	}
	if !b.Schema.Equal(w.schema) {
		w.err = fault.Invalid.Errorf("a batch has the columns (%s), not (%s)", b.Schema, w.schema)
		return w.err
	}
	blocks, picks := []*Block{NewBlock(b)}, make([]Pick, min(b.Rows, blockRows))
	for from := 0; from < b.Rows && w.err == nil; from += len(picks) {
		picks = picks[:min(len(picks), b.Rows-from)]
		for i := range picks {
			picks[i].Row = uint32(from + i)
		}
		w.err = w.WriteRows(blocks, picks)
	}
	return w.err
}

// WriteRows adds the picked rows. It does not keep the blocks.
func (w *Writer) WriteRows(blocks []*Block, picks []Pick) error {
	for len(picks) > 0 && w.err == nil {
		var n int
		n, w.err = w.Fill(blocks, picks, w.sizes.GroupBytes)
		picks = picks[n:]
	}
	return w.err
}

// Fill adds picked rows to the open row group, and ends that once it has about groupBytes raw. It returns how many rows
// it took: at least one.
func (w *Writer) Fill(blocks []*Block, picks []Pick, groupBytes int64) (int, error) {
	if w.err != nil {
		return 0, w.err
	}
	groupBytes = min(groupBytes, w.sizes.GroupBytes)
	rowSizes := make([]int64, 0, 64)
	for _, b := range blocks {
		rowSizes = append(rowSizes, int64(b.Size/max(b.Rows, 1)))
	}
	n, room := 0, groupBytes-w.openBytes()
	for most := min(len(picks), int(GroupRows-w.rows)); n < most && (room > 0 || n == 0); n++ {
		room -= rowSizes[picks[n].Block]
	}
	if w.rows == 0 {
		w.first = w.keyer.Append(w.first[:0], blocks[picks[0].Block], int(picks[0].Row))
	}
	w.last = w.keyer.Append(w.last[:0], blocks[picks[n-1].Block], int(picks[n-1].Row))
	w.workers.Each(len(w.columns), func(leaf int) { w.columns[leaf].add(blocks, leaf, picks[:n]) })
	if w.rows += int64(n); room <= 0 || w.rows == GroupRows {
		return n, w.EndGroup()
	}
	return n, nil
}

func (w *Writer) openBytes() (size int64) {
	for _, c := range w.columns {
		size += c.rawBytes
	}
	return size
}

// Written describes the row groups that have ended.
func (w *Writer) Written() Summary { return w.summary }

// EndGroup writes the open row group out, if it has rows.
func (w *Writer) EndGroup() error {
	if w.err != nil || w.rows == 0 {
		return w.err
	}
	dictionaries := make([]*page, len(w.columns))
	w.workers.Each(len(w.columns), func(i int) { dictionaries[i] = w.columns[i].endChunk() })
	w.encoding.Wait()
	g := rowGroup{rows: w.rows, note: groupNote{RawBytes: w.openBytes()}}
	if len(w.keyer.leaves) > 0 {
		g.note.Bounds = schema.NewBounds(w.first, w.last)
	}
	for i, c := range w.columns {
		g.chunks = append(g.chunks, w.putChunk(c, dictionaries[i]))
		c.startChunk()
	}
	w.rows = 0
	w.addGroup(g)
	return w.err
}

func (w *Writer) putChunk(column *columnWriter, dictionary *page) chunk {
	c := chunk{extent: extent{offset: w.summary.Bytes}, physical: column.physical, codec: w.codec, encodings: 1 << format.RLE}
	put := func(p *page) {
		p.extent = extent{w.summary.Bytes, int64(len(p.data))}
		w.put(p.data)
		release(p.data)
		c.size, c.uncompressed, c.encodings = c.size+p.size, c.uncompressed+int64(p.uncompressed), c.encodings|1<<p.encoding
	}
	if dictionary != nil {
		put(dictionary)
	}
	c.dataOffset = w.summary.Bytes
	entries := make([]pageEntry, len(column.pages))
	for i, p := range column.pages {
		put(p)
		entries[i], c.slots = p.pageEntry, c.slots+int64(p.slots)
	}
	clear(column.pages)
	c.stats = chunkStatistics(entries, column.leaf.Type.Order())
	w.columnIndexes = append(w.columnIndexes, marshalColumnIndex(entries, column.leaf.Type.Order()))
	w.offsetIndexes = append(w.offsetIndexes, marshalOffsetIndex(entries))
	return c
}

func (w *Writer) addGroup(g rowGroup) {
	if len(w.groups) == 0 {
		w.summary.Bounds.Min = g.note.Min
	}
	w.groups = append(w.groups, g)
	w.summary.Rows += g.rows
	w.summary.RawBytes += g.note.RawBytes
	w.summary.Bounds.Max = g.note.Max
}

var errClosed = errors.New("the writer is closed")

// Abandon waits for the writer's goroutines and leaves the file unfinished. It does nothing after Close.
func (w *Writer) Abandon() {
	w.encoding.Wait()
	w.err = cmp.Or(w.err, errClosed)
}

// Close writes the footer. It does not close the underlying writer.
func (w *Writer) Close() (Summary, error) {
	defer w.Abandon()
	if err := w.EndGroup(); err != nil {
		return Summary{}, err
	}
	w.putIndexes(w.columnIndexes, func(c *chunk) *extent { return &c.columnIndex })
	w.putIndexes(w.offsetIndexes, func(c *chunk) *extent { return &c.offsetIndex })
	notes := make([]groupNote, len(w.groups))
	for i, g := range w.groups {
		notes[i] = g.note
		// A file that stays small even with a generous footer is read, and so checked, as a whole.
		if n := len(w.columns); w.summary.Bytes+512*int64(len(w.offsetIndexes)) > smallSource/2 {
			notes[i].Indexes = indexSums(w.columnIndexes[i*n:][:n], w.offsetIndexes[i*n:][:n])
		}
	}
	f := footer{groups: w.groups, provenance: w.provenance, createdBy: createdBy, version: []byte(strconv.Itoa(FormatVersion))}
	var paths [][]string
	var err error
	f.elements, paths = elementsOf(w.schema)
	if f.notes, err = json.Marshal(notes); err != nil {
		return Summary{}, fmt.Errorf("encoding the footer: %w", err)
	}
	data := f.marshal(paths, w.keyer.leaves)
	if len(data) > MaxFooterBytes || len(w.offsetIndexes) > MaxChunks {
		return Summary{}, fault.OverLimit.Errorf("the footer would be too large to read again; write smaller objects")
	}
	w.summary.Footer = crc32.Checksum(data, castagnoli)
	w.put(slices.Concat(data, binary.LittleEndian.AppendUint32(nil, uint32(len(data))), []byte(magic)))
	if w.err == nil {
		w.err = w.out.Flush()
	}
	return w.summary, w.err
}

func (w *Writer) putIndexes(indexes [][]byte, place func(*chunk) *extent) {
	for i, index := range indexes {
		*place(&w.groups[i/len(w.columns)].chunks[i%len(w.columns)]) = extent{w.summary.Bytes, int64(len(index))}
		w.put(index)
	}
}
