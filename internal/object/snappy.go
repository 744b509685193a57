package object

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"sync"
)

const (
	// snappyHistory is as far back as the reference encoder looks. The format allows more.
	snappyHistory = 64 << 10
	snappyStep    = 192 << 10
	// snappySlack is room for the longest copy that starts inside a step, in moves of 16 bytes.
	snappySlack = 96
)

var (
	errBadSnappy = errors.New("it is not valid Snappy")
	errFarCopy   = errors.New("it refers to bytes that are no longer held")

	snappyStreams = sync.Pool{New: func() any { return &snappyStream{src: bufio.NewReaderSize(nil, 32<<10)} }}
)

// snappyStream decompresses one Snappy block bit by bit, which the libraries do only for the framed format. It fails
// with errFarCopy on a valid block that needs a longer history.
type snappyStream struct {
	src       *bufio.Reader
	out       [snappyHistory + snappyStep + snappySlack]byte
	read, end int  // out[read:end] has not been given out
	left      int  // bytes not yet decompressed
	literal   int  // of those, the ones that src goes on with as they are
	slid      bool // out no longer starts where the block does
}

func openSnappy(src io.Reader) (*snappyStream, error) {
	s := snappyStreams.Get().(*snappyStream)
	s.src.Reset(src)
	size, err := binary.ReadUvarint(s.src)
	if err != nil || size >= 1<<31 {
		err = errBadSnappy
	}
	s.read, s.end, s.left, s.literal, s.slid = 0, 0, int(size), 0, false
	return s, err
}

func (s *snappyStream) close() {
	s.src.Reset(nil)
	snappyStreams.Put(s)
}

func (s *snappyStream) Read(p []byte) (int, error) {
	for s.read == s.end {
		if s.left == 0 {
			if _, err := s.src.Peek(1); err != nil {
				return 0, err
			}
			return 0, errBadSnappy
		}
		if err := s.refill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, s.out[s.read:s.end])
	s.read += n
	return n, nil
}

func (s *snappyStream) refill() (err error) {
	const full = snappyHistory + snappyStep
	if s.end >= full {
		s.end = copy(s.out[:], s.out[s.end-snappyHistory:s.end])
		s.read, s.slid = s.end, true
	}
	if s.literal > 0 {
		n, err := io.ReadFull(s.src, s.out[s.end:min(s.end+s.literal, full)])
		if err != nil {
			return errBadSnappy
		}
		s.end, s.literal = s.end+n, s.literal-n
	} else {
		const longestTag = 5
		if _, err := s.src.Peek(longestTag); err != nil && s.src.Buffered() == 0 {
			return errBadSnappy
		}
		src, _ := s.src.Peek(s.src.Buffered()) // what is buffered can be peeked at, and discarded
		var used int
		if used, err = s.decode(src, min(full, s.end+s.left)); err == nil && used == 0 {
			err = errBadSnappy
		}
		_, _ = s.src.Discard(used)
	}
	if s.left -= s.end - s.read; s.left < s.literal {
		return errBadSnappy
	}
	return err
}

// decode works through the whole tags of src until out is filled to limit, and returns the bytes that it used.
func (s *snappyStream) decode(src []byte, limit int) (used int, err error) {
	out, at := s.out[:], s.end
	for at < limit && used < len(src) {
		tag := int(src[used])
		size, back := tag>>2+1, 0
		switch rest := src[used+1:]; {
		case tag&3 == 0 && size <= 16 && len(rest) >= 16:
			*(*[16]byte)(out[at:]) = [16]byte(rest)
			at, used = at+size, used+1+size
			continue
		case tag&3 == 0 && len(rest) >= size-60:
			if extra := size - 60; extra > 0 {
				var length [4]byte
				copy(length[:], rest[:extra])
				size, rest, used = int(binary.LittleEndian.Uint32(length[:]))+1, rest[extra:], used+extra
			}
			n := copy(out[at:min(at+size, limit)], rest)
			if at, used = at+n, used+1+n; n < size {
				s.literal, limit = size-n, 0
			}
			continue
		case tag&3 == 1 && len(rest) >= 1:
			size, back, used = tag>>2&7+4, tag>>5<<8|int(rest[0]), used+2
		case tag&3 == 2 && len(rest) >= 2:
			back, used = int(binary.LittleEndian.Uint16(rest)), used+3
		case tag&3 == 3 && len(rest) >= 4:
			back, used = int(binary.LittleEndian.Uint32(rest)), used+5
		default:
			limit = 0
			continue
		}
		switch {
		case back > at && s.slid:
			return used, errFarCopy
		case back > at || back == 0:
			return used, errBadSnappy
		case back >= 16:
			for i := at; i < at+size; i += 16 {
				*(*[16]byte)(out[i:]) = [16]byte(out[i-back:])
			}
		default:
			for i := at; i < at+size; i++ {
				out[i] = out[i-back]
			}
		}
		at += size
	}
	s.end = at
	return used, nil
}
