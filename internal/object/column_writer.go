package object

import (
	"math"
	"math/bits"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/schema"
)

// dictionaryState is how far a chunk has got with its dictionary.
type dictionaryState uint8

const (
	untried dictionaryState = iota // the first page with values decides
	growing
	closed // it did not pay or is full, so further pages do without
)

// unmapped marks an entry of a source's dictionary that the chunk's does not have yet.
const unmapped = math.MaxUint32

// columnWriter cuts the slots of one leaf into pages.
type columnWriter struct {
	*pageMaker
	leaf       schema.Leaf
	physical   format.Type
	boundBytes int

	state    dictionaryState
	interner interner
	entries  int // of the interner that pages point at
	remaps   map[*dictionary][]uint32

	pending  schema.Vector // while strings go straight to indexes, only its levels are used
	indexes  []uint32
	lastPage lengths
	pageRows int
	rows     int64 // of the chunk, before the pending page
	rawBytes int64
	pages    []*page
	columns  []*Column
}

func (c *columnWriter) startChunk() {
	if c.state = untried; c.physical == format.Boolean {
		c.state = closed
	}
	c.entries, c.rows, c.rawBytes, c.pages = 0, 0, 0, c.pages[:0]
	c.interner.release()
}

func (c *columnWriter) dropRemaps() {
	for _, remap := range c.remaps {
		release(remap)
	}
	clear(c.remaps)
}

// indexing reports whether values go straight to indexes, without being gathered first.
func (c *columnWriter) indexing() bool {
	return c.state == growing && c.physical == format.ByteArray && c.leaf.MaxRep == 0
}

func (c *columnWriter) add(blocks []*Block, leaf int, picks []Pick) {
	c.columns = columnsOf(c.columns[:0], blocks, leaf)
	for len(picks) > 0 {
		c.lastPage.expect(&c.pending)
		n, before := min(len(picks), c.sizes.PageRows-c.pageRows), c.pending.Size()
		var full bool
		if c.indexing() {
			n = c.addIndexes(picks[:n])
			full = c.interner.values.Size() > c.sizes.DictionaryBytes
		} else {
			n = gather(&c.pending, c.columns, picks[:n], c.sizes.PageBytes)
			full = len(c.pending.Data)+c.pending.Width > c.sizes.PageBytes || c.leaf.MaxRep > 0 && c.pending.Size() >= c.sizes.PageBytes
		}
		c.rawBytes += int64(c.pending.Size() - before)
		if picks, c.pageRows = picks[n:], c.pageRows+n; full || c.pageRows == c.sizes.PageRows {
			c.endPage()
		}
	}
	clear(c.columns)
}

// addIndexes adds picked rows until the dictionary is full, and returns how many. A value that is in a source's
// dictionary is hashed once for the chunk, not once for each row.
func (c *columnWriter) addIndexes(picks []Pick) int {
	if len(c.remaps) > 2*len(c.columns)+16 {
		c.dropRemaps()
	}
	type source struct{ indexes, remap []uint32 }
	sources := make([]source, 0, 64)
	for _, column := range c.columns {
		sources = append(sources, source{column.indexes, c.remapOf(column.dictionary)})
	}
	base, out, n := len(c.indexes), extend(&c.indexes, len(picks)), 0
	for i, p := range picks {
		s, index := &sources[p.Block], uint32(unmapped)
		if s.remap != nil {
			index = s.remap[s.indexes[p.Row]]
		}
		if index != unmapped {
			out[n] = index
			n++
			continue
		}
		column := c.columns[p.Block]
		if column.IsNull(int(p.Row)) {
			continue
		}
		v, slot := column.locate(int(p.Row))
		if out[n] = c.interner.index(v.Value(slot)); s.remap != nil {
			s.remap[slot] = out[n]
		}
		if n++; c.interner.values.Size() > c.sizes.DictionaryBytes {
			picks = picks[:i+1]
			break
		}
	}
	c.indexes = c.indexes[:base+n]
	_, size := fitting(c.interner.values.Offsets, out[:n], math.MaxInt)
	c.rawBytes += int64(size + 4*len(picks))
	gatherLevels(&c.pending, c.columns, picks)
	return len(picks)
}

func (c *columnWriter) remapOf(d *dictionary) []uint32 {
	if d == nil {
		return nil
	}
	remap, ok := c.remaps[d]
	if !ok {
		remap = take[uint32](d.Len())
		fill(remap, unmapped)
		c.remaps[d] = remap
	}
	return remap
}

func (c *columnWriter) endPage() {
	if c.pageRows == 0 {
		return
	}
	v := c.pending
	if c.lastPage = lengthsOf(&v); c.state == untried {
		c.lastPage = lengths{} // strings may go straight to indexes from here on
	}
	d := &draft{def: v.Def, rep: v.Rep, slots: max(c.pageRows, len(v.Rep)), indexes: c.indexes}
	if !c.indexing() {
		dropNulls(&v)
	}
	d.values = schema.Vector{Width: v.Width, Data: v.Data, Offsets: v.Offsets}
	if c.state != closed && d.values.Len() > 0 {
		d.indexes = c.tryDictionary(&d.values)
	}
	if d.indexes != nil {
		d.known, c.entries = c.interner.values, c.interner.values.Len()
		if c.state = growing; d.known.Size() > c.sizes.DictionaryBytes {
			c.state = closed
		}
	}
	p := &page{pageEntry: pageEntry{firstRow: c.rows}}
	c.pages, c.rows = append(c.pages, p), c.rows+int64(c.pageRows)
	c.pending, c.indexes, c.pageRows = newVector(v.Width, v.MaxDef, v.MaxRep), nil, 0
	c.workers.offload(&c.encoding, func() { c.encode(p, d) })
}

// tryDictionary returns the indexes of a page's values, or nil if the chunk is better off without a dictionary.
func (c *columnWriter) tryDictionary(v *schema.Vector) []uint32 {
	const sample = 512
	t, n := &c.interner, v.Len()
	indexes := take[uint32](n)
	if c.state == growing {
		t.intern(indexes, v, 0)
		return indexes
	}
	t.reset(v.Width)
	first := min(n, sample)
	if t.intern(indexes[:first], v, 0); t.values.Len() < first-first/64 {
		if t.intern(indexes[first:], v, first); c.dictionaryPays(v) {
			return indexes
		}
	}
	c.state = closed
	t.release()
	release(indexes)
	return nil
}

func (c *columnWriter) dictionaryPays(v *schema.Vector) bool {
	distinct, n := c.interner.values.Len(), v.Len()
	if c.physical != format.Int32 && c.physical != format.Int64 {
		return 3*distinct <= 2*n
	}
	// Later pages share the dictionary and it compresses, so it counts at a fraction of its size.
	_, deltas := appendValues(take[byte](len(v.Data) + 256)[:0], v, c.physical)
	defer release(deltas)
	return 3*distinct <= 2*n && n*bits.Len(uint(distinct-1))/8+distinct*v.Width/4 < len(deltas)
}

// endChunk encodes the last page, and returns the dictionary page if there is one.
func (c *columnWriter) endChunk() *page {
	c.endPage()
	c.interner.releaseTable()
	if c.dropRemaps(); c.entries == 0 {
		return nil
	}
	p, values := &page{slots: c.entries, encoding: format.Plain}, &c.interner.values
	c.seal(p, format.DictionaryPage, appendPlain(take[byte](values.Size())[:0], values, c.physical))
	return p
}
