package object

import (
	"bytes"
	"math"
	"sync/atomic"

	"github.com/sinter-io/sinter/internal/schema"
)

// Block is some rows on their way through the kernel. It is like a batch, but strings may stay in their dictionary.
type Block struct {
	Rows    int
	Size    int // as a batch
	Columns []Column
}

// Column holds the slots of one leaf in a block.
type Column struct {
	schema.Vector // with a dictionary, only its levels are set

	dictionary *dictionary
	indexes    []uint32 // with a dictionary: one for each slot
	expanded   int      // with a dictionary: the bytes of the values that the indexes stand for
	starts     []uint32 // in a list or map: each row's first slot, and then the number of slots
	hasNulls   bool
}

// dictionary is the values of a dictionary page, and then an empty one for nulls to point at. It never changes.
type dictionary struct {
	schema.Vector
	users atomic.Int32 // its reader, and each column that points into it
}

func (d *dictionary) retain() *dictionary {
	if d != nil {
		d.users.Add(1)
	}
	return d
}

func (d *dictionary) release() {
	if d != nil && d.users.Add(-1) == 0 {
		releaseVector(&d.Vector)
	}
}

// NewBlock presents a batch as a block, without copying it.
func NewBlock(b *schema.Batch) *Block {
	block := &Block{Rows: b.Rows, Columns: make([]Column, len(b.Vectors))}
	for i, v := range b.Vectors {
		block.Columns[i].Vector = v
	}
	block.seal()
	return block
}

// seal works out what readers of a finished block rely on.
func (b *Block) seal() {
	b.Size = 0
	for i := range b.Columns {
		c := &b.Columns[i]
		c.hasNulls = countLevel(c.Def, c.MaxDef) < len(c.Def)
		if c.MaxRep > 0 {
			c.starts = c.RowStarts(reserve(c.starts[:0], b.Rows+1))
		}
		b.Size += c.size()
	}
}

// Release gives up the memory of a block that came from a [Reader].
func (b *Block) Release() {
	for i := range b.Columns {
		b.Columns[i].release()
	}
	b.Columns = nil
}

func countLevel(levels []uint8, level uint8) int { return bytes.Count(levels, []byte{level}) }

func (c *Column) release() {
	releaseVector(&c.Vector)
	release(c.indexes)
	release(c.starts)
	c.dictionary.release()
	*c = Column{}
}

func (c *Column) slots() int {
	if c.dictionary != nil {
		return len(c.indexes)
	}
	return c.Len()
}

func (c *Column) size() int { return c.Size() + c.expanded + 4*len(c.indexes) }

// locate returns the vector and slot that hold the value of a slot.
func (c *Column) locate(slot int) (*schema.Vector, int) {
	if c.dictionary != nil {
		return &c.dictionary.Vector, int(c.indexes[slot])
	}
	return &c.Vector, slot
}

// Flat returns the column as a vector, after looking its values up if they were left in a dictionary.
func (c *Column) Flat() *schema.Vector {
	if c.dictionary != nil {
		c.dictionary.appendValues(&c.Vector, c.indexes)
		release(c.indexes)
		c.dictionary.release()
		c.dictionary, c.indexes, c.expanded = nil, nil, 0
	}
	return &c.Vector
}

// split cuts a column before a slot, and returns the rest.
func (c *Column) split(slot int) Column {
	rest := Column{Vector: newVector(c.Width, c.MaxDef, c.MaxRep), dictionary: c.dictionary.retain()}
	switch {
	case c.dictionary != nil:
		c.indexes, rest.indexes = splitBuffer(c.indexes, slot)
		_, rest.expanded = fitting(c.dictionary.Offsets, rest.indexes, c.expanded+1)
		c.expanded -= rest.expanded
	case c.Width > 0:
		c.Data, rest.Data = splitBuffer(c.Data, slot*c.Width)
	default:
		ends := c.Offsets[slot+1:]
		for i, moved := 0, extend(&rest.Offsets, len(ends)); i < len(ends); i++ {
			moved[i] = ends[i] - c.Offsets[slot]
		}
		c.Data, rest.Data = splitBuffer(c.Data, int(c.Offsets[slot]))
		c.Offsets = c.Offsets[:slot+1]
	}
	if c.MaxDef > 0 {
		c.Def, rest.Def = splitBuffer(c.Def, slot)
	}
	if c.MaxRep > 0 {
		c.Rep, rest.Rep = splitBuffer(c.Rep, slot)
	}
	return rest
}

