package object

import (
	"encoding/binary"
	"math/bits"

	"github.com/parquet-go/bitpack"
)

// unpack reads len(dst) values, a multiple of 8. Bytes that src lacks count as zero.
func unpack[T uint32 | int64](dst []T, src []byte, width int) {
	const padding = bitpack.PaddingInt64 // the vector loops read this far past their input
	if width == 0 {
		clear(dst)
		return
	}
	direct := len(dst)
	if len(src) < direct/8*width+padding {
		direct = max(len(src)-padding, 0) / width * 8
	}
	if direct > 0 {
		bitpack.Unpack(dst[:direct], src, uint(width))
		dst, src = dst[direct:], src[direct/8*width:]
	}
	for len(dst) > 0 {
		var padded [256 + padding]byte
		n := min(len(dst), 256/width*8)
		src = src[copy(padded[:n/8*width], src):]
		bitpack.Unpack(dst[:n], padded[:], uint(width))
		dst = dst[n:]
	}
}

// pack appends a multiple of 8 values.
func pack[T uint32 | int32 | int64](dst []byte, values []T, width int) []byte {
	if width > 0 {
		bitpack.Pack(extend(&dst, len(values)/8*width), values, uint(width))
	}
	return dst
}

// hybridDecoder reads Parquet's mix of repeated and bit-packed runs, as many values at a time as are asked for.
type hybridDecoder struct {
	data    []byte
	width   int
	repeats int // left in a repeated run
	value   uint32
	packed  int // left in a bit-packed run, spare included
	group   [8]uint32
	spare   int // values at the end of group that are unpacked but not yet given out
}

func (d *hybridDecoder) nextRun() error {
	head, n := binary.Uvarint(d.data)
	if n <= 0 || head > 1<<32 {
		return errShortPage
	}
	d.data = d.data[n:]
	if head&1 == 1 {
		// Some writers leave out the padding of the last run.
		if d.packed = int(head>>1) * 8; d.width > 0 {
			d.packed = min(d.packed, len(d.data)*8/d.width)
		}
		return nil
	}
	size := (d.width + 7) / 8
	if size > len(d.data) {
		return errShortPage
	}
	var value [4]byte
	copy(value[:], d.data[:size])
	d.repeats, d.value, d.data = int(head>>1), binary.LittleEndian.Uint32(value[:]), d.data[size:]
	return nil
}

// readPacked reads some values of the current bit-packed run, and returns how many.
func (d *hybridDecoder) readPacked(dst []uint32) int {
	n := min(len(dst), d.packed)
	if d.spare == 0 {
		into := d.group[:]
		if n >= 8 {
			into = dst[:n&^7]
		}
		unpack(into, d.data, d.width)
		d.data = d.data[min(len(into)/8*d.width, len(d.data)):]
		if n >= 8 {
			d.packed -= len(into)
			return len(into)
		}
		d.spare = 8
	}
	n = copy(dst[:n], d.group[8-d.spare:])
	if d.spare, d.packed = d.spare-n, d.packed-n; d.packed == 0 {
		d.spare = 0
	}
	return n
}

func (d *hybridDecoder) read(dst []uint32) error {
	for len(dst) > 0 {
		switch {
		case d.repeats > 0:
			n := min(len(dst), d.repeats)
			fill(dst[:n], d.value)
			dst, d.repeats = dst[n:], d.repeats-n
		case d.packed > 0:
			dst = dst[d.readPacked(dst):]
		default:
			if err := d.nextRun(); err != nil {
				return err
			}
		}
	}
	return nil
}

var errBadLevel = damaged("a page has a level that its column cannot have")

// readLevels reads values that must not be above most.
func (d *hybridDecoder) readLevels(dst []uint8, most uint8) error {
	var wide [256]uint32
	for len(dst) > 0 {
		n, greatest := 0, uint32(0)
		switch {
		case d.repeats > 0:
			n, greatest = min(len(dst), d.repeats), d.value
			fill(dst[:n], uint8(d.value))
			d.repeats -= n
		case d.packed > 0:
			n = d.readPacked(wide[:min(len(dst), len(wide))])
			for i, level := range wide[:n] {
				dst[i], greatest = uint8(level), max(greatest, level)
			}
		default:
			if err := d.nextRun(); err != nil {
				return err
			}
		}
		if greatest > uint32(most) {
			return errBadLevel
		}
		dst = dst[n:]
	}
	return nil
}

// appendHybrid encodes values of the given width in bits.
func appendHybrid[T uint8 | uint32](dst []byte, values []T, width int) []byte {
	// A shorter run saves less than the two headers that it costs.
	worthwhile := 8 + 32/max(width, 1)
	from := 0
	for at := 0; at < len(values); {
		end, value := at+1, values[at]
		if last := min(at+worthwhile, len(values)) - 1; values[last] == value && values[(at+last)/2] == value {
			for end < len(values) && values[end] == value {
				end++
			}
		}
		if end-at < worthwhile && end < len(values) {
			at += 8
			continue
		}
		dst = appendPackedRun(dst, values[from:at], width)
		dst = binary.AppendUvarint(dst, uint64(end-at)<<1)
		for shift := 0; shift < width; shift += 8 {
			dst = append(dst, byte(uint32(value)>>shift))
		}
		from, at = end, end
	}
	return appendPackedRun(dst, values[from:], width)
}

func appendPackedRun[T uint8 | uint32](dst []byte, values []T, width int) []byte {
	if len(values) == 0 {
		return dst
	}
	dst = binary.AppendUvarint(dst, uint64(len(values)+7)/8<<1|1)
	var wide [256]uint32
	for len(values) > 0 {
		n := min(len(values), len(wide))
		for i, value := range values[:n] {
			wide[i] = uint32(value)
		}
		clear(wide[n : (n+7)&^7])
		dst, values = pack(dst, wide[:(n+7)&^7], width), values[n:]
	}
	return dst
}

// fromBitPacked turns levels in the oldest encoding, which packs from the high bit down, into one bit-packed run.
func fromBitPacked(dst, src []byte, count, width int) []byte {
	dst = binary.AppendUvarint(dst, uint64(count+7)/8<<1|1)
	run := extend(&dst, len(src))
	clear(run)
	for bit := range count * width {
		to := bit - bit%width + width - 1 - bit%width
		run[to/8] |= src[bit/8] >> (7 - bit%8) & 1 << (to % 8)
	}
	return dst
}

func levelWidth(most uint8) int { return bits.Len8(most) }
