package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/sync/semaphore"

	"github.com/sinter-io/sinter/internal/fault"
)

const (
	// Bodies are kept in memory while they are small and there is room, and otherwise on disk.
	largestInMemory = 16 << 20

	// usualZstdWindow is the most that zstd uses unless it is given --long or --ultra.
	usualZstdWindow, maxZstdWindow = 8 << 20, 128 << 20
	decoderMemory                  = 1 << 20 // besides a window
	decoderWait                    = 5 * time.Second

	// A body may grow to anyExpansion when it is decompressed, and beyond that by a factor of maxExpansion. Rows seldom
	// reach a tenth of that factor, and without it a few kilobytes could keep a core and the disk busy for long.
	anyExpansion, maxExpansion = 128 << 20, 1000
	// Its rows may take anyDecoded, and beyond that so many times both its own size and the limit on that.
	anyDecoded, decodedPerByte, decodedPerLimit = 256 << 20, 100_000, 16
)

// spooler receives whole bodies. Parquet is read from its end, and a body has to be known whole before any of it counts.
type spooler struct {
	dir      string
	limit    int64
	memory   *semaphore.Weighted // for bodies
	decoders *semaphore.Weighted // for undoing a Content-Encoding
	window   int64               // the largest that those have room for
}

// newSpooler takes a sixteenth of the replica's memory for bodies, and an eighth for decompressing them.
func newSpooler(dir string, limit, memory int64) *spooler {
	window := min(max(memory/8, usualZstdWindow), maxZstdWindow)
	return &spooler{
		dir: dir, limit: limit, window: window,
		memory: semaphore.NewWeighted(min(memory/16, 4*largestInMemory)), decoders: semaphore.NewWeighted(window + decoderMemory),
	}
}

// spool is a body that has arrived.
type spool struct {
	data    io.ReaderAt
	size    int64
	release func()
}

func (s *spool) close() {
	if s != nil {
		s.release()
	}
}

func (s *spooler) tooLarge() error {
	return fault.OverLimit.Errorf("the body is larger than the limit of %s; nothing was inserted. "+
		"Split it, or raise the server's --max-insert-size", humanize.IBytes(uint64(s.limit)))
}

// mostDecoded is what the rows of a body may take once they are read. Parquet and Arrow can hold any number in a few bytes.
func (s *spooler) mostDecoded(body *spool) int64 {
	return max(anyDecoded, int64(min(decodedPerLimit*float64(s.limit), decodedPerByte*float64(body.size), 1<<62)))
}

// receive returns a body with its Content-Encoding undone. That begins once all of it is here, so that a slow sender
// holds no decoder. Even with an error the caller closes the result.
func (s *spooler) receive(w http.ResponseWriter, r *http.Request) (*spool, error) {
	encoding := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(r.Header.Get("Content-Encoding"))), "x-")
	plain := encoding == "" || encoding == "identity"
	if !plain && encoding != "gzip" && encoding != "zstd" {
		return nil, statusError{http.StatusUnsupportedMediaType, fmt.Errorf("the Content-Encoding %.40q is not gzip or zstd", encoding)}
	}
	sent, err := s.asSent(w, r)
	if err != nil || plain {
		return sent, s.explain(err)
	}
	defer sent.close()
	if encoding == "gzip" {
		return s.decode(r.Context(), sent, 0)
	}
	body, err := s.decode(r.Context(), sent, usualZstdWindow)
	if errors.Is(err, errWindow) && s.window > usualZstdWindow {
		body.close()
		body, err = s.decode(r.Context(), sent, s.window)
	}
	return body, err
}

func (s *spooler) asSent(w http.ResponseWriter, r *http.Request) (*spool, error) {
	size, body := r.ContentLength, http.MaxBytesReader(w, r.Body, s.limit)
	switch {
	case size > s.limit:
		return nil, &http.MaxBytesError{Limit: s.limit}
	case size < 0 || size > largestInMemory || !s.memory.TryAcquire(size):
		return s.toDisk(body)
	}
	data := make([]byte, size)
	_, err := io.ReadFull(body, data)
	return &spool{bytes.NewReader(data), size, func() { s.memory.Release(size) }}, err
}

var errWindow = errors.New("the body's zstd window is larger than the limit")

// decode undoes zstd with up to this window, or gzip if that is 0.
func (s *spooler) decode(ctx context.Context, sent *spool, window int64) (*spool, error) {
	waiting, cancel := context.WithTimeout(ctx, decoderWait)
	defer cancel()
	if s.decoders.Acquire(waiting, window+decoderMemory) != nil {
		return nil, fault.Busy.Errorf("the replica is busy decompressing other bodies; nothing was inserted. Try again")
	}
	defer s.decoders.Release(window + decoderMemory)

	var plain io.Reader
	var err error
	if packed := io.NewSectionReader(sent.data, 0, sent.size); window == 0 {
		plain, err = gzip.NewReader(packed)
	} else { // with a concurrency of one it has no goroutines, and needs no closing
		plain, err = zstd.NewReader(packed, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(uint64(window)))
	}
	if err != nil {
		return nil, s.explain(err)
	}
	most := min(s.limit, max(anyExpansion, maxExpansion*sent.size))
	body, err := s.toDisk(io.LimitReader(plain, most+1))
	switch {
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return body, fault.OverLimit.Errorf("%w of %s; nothing was inserted. Compress it without --long or --ultra",
			errWindow, humanize.IBytes(uint64(window)))
	case err != nil || body.size <= most:
		return body, s.explain(err)
	case most == s.limit:
		return body, s.tooLarge()
	}
	return body, fault.OverLimit.Errorf("the body decompresses to over %d MiB and %d times its size, which is the limit; "+
		"nothing was inserted. Split it, or send it uncompressed", anyExpansion>>20, maxExpansion)
}

func (s *spooler) toDisk(body io.Reader) (*spool, error) {
	f, err := os.CreateTemp(s.dir, "body-")
	if err != nil {
		return nil, err
	}
	// The folder is emptied at the next start if these fail.
	result := &spool{data: f, release: func() { _, _ = f.Close(), os.Remove(f.Name()) }}
	result.size, err = io.Copy(struct{ io.Writer }{f}, body)
	return result, err
}

func (s *spooler) explain(err error) error {
	switch {
	case err == nil, errors.Is(err, errSlowSender):
		return err
	case errors.As(err, new(*http.MaxBytesError)):
		return s.tooLarge()
	case errors.As(err, new(*fs.PathError)):
		return fault.Unavailable.Errorf("the replica cannot keep the body on its disk: %w; nothing was inserted", err)
	}
	return fault.Invalid.Errorf("the body is cut short or not in its Content-Encoding: %w; nothing was inserted", err)
}
