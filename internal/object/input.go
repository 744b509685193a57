package object

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sync"
)

const (
	// LocalSegment is how much of a column is read at a time from a source that is not remote.
	LocalSegment  = 128 << 10
	remoteSegment = 2 << 20
	maxRequests   = 16 // at a time for one reader
)

// fetcher reads the bytes of some chunks for one reader.
type fetcher struct {
	file     *File
	ctx      context.Context
	cancel   context.CancelFunc
	workers  *Workers
	requests sync.WaitGroup
	permits  chan struct{}
}

func newFetcher(ctx context.Context, f *File, workers *Workers) *fetcher {
	ctx, cancel := context.WithCancel(ctx)
	return &fetcher{file: f, ctx: ctx, cancel: cancel, workers: workers, permits: make(chan struct{}, maxRequests)}
}

func (f *fetcher) close() {
	f.cancel()
	f.requests.Wait()
}

// request is one read, which may serve several columns.
type request struct {
	extent
	users int
	data  []byte
	err   error
	done  chan struct{} // nil until it is started
}

// segment is the share of a request that one column reads.
type segment struct {
	extent
	request *request
}

// inputs returns a stream of bytes for each list of extents. Extents that touch share a request, as do
// those on a remote source that are at most gap apart.
func (f *fetcher) inputs(extents [][]extent, gap int64) []*input {
	most := int64(remoteSegment)
	if !f.file.source.Remote {
		most, gap = LocalSegment, 0
	}
	inputs := make([]*input, len(extents))
	var all []*segment
	for i, list := range extents {
		in := &input{fetcher: f}
		for _, e := range list {
			for in.left += e.size; e.size > 0; {
				s := &segment{extent: extent{e.offset, min(e.size, most)}}
				in.segments, all = append(in.segments, s), append(all, s)
				e = extent{s.end(), e.size - s.size}
			}
		}
		inputs[i] = in
	}
	slices.SortFunc(all, func(a, b *segment) int { return cmp.Compare(a.offset, b.offset) })
	var last *request
	for _, s := range all {
		if last == nil || s.offset > last.end()+gap || s.end()-last.offset > most {
			last = &request{extent: s.extent}
		}
		last.size = max(last.size, s.end()-last.offset)
		last.users++
		s.request = last
	}
	return inputs
}

func (f *fetcher) start(r *request) {
	if r.done != nil || !f.file.source.Remote || f.file.whole != nil {
		return
	}
	r.done = make(chan struct{})
	f.requests.Go(func() {
		defer close(r.done)
		f.permits <- struct{}{}
		defer func() { <-f.permits }()
		f.perform(r)
	})
}

func (f *fetcher) perform(r *request) {
	if r.err = f.ctx.Err(); r.err == nil {
		r.data = take[byte](int(r.size))
		r.err = f.file.source.ReadAt(f.ctx, r.data, r.offset)
	}
}

// input is the stored bytes of one column.
type input struct {
	fetcher  *fetcher
	segments []*segment // not yet begun
	current  *request
	end      int64  // in the file, of the last segment begun
	window   []byte // read, and not yet consumed
	joined   []byte // holds the window when that spans segments
	after    []byte // what follows such a window in the current segment
	left     int64  // bytes not yet consumed
	err      error  // of the source
}

// prefetch starts the request for the next segment, if the source is remote.
func (in *input) prefetch() {
	if len(in.segments) > 0 {
		in.fetcher.start(in.segments[0].request)
	}
}

// prefetchPage also starts the request that follows a dictionary, which would else cost each column a round trip.
func (in *input) prefetchPage() {
	for _, s := range in.segments[:min(2, len(in.segments))] {
		in.fetcher.start(s.request)
	}
}

// offset is where the next byte lies in the file. It holds once a byte of the same page has been peeked at.
func (in *input) offset() int64 { return in.end - int64(len(in.window)+len(in.after)) }

// advance returns the bytes that follow the window.
func (in *input) advance() ([]byte, error) {
	if after := in.after; len(after) > 0 {
		in.after = nil
		return after, nil
	}
	if len(in.segments) == 0 {
		return nil, errShortChunk
	}
	in.leave()
	in.prefetch()
	f, s := in.fetcher, in.segments[0]
	if in.segments, in.end = in.segments[1:], s.end(); f.file.whole != nil {
		return f.file.whole[s.offset:s.end()], nil
	}
	in.prefetch()
	r := s.request
	if r.done != nil {
		f.workers.await(r.done)
	} else if r.data == nil {
		f.perform(r)
	}
	if in.current, in.err = r, r.err; r.err != nil {
		return nil, r.err
	}
	return r.data[s.offset-r.offset:][:s.size], nil
}

func (in *input) leave() {
	if r := in.current; r != nil {
		if r.users--; r.users == 0 {
			release(r.data)
			r.data = nil
		}
		in.current = nil
	}
}

var errShortChunk = damaged("a column ends before its rows do")

// peek returns at least n bytes, which are valid until the next call.
func (in *input) peek(n int) (_ []byte, err error) {
	if int64(n) > in.left {
		return nil, errShortChunk
	}
	if len(in.window) == 0 && n > 0 {
		if in.window, err = in.advance(); err != nil {
			return nil, err
		}
	}
	if len(in.window) >= n {
		return in.window, nil
	}
	joined := take[byte](n)
	joined = joined[:copy(joined, in.window)]
	release(in.joined)
	for in.joined, in.window = joined, nil; len(joined) < n; {
		more, err := in.advance()
		if err != nil {
			return nil, err
		}
		used := min(len(more), n-len(joined))
		joined, in.after = append(joined, more[:used]...), more[used:]
	}
	in.window = joined
	return joined, nil
}

// next consumes n bytes, which are valid until the next call.
func (in *input) next(n int) ([]byte, error) {
	p, err := in.peek(n)
	if err != nil {
		return nil, err
	}
	in.window, in.left = p[n:], in.left-int64(n)
	return p[:n:n], nil
}

// trim gives up the memory of what has been consumed.
func (in *input) trim() {
	if len(in.window) == 0 {
		release(in.joined)
		if in.joined = nil; len(in.after) == 0 {
			in.leave()
		}
	}
}

func (in *input) Read(p []byte) (int, error) {
	if in.left == 0 {
		return 0, io.EOF
	}
	window, err := in.peek(1)
	n := copy(p, window)
	in.window, in.left = window[n:], in.left-int64(n)
	return n, err
}

func (in *input) close() {
	in.leave()
	release(in.joined)
	*in = input{}
}
