package object

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"

	"github.com/sinter-io/sinter/internal/fault"
)

// Codec names the compression of pages. The empty codec is [Zstd].
type Codec string

// The codecs that are written. Brotli and Hadoop's LZ4 are read as well.
const (
	Zstd   Codec = "zstd"
	Snappy Codec = "snappy"
	Gzip   Codec = "gzip"
	LZ4    Codec = "lz4"
	None   Codec = "none"
)

var codecIDs = map[Codec]format.CompressionCodec{
	"": format.Zstd, Zstd: format.Zstd, Snappy: format.Snappy, Gzip: format.Gzip, LZ4: format.Lz4Raw, None: format.Uncompressed,
}

// ParseCodec checks the name of a codec.
func ParseCodec(name string) (Codec, error) {
	if name == "" {
		return Zstd, nil
	}
	if _, ok := codecIDs[Codec(name)]; !ok {
		return "", fault.Invalid.Errorf("%q is not a codec; use zstd, snappy, gzip, lz4 or none", name)
	}
	return Codec(name), nil
}

const (
	// A page above streamAbove is decompressed bit by bit if its codec allows that. Some writers put a whole chunk
	// in one page, and a merge has a page of each source open.
	streamAbove = 5 << 20
	// streamMemory is about what that takes with zstd at its usual levels.
	streamMemory = 5 << 20
	// decodeSlack lets the decoders copy in wide steps up to the end of a page.
	decodeSlack = 64
)

// The options are constant and valid, so the constructors cannot fail. With a concurrency of 1 they start no goroutine.
var (
	zstdEncoders = sync.Pool{New: func() any {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest),
			zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<19), zstd.WithAllLitEntropyCompression(true), zstd.WithZeroFrames(true))
		return e
	}}
	zstdDecoders = sync.Pool{New: func() any {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderLowmem(false))
		return d
	}}
	zstdStreams = sync.Pool{New: func() any {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeBuffersBelow(0), zstd.WithDecoderMaxWindow(maxStreamWindow))
		return d
	}}
	gzipEncoders = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}
	lz4Encoders  = sync.Pool{New: func() any { return new(lz4.Compressor) }}
)

const maxStreamWindow = 8 << 20

// compress returns a buffer from the pool.
func compress(codec format.CompressionCodec, src []byte) []byte {
	dst := take[byte](len(src) + len(src)/5 + 64)
	switch codec {
	case format.Zstd:
		e := zstdEncoders.Get().(*zstd.Encoder)
		defer zstdEncoders.Put(e)
		return e.EncodeAll(src, dst[:0])
	case format.Snappy:
		return s2.EncodeSnappy(dst, src)
	case format.Gzip:
		e, out := gzipEncoders.Get().(*gzip.Writer), bytes.NewBuffer(dst[:0])
		defer gzipEncoders.Put(e)
		e.Reset(out)
		_, _ = e.Write(src) // writing to memory cannot fail
		_ = e.Close()
		return out.Bytes()
	case format.Lz4Raw:
		e := lz4Encoders.Get().(*lz4.Compressor)
		defer lz4Encoders.Put(e)
		n, _ := e.CompressBlock(src, dst) // fails only if dst is too short
		return dst[:n]
	default:
		return dst[:copy(dst, src)]
	}
}

// checkExpansion refuses a size that so few bytes cannot decompress to, before memory is taken for it.
func checkExpansion(codec format.CompressionCodec, stored, size int) error {
	var most int
	switch codec {
	case format.Uncompressed:
		most = 1
	case format.Snappy:
		most = 32
	case format.Lz4, format.Lz4Raw:
		most = 256
	case format.Gzip:
		most = 1040
	case format.Zstd:
		most = 1 << 15
	case format.Brotli:
		most = 1 << 22
	default:
		return fault.Invalid.Errorf("compression %s (%d) is not supported; write the file with zstd or snappy", codec, int(codec))
	}
	if size > stored*most {
		return damaged("a page of %d bytes is said to hold %d", stored, size)
	}
	return nil
}

