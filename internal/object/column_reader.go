package object

import (
	"bytes"

	"github.com/parquet-go/parquet-go/format"
)

const (
	// levelStep is how many slots of a page are decoded at a time.
	levelStep = 2048
	// oldDictionary is PLAIN_DICTIONARY, which many writers still use for a dictionary and for the indexes into it.
	oldDictionary format.Encoding = 2
)

// columnReader decodes one chunk, as it is stored.
type columnReader struct {
	chunk      *chunk
	leaf       *storedLeaf
	codec      format.CompressionCodec
	in         *input
	slideAbove int
	chunkLeft  int64 // slots in pages that are not yet begun, or -1 to go on until the input ends
	dictionary *dictionary
	memory     claim // of the dictionary

	body               pageBody
	encoding           format.Encoding
	started            bool // the decoder of values has been set up for this page
	pageLeft           int  // slots whose levels are not yet decoded
	defLevels          hybridDecoder
	repLevels          hybridDecoder
	values             valueDecoder
	indexes            hybridDecoder
	ahead              int // slots whose levels are decoded, and not yet their values
	def, rep           []uint8
	aheadIndexes       []uint32 // decoded, and not yet used
	levelRoom, indexed []byte   // the memory of the three above

	held  Column  // slots that have been read and not yet taken
	taken lengths // the last time
}

func newColumnReader(leaf *storedLeaf, c *chunk, in *input, memory *allowance, slideAbove int) *columnReader {
	r := &columnReader{leaf: leaf, chunk: c, codec: c.codec, in: in, chunkLeft: c.slots, slideAbove: slideAbove}
	r.memory.from, r.body.memory.from = memory, memory
	r.values = valueDecoder{body: &r.body, physical: leaf.physical, width: leaf.width}
	r.held.Vector = newVector(leaf.width, leaf.MaxDef, leaf.MaxRep)
	return r
}

func (r *columnReader) close() {
	r.body.close()
	r.memory.drop()
	r.in.close()
	r.held.release()
	r.dictionary.release()
	release(r.levelRoom)
	release(r.indexed)
}

// exhausted reports whether every slot has been read.
func (r *columnReader) exhausted() bool {
	return r.ahead == 0 && r.pageLeft == 0 && (r.chunkLeft == 0 || r.chunkLeft < 0 && r.in.left == 0)
}

// fill reads until it holds want whole rows, or at least one and room bytes. It returns how many of the rows it holds.
func (r *columnReader) fill(want, room int) (int, error) {
	c, nested := &r.held, r.leaf.MaxRep > 0
	r.taken.expect(&c.Vector)
	begun := c.slots()
	if nested {
		begun = countLevel(c.Rep, 0)
	}
	for {
		rows, size := begun, c.size()
		if nested && !r.exhausted() {
			rows-- // the last may go on
		}
		switch {
		case rows >= want || rows > 0 && size >= room:
			return min(rows, want), nil
		case r.exhausted():
			return 0, errShortChunk
		case size > max(room, r.memory.from.room.RowLimit()):
			return 0, r.memory.from.room.RowTooLarge()
		}
		// Past the room, a long row is finished in steps that grow with it.
		before, slots := len(c.Rep), want-begun
		if nested {
			slots = max(slots+1, before/4)
		}
		n, err := r.readSlots(slots, max(room-size, size/4, 1))
		if err != nil {
			return 0, err
		}
		if nested {
			if before == 0 && n > 0 && c.Rep[0] != 0 {
				return 0, errBadLevel
			}
			n = countLevel(c.Rep[before:], 0)
		}
		begun += n
	}
}

// takeRows hands over the first rows that it holds.
func (r *columnReader) takeRows(rows int) Column {
	c, slot := r.held, rows
	if c.MaxRep > 0 {
		for slot = 0; slot < len(c.Rep) && (rows > 0 || c.Rep[slot] > 0); slot++ {
			if c.Rep[slot] == 0 {
				rows--
			}
		}
	}
	if slot < c.slots() {
		r.held = c.split(slot)
	} else {
		r.held = Column{Vector: newVector(c.Width, c.MaxDef, c.MaxRep)}
	}
	r.taken = lengthsOf(&c.Vector)
	return c
}

