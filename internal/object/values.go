package object

import (
	"encoding/binary"
	"errors"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// valueDecoder reads the values of one page, in any encoding but the dictionary's. Nulls are not among them.
type valueDecoder struct {
	body     *pageBody
	physical format.Type
	width    int
	encoding format.Encoding

	data     []byte // all of the values, for the encodings that need them at once
	at       int    // values of data that have been read
	hybrid   hybridDecoder
	deltas   *[2]deltaDecoder // values or lengths; lengths of shared prefixes
	previous []byte
}

func (d *valueDecoder) room() *Room { return &d.body.memory.from.room }

func (d *valueDecoder) start(encoding format.Encoding) (err error) {
	// The previous value stays: parquet-mr before 1.8 let the first of a page share a prefix with it.
	d.encoding, d.at = encoding, 0
	integer := d.physical == format.Int32 || d.physical == format.Int64
	binaryType := d.physical == format.ByteArray || d.physical == format.FixedLenByteArray
	if d.deltas == nil && encoding >= format.DeltaBinaryPacked && encoding <= format.DeltaByteArray {
		d.deltas = new([2]deltaDecoder)
	}
	switch {
	case encoding == format.Plain && d.physical != format.Boolean:
		return nil
	case encoding == format.Plain, encoding == format.ByteStreamSplit && d.width > 0 && d.physical != format.Boolean:
		if d.data, err = d.body.next(d.body.left()); err == nil && len(d.data)%d.width != 0 {
			return errShortPage
		}
		return err
	case encoding == format.RLE && d.physical == format.Boolean:
		d.hybrid = hybridDecoder{width: 1}
		d.hybrid.data, err = d.body.keepPrefixed()
		return err
	case encoding == format.DeltaBinaryPacked && integer:
		if d.data, err = d.body.next(d.body.left()); err != nil {
			return err
		}
		return d.deltas[0].start(d.data)
	case encoding == format.DeltaLengthByteArray && d.width == 0:
		return d.startLengths(&d.deltas[0])
	case encoding == format.DeltaByteArray && binaryType:
		if err := d.startLengths(&d.deltas[1]); err != nil {
			return err
		}
		return d.startLengths(&d.deltas[0])
	default:
		return fault.Invalid.Errorf("encoding %s (%d) is not supported for %s", encoding, int(encoding), d.physical)
	}
}

// keepPrefixed consumes a length and so many bytes.
func (b *pageBody) keepPrefixed() ([]byte, error) {
	length, err := b.next(4)
	if err != nil {
		return nil, err
	}
	return b.keep(int(binary.LittleEndian.Uint32(length)))
}

func (d *valueDecoder) startLengths(lengths *deltaDecoder) error {
	for {
		n, err := deltasLength(d.body.window)
		if errors.Is(err, errShortPage) && d.body.pending > 0 {
			if err = d.body.need(min(2*len(d.body.window)+1, d.body.left())); err == nil {
				continue
			}
		}
		if err != nil {
			return err
		}
		data, err := d.body.keep(n)
		if err != nil {
			return err
		}
		return lengths.start(data)
	}
}

// read appends n values to dst, and returns how many. It stops early, but not before the first, once values of varying
// length have taken room bytes.
func (d *valueDecoder) read(dst *schema.Vector, n, room int) (int, error) {
	switch {
	case d.encoding == format.DeltaByteArray:
		return d.readSuffixes(dst, n, room)
	case d.encoding == format.DeltaLengthByteArray:
		return d.readAfterLengths(dst, n, room)
	case d.width == 0:
		return d.readPrefixed(dst, n, room)
	case d.encoding == format.RLE:
		return n, d.hybrid.readLevels(extend(&dst.Data, n), 1)
	case d.encoding == format.DeltaBinaryPacked && d.width == 4:
		return n, readDeltas(&d.deltas[0], view[int32](extend(&dst.Data, 4*n)))
	case d.encoding == format.DeltaBinaryPacked:
		return n, readDeltas(&d.deltas[0], view[int64](extend(&dst.Data, 8*n)))
	case d.encoding == format.ByteStreamSplit:
		return n, d.readSplit(dst, n)
	case d.physical == format.Boolean:
		if d.at+n > 8*len(d.data) {
			return 0, errShortPage
		}
		out := extend(&dst.Data, n)
		for i := range out {
			out[i] = d.data[(d.at+i)>>3] >> ((d.at + i) & 7) & 1
		}
		d.at += n
		return n, nil
	default:
		return n, d.body.appendTo(&dst.Data, n*d.width)
	}
}

func (d *valueDecoder) readSplit(dst *schema.Vector, n int) error {
	count, width := len(d.data)/d.width, d.width
	if d.at+n > count {
		return errShortPage
	}
	out := extend(&dst.Data, n*width)
	for stream := range width {
		for i, b := range d.data[stream*count+d.at:][:n] {
			out[i*width+stream] = b
		}
	}
	d.at += n
	return nil
}

// readPrefixed reads values that each follow their length.
func (d *valueDecoder) readPrefixed(dst *schema.Vector, n, room int) (int, error) {
	const short = 32 // a value up to this long is copied in one fixed move
	base, ends := len(dst.Offsets), extend(&dst.Offsets, n)
	limit, done := len(dst.Data)+room, 0
	for done < n && len(dst.Data) < limit {
		if err := d.body.need(4); err != nil {
			return 0, err
		}
		first := int(binary.LittleEndian.Uint32(d.body.window))
		if first > d.room().RowLimit() && first <= d.body.left() {
			return 0, d.room().RowTooLarge()
		}
		if err := d.body.need(4 + first); err != nil {
			return 0, err
		}
		src, at := d.body.window, len(dst.Data)
		dst.Data = reserve(dst.Data, max(first, min(len(src), limit-at, (n-done)*(first+8)))+short)
		out := dst.Data[:cap(dst.Data)]
		for done < n && at < limit && len(src) >= 4 {
			size := int(binary.LittleEndian.Uint32(src))
			if size > len(src)-4 || at+size+short > len(out) {
				break
			}
			if size <= short && len(src) >= 4+short {
				*(*[short]byte)(out[at:]) = [short]byte(src[4:])
			} else {
				copy(out[at:], src[4:4+size])
			}
			at, src = at+size, src[4+size:]
			ends[done] = uint32(at)
			done++
		}
		dst.Data, d.body.window = out[:at], src
	}
	dst.Offsets = dst.Offsets[:base+done]
	return done, nil
}

// readAfterLengths reads values whose lengths all came first.
func (d *valueDecoder) readAfterLengths(dst *schema.Vector, n, room int) (int, error) {
	base, ends, lengths := len(dst.Offsets), extend(&dst.Offsets, n), &d.deltas[0]
	start, size, done := len(dst.Data), 0, 0
	for done < n && size < room {
		if _, err := lengths.peek(); err != nil {
			return 0, err
		}
		for ; lengths.from < lengths.to && done < n && size < room; done++ {
			size += int(uint32(lengths.decoded[lengths.from]))
			ends[done] = uint32(start + size)
			lengths.from++
		}
	}
	if size > room+d.room().RowLimit() && size <= d.body.left() {
		return 0, d.room().RowTooLarge()
	}
	dst.Offsets = dst.Offsets[:base+done]
	return done, d.body.appendTo(&dst.Data, size)
}

// readSuffixes reads values that each begin with a part of the one before.
func (d *valueDecoder) readSuffixes(dst *schema.Vector, n, room int) (int, error) {
	limit := len(dst.Data) + room
	for done := range n {
		if d.width == 0 && len(dst.Data) >= limit {
			return done, nil
		}
		var sizes [2]int
		for i := range sizes {
			size, err := d.deltas[i].peek()
			if err != nil {
				return 0, err
			}
			sizes[i] = int(uint32(size))
			d.deltas[i].from++
		}
		fresh, shared := sizes[0], sizes[1]
		if shared > len(d.previous) || fresh > d.body.left() || d.width > 0 && shared+fresh != d.width {
			return 0, errBadDelta
		}
		if shared+fresh > d.room().RowLimit() {
			return 0, d.room().RowTooLarge()
		}
		suffix, err := d.body.next(fresh)
		if err != nil {
			return 0, err
		}
		d.previous = append(d.previous[:shared], suffix...)
		if copy(extend(&dst.Data, len(d.previous)), d.previous); d.width == 0 {
			extend(&dst.Offsets, 1)[0] = uint32(len(dst.Data))
		}
	}
	return n, nil
}
