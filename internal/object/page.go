package object

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
)

const maxPageHeader = 16 << 20

// pageHeader is what is used of Parquet's PageHeader and the structs inside it.
type pageHeader struct {
	kind         format.PageType
	size, stored int // of the body, decompressed and as it is
	checksum     uint32
	hasChecksum  bool
	slots        int
	encoding     format.Encoding

	defEncoding, repEncoding format.Encoding // version 1

	nulls, rows        int // version 2
	defBytes, repBytes int
	uncompressed       bool
}

func (h *pageHeader) holdsData() bool {
	return h.kind == format.DataPage || h.kind == format.DataPageV2
}

func (h *pageHeader) parse(r *thriftReader) {
	for id := range r.fields() {
		switch id {
		case 1:
			h.kind = format.PageType(r.int())
		case 2:
			h.size = r.int32()
		case 3:
			h.stored = r.int32()
		case 4:
			h.checksum, h.hasChecksum = uint32(r.int()), true
		case 5, 7:
			for id := range r.fields() {
				switch id {
				case 1:
					h.slots = r.int32()
				case 2:
					h.encoding = format.Encoding(r.int())
				case 3:
					h.defEncoding = format.Encoding(r.int())
				case 4:
					h.repEncoding = format.Encoding(r.int())
				}
			}
		case 8:
			h.parseVersion2(r)
		}
	}
}

func (h *pageHeader) parseVersion2(r *thriftReader) {
	for id := range r.fields() {
		switch id {
		case 1:
			h.slots = r.int32()
		case 2:
			h.nulls = r.int32()
		case 3:
			h.rows = r.int32()
		case 4:
			h.encoding = format.Encoding(r.int())
		case 5:
			h.defBytes = r.int32()
		case 6:
			h.repBytes = r.int32()
		case 7:
			h.uncompressed = !r.bool()
		}
	}
}

func (h *pageHeader) append(dst []byte) []byte {
	w := &thriftWriter{data: dst}
	w.object(0, func() {
		w.int32(1, int(h.kind))
		w.int32(2, h.size)
		w.int32(3, h.stored)
		w.int32(4, int(h.checksum))
		switch h.kind {
		case format.DictionaryPage:
			w.object(7, func() {
				w.int32(1, h.slots)
				w.int32(2, int(h.encoding))
			})
		case format.DataPage:
			w.object(5, func() {
				for i, v := range [...]int{h.slots, int(h.encoding), int(h.defEncoding), int(h.repEncoding)} {
					w.int32(i+1, v)
				}
			})
		default:
			w.object(8, func() {
				for i, v := range [...]int{h.slots, h.nulls, h.rows, int(h.encoding), h.defBytes, h.repBytes} {
					w.int32(i+1, v)
				}
				w.bool(7, !h.uncompressed)
			})
		}
	})
	return w.data
}

// nextHeader consumes the header of a page, and checks that the body is there.
func (in *input) nextHeader() (pageHeader, error) {
	for want := 1; ; {
		window, err := in.peek(want)
		if err != nil {
			return pageHeader{}, err
		}
		h, r := pageHeader{kind: unset}, newThriftReader(window)
		h.parse(r)
		if errors.Is(r.err, errShortMetadata) && int64(len(window)) < min(in.left, maxPageHeader) {
			want = int(min(int64(2*len(window)+64), in.left))
			continue
		}
		if errors.Is(r.err, errShortMetadata) && int64(len(window)) < in.left {
			return h, fault.Corrupt.Errorf("the header of a page is damaged, or over the limit of %d MiB for its statistics", maxPageHeader>>20)
		}
		if r.err == nil {
			_, r.err = in.next(len(window) - len(r.data))
		}
		if r.err != nil || h.kind < format.DataPage || h.kind > format.DataPageV2 || min(h.size, h.stored, h.slots, h.defBytes, h.repBytes) < 0 ||
			int64(h.stored) > in.left || h.defBytes+h.repBytes > min(h.size, h.stored) {
			return h, damaged("the header of a page is malformed")
		}
		return h, nil
	}
}

// checkEncoding catches the one change to a header that would not show in any count or length.
func (c *chunk) checkEncoding(h *pageHeader) error {
	if c.exact && c.encodings>>uint32(h.encoding)&1 == 0 {
		return damaged("a page has an encoding that the footer does not list")
	}
	return nil
}

// checkedBody returns the stored body of a page, without consuming it.
func (in *input) checkedBody(h *pageHeader) ([]byte, error) {
	if h.stored > MaxPageMemory {
		return nil, errPageMemory
	}
	body, err := in.peek(h.stored)
	if err != nil {
		return nil, err
	}
	if h.hasChecksum && crc32.ChecksumIEEE(body[:h.stored]) != h.checksum {
		return nil, damaged("a page does not match its checksum")
	}
	return body[:h.stored], nil
}

var errPageMemory = fault.OverLimit.Errorf("its pages need more than the limit of %d MiB at once; write it with smaller pages", MaxPageMemory>>20)

// streamStep is how much of a large page is decompressed at a time. A merge pushes zstd's history out of the cache
// between steps, so it pays to take about a whole history's worth.
func streamStep(codec format.CompressionCodec) int {
	if codec == format.Zstd {
		return 2<<20 - 64<<10
	}
	return 128 << 10
}

