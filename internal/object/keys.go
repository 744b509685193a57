package object

import (
	"bytes"
	"encoding/binary"

	"github.com/sinter-io/sinter/internal/schema"
)

// keyLeaf is a key column and where to find it.
type keyLeaf struct {
	schema.KeyColumn
	leaf  int
	order schema.Order
}

// Keyer encodes the keys of rows as [schema.Key.Encode] does.
type Keyer struct{ leaves []keyLeaf }

// NewKeyer returns a keyer for blocks of a schema that the key has been checked against.
func NewKeyer(s schema.Schema, key schema.Key) Keyer {
	var k Keyer
	for _, c := range key {
		column := s.Index(c.Name)
		k.leaves = append(k.leaves, keyLeaf{c, s.FirstLeaf(column), s[column].Type.Order()})
	}
	return k
}

// Append appends the key of one row.
func (k Keyer) Append(dst []byte, b *Block, row int) []byte {
	for _, l := range k.leaves {
		dst = l.append(dst, &b.Columns[l.leaf], row)
	}
	return dst
}

func (l *keyLeaf) append(dst []byte, c *Column, row int) []byte {
	if c.IsNull(row) {
		return l.Encode(dst, l.order, &c.Vector, row)
	}
	v, slot := c.locate(row)
	return l.Encode(dst, l.order, v, slot)
}

// HeadBytes is how much of a key its head holds.
const HeadBytes = 24

// Head is the start of a key as big-endian words, padded with zeros. Most keys fit, or differ within it.
type Head struct{ A, B, C uint64 }

// Keys is the encoded keys of the rows of a block.
type Keys struct {
	words  []uint64 // three for each head
	data   []byte   // nil if every key fits its head
	starts []uint32
}

// Head returns the head of a row's key.
func (k *Keys) Head(row int) Head {
	w := k.words[3*row : 3*row+3]
	return Head{w[0], w[1], w[2]}
}

// Tail returns what a row's key has beyond its head. No key is the start of another, so of two keys with the same
// head either both have a tail or neither has.
func (k *Keys) Tail(row int) []byte {
	if k.data == nil {
		return nil
	}
	key := k.data[k.starts[row]:k.starts[row+1]]
	return key[min(len(key), HeadBytes):]
}

// Size is the memory that the keys take.
func (k *Keys) Size() int { return 8*len(k.words) + len(k.data) + 4*len(k.starts) }

// Compare orders the key of a row and that of a row of o.
func (k *Keys) Compare(row int, o *Keys, otherRow int) int {
	a, b := k.words[3*row:3*row+3], o.words[3*otherRow:3*otherRow+3]
	for i := range 3 {
		if a[i] != b[i] {
			if a[i] < b[i] {
				return -1
			}
			return 1
		}
	}
	return bytes.Compare(k.Tail(row), o.Tail(otherRow))
}

// Sorted reports whether no key is below the one before it.
func (k *Keys) Sorted() bool {
	for w, row := k.words, 0; len(w) >= 6; w, row = w[3:], row+1 {
		rises := w[0] < w[3] || w[0] == w[3] && (w[1] < w[4] || w[1] == w[4] && w[2] < w[5])
		if !rises && k.Compare(row, k, row+1) > 0 {
			return false
		}
	}
	return true
}

// Release gives up the memory of the keys.
func (k *Keys) Release() {
	release(k.words)
	release(k.data)
	release(k.starts)
	*k = Keys{}
}

// Keys encodes the key of every row, a column at a time.
func (k Keyer) Keys(b *Block) Keys {
	ends := take[uint32](b.Rows + 1)
	clear(ends)
	shares := make([]keyShare, len(k.leaves))
	for i := range shares {
		shares[i].measure(&k.leaves[i], &b.Columns[k.leaves[i].leaf], ends[1:])
	}
	// Each length becomes the place where its key starts, and moves on to the key's end as columns are written.
	var total, longest uint32
	for i, length := range ends[1:] {
		ends[i+1], total, longest = total, total+length, max(longest, length)
	}
	data := take[byte](int(total) + HeadBytes)
	for i := range shares {
		shares[i].write(data, ends[1:])
	}
	keys := Keys{words: take[uint64](3 * b.Rows), data: data, starts: ends}
	for row := range b.Rows {
		key, mask := data[ends[row]:][:HeadBytes], &headMasks[min(ends[row+1]-ends[row], HeadBytes)]
		w := keys.words[3*row : 3*row+3]
		w[0] = binary.BigEndian.Uint64(key) & mask[0]
		w[1] = binary.BigEndian.Uint64(key[8:]) & mask[1]
		w[2] = binary.BigEndian.Uint64(key[16:]) & mask[2]
	}
	if longest <= HeadBytes {
		release(data)
		release(ends)
		keys.data, keys.starts = nil, nil
	}
	return keys
}

