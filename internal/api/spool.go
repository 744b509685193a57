package api

import (
	"bytes"
	"errors"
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
	spoolMemory, largestInMemory = 64 << 20, 16 << 20
	maxZstdWindow                = 128 << 20
	stalledSender                = time.Minute
)

// spooler receives whole bodies. Parquet is read from its end, and a body has to be known whole before any of it counts.
type spooler struct {
	dir    string
	limit  int64
	memory *semaphore.Weighted
}

func newSpooler(dir string, limit int64) *spooler {
	return &spooler{dir: dir, limit: limit, memory: semaphore.NewWeighted(spoolMemory)}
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

func (s *spooler) receive(w http.ResponseWriter, r *http.Request) (*spool, error) {
	if r.ContentLength > s.limit {
		return nil, s.tooLarge()
	}
	control := http.NewResponseController(w)
	defer func() { _ = control.SetReadDeadline(time.Time{}) }() // a dead connection shows elsewhere
	var body io.Reader = impatient{http.MaxBytesReader(w, r.Body, s.limit), control}

	switch encoding := strings.ToLower(strings.TrimSpace(r.Header.Get("Content-Encoding"))); encoding {
	case "", "identity":
		if size := r.ContentLength; size >= 0 && size <= largestInMemory && s.memory.TryAcquire(size) {
			data := make([]byte, size)
			_, err := io.ReadFull(body, data)
			return &spool{bytes.NewReader(data), size, func() { s.memory.Release(size) }}, s.explain(err)
		}
	case "gzip", "x-gzip":
		plain, err := gzip.NewReader(body)
		if err != nil {
			return nil, s.explain(err)
		}
		body = plain
	case "zstd":
		plain, err := zstd.NewReader(body, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return nil, s.explain(err)
		}
		defer plain.Close()
		body = plain
	default:
		return nil, statusError{http.StatusUnsupportedMediaType, fault.Invalid.Errorf("the Content-Encoding %.40q is not gzip or zstd", encoding)}
	}
	return s.toDisk(body)
}

func (s *spooler) toDisk(body io.Reader) (*spool, error) {
	f, err := os.CreateTemp(s.dir, "body-")
	if err != nil {
		return nil, s.explain(err)
	}
	// The folder is emptied at the next start if these fail.
	result := &spool{data: f, release: func() { _, _ = f.Close(), os.Remove(f.Name()) }}
	if result.size, err = io.Copy(struct{ io.Writer }{f}, io.LimitReader(body, s.limit+1)); result.size > s.limit {
		return result, s.tooLarge()
	}
	return result, s.explain(err)
}

func (s *spooler) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.As(err, new(*http.MaxBytesError)):
		return s.tooLarge()
	case errors.As(err, new(*fs.PathError)):
		return fault.Unavailable.Errorf("the replica cannot keep the body on its disk: %w; nothing was inserted", err)
	}
	return fault.Invalid.Errorf("the body is cut short or not in its Content-Encoding: %w; nothing was inserted", err)
}

// impatient gives up on a sender that has gone silent.
type impatient struct {
	body    io.Reader
	control *http.ResponseController
}

func (r impatient) Read(p []byte) (int, error) {
	_ = r.control.SetReadDeadline(time.Now().Add(stalledSender)) // a dead connection fails the read
	return r.body.Read(p)
}
