package rowformat

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/sinter-io/sinter/internal/fault"
)

const (
	arrowFileMagic = "ARROW1\x00\x00"
	continuation   = 0xffffffff // comes before the length of a message, but for the oldest writers
)

// arrowMessage is a message whose metadata has been checked.
type arrowMessage struct {
	meta, body []byte
	kind       byte
	bodyLength int64
	rows       int64
	dictionary int64 // its id
	delta      bool
}

func newArrowMessage(meta []byte) (*arrowMessage, error) {
	m := &arrowMessage{meta: meta}
	return m, guarded(func() error {
		new(metadataCheck).message(m)
		return nil
	})
}

func (m *arrowMessage) appendTo(dst []byte) []byte {
	dst = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(dst, continuation), uint32(len(m.meta)))
	return append(append(dst, m.meta...), m.body...)
}

// readArrowMessage returns io.EOF at the end of a stream.
func readArrowMessage(r io.Reader, held *arrowMemory) (*arrowMessage, error) {
	var word [4]byte
	_, err := io.ReadFull(r, word[:])
	if err == nil && binary.LittleEndian.Uint32(word[:]) == continuation {
		if _, err = io.ReadFull(r, word[:]); errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
	}
	length := int64(binary.LittleEndian.Uint32(word[:]))
	switch {
	case err != nil:
		return nil, cutShort(err)
	case length == 0:
		return nil, io.EOF
	case length > MaxArrowMetadata:
		return nil, fault.Invalid.Errorf("this is not Arrow data, or its metadata is over the limit of %d MiB", MaxArrowMetadata>>20)
	}
	if err := held.room.Take(length); err != nil {
		return nil, err
	}
	meta, err := readClaimed(r, length)
	if err != nil {
		return nil, err
	}
	m, err := newArrowMessage(meta)
	if err != nil {
		return nil, err
	}
	if m.bodyLength < 0 || m.bodyLength > MaxArrowBatch {
		return nil, errArrowBatch
	}
	if err := held.expect(m); err != nil {
		return nil, err
	}
	m.body, err = readClaimed(r, m.bodyLength)
	return m, err
}

var errArrowBatch = fault.OverLimit.Errorf("an Arrow record batch is over the limit of %d MiB, or claims more than its bytes "+
	"can hold; write smaller ones", MaxArrowBatch>>20)

func cutShort(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return damaged(err)
	}
	return err
}

// readClaimed allocates as the bytes arrive, since the length is only a claim.
func readClaimed(r io.Reader, length int64) (data []byte, _ error) {
	for have := int64(0); have < length; have = int64(len(data)) {
		step := int(min(length-have, max(3*have, 1<<20)))
		data = slices.Grow(data, step)[:len(data)+step]
		if _, err := io.ReadFull(r, data[have:]); errors.Is(err, io.EOF) {
			return nil, damaged(io.ErrUnexpectedEOF)
		} else if err != nil {
			return nil, cutShort(err)
		}
	}
	return slices.Clip(data), nil
}

// streamMessages returns a function that gives each message of a stream, and then io.EOF.
func streamMessages(source io.Reader, held *arrowMemory) func() (*arrowMessage, error) {
	r := bufio.NewReaderSize(source, 64<<10)
	return func() (*arrowMessage, error) {
		m, err := readArrowMessage(r, held)
		if errors.Is(err, io.EOF) {
			if _, err = r.Peek(1); err == nil {
				err = fault.Invalid.Errorf("there is more data after the end of the Arrow stream; send each stream by itself")
			}
		}
		return m, err
	}
}

// fileMessages gives the messages of a file as its footer lists them. Not every writer puts a well-formed stream before
// the footer.
func fileMessages(ctx context.Context, in Input, held *arrowMemory) (func() (*arrowMessage, error), error) {
	var tail [10]byte
	if err := in.readAt(ctx, tail[:], max(in.Size-int64(len(tail)), 0)); err != nil {
		return nil, cutShort(err)
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	start := in.Size - int64(len(tail)) - length
	if string(tail[4:]) != arrowFileMagic[:6] || start < 0 || length > MaxArrowMetadata {
		return nil, damaged(errors.New("the file has no footer"))
	}
	meta := append([]byte(schemaMessagePrefix), make([]byte, length)...)
	if err := in.readAt(ctx, meta[len(schemaMessagePrefix):], start); err != nil {
		return nil, err
	}
	var blocks [][2]int64
	err := guarded(func() error {
		footer, total := rootTable(meta[len(schemaMessagePrefix):]), int64(0)
		binary.LittleEndian.PutUint32(meta[len(meta)-int(length)-4:], uint32(footer.table(1).Pos)+4)
		for _, field := range []int{2, 3} { // dictionaries, then record batches
			first, count := footer.vector(field, 24)
			for i := range count {
				at := first + flatbuffers.UOffsetT(24*i)
				offset, size := footer.GetInt64(at), int64(footer.GetUint32(at+8))+footer.GetInt64(at+16)
				if total += size; offset < 0 || size <= 0 || size > start || offset > start-size || total > start {
					return damaged(errors.New("the footer lists more than the file holds"))
				}
				blocks = append(blocks, [2]int64{offset, offset + size})
			}
		}
		return nil
	})
	next := -1
	return func() (*arrowMessage, error) {
		if next++; next == 0 {
			return newArrowMessage(meta)
		}
		if next > len(blocks) {
			return nil, io.EOF
		}
		block := in
		block.Size = blocks[next-1][1]
		m, err := readArrowMessage(&sizedReader{ctx: ctx, in: block, offset: blocks[next-1][0]}, held)
		if errors.Is(err, io.EOF) {
			err = damaged(errors.New("the footer lists a message that is not there"))
		}
		return m, err
	}, err
}

// schemaMessagePrefix makes a message of the schema in a footer that follows it.
const schemaMessagePrefix = "\x14\x00\x00\x00\x00\x00\x00\x00" + // the table is at 20
	"\x0a\x00\x0c\x00\x04\x00\x06\x00\x08\x00\x00\x00" + // where it has its version, kind and header
	"\x0c\x00\x00\x00\x04\x00\x01\x00" + // the way back to that; version 5; a schema
	"\x00\x00\x00\x00" // the way to the schema

// checkedMessages is what arrow-go reads from.
type checkedMessages struct {
	next func() (*arrowMessage, error)
	err  error // as it was before arrow-go wrapped it
}

func (c *checkedMessages) Retain()  {}
func (c *checkedMessages) Release() {}

func (c *checkedMessages) Message() (*ipc.Message, error) {
	m, err := c.next()
	if err != nil {
		if !errors.Is(err, io.EOF) {
			c.err = err
		}
		return nil, err
	}
	return ipc.NewMessage(memory.NewBufferBytes(m.meta), memory.NewBufferBytes(m.body)), nil
}

// boundedAllocator holds what arrow-go decompresses, and the dictionaries that it joins.
type boundedAllocator struct {
	room   int64
	source *checkedMessages
	held   *arrowMemory
}

func (a *boundedAllocator) Allocate(size int) []byte {
	if a.room -= int64(size); size < 0 || a.room < 0 {
		a.source.err = errArrowBatch
		panic(errArrowBatch)
	}
	if err := a.held.allocate(size); err != nil {
		a.source.err = err
		panic(err)
	}
	return make([]byte, size)
}

func (a *boundedAllocator) Reallocate(size int, b []byte) []byte {
	a.Free(b)
	grown := a.Allocate(size)
	copy(grown, b)
	return grown
}

func (a *boundedAllocator) Free(b []byte) {
	a.room += int64(len(b))
	a.held.buffers -= int64(len(b))
}
