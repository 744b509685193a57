package rowformat

import (
	"context"
	"io"
	"iter"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

// Chunk is a piece of a stream that can be read by itself, in the stream's format.
type Chunk struct {
	Data    []byte
	Options Options // to read it with, in place of the stream's: its text is UTF-8, and errors name the stream's lines
	Line    int     // of its first row in the stream; for Arrow, the number of that row
	Rows    int
}

// CanChunk reports whether [Chunks] can cut an input that begins with these bytes. Parquet and Arrow files have to be
// read from their end.
func CanChunk(f Format, head []byte) bool {
	return cutters[f] != nil && signatureOf(head).magic != arrowFileMagic
}

// closeGrace is how long a read gets to return once its reader is closed. One of a blocking file descriptor, such as
// standard input, is not interrupted by that.
const closeGrace = 100 * time.Millisecond

// Chunks cuts a stream between rows. A chunk ends once it has size bytes, or when its first row has waited so long; with
// a wait of 0 only size counts. At most two are held. Whole rows that came before an error are handed over before it,
// but those held when ctx ends are not.
//
// If the sequence ends before the stream does, r is closed if it is an [io.Closer]. A read that this does not interrupt
// is left to return by itself, and r is not used after it.
func Chunks(ctx context.Context, r io.Reader, f Format, opts Options, size int, wait time.Duration) iter.Seq2[Chunk, error] {
	return func(yield func(Chunk, error) bool) {
		cut := cutters[f]
		if cut == nil {
			yield(Chunk{}, fault.Invalid.Errorf("%s cannot be read as it arrives; save it to a file first", f))
			return
		}
		ctx, cancel := context.WithCancel(ctx)
		g := &gatherer{ctx: ctx, size: size, full: make(chan Chunk), begun: make(chan struct{}, 1)}
		done := make(chan struct{})
		var err error
		go func() {
			defer close(done)
			err = cut(Input{Format: f, Options: opts}, &cancelReader{ctx, r}, g)
		}()
		defer func() {
			cancel()
			stopReading(r, done)
		}()
		for timeout := (<-chan time.Time)(nil); ; {
			var c Chunk
			select {
			case <-g.begun:
				if wait > 0 {
					timeout = time.After(wait)
				}
			case c = <-g.full:
			case <-timeout:
				c = g.take()
			case <-ctx.Done():
				yield(Chunk{}, ctx.Err())
				return
			case <-done:
				if c = g.take(); (c.Rows == 0 || yield(c, nil)) && err != nil {
					yield(Chunk{}, err)
				}
				return
			}
			if c.Rows > 0 && !yield(c, nil) {
				return
			}
		}
	}
}

func stopReading(r io.Reader, done <-chan struct{}) {
	select {
	case <-done:
		return
	default:
	}
	if c, ok := r.(io.Closer); ok {
		_ = c.Close() // nothing more is wanted from it
	}
	select {
	case <-done:
	case <-time.After(closeGrace):
	}
}

type cancelReader struct {
	ctx context.Context
	r   io.Reader
}

func (c *cancelReader) Read(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.r.Read(p)
}

// gatherer holds the chunk that is being filled, which can be taken while the stream is waited for.
type gatherer struct {
	ctx   context.Context
	size  int
	full  chan Chunk
	begun chan struct{}

	mu      sync.Mutex
	pending Chunk
}

// add lets extend append rows to the pending chunk, which it has to begin if that has no data.
func (g *gatherer) add(extend func(*Chunk)) error {
	g.mu.Lock()
	fresh := g.pending.Data == nil
	extend(&g.pending)
	var full Chunk
	if len(g.pending.Data) >= g.size {
		full, g.pending = g.pending, Chunk{}
	}
	g.mu.Unlock()
	switch {
	case full.Data != nil:
		select {
		case g.full <- full:
		case <-g.ctx.Done():
			return g.ctx.Err()
		}
	case fresh:
		select {
		case g.begun <- struct{}{}:
		default:
		}
	}
	return nil
}

func (g *gatherer) take() (c Chunk) {
	g.mu.Lock()
	defer g.mu.Unlock()
	c, g.pending = g.pending, Chunk{}
	return c
}