// headMasks keeps so many bytes of a head.
var headMasks = func() (masks [HeadBytes + 1][3]uint64) {
	for length := range masks {
		for i := range length {
			masks[length][i/8] |= 0xFF << (56 - 8*(i%8))
		}
	}
	return masks
}()

// keyShare writes one column of the keys of a block. Integers and strings, which most keys are made of, have loops of
// their own. The rest is encoded value by value.
type keyShare struct {
	*keyLeaf
	column  *Column
	integer bool
	text    bool
	encoded schema.Vector // otherwise
}

const (
	integerShare = 9 // a marker and 8 bytes
	textOverhead = 3 // a marker and two zeros
	valueMarker  = 1
)

func (s *keyShare) measure(l *keyLeaf, c *Column, lengths []uint32) {
	s.keyLeaf, s.column = l, c
	values, _ := c.locate(0)
	s.integer = !c.hasNulls && l.order == schema.OrderSigned
	s.text = !c.hasNulls && c.Width == 0 && !l.Descending && len(values.Data) <= 4*c.size() && bytes.IndexByte(values.Data, 0) < 0
	switch {
	case s.integer:
		for row := range lengths {
			lengths[row] += integerShare
		}
	case s.text:
		for row := range lengths {
			_, slot := c.locate(row)
			lengths[row] += values.Offsets[slot+1] - values.Offsets[slot] + textOverhead
		}
	default:
		s.encoded = schema.Vector{Data: take[byte](c.size() + integerShare*len(lengths))[:0], Offsets: take[uint32](len(lengths) + 1)}
		s.encoded.Offsets[0] = 0
		for row := range lengths {
			s.encoded.Data = l.append(s.encoded.Data, c, row)
			s.encoded.Offsets[row+1] = uint32(len(s.encoded.Data))
			lengths[row] += s.encoded.Offsets[row+1] - s.encoded.Offsets[row]
		}
	}
}

func (s *keyShare) write(data []byte, at []uint32) {
	c := s.column
	switch {
	case s.integer && c.Width == 4:
		writeIntegers(data, at, view[int32](c.Data), s.Descending)
	case s.integer:
		writeIntegers(data, at, view[int64](c.Data), s.Descending)
	case s.text:
		for row := range at {
			v, slot := c.locate(row)
			value := v.Data[v.Offsets[slot]:v.Offsets[slot+1]]
			out := data[at[row]:][:len(value)+textOverhead]
			out[0], out[len(out)-2], out[len(out)-1] = valueMarker, 0, 0
			copy(out[1:], value)
			at[row] += uint32(len(out))
		}
	default:
		for row := range at {
			at[row] += uint32(copy(data[at[row]:], s.encoded.Value(row)))
		}
		releaseVector(&s.encoded)
	}
}

func writeIntegers[T int32 | int64](data []byte, at []uint32, values []T, descending bool) {
	flip := uint64(1) << 63
	if descending {
		flip = ^flip
	}
	for row, value := range values[:len(at)] {
		out := data[at[row]:][:integerShare]
		out[0] = valueMarker
		binary.BigEndian.PutUint64(out[1:], uint64(value)^flip)
		at[row] += integerShare
	}
}

// Tracker follows the keys of consecutive blocks.
type Tracker struct {
	Keyer       Keyer
	First, Last []byte // nil before the first block
}

// Add takes in a block, and reports whether its rows carry on in key order.
func (t *Tracker) Add(b *Block) bool {
	keys := t.Keyer.Keys(b)
	defer keys.Release()
	first := t.Keyer.Append(nil, b, 0)
	sorted := keys.Sorted() && bytes.Compare(t.Last, first) <= 0
	if t.First == nil {
		t.First = first
	}
	t.Last = t.Keyer.Append(t.Last[:0], b, b.Rows-1)
	return sorted
}
