package objstore

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/time/rate"
)

const copyBuffer = 256 << 10

// payload is the body of one write, which every attempt reads afresh from its source.
type payload struct {
	src          io.ReaderAt
	offset, size int64
	bandwidth    *rate.Limiter // nil for no limit
	md5          string        // for Content-MD5; set by hash
}

// newBandwidth lets bytes through in steps of a tenth of a second at most, so that a slow upload never looks idle.
func newBandwidth(bytesPerSecond int64) *rate.Limiter {
	if bytesPerSecond == 0 {
		return nil
	}
	return rate.NewLimiter(rate.Limit(bytesPerSecond), int(min(max(bytesPerSecond/10, 1), copyBuffer)))
}

// hash is the only pass of a hash over the bytes: attempts share it, and requests sign it in place of the body.
func (p *payload) hash() error {
	sum := md5.New()
	if _, err := p.copyTo(sum, io.NewSectionReader(exactReader{p.src}, p.offset, p.size)); err != nil {
		return err
	}
	p.md5 = base64.StdEncoding.EncodeToString(sum.Sum(nil))
	return nil
}

// open returns the bytes, at the pace that the bandwidth allows.
func (p *payload) open(ctx context.Context) *io.SectionReader {
	return io.NewSectionReader(pacedReader{ctx: ctx, src: exactReader{p.src}, bandwidth: p.bandwidth}, p.offset, p.size)
}

func (p *payload) copyTo(w io.Writer, r io.Reader) (int64, error) {
	// The wrapper hides a file's ReadFrom, which would copy through a small buffer of its own.
	return io.CopyBuffer(struct{ io.Writer }{w}, r, make([]byte, min(max(p.size, 1), copyBuffer)))
}

// exactReader fails if its source ends early, which would otherwise store a short object as if it were whole.
type exactReader struct{ src io.ReaderAt }

func (r exactReader) ReadAt(p []byte, off int64) (int, error) {
	n, err := r.src.ReadAt(p, off)
	switch {
	case n == len(p):
		return n, nil
	case err == nil || errors.Is(err, io.EOF):
		return n, permanent(fmt.Errorf("the source has no byte %d, so it is shorter than the upload's size", off+int64(n)))
	}
	return n, permanent(fmt.Errorf("read the source: %w", err))
}

type pacedReader struct {
	ctx       context.Context
	src       io.ReaderAt
	bandwidth *rate.Limiter
}

// ReadAt may return fewer bytes than asked for with no error. That suits its one caller, SectionReader.Read.
func (r pacedReader) ReadAt(p []byte, off int64) (int, error) {
	var wait time.Duration
	if r.bandwidth != nil {
		p = p[:min(len(p), r.bandwidth.Burst())]
		wait = r.bandwidth.ReserveN(time.Now(), len(p)).Delay()
	}
	if err := sleep(r.ctx, wait); err != nil {
		return 0, err
	}
	return r.src.ReadAt(p, off)
}
