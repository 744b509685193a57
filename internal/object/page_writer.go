package object

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/schema"
)

// draft is the contents of a page, to be encoded on any goroutine.
type draft struct {
	def, rep []uint8
	slots    int
	values   schema.Vector // without nulls or levels; may be empty if there are indexes
	indexes  []uint32      // nil unless the page is to point into the dictionary
	known    schema.Vector // with indexes: the dictionary so far
}

// page is an encoded page.
type page struct {
	pageEntry
	data         []byte // header and body, from the pool
	uncompressed int
	slots        int
	encoding     format.Encoding
}

// encode uses up a draft.
func (c *columnWriter) encode(p *page, d *draft) {
	body := take[byte](len(d.values.Data) + 5*d.slots + 256)[:0]
	if c.leaf.MaxRep > 0 {
		body = appendLevels(body, d.rep, c.leaf.MaxRep)
	}
	if c.leaf.MaxDef > 0 {
		body = appendLevels(body, d.def, c.leaf.MaxDef)
	}
	count := d.values.Len()
	if d.indexes != nil {
		if count = len(d.indexes); d.values.Width == 0 {
			d.listDistinct()
		}
		width := max(bits.Len(uint(max(d.known.Len(), 1)-1)), 1)
		p.encoding, body = format.RLEDictionary, appendHybrid(append(body, byte(width)), d.indexes, width)
	} else {
		p.encoding, body = appendValues(body, &d.values, c.physical)
	}
	p.stats = boundsOf(c.leaf.Type, &d.values, c.boundBytes)
	p.slots, p.stats.nulls, p.allNull = d.slots, int64(d.slots-count), count == 0
	c.seal(p, format.DataPage, body)
	releaseVector(&d.values)
	release(d.indexes)
	release(d.def)
	release(d.rep)
}

// listDistinct sets values to the entries of the dictionary that the page uses.
func (d *draft) listDistinct() {
	used := take[uint8](d.known.Len())
	clear(used)
	for _, index := range d.indexes {
		used[index] = 1
	}
	d.values.Reset()
	d.values.Data, d.values.Offsets = reserve(d.values.Data, len(d.known.Data)), reserve(d.values.Offsets, len(used))
	for index, mark := range used {
		if mark != 0 {
			d.values.Append(d.known.Value(index), 0)
		}
	}
	release(used)
}

// seal uses up the body of a page.
func (c *columnWriter) seal(p *page, kind format.PageType, body []byte) {
	stored := compress(c.codec, body)
	h := pageHeader{
		kind: kind, size: len(body), stored: len(stored), checksum: crc32.ChecksumIEEE(stored),
		slots: p.slots, encoding: p.encoding, defEncoding: format.RLE, repEncoding: format.RLE,
	}
	p.data = h.append(take[byte](len(stored) + 64)[:0])
	p.uncompressed = len(p.data) + len(body)
	p.data = append(p.data, stored...)
	release(stored)
	release(body)
}

func appendLevels(dst []byte, levels []uint8, most uint8) []byte {
	at := len(dst)
	if dst = append(dst, 0, 0, 0, 0); countLevel(levels, most) == len(levels) {
		dst = append(binary.AppendUvarint(dst, uint64(len(levels))<<1), most)
	} else {
		dst = appendHybrid(dst, levels, levelWidth(most))
	}
	binary.LittleEndian.PutUint32(dst[at:], uint32(len(dst)-at-4))
	return dst
}

// appendValues encodes values without a dictionary.
func appendValues(dst []byte, v *schema.Vector, physical format.Type) (format.Encoding, []byte) {
	switch {
	case v.Len() == 0:
		return format.Plain, dst
	case physical == format.Int32:
		return format.DeltaBinaryPacked, appendDeltas(dst, view[int32](v.Data))
	case physical == format.Int64:
		return format.DeltaBinaryPacked, appendDeltas(dst, view[int64](v.Data))
	case physical == format.ByteArray:
		lengths := take[int32](v.Len())
		defer release(lengths)
		for i := range lengths {
			lengths[i] = int32(v.Offsets[i+1] - v.Offsets[i])
		}
		return format.DeltaLengthByteArray, append(appendDeltas(dst, lengths), v.Data...)
	default:
		return format.Plain, appendPlain(dst, v, physical)
	}
}

func appendPlain(dst []byte, v *schema.Vector, physical format.Type) []byte {
	switch physical {
	case format.Boolean:
		out := extend(&dst, (len(v.Data)+7)/8)
		clear(out)
		for i, b := range v.Data {
			out[i>>3] |= b & 1 << (i & 7)
		}
		return dst
	case format.ByteArray:
		for slot := range v.Len() {
			value := v.Value(slot)
			dst = append(binary.LittleEndian.AppendUint32(dst, uint32(len(value))), value...)
		}
		return dst
	default:
		return append(dst, v.Data...)
	}
}

// dropNulls removes the slots without a value, and leaves the levels alone.
func dropNulls(v *schema.Vector) {
	if countLevel(v.Def, v.MaxDef) == len(v.Def) {
		return
	}
	switch width := v.Width; width {
	case 0:
		v.Offsets = v.Offsets[:1+keepWords(v.Offsets[1:], v.Def, v.MaxDef)]
	case 4:
		v.Data = v.Data[:4*keepWords(view[uint32](v.Data), v.Def, v.MaxDef)]
	case 8:
		v.Data = v.Data[:8*keepWords(view[uint64](v.Data), v.Def, v.MaxDef)]
	default:
		size := 0
		for slot, def := range v.Def {
			if def == v.MaxDef {
				size += copy(v.Data[size:], v.Value(slot))
			}
		}
		v.Data = v.Data[:size]
	}
}

func keepWords[T word](slots []T, def []uint8, maxDef uint8) (n int) {
	for slot, level := range def {
		if slots[n] = slots[slot]; level == maxDef {
			n++
		}
	}
	return n
}
