package object

import (
	"context"
	"math"

	"github.com/sinter-io/sinter/internal/schema"
)

// pageEntry is what the page index holds for one data page.
type pageEntry struct {
	extent
	firstRow int64
	stats    statistics
	allNull  bool
}

var errBadIndex = damaged("its page index is malformed")

// readIndexes reads parts of the page index, in one request if they lie close together. An empty extent gives nil.
func (f *File) readIndexes(ctx context.Context, extents []extent) ([][]byte, error) {
	from, to, total := int64(math.MaxInt64), int64(0), int64(0)
	for _, e := range extents {
		if e.size > 0 {
			from, to, total = min(from, e.offset), max(to, e.end()), total+e.size
		}
	}
	if total > MaxFooterBytes {
		return nil, errBadIndex
	}
	var all []byte
	var err error
	if total > 0 && to-from <= total+64<<10 {
		all, err = f.read(ctx, extent{from, to - from})
	}
	parts := make([][]byte, len(extents))
	for i, e := range extents {
		switch {
		case err != nil || e.size == 0:
		case all != nil:
			parts[i] = all[e.offset-from:][:e.size]
		default:
			parts[i], err = f.read(ctx, e)
		}
	}
	return parts, err
}

// parseOffsetIndex returns the data pages of a chunk, or nil if there is no index.
func parseOffsetIndex(data []byte, c *chunk, rows int64) ([]pageEntry, error) {
	if data == nil {
		return nil, nil
	}
	var pages []pageEntry
	r, end, row := newThriftReader(data), c.offset, int64(-1)
	for id := range r.fields() {
		if id != 1 {
			continue
		}
		for range r.items() {
			p := pageEntry{stats: statistics{nulls: -1}}
			for id := range r.fields() {
				switch id {
				case 1:
					p.offset = r.int()
				case 2:
					p.size = r.int()
				case 3:
					p.firstRow = r.int()
				}
			}
			if p.offset < end || p.size == 0 || !p.within(c.end()) || p.firstRow <= row || p.firstRow >= rows {
				r.fail(errBadIndex)
			}
			pages, end, row = append(pages, p), p.end(), p.firstRow
		}
	}
	if r.err != nil || len(pages) == 0 || pages[0].firstRow != 0 {
		return nil, errBadIndex
	}
	return pages, nil
}

// parseColumnIndex adds statistics to the pages.
func parseColumnIndex(data []byte, pages []pageEntry) error {
	r := newThriftReader(data)
	for id := range r.fields() {
		if id > 5 || id == 4 {
			continue
		}
		n := 0
		for i := range r.items() {
			if n++; i >= len(pages) {
				continue
			}
			switch p := &pages[i]; id {
			case 1:
				p.allNull = r.bool()
			case 2:
				p.stats.min = r.bytes()
			case 3:
				p.stats.max = r.bytes()
			case 5:
				p.stats.nulls = r.int()
			}
		}
		if n != len(pages) {
			return errBadIndex
		}
	}
	return r.err
}

func marshalOffsetIndex(pages []pageEntry) []byte {
	w := &thriftWriter{}
	w.object(0, func() {
		w.objects(1, len(pages), func(i int) {
			w.int64(1, pages[i].offset)
			w.int32(2, int(pages[i].size))
			w.int64(3, pages[i].firstRow)
		})
	})
	return w.data
}

// marshalColumnIndex returns nil if some page has values but no bounds, which an index cannot express.
func marshalColumnIndex(pages []pageEntry, order schema.Order) []byte {
	const unordered, ascending, descending = 0, 1, 2
	rises, falls := true, true
	var last *statistics
	for i := range pages {
		s := &pages[i].stats
		if s.nulls < 0 || !pages[i].allNull && (s.min == nil || s.max == nil) {
			return nil
		}
		if pages[i].allNull {
			continue
		}
		if last != nil {
			low, high := order.Compare(last.min, s.min), order.Compare(last.max, s.max)
			rises, falls = rises && low <= 0 && high <= 0, falls && low >= 0 && high >= 0
		}
		last = s
	}
	w := &thriftWriter{}
	w.object(0, func() {
		w.list(1, thriftTrue, len(pages), func(i int) { w.bool(0, pages[i].allNull) })
		w.list(2, thriftBinary, len(pages), func(i int) { w.bytes(0, pages[i].stats.min) })
		w.list(3, thriftBinary, len(pages), func(i int) { w.bytes(0, pages[i].stats.max) })
		switch {
		case rises:
			w.int32(4, ascending)
		case falls:
			w.int32(4, descending)
		default:
			w.int32(4, unordered)
		}
		w.list(5, thriftI64, len(pages), func(i int) { w.int64(0, pages[i].stats.nulls) })
	})
	return w.data
}