// readSlots adds up to n slots to those held, and returns how many. That is 0 only when a page had none.
func (r *columnReader) readSlots(n, room int) (int, error) {
	if r.ahead == 0 {
		if err := r.readLevels(); err != nil || r.ahead == 0 {
			return 0, err
		}
	}
	c := &r.held
	if n = min(n, r.ahead); c.Width > 0 {
		n = min(n, room/c.Width+1)
	}
	values := n
	if c.MaxDef > 0 {
		values = countLevel(r.def[:n], c.MaxDef)
	}
	got, err := r.readValues(values, room)
	if err != nil {
		return 0, err
	}
	if got < values {
		n = slotsFor(r.def, c.MaxDef, got)
	}
	if c.MaxDef > 0 {
		if got < n {
			c.spread(r.def[:n], got)
		}
		r.def = r.def[copy(extend(&c.Def, n), r.def):]
	}
	if c.MaxRep > 0 {
		r.rep = r.rep[copy(extend(&c.Rep, n), r.rep):]
	}
	if r.ahead -= n; r.ahead == 0 && r.pageLeft == 0 {
		return n, r.body.finish()
	}
	return n, nil
}

// slotsFor returns how many slots it takes to hold so many values.
func slotsFor(def []uint8, maxDef uint8, values int) (slots int) {
	if maxDef == 0 {
		return values
	}
	for ; values > 0; slots++ {
		if def[slots] == maxDef {
			values--
		}
	}
	return slots
}

func (r *columnReader) readLevels() error {
	if r.pageLeft == 0 {
		if err := r.nextPage(); err != nil {
			return err
		}
	}
	n := min(r.pageLeft, levelStep)
	r.ahead, r.pageLeft = n, r.pageLeft-n
	if r.leaf.MaxDef == 0 {
		return nil
	}
	r.levelRoom = reserve(r.levelRoom, 2*n)
	r.def, r.rep = r.levelRoom[:n], r.levelRoom[n:2*n]
	if r.leaf.MaxRep > 0 {
		if err := r.repLevels.readLevels(r.rep, r.leaf.MaxRep); err != nil {
			return err
		}
	}
	return r.defLevels.readLevels(r.def, r.leaf.MaxDef)
}

// readValues appends up to n values, without their levels, and returns how many.
func (r *columnReader) readValues(n, room int) (int, error) {
	if n == 0 {
		return 0, nil
	}
	// A page of nulls may have nothing after its levels, so this waits for the first value.
	starting := !r.started
	r.started = true
	if r.encoding == format.RLEDictionary || r.encoding == oldDictionary {
		if starting {
			data, err := r.body.next(r.body.left())
			if err != nil {
				return 0, err
			}
			if len(data) == 0 || data[0] > 32 || r.dictionary == nil {
				return 0, damaged("a page lacks its dictionary or its indexes")
			}
			r.indexes = hybridDecoder{data: data[1:], width: int(data[0])}
		}
		return r.readIndexes(n, room)
	}
	if starting {
		if err := r.values.start(r.encoding); err != nil {
			return 0, err
		}
	}
	return r.values.read(r.held.Flat(), n, room)
}

func (r *columnReader) readIndexes(n, room int) (int, error) {
	d, c := r.dictionary, &r.held
	if len(r.aheadIndexes) == 0 {
		r.indexed = reserve(r.indexed, 4*n)
		r.aheadIndexes = view[uint32](r.indexed[:4*n])
		if err := r.indexes.read(r.aheadIndexes); err != nil {
			return 0, err
		}
		greatest := uint32(0)
		for _, index := range r.aheadIndexes {
			greatest = max(greatest, index)
		}
		if int(greatest) >= d.Len()-1 {
			return 0, damaged("a page points past the end of its dictionary")
		}
	}
	n, size := min(n, len(r.aheadIndexes)), 0
	if c.Width == 0 {
		n, size = fitting(d.Offsets, r.aheadIndexes[:n], room)
	}
	if c.Width == 0 && c.MaxRep == 0 && c.Len() == 0 {
		if c.expanded += size; c.dictionary == nil {
			c.dictionary = d.retain()
		}
		copy(extend(&c.indexes, n), r.aheadIndexes)
	} else {
		d.appendValues(&c.Vector, r.aheadIndexes[:n])
	}
	r.aheadIndexes = r.aheadIndexes[n:]
	return n, nil
}

