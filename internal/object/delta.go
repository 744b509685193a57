package object

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// The shape of the blocks that are written, which is the one that every reader has been tried on.
const (
	deltaBlock     = 128
	deltaMiniblock = 32

	maxDeltaBlock = 1 << 20
)

var errBadDelta = damaged("a page of deltas is malformed")

// deltaDecoder reads DELTA_BINARY_PACKED, as many values at a time as are asked for.
type deltaDecoder struct {
	data       []byte
	miniblocks int // in a block
	size       int // values in a miniblock
	left       int // values not yet decoded
	last       int64
	least      int64  // the least delta of this block
	widths     []byte // of the miniblocks of this block that are not yet begun
	width      int
	packed     int // values left in this miniblock
	decoded    [128]int64
	from, to   int // what is left of decoded
}

func (d *deltaDecoder) start(data []byte) error {
	var head [4]uint64
	for i := range head {
		n := 0
		if head[i], n = binary.Uvarint(data); n <= 0 {
			return errShortPage
		}
		data = data[n:]
	}
	block, miniblocks, count := head[0], head[1], head[2]
	if block == 0 || block > maxDeltaBlock || miniblocks == 0 || miniblocks > block || block%(8*miniblocks) != 0 || count > 1<<31 {
		return errBadDelta
	}
	*d = deltaDecoder{data: data, miniblocks: int(miniblocks), size: int(block / miniblocks), last: unzigzag(head[3])}
	if count > 0 {
		d.decoded[0], d.to, d.left = d.last, 1, int(count)-1
	}
	return nil
}

func (d *deltaDecoder) nextMiniblock() error {
	if len(d.widths) == 0 {
		least, n := binary.Varint(d.data)
		if n <= 0 || len(d.data)-n < d.miniblocks {
			return errShortPage
		}
		d.least, d.widths, d.data = least, d.data[n:n+d.miniblocks], d.data[n+d.miniblocks:]
	}
	if d.width, d.widths, d.packed = int(d.widths[0]), d.widths[1:], d.size; d.width > 64 {
		return errBadDelta
	}
	return nil
}

func (d *deltaDecoder) refill() error {
	if d.left == 0 {
		return errShortPage
	}
	if d.packed == 0 {
		if err := d.nextMiniblock(); err != nil {
			return err
		}
	}
	n := min(d.packed, len(d.decoded))
	used := min(n, d.left)
	if used*d.width > 8*len(d.data) {
		return errShortPage
	}
	unpack(d.decoded[:n], d.data, d.width)
	last, least := d.last, d.least
	for i, delta := range d.decoded[:used] {
		last += delta + least
		d.decoded[i] = last
	}
	d.data = d.data[min(n/8*d.width, len(d.data)):]
	d.last, d.packed, d.left, d.from, d.to = last, d.packed-n, d.left-used, 0, used
	return nil
}

// peek returns the next value and leaves it in place.
func (d *deltaDecoder) peek() (int64, error) {
	if d.from == d.to {
		if err := d.refill(); err != nil {
			return 0, err
		}
	}
	return d.decoded[d.from], nil
}

func readDeltas[T int32 | int64](d *deltaDecoder, dst []T) error {
	for len(dst) > 0 {
		if _, err := d.peek(); err != nil {
			return err
		}
		n := min(len(dst), d.to-d.from)
		for i, value := range d.decoded[d.from : d.from+n] {
			dst[i] = T(value)
		}
		dst, d.from = dst[n:], d.from+n
	}
	return nil
}

// deltasLength returns how many bytes at the start of data are one sequence of deltas.
func deltasLength(data []byte) (int, error) {
	var d deltaDecoder
	if err := d.start(data); err != nil {
		return 0, err
	}
	for ; d.left > 0; d.left -= d.size {
		if err := d.nextMiniblock(); err != nil {
			return 0, err
		}
		if d.size/8*d.width > len(d.data) {
			return 0, errShortPage
		}
		d.data = d.data[d.size/8*d.width:]
	}
	return len(data) - len(d.data), nil
}

// blockOfDeltas fills deltas with the steps between values, less the least of them, which it returns.
func blockOfDeltas[T int32 | int64](deltas *[deltaBlock]T, values []T) T {
	steps, least := deltas[:len(values)-1], values[1]-values[0]
	for i, value := range values[1:] {
		steps[i] = value - values[i]
		least = min(least, steps[i])
	}
	for i := range steps {
		steps[i] -= least
	}
	clear(deltas[len(steps):])
	return least
}

func widthOf[T int32 | int64](values []T) int {
	var all T
	for _, value := range values {
		all |= value
	}
	return min(bits.Len64(uint64(all)), 8*int(unsafe.Sizeof(all)))
}

func appendDeltas[T int32 | int64](dst []byte, values []T) []byte {
	dst = binary.AppendUvarint(dst, deltaBlock)
	dst = binary.AppendUvarint(dst, deltaBlock/deltaMiniblock)
	dst = binary.AppendUvarint(dst, uint64(len(values)))
	if len(values) == 0 {
		return append(dst, 0)
	}
	dst = binary.AppendVarint(dst, int64(values[0]))
	var deltas [deltaBlock]T
	for ; len(values) > 1; values = values[min(deltaBlock, len(values)-1):] {
		dst = binary.AppendVarint(dst, int64(blockOfDeltas(&deltas, values[:min(deltaBlock+1, len(values))])))
		widths := len(dst)
		dst = append(dst, 0, 0, 0, 0)
		for i := range deltaBlock / deltaMiniblock {
			miniblock := deltas[i*deltaMiniblock : (i+1)*deltaMiniblock]
			width := widthOf(miniblock)
			dst[widths+i] = byte(width)
			dst = pack(dst, miniblock, width)
		}
	}
	return dst
}