// pageBody is the decompressed bytes of a page: all of them, or a window that slides over a large one.
type pageBody struct {
	window []byte // not yet consumed
	buffer []byte
	memory claim

	stream  io.Reader // nil unless the window slides
	stored  io.LimitedReader
	in      *input
	place   extent // of the stored bytes
	size    int
	step    int
	pending int // bytes that the stream has yet to give
}

// open starts on the next stored bytes of in, which decompress to size.
func (b *pageBody) open(in *input, codec format.CompressionCodec, stored, size, slideAbove int) error {
	if err := checkExpansion(codec, stored, size); err != nil {
		return err
	}
	start, err := in.peek(min(stored, 32))
	if err != nil {
		return err
	}
	if cost := streamCost(codec, start); size > slideAbove && cost > 0 {
		if err := b.memory.add(cost + len(start)); err != nil {
			return err
		}
		b.in, b.stored, b.pending, b.step = in, io.LimitedReader{R: in, N: int64(stored)}, size, streamStep(codec)
		b.place, b.size = extent{in.offset(), int64(stored)}, size
		if b.stream, err = openStream(codec, &b.stored); err != nil {
			return b.streamError(err)
		}
		return nil
	}
	if err := b.memory.add(max(size, stored)); err != nil {
		return err
	}
	src, err := in.next(stored)
	if err != nil || size == 0 {
		return err
	}
	if codec == format.Uncompressed {
		b.window = src
		return nil
	}
	b.buffer = take[byte](size + decodeSlack)
	b.window = b.buffer[:size]
	defer in.trim()
	return decompress(codec, b.window, src)
}

func (b *pageBody) streamError(err error) error {
	if b.in.err != nil {
		return b.in.err
	}
	return damaged("a page cannot be decompressed: %v", err)
}

// left is how many bytes are not yet consumed.
func (b *pageBody) left() int { return len(b.window) + b.pending }

// need makes the window at least n bytes long.
func (b *pageBody) need(n int) error {
	if n > b.left() {
		return errShortPage
	}
	// The buffer grows only as fast as real bytes arrive.
	for len(b.window) < n {
		have := len(b.window)
		size := min(max(min(n, 2*have), have+b.step), b.left())
		if size > cap(b.buffer) {
			larger := take[byte](size)
			if err := b.memory.add(cap(larger) - cap(b.buffer)); err != nil {
				return err
			}
			copy(larger, b.window)
			release(b.buffer)
			b.buffer = larger
		} else {
			copy(b.buffer[:have], b.window)
		}
		b.window = b.buffer[:size]
		if _, err := io.ReadFull(b.stream, b.window[have:]); errors.Is(err, errFarCopy) {
			return b.unslide(have)
		} else if err != nil {
			return b.streamError(err)
		}
		b.pending -= size - have
	}
	return nil
}

// unslide reads a Snappy page again and holds all of it, because its writer kept a longer history than a stream does.
// The window was have bytes long.
func (b *pageBody) unslide(have int) error {
	if err := b.memory.add(b.size); err != nil {
		return err
	}
	if _, err := io.Copy(io.Discard, &b.stored); err != nil {
		return b.streamError(err)
	}
	src, err := b.in.fetcher.file.read(b.in.fetcher.ctx, b.place)
	if err != nil {
		return err
	}
	release(b.buffer)
	b.buffer = take[byte](b.size + decodeSlack)
	b.window, b.pending = b.buffer[b.size-b.pending-have:b.size], 0
	closeStream(b.stream)
	b.stream = nil
	return decompress(format.Snappy, b.buffer[:b.size], src)
}

// next consumes n bytes, which are valid until the window slides.
func (b *pageBody) next(n int) ([]byte, error) {
	if err := b.need(n); err != nil {
		return nil, err
	}
	p := b.window[:n]
	b.window = b.window[n:]
	return p, nil
}

// appendTo consumes n bytes into a buffer from the pool.
func (b *pageBody) appendTo(dst *[]byte, n int) error {
	if n > b.left() {
		return errShortPage
	}
	for n > 0 {
		if err := b.need(1); err != nil {
			return err
		}
		used := copy(extend(dst, min(n, len(b.window))), b.window)
		b.window, n = b.window[used:], n-used
	}
	return nil
}

// finish consumes what is left of a page that slides, so that the next header is in place.
func (b *pageBody) finish() (err error) {
	for err == nil && b.pending > 0 {
		b.window = nil
		err = b.need(1)
	}
	if err == nil && b.stream != nil {
		if err = finishStream(b.stream); err == nil {
			_, err = io.Copy(io.Discard, &b.stored)
		}
		if err != nil {
			err = b.streamError(err)
		}
	}
	b.close()
	return err
}

func (b *pageBody) close() {
	closeStream(b.stream)
	release(b.buffer)
	b.memory.drop()
	*b = pageBody{memory: b.memory}
}

// keep consumes n bytes into memory that outlasts the window, though not the page.
func (b *pageBody) keep(n int) ([]byte, error) {
	p, err := b.next(n)
	if err != nil || b.stream == nil {
		return p, err
	}
	return bytes.Clone(p), b.memory.add(n)
}
