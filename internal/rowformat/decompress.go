package rowformat

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	gzipMagic = "\x1f\x8b"
	zstdMagic = "\x28\xb5\x2f\xfd"

	maxZstdWindow = 128 << 20 // what zstd --long uses
)

// Decompress reads through gzip or zstd if the first bytes are theirs, and else passes r on as it is. Closing the result
// closes r if that is an [io.Closer], and may be done during a read.
func Decompress(r io.Reader) (io.ReadCloser, error) {
	buffered := bufio.NewReaderSize(r, 64<<10)
	d := &decompressor{Reader: buffered, source: r}
	// A pipe is waited on for more than a byte only if that may be the start of a signature.
	head, err := buffered.Peek(1)
	if err == nil && (head[0] == gzipMagic[0] || head[0] == zstdMagic[0] || head[0]&0xf0 == 0x50) {
		head, err = buffered.Peek(len(zstdMagic))
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(head) < len(zstdMagic):
		return d, nil
	case string(head[:2]) == gzipMagic:
		d.codec = "gzip"
		d.Reader, err = gzip.NewReader(buffered)
	case string(head) == zstdMagic, string(head[1:]) == "\x2a\x4d\x18": // a frame to skip, as pzstd writes first
		// With a concurrency of one the decoder has no goroutines, and needs no closing.
		d.codec = "zstd"
		d.Reader, err = zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	}
	if err != nil {
		return nil, d.explain(err)
	}
	return d, nil
}

type decompressor struct {
	io.Reader
	source io.Reader
	codec  string
}

func (d *decompressor) Read(p []byte) (int, error) {
	n, err := d.Reader.Read(p)
	return n, d.explain(err)
}

func (d *decompressor) explain(err error) error {
	if err == nil || d.codec == "" || errors.Is(err, io.EOF) {
		return err
	}
	return fmt.Errorf("decompressing %s: %w", d.codec, err)
}

func (d *decompressor) Close() error {
	if c, ok := d.source.(io.Closer); ok {
		return c.Close()
	}
	return nil
}