func splitBuffer[T word](s []T, at int) (head, rest []T) {
	copy(extend(&rest, len(s)-at), s[at:])
	return s[:at], rest
}

// fitting returns how many of the indexes it takes for their values to fill room bytes, and the bytes of those.
func fitting(offsets, indexes []uint32, room int) (n, size int) {
	for i, index := range indexes {
		if size += int(offsets[index+1] - offsets[index]); size >= room {
			return i + 1, size
		}
	}
	return len(indexes), size
}

// appendValues looks indexes up. It adds no levels to dst.
func (d *dictionary) appendValues(dst *schema.Vector, indexes []uint32) {
	switch width := d.Width; width {
	case 0:
		_, size := fitting(d.Offsets, indexes, math.MaxInt)
		at, ends := len(dst.Data), extend(&dst.Offsets, len(indexes))
		extend(&dst.Data, size)
		for i, index := range indexes {
			at += copy(dst.Data[at:], d.Data[d.Offsets[index]:d.Offsets[index+1]])
			ends[i] = uint32(at)
		}
	case 4:
		lookUpWords(view[uint32](extend(&dst.Data, 4*len(indexes))), view[uint32](d.Data), indexes)
	case 8:
		lookUpWords(view[uint64](extend(&dst.Data, 8*len(indexes))), view[uint64](d.Data), indexes)
	default:
		out := extend(&dst.Data, width*len(indexes))
		for i, index := range indexes {
			copy(out[i*width:], d.Value(int(index)))
		}
	}
}

func lookUpWords[T word](dst, values []T, indexes []uint32) {
	dst = dst[:len(indexes)]
	for i, index := range indexes {
		dst[i] = values[index]
	}
}

// spread moves the last values of a column apart, so that each level has a slot.
func (c *Column) spread(def []uint8, values int) {
	nulls := len(def) - values
	switch width := c.Width; {
	case c.dictionary != nil:
		extend(&c.indexes, nulls)
		spreadWords(c.indexes[len(c.indexes)-len(def):], def, c.MaxDef, values, uint32(c.dictionary.Len()-1))
	case width == 0:
		extend(&c.Offsets, nulls)
		ends := c.Offsets[len(c.Offsets)-len(def)-1:]
		for slot := len(def); slot > values; slot-- {
			if ends[slot] = ends[values]; def[slot-1] == c.MaxDef {
				values--
			}
		}
	default:
		extend(&c.Data, nulls*width)
		spreadFixed(&c.Vector, c.Data[len(c.Data)-len(def)*width:], def, values)
	}
}

func spreadFixed(v *schema.Vector, data []byte, def []uint8, values int) {
	switch width := v.Width; width {
	case 4:
		spreadWords(view[uint32](data), def, v.MaxDef, values, 0)
	case 8:
		spreadWords(view[uint64](data), def, v.MaxDef, values, 0)
	default:
		for slot := len(def) - 1; slot >= values; slot-- {
			if to := data[slot*width:][:width]; def[slot] == v.MaxDef {
				values--
				copy(to, data[values*width:])
			} else {
				clear(to)
			}
		}
	}
}

func spreadWords[T uint32 | uint64](slots []T, def []uint8, maxDef uint8, values int, null T) {
	for slot := len(def) - 1; slot >= values && values > 0; slot-- {
		value, left := slots[values-1], values-1
		if def[slot] != maxDef {
			value, left = null, values
		}
		if slots[slot], values = value, left; values == 0 {
			def = def[:slot]
		}
	}
	if values == 0 {
		fill(slots[:len(def)], null)
	}
}
