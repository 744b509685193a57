package object

import (
	"encoding/binary"
	"iter"
)

// Parquet's metadata is in Thrift's compact protocol. The decoder of parquet-go recurses without a bound on unknown
// fields and cannot tell an absent count from zero, so the little that is needed is done here.
const (
	thriftTrue = 1 + iota
	thriftFalse
	thriftByte
	thriftI16
	thriftI32
	thriftI64
	thriftDouble
	thriftBinary
	thriftList
	thriftSet
	thriftMap
	thriftStruct
	thriftUUID

	maxThriftDepth = 32
)

var (
	errShortMetadata = damaged("its metadata ends early")
	errBadMetadata   = damaged("its metadata cannot be parsed")
)

// thriftReader stands before one value. A value that is not read, or is read as the wrong type, is skipped. After an
// error every read gives zero and every loop ends.
type thriftReader struct {
	data  []byte
	kind  byte // of the value ahead, or 0 once it is read
	depth int
	err   error
}

func newThriftReader(data []byte) *thriftReader { return &thriftReader{data: data, kind: thriftStruct} }

func (r *thriftReader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.data, r.kind = nil, 0
}

func (r *thriftReader) next(n uint64) []byte {
	if n > uint64(len(r.data)) {
		r.fail(errShortMetadata)
		return nil
	}
	p := r.data[:n:n]
	r.data = r.data[n:]
	return p
}

func (r *thriftReader) byte() byte {
	if p := r.next(1); p != nil {
		return p[0]
	}
	return 0
}

func (r *thriftReader) uvarint() uint64 {
	v, n := binary.Uvarint(r.data)
	switch {
	case n == 0:
		r.fail(errShortMetadata)
	case n < 0:
		r.fail(errBadMetadata)
	default:
		r.data = r.data[n:]
	}
	return v
}

func unzigzag(v uint64) int64 { return int64(v>>1) ^ -int64(v&1) }

func (r *thriftReader) int() int64 {
	switch r.kind {
	case thriftByte:
		r.kind = 0
		return int64(int8(r.byte()))
	case thriftI16, thriftI32, thriftI64:
		r.kind = 0
		return unzigzag(r.uvarint())
	}
	return 0
}

func (r *thriftReader) int32() int { return int(int32(r.int())) }

func (r *thriftReader) bool() bool { return r.kind == thriftTrue }

// bytes returns a part of the input, which is not nil even if it is empty.
func (r *thriftReader) bytes() []byte {
	if r.kind != thriftBinary {
		return nil
	}
	r.kind = 0
	return r.next(r.uvarint())
}

func (r *thriftReader) enter() {
	if r.depth++; r.depth > maxThriftDepth {
		r.fail(errBadMetadata)
	}
}

func (r *thriftReader) leave() { r.depth, r.kind = r.depth-1, 0 }

// fields yields the id of each field of a struct.
func (r *thriftReader) fields() iter.Seq[int] {
	return func(yield func(int) bool) {
		if r.kind != thriftStruct {
			return
		}
		r.enter()
		defer r.leave()
		for id := 0; ; r.skip() {
			head := r.byte()
			if head&0xF == 0 {
				return
			}
			if id += int(head >> 4); head>>4 == 0 {
				id = int(int16(unzigzag(r.uvarint())))
			}
			if r.kind = head & 0xF; r.err != nil || !yield(id) {
				return
			}
		}
	}
}

// items yields the place of each item of a list.
func (r *thriftReader) items() iter.Seq[int] {
	return func(yield func(int) bool) {
		if r.kind != thriftList && r.kind != thriftSet {
			return
		}
		r.enter()
		defer r.leave()
		head := r.byte()
		n := uint64(head >> 4)
		if n == 0xF {
			n = r.uvarint()
		}
		for i := 0; uint64(i) < n; i++ {
			if r.startItem(head & 0xF); r.err != nil || !yield(i) {
				return
			}
			r.skip()
		}
	}
}

// startItem stands before an item of a list or map. Each takes at least a byte, which bounds the loops over them.
func (r *thriftReader) startItem(kind byte) {
	switch r.kind = kind; kind {
	case 0:
		r.fail(errBadMetadata)
	case thriftTrue, thriftFalse:
		if r.kind = thriftFalse; r.byte() == thriftTrue {
			r.kind = thriftTrue
		}
	}
}

func (r *thriftReader) skip() {
	switch r.kind {
	case 0, thriftTrue, thriftFalse:
	case thriftByte, thriftI16, thriftI32, thriftI64:
		r.int()
	case thriftDouble:
		r.next(8)
	case thriftUUID:
		r.next(16)
	case thriftBinary:
		r.bytes()
	case thriftList, thriftSet:
		r.items()(func(int) bool { return true })
	case thriftStruct:
		r.fields()(func(int) bool { return true })
	case thriftMap:
		r.enter()
		if n := r.uvarint(); n > 0 {
			for kinds := r.byte(); n > 0 && r.err == nil; n-- {
				r.startItem(kinds >> 4)
				r.skip()
				r.startItem(kinds & 0xF)
				r.skip()
			}
		}
		r.leave()
	default:
		r.fail(errBadMetadata)
	}
	r.kind = 0
}

// thriftWriter appends values. Fields have to come in the order of their ids, and id 0 stands for an item of a list.
type thriftWriter struct {
	data []byte
	last int
}

func (w *thriftWriter) head(id int, kind byte) {
	switch {
	case id == 0:
		return
	case id-w.last <= 15:
		w.data = append(w.data, byte(id-w.last)<<4|kind)
	default:
		w.data = binary.AppendVarint(append(w.data, kind), int64(id))
	}
	w.last = id
}

func (w *thriftWriter) int32(id, v int) {
	w.head(id, thriftI32)
	w.data = binary.AppendVarint(w.data, int64(int32(v)))
}

func (w *thriftWriter) int64(id int, v int64) {
	w.head(id, thriftI64)
	w.data = binary.AppendVarint(w.data, v)
}

func (w *thriftWriter) int8(id, v int) {
	w.head(id, thriftByte)
	w.data = append(w.data, byte(v))
}

func (w *thriftWriter) bool(id int, v bool) {
	kind := byte(thriftFalse)
	if v {
		kind = thriftTrue
	}
	if w.head(id, kind); id == 0 {
		w.data = append(w.data, kind)
	}
}

func (w *thriftWriter) bytes(id int, v []byte) {
	w.head(id, thriftBinary)
	w.data = append(binary.AppendUvarint(w.data, uint64(len(v))), v...)
}

func (w *thriftWriter) string(id int, v string) { w.bytes(id, []byte(v)) }

// object writes a struct, whose fields are written by body if there are any.
func (w *thriftWriter) object(id int, body func()) {
	w.head(id, thriftStruct)
	outer := w.last
	if w.last = 0; body != nil {
		body()
	}
	w.data, w.last = append(w.data, 0), outer
}

func (w *thriftWriter) list(id int, kind byte, n int, item func(i int)) {
	if w.head(id, thriftList); n < 0xF {
		w.data = append(w.data, byte(n)<<4|kind)
	} else {
		w.data = binary.AppendUvarint(append(w.data, 0xF0|kind), uint64(n))
	}
	for i := range n {
		item(i)
	}
}

func (w *thriftWriter) objects(id, n int, body func(i int)) {
	w.list(id, thriftStruct, n, func(i int) { w.object(0, func() { body(i) }) })
}
