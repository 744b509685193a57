package rowformat

import (
	"errors"
	"fmt"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Limits on Arrow input.
const (
	MaxArrowMetadata = 16 << 20 // bytes that describe a schema or a record batch
	MaxArrowBatch    = 1 << 30  // bytes of a record batch and its dictionaries, compressed or not
	MaxArrowLength   = 1 << 28  // entries of one array
)

// The kinds of message.
const (
	schemaMessage     = 1
	dictionaryMessage = 2
	batchMessage      = 3
)

// flatTable is a table of Arrow's metadata, whose fields are numbered as in its Message.fbs, Schema.fbs and File.fbs.
// Reading outside the bytes panics, which guarded turns into an error.
type flatTable struct{ flatbuffers.Table }

func rootTable(meta []byte) flatTable {
	return flatTable{flatbuffers.Table{Bytes: meta[:len(meta):len(meta)], Pos: flatbuffers.GetUOffsetT(meta)}}
}

func slotOf(field int) flatbuffers.VOffsetT { return flatbuffers.VOffsetT(4 + 2*field) }

func (t flatTable) offset(field int) flatbuffers.UOffsetT {
	return flatbuffers.UOffsetT(t.Offset(slotOf(field)))
}

func (t flatTable) at(place flatbuffers.UOffsetT) flatTable {
	return flatTable{flatbuffers.Table{Bytes: t.Bytes, Pos: t.Indirect(place)}}
}

func (t flatTable) table(field int) flatTable {
	if t.offset(field) == 0 {
		panic(errors.New("a part of the metadata is missing"))
	}
	return t.at(t.Pos + t.offset(field))
}

// vector returns the places of a vector's items, after checking that all are there.
func (t flatTable) vector(field, width int) (first flatbuffers.UOffsetT, count int) {
	o := t.offset(field)
	if o == 0 {
		return 0, 0
	}
	first, count = t.Vector(o), t.VectorLen(o)
	if count < 0 || int64(first)+int64(count)*int64(width) > int64(len(t.Bytes)) {
		panic(errors.New("a list is longer than the metadata that holds it"))
	}
	return first, count
}

// guarded runs code that panics at damaged input, as flatbuffers and arrow-go do.
func guarded(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			if err, _ = cause.(error); err == nil {
				err = fmt.Errorf("%v", cause)
			}
			err = damaged(err)
		}
	}()
	return work()
}

func damaged(err error) error {
	if _, classed := errors.AsType[fault.Class](err); classed || err == nil {
		return err
	}
	return fault.Invalid.Errorf("the Arrow data is damaged or cut short: %.300s", EscapeTerminal(err.Error()))
}

// metadataCheck goes over the counts by which arrow-go allocates without looking. Tables can be referred to many times,
// so it adds up what a copy of everything would take.
type metadataCheck struct{ size int }

func (c *metadataCheck) spend(size int) {
	if c.size += size; c.size > 4*MaxArrowMetadata {
		panic(fault.OverLimit.Errorf("the Arrow metadata takes more memory than the limit of %d MiB", 4*MaxArrowMetadata>>20))
	}
}

func (c *metadataCheck) bytes(t flatTable, field, width int) {
	_, count := t.vector(field, width)
	c.spend(count * width)
}

func (c *metadataCheck) each(t flatTable, field int, check func(flatTable)) {
	const sizeOfCopy = 256
	first, count := t.vector(field, 4)
	c.spend(count * sizeOfCopy)
	for i := range count {
		check(t.at(first + flatbuffers.UOffsetT(4*i)))
	}
}

func (c *metadataCheck) keyValue(t flatTable) {
	c.bytes(t, 0, 1)
	c.bytes(t, 1, 1)
}

func (c *metadataCheck) message(m *arrowMessage) {
	t := rootTable(m.meta)
	m.kind, m.bodyLength = t.GetByteSlot(slotOf(1), 0), t.GetInt64Slot(slotOf(3), 0)
	c.each(t, 4, c.keyValue)
	switch header := t.table(2); m.kind {
	case schemaMessage:
		c.each(header, 1, func(field flatTable) { c.field(field, 1) })
		c.each(header, 2, c.keyValue)
	case dictionaryMessage:
		m.dictionary, m.delta = header.GetInt64Slot(slotOf(0), 0), header.GetBoolSlot(slotOf(2), false)
		checkBatch(header.table(1), m)
	case batchMessage:
		checkBatch(header, m)
	default:
		panic(errors.New("a message is neither a schema, a dictionary nor a record batch"))
	}
}

func (c *metadataCheck) field(t flatTable, depth int) {
	const timestampType, unionType = 10, 14
	if depth > schema.MaxDepth {
		panic(fault.OverLimit.Errorf("types nest deeper than the limit of %d", schema.MaxDepth))
	}
	c.bytes(t, 0, 1)
	switch t.GetByteSlot(slotOf(2), 0) {
	case timestampType:
		c.bytes(t.table(3), 1, 1)
	case unionType:
		c.bytes(t.table(3), 1, 4)
	}
	c.each(t, 5, func(child flatTable) { c.field(child, depth+1) })
	c.each(t, 6, c.keyValue)
}

func checkBatch(t flatTable, m *arrowMessage) {
	number := func(first flatbuffers.UOffsetT, i int) int64 { return t.GetInt64(first + flatbuffers.UOffsetT(8*i)) }
	checkLength := func(n int64) {
		if n < 0 || n > MaxArrowLength {
			panic(fault.OverLimit.Errorf("an Arrow array has %d entries, and the limit is %d; write smaller record batches",
				uint64(n), MaxArrowLength))
		}
	}
	m.rows = t.GetInt64Slot(slotOf(0), 0)
	checkLength(m.rows)
	first, nodes := t.vector(1, 16)
	for i := range nodes {
		checkLength(number(first, 2*i))
	}
	first, buffers := t.vector(2, 16)
	for i := range buffers {
		if offset, length := number(first, 2*i), number(first, 2*i+1); offset < 0 || length < 0 || length > m.bodyLength-offset {
			panic(errors.New("a buffer lies outside its message"))
		}
	}
	first, views := t.vector(4, 8)
	for i := range views {
		if count := number(first, i); count < 0 || count > int64(buffers) {
			panic(errors.New("a view has more buffers than its message"))
		}
	}
}