// nextPage starts on the next page, which may turn out to have no slots.
func (r *columnReader) nextPage() error {
	h, err := r.in.nextHeader()
	if err == nil {
		err = r.chunk.checkEncoding(&h)
	}
	if err != nil {
		return err
	}
	// A page that is checked or passed over is held as it is stored, even if it could be streamed.
	if r.memory.from.room.Hold != nil && (h.hasChecksum || h.kind == format.IndexPage || h.slots == 0) {
		if err := r.body.memory.add(h.stored); err != nil {
			return err
		}
	}
	if h.hasChecksum {
		if _, err := r.in.checkedBody(&h); err != nil {
			return err
		}
	}
	switch {
	case h.kind == format.DictionaryPage:
		return r.readDictionary(&h)
	case !h.holdsData() || h.slots == 0:
		_, err := r.in.next(h.stored)
		return err
	case r.chunkLeft >= 0:
		if r.chunkLeft -= int64(h.slots); r.chunkLeft < 0 {
			return damaged("a column has more values than the footer says")
		}
	}
	r.encoding, r.started, r.pageLeft = h.encoding, false, h.slots
	r.repLevels, r.defLevels = hybridDecoder{width: levelWidth(r.leaf.MaxRep)}, hybridDecoder{width: levelWidth(r.leaf.MaxDef)}
	if h.kind == format.DataPageV2 {
		return r.openVersion2(&h)
	}
	if err := r.body.open(r.in, r.codec, h.stored, h.size, r.slideAbove); err != nil {
		return err
	}
	if err := r.openLevels(&r.repLevels, h.repEncoding); err != nil {
		return err
	}
	return r.openLevels(&r.defLevels, h.defEncoding)
}

func (r *columnReader) openLevels(d *hybridDecoder, encoding format.Encoding) (err error) {
	switch {
	case d.width == 0:
	case encoding == format.RLE:
		d.data, err = r.body.keepPrefixed()
	case encoding == format.BitPacked:
		if d.data, err = r.body.next((r.pageLeft*d.width + 7) / 8); err == nil {
			d.data = fromBitPacked(nil, d.data, r.pageLeft, d.width)
		}
	default:
		err = errBadLevel
	}
	return err
}

// openVersion2 starts on a page whose levels come before the part that is compressed.
func (r *columnReader) openVersion2(h *pageHeader) error {
	size, codec := h.repBytes+h.defBytes, r.codec
	if err := r.body.memory.add(size); err != nil {
		return err
	}
	levels, err := r.in.next(size)
	if err != nil {
		return err
	}
	levels = bytes.Clone(levels)
	r.repLevels.data, r.defLevels.data = levels[:h.repBytes], levels[h.repBytes:]
	// Arrow before 3.0 marked every page so, compressed or not.
	if h.uncompressed && h.stored == h.size {
		codec = format.Uncompressed
	}
	return r.body.open(r.in, codec, h.stored-size, h.size-size, r.slideAbove)
}

func (r *columnReader) readDictionary(h *pageHeader) error {
	leastBits := 8 * r.leaf.width
	switch r.leaf.physical {
	case format.Boolean:
		leastBits = 1
	case format.ByteArray:
		leastBits = 32
	}
	if r.dictionary != nil || h.encoding != format.Plain && h.encoding != oldDictionary || h.slots*leastBits > 8*h.size {
		return damaged("a dictionary page is malformed or out of place")
	}
	if err := r.memory.add(max(h.size, h.slots)); err != nil {
		return err
	}
	if err := r.body.open(r.in, r.codec, h.stored, h.size, r.slideAbove); err != nil {
		return err
	}
	if err := r.values.start(format.Plain); err != nil {
		return err
	}
	d := &dictionary{Vector: newVector(r.leaf.width, 0, 0)}
	d.Data = take[byte](min(h.size, len(r.body.window)) + d.Width)[:0]
	for d.Len() < h.slots {
		if _, err := r.values.read(&d.Vector, min(h.slots-d.Len(), 1<<16), h.size+1); err != nil {
			return err
		}
	}
	if clear(extend(&d.Data, d.Width)); d.Width == 0 {
		extend(&d.Offsets, 1)[0] = uint32(len(d.Data))
	}
	r.dictionary = d.retain()
	return r.body.finish()
}
