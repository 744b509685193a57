package object

import (
	"math/bits"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

const (
	magic          = "PAR1"
	encryptedMagic = "PARE"

	// FormatVersion is written to each footer. It goes up when an older Sinter would misread an object.
	FormatVersion = 1
	versionKey    = "sinter.format"
	groupsKey     = "sinter.row_groups"
	provenanceKey = "sinter.write"
)

var errEncrypted = fault.Invalid.Errorf("the file is encrypted, which is not supported; decrypt it first")

// footer is what is used of Parquet's FileMetaData. The numbers in this file are the field ids of parquet.thrift.
type footer struct {
	elements   []element
	groups     []rowGroup
	ordered    []bool // by leaf: statistics follow the order of the type
	createdBy  string
	version    []byte // under versionKey
	notes      []byte // under groupsKey
	provenance []byte // under provenanceKey; may be nil
}

type rowGroup struct {
	rows   int64
	chunks []chunk
	note   groupNote
}

// groupNote is what Sinter records of a row group beyond what Parquet does.
type groupNote struct {
	RawBytes int64 `json:"raw_bytes"`
	schema.Bounds
	Indexes []byte `json:"index_crc32c,omitempty"` // see indexSums
}

// extent is a range of bytes in a file.
type extent struct{ offset, size int64 }

func (e extent) end() int64 { return e.offset + e.size }

func (e extent) within(size int64) bool {
	return e.offset >= 0 && e.size >= 0 && e.offset <= size && e.size <= size-e.offset
}

// chunk is the pages of one leaf in one row group.
type chunk struct {
	extent
	dataOffset   int64
	uncompressed int64
	slots        int64
	physical     format.Type
	codec        format.CompressionCodec
	encodings    uint32 // a bit for each
	exact        bool   // no page has another encoding; other writers are not relied on for that
	dataPages    int    // 0 if not known
	stats        statistics
	columnIndex  extent
	offsetIndex  extent
}

// statistics describe a chunk or a page. A bound that is not known is nil.
type statistics struct {
	min, max           []byte
	minExact, maxExact bool
	nulls              int64 // -1 if not known
}

// chunkBytes is about what a parsed chunk takes.
const chunkBytes = 320

func parseFooter(data []byte, room Room) (footer, error) {
	var f footer
	r, chunks := newThriftReader(data), 0
	count := func() error {
		if chunks++; chunks > MaxChunks {
			return fault.OverLimit.Errorf("the file has more column chunks than the limit of %d", MaxChunks)
		}
		return room.Take(int64(len(data) + chunks*chunkBytes))
	}
	for id := range r.fields() {
		switch id {
		case 2:
			for range r.items() {
				if f.elements = append(f.elements, parseElement(r)); len(f.elements) > maxElements {
					r.fail(fault.OverLimit.Errorf("the file has more columns than the limit of %d", schema.MaxLeaves))
				}
			}
		case 4:
			for range r.items() {
				if g := parseGroup(r, count); g.rows != 0 {
					f.groups = append(f.groups, g)
				}
			}
		case 5:
			for range r.items() {
				f.parseKeyValue(r)
			}
		case 6:
			f.createdBy = string(r.bytes())
		case 7:
			for range r.items() {
				byType := false
				for id := range r.fields() {
					byType = id == 1
				}
				f.ordered = append(f.ordered, byType)
			}
		case 8:
			r.fail(errEncrypted)
		}
	}
	return f, r.err
}

func (f *footer) parseKeyValue(r *thriftReader) {
	var key, value []byte
	for id := range r.fields() {
		switch id {
		case 1:
			key = r.bytes()
		case 2:
			value = r.bytes()
		}
	}
	switch string(key) {
	case versionKey:
		f.version = value
	case groupsKey:
		f.notes = value
	case provenanceKey:
		f.provenance = value
	}
}

func parseGroup(r *thriftReader, count func() error) (g rowGroup) {
	for id := range r.fields() {
		switch id {
		case 1:
			for range r.items() {
				if err := count(); err != nil {
					r.fail(err)
				}
				g.chunks = append(g.chunks, parseChunk(r))
			}
		case 3:
			g.rows = r.int()
		}
	}
	if g.rows != 0 && len(g.chunks) == 0 {
		r.fail(errBadMetadata)
	}
	return g
}

func parseChunk(r *thriftReader) chunk {
	c := chunk{physical: -1, stats: statistics{nulls: -1}}
	for id := range r.fields() {
		switch id {
		case 1:
			if len(r.bytes()) > 0 {
				r.fail(fault.Invalid.Errorf("the file only describes other files; name those instead"))
			}
		case 3:
			c.parseMetadata(r)
		case 4:
			c.offsetIndex.offset = r.int()
		case 5:
			c.offsetIndex.size = r.int()
		case 6:
			c.columnIndex.offset = r.int()
		case 7:
			c.columnIndex.size = r.int()
		case 8, 9:
			r.fail(errEncrypted)
		}
	}
	if c.physical < 0 {
		r.fail(errBadMetadata)
	}
	return c
}

func (c *chunk) parseMetadata(r *thriftReader) {
	for id := range r.fields() {
		switch id {
		case 1:
			c.physical = format.Type(r.int())
		case 2:
			for range r.items() {
				c.encodings |= 1 << (r.int() & 31)
			}
		case 4:
			c.codec = format.CompressionCodec(r.int())
		case 5:
			c.slots = r.int()
		case 6:
			c.uncompressed = r.int()
		case 7:
			c.size = r.int()
		case 9:
			c.dataOffset = r.int()
		case 11:
			c.offset = r.int()
		case 12:
			c.stats.parse(r)
		case 13:
			for range r.items() {
				var kind format.PageType
				for id := range r.fields() {
					if id == 1 {
						kind = format.PageType(r.int())
					} else if id == 3 && kind != format.DictionaryPage {
						c.dataPages += r.int32()
					}
				}
			}
		}
	}
	// Some writers give 0 for a dictionary that is not there, or for one that starts where the data is said to.
	if c.offset < int64(len(magic)) || c.offset > c.dataOffset {
		c.offset = c.dataOffset
	}
}

// parse leaves out the older pair of bounds, whose order depends on who wrote them.
func (s *statistics) parse(r *thriftReader) {
	for id := range r.fields() {
		switch id {
		case 3:
			s.nulls = r.int()
		case 5:
			s.max = r.bytes()
		case 6:
			s.min = r.bytes()
		case 7:
			s.maxExact = r.bool()
		case 8:
			s.minExact = r.bool()
		}
	}
}

func (s *statistics) write(w *thriftWriter) {
	if s.nulls >= 0 {
		w.int64(3, s.nulls)
	}
	if s.min != nil && s.max != nil {
		w.bytes(5, s.max)
		w.bytes(6, s.min)
		w.bool(7, s.maxExact)
		w.bool(8, s.minExact)
	}
}

func (f *footer) marshal(paths [][]string, key []keyLeaf) []byte {
	var rows int64
	for _, g := range f.groups {
		rows += g.rows
	}
	w := &thriftWriter{}
	w.object(0, func() {
		w.int32(1, 2)
		w.objects(2, len(f.elements), func(i int) { f.elements[i].write(w) })
		w.int64(3, rows)
		w.objects(4, len(f.groups), func(i int) { f.groups[i].write(w, paths, key) })
		w.objects(5, 2+min(len(f.provenance), 1), func(i int) {
			w.string(1, [...]string{versionKey, groupsKey, provenanceKey}[i])
			w.bytes(2, [...][]byte{f.version, f.notes, f.provenance}[i])
		})
		w.string(6, f.createdBy)
		w.objects(7, len(paths), func(int) { w.object(1, nil) })
	})
	return w.data
}

func (g *rowGroup) sizes() (stored, uncompressed int64) {
	for i := range g.chunks {
		stored += g.chunks[i].size
		uncompressed += g.chunks[i].uncompressed
	}
	return stored, uncompressed
}

func (g *rowGroup) write(w *thriftWriter, paths [][]string, key []keyLeaf) {
	stored, uncompressed := g.sizes()
	w.objects(1, len(g.chunks), func(i int) { g.chunks[i].write(w, paths[i]) })
	w.int64(2, uncompressed)
	w.int64(3, g.rows)
	if len(key) > 0 {
		w.objects(4, len(key), func(i int) {
			w.int32(1, key[i].leaf)
			w.bool(2, key[i].Descending)
			w.bool(3, false)
		})
	}
	w.int64(5, g.chunks[0].offset)
	w.int64(6, stored)
}

func (c *chunk) write(w *thriftWriter, path []string) {
	w.int64(2, 0)
	w.object(3, func() {
		w.int32(1, int(c.physical))
		left := c.encodings
		w.list(2, thriftI32, bits.OnesCount32(left), func(int) {
			w.int32(0, bits.TrailingZeros32(left))
			left &= left - 1
		})
		w.list(3, thriftBinary, len(path), func(i int) { w.string(0, path[i]) })
		w.int32(4, int(c.codec))
		w.int64(5, c.slots)
		w.int64(6, c.uncompressed)
		w.int64(7, c.size)
		w.int64(9, c.dataOffset)
		if c.offset < c.dataOffset {
			w.int64(11, c.offset)
		}
		w.object(12, func() { c.stats.write(w) })
	})
	for i, index := range [...]extent{c.offsetIndex, c.columnIndex} {
		if index.size > 0 {
			w.int64(4+2*i, index.offset)
			w.int32(5+2*i, int(index.size))
		}
	}
}
