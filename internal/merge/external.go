package merge

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/object"
)

// sortUnsorted replaces each stretch of unsorted pieces by sorted temporary files. If there is nothing else and the
// rows fit in memory, it writes the result itself and returns no pieces.
func (s *sink) sortUnsorted(ctx context.Context, pieces []*piece) (sorted []*piece, _ error) {
	for len(pieces) > 0 {
		n := slices.IndexFunc(pieces, func(p *piece) bool { return !s.unsorted(p) })
		if n == 0 {
			sorted, pieces = append(sorted, pieces[0]), pieces[1:]
			continue
		}
		if n < 0 {
			n = len(pieces)
		}
		err := s.load(ctx, pieces[:n], func(blocks []*object.Block, last bool) error {
			if last && n == len(pieces) && len(sorted) == 0 {
				return s.sort(ctx, blocks, s.write)
			}
			p, err := s.spill(0, func(emit emitter) error { return s.sort(ctx, blocks, emit) })
			sorted = append(sorted, p)
			return err
		})
		if err != nil {
			return nil, err
		}
		pieces = pieces[n:]
	}
	return ranked(sorted), nil
}

// load reads pieces in order, and calls use each time that memory is full and after the last row.
func (s *sink) load(ctx context.Context, pieces []*piece, use func(blocks []*object.Block, last bool) error) error {
	const aheadBlocks = 8
	return supervise(ctx, func(ctx context.Context, g *errgroup.Group) error {
		var blocks []*object.Block
		var size, reading int64
		flush := func(last bool) error {
			err := use(blocks, last)
			for _, b := range blocks {
				b.Release()
			}
			blocks, size = blocks[:0], 0
			return err
		}
		var feeds []chan *object.Block
		for i, p := range pieces {
			for len(feeds) < min(i+max(s.Threads, maxOpening/2), len(pieces)) && (len(feeds) == i || reading < s.Memory/8) {
				next, feed := pieces[len(feeds)], make(chan *object.Block, aheadBlocks)
				feeds, reading = append(feeds, feed), reading+next.memory
				g.Go(func() error {
					err := s.read(ctx, next, func(b *object.Block) error { return send(ctx, feed, b) })
					if err == nil {
						close(feed)
					}
					return err
				})
			}
			for {
				b, err := receive(ctx, feeds[i])
				if err != nil {
					return err
				}
				if b == nil {
					break
				}
				// The other half is for the readers, and for the room that buffers have to spare.
				if size > s.Memory/2 {
					if err := flush(false); err != nil {
						return err
					}
				}
				blocks, size = append(blocks, b), size+int64(b.Size+sortRowBytes*b.Rows+1024*len(b.Columns))
				s.progress(int64(b.Rows))
			}
			reading -= p.memory
		}
		return flush(true)
	})
}
