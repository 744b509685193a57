package object

import (
	"bytes"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"

	"github.com/sinter-io/sinter/internal/schema"
)

// Hashes differ from process to process, so that no input can be made to collide. Indexes follow the order in which
// values arrive, so the output does not depend on them.
var (
	hashSeed   = maphash.MakeSeed()
	hashFactor = rand.Uint64() | 1
)

// interner builds the dictionary of a chunk.
type interner struct {
	values   schema.Vector // only appended to, so that pages being encoded can go on reading it
	words    []uint64      // for each value: itself if it has 4 or 8 bytes, else its hash
	table    []uint32      // open addressing: an index plus one, or 0
	shift    int
	outgrown [][]byte
}

func (t *interner) reset(width int) {
	t.values = newVector(width, 0, 0)
	t.resize(256)
}

// release must wait until no page is being encoded.
func (t *interner) release() {
	t.releaseTable()
	releaseVector(&t.values)
	for _, old := range t.outgrown {
		release(old)
	}
	t.outgrown = nil
}

// outgrow is like reserve, but leaves the old buffer to those who may still read it.
func outgrow[T word](t *interner, s []T, n int) []T {
	if n <= cap(s)-len(s) {
		return s
	}
	t.outgrown = append(t.outgrown, view[byte](s[:cap(s)]))
	larger := take[T](2*len(s) + n)
	return larger[:copy(larger, s)]
}

func (t *interner) releaseTable() {
	release(t.table)
	release(t.words)
	t.table, t.words = nil, nil
}

func (t *interner) place(word uint64) int {
	word *= hashFactor
	return int((word ^ word>>32) * 0x9E3779B97F4A7C15 >> (t.shift & 63))
}

func (t *interner) resize(size int) {
	release(t.table)
	t.table, t.shift = take[uint32](size), 64-bits.TrailingZeros(uint(size))
	clear(t.table)
	for index, word := range t.words {
		at := t.place(word)
		for t.table[at] != 0 {
			at = (at + 1) & (size - 1)
		}
		t.table[at] = uint32(index + 1)
	}
}

// find returns the index of a value, after adding it if it is new. With exact, equal words mean equal values.
func (t *interner) find(word uint64, value []byte, exact bool) uint32 {
	at := t.place(word)
	for ; t.table[at] != 0; at = (at + 1) & (len(t.table) - 1) {
		if index := t.table[at] - 1; t.words[index] == word && (exact || bytes.Equal(t.values.Value(int(index)), value)) {
			return index
		}
	}
	if t.values.Data = outgrow(t, t.values.Data, len(value)); t.values.Width == 0 {
		t.values.Offsets = outgrow(t, t.values.Offsets, 1)
	}
	t.values.Append(value, 0)
	extend(&t.words, 1)[0] = word
	if t.table[at] = uint32(len(t.words)); 4*len(t.words) > len(t.table) {
		t.resize(4 * len(t.table))
	}
	return uint32(len(t.words) - 1)
}

func (t *interner) index(value []byte) uint32 {
	return t.find(maphash.Bytes(hashSeed, value), value, false)
}

// intern sets dst to the indexes of the values of v from a slot on.
func (t *interner) intern(dst []uint32, v *schema.Vector, from int) {
	switch v.Width {
	case 4:
		internWords(t, dst, view[uint32](v.Data)[from:])
	case 8:
		internWords(t, dst, view[uint64](v.Data)[from:])
	default:
		for i := range dst {
			dst[i] = t.index(v.Value(from + i))
		}
	}
}

func internWords[T uint32 | uint64](t *interner, dst []uint32, values []T) {
	for i, value := range values[:len(dst)] {
		if entry := t.table[t.place(uint64(value))]; entry != 0 && t.words[entry-1] == uint64(value) {
			dst[i] = entry - 1
		} else {
			dst[i] = t.find(uint64(value), view[byte](values[i:i+1]), true)
		}
	}
}