// decompress fills dst exactly. It may write to the spare capacity of dst.
func decompress(codec format.CompressionCodec, dst, src []byte) (err error) {
	n := 0
	switch codec {
	case format.Zstd:
		d := zstdDecoders.Get().(*zstd.Decoder)
		var out []byte
		if out, err = d.DecodeAll(src, dst[:0]); len(out) == len(dst) && &out[0] != &dst[0] {
			copy(dst, out)
		}
		zstdDecoders.Put(d)
		n = len(out)
	case format.Snappy:
		if n, err = s2.DecodedLen(src); err == nil && n == len(dst) {
			_, err = s2.Decode(dst, src)
		}
	case format.Lz4, format.Lz4Raw:
		n, err = decompressLZ4(dst, src, codec == format.Lz4)
	default:
		var stream io.Reader
		if stream, err = openStream(codec, bytes.NewReader(src)); err == nil {
			if n, err = io.ReadFull(stream, dst); err == nil {
				err = finishStream(stream)
			}
		}
	}
	if err != nil {
		return damaged("a page cannot be decompressed: %v", err)
	}
	if n != len(dst) {
		return damaged("a page holds %d bytes, not %d", n, len(dst))
	}
	return nil
}

// decompressLZ4 reads a bare block. Under the older codec id, writers have also used Hadoop's framing and LZ4's own.
func decompressLZ4(dst, src []byte, older bool) (int, error) {
	const frameMagic = "\x04\x22\x4d\x18" // no block starts so: its first match would have nothing to refer to
	switch {
	case older && decompressHadoop(dst, src):
		return len(dst), nil
	case older && bytes.HasPrefix(src, []byte(frameMagic)):
		frame := lz4.NewReader(bytes.NewReader(src))
		n, err := io.ReadFull(frame, dst)
		if err == nil {
			err = finishStream(frame)
		}
		return n, err
	default:
		return lz4.UncompressBlock(src, dst)
	}
}

// decompressHadoop reads stretches that each have their size, and then blocks that each follow their stored size.
func decompressHadoop(dst, src []byte) bool {
	for size := 0; len(src) >= 4; {
		length := int(binary.BigEndian.Uint32(src))
		if src = src[4:]; size == 0 {
			size = length
			continue
		}
		if size > len(dst) || length > len(src) {
			return false
		}
		n, err := lz4.UncompressBlock(src[:length], dst[:size])
		if err != nil {
			return false
		}
		dst, src, size = dst[n:], src[length:], size-n
	}
	return len(dst) == 0 && len(src) == 0
}

func streams(codec format.CompressionCodec) bool {
	return codec != format.Lz4 && codec != format.Lz4Raw
}

// streamCost returns the memory that it takes to stream a page which starts so, or 0 if it cannot be streamed.
func streamCost(codec format.CompressionCodec, start []byte) int {
	switch codec {
	case format.Zstd:
		var h zstd.Header
		if h.Decode(start) != nil || h.SingleSegment || h.Skippable || h.WindowSize > maxStreamWindow {
			return 0
		}
		return int(h.WindowSize) + 2<<20
	case format.Brotli:
		return 16 << 20
	case format.Gzip, format.Uncompressed:
		return 256 << 10
	case format.Snappy:
		return snappyHistory + snappyStep + 64<<10
	default:
		return 0
	}
}

func openStream(codec format.CompressionCodec, src io.Reader) (io.Reader, error) {
	switch codec {
	case format.Zstd:
		d := zstdStreams.Get().(*zstd.Decoder)
		return d, d.Reset(src)
	case format.Snappy:
		return openSnappy(src)
	case format.Gzip:
		return gzip.NewReader(src)
	case format.Brotli:
		return brotli.NewReader(src), nil
	default:
		return src, nil
	}
}

// finishStream reads the end of a stream, which is where a codec checks its own checksum.
func finishStream(stream io.Reader) error {
	n, err := io.ReadFull(stream, make([]byte, 1))
	if n > 0 {
		return errors.New("it is longer than its header says")
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func closeStream(stream io.Reader) {
	switch s := stream.(type) {
	case *zstd.Decoder:
		if s.Reset(nil) == nil {
			zstdStreams.Put(s)
		}
	case *snappyStream:
		s.close()
	}
}
