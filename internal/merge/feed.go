package merge

import (
	"bytes"
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/object"
)

// keyedBlock is a block that is ready for the planner.
type keyedBlock struct {
	*object.Block
	keys object.Keys
	rank int
}

func (b *keyedBlock) release() {
	b.Release()
	b.keys.Release()
}

// read calls use with each block of a piece that may hold rows which pass the filter.
func (k *kernel) read(ctx context.Context, p *piece, use func(*object.Block) error) error {
	f, err := p.open(ctx)
	if err != nil {
		return err
	}
	defer p.done()
	options := object.ReadOptions{
		Schema: k.schema, Match: p.match, Workers: k.workers, BlockRows: k.sizes.blockRows, StreamAbove: k.sizes.streamAbove,
	}
	if p.temporary {
		options.BlockBytes = k.blockSize(p.input)
	} else if k.filter != nil {
		options.Pruner = k.filter
	}
	from, end := p.group, p.group+1
	if p.group == wholeFile {
		from, end = 0, len(f.Groups())
	}
	r, err := f.NewReader(ctx, from, end, options)
	if err != nil {
		return err
	}
	defer r.Close()
	for {
		block, err := r.Next()
		if err != nil || block == nil {
			return err
		}
		k.stamp(block, p.input)
		if err := use(block); err != nil {
			return err
		}
	}
}

// feed starts to decode a lane. Its channel is closed after the last block; after a failure ctx ends instead.
func (k *kernel) feed(ctx context.Context, g *errgroup.Group, l lane, ahead int) <-chan *keyedBlock {
	blocks := make(chan *keyedBlock)
	g.Go(func() error {
		opened := 1
		for i, p := range l {
			for ; opened < min(i+1+ahead, len(l)); opened++ {
				if next := l[opened]; next.source.Remote {
					g.Go(func() error {
						_, err := next.open(ctx)
						return err
					})
				}
			}
			if err := k.feedPiece(ctx, p, blocks); err != nil {
				return err
			}
		}
		close(blocks)
		return nil
	})
	return blocks
}

func (k *kernel) feedPiece(ctx context.Context, p *piece, blocks chan<- *keyedBlock) error {
	var keep []bool
	var key []byte
	last := bytes.Clone(p.bounds.Min)
	return k.read(ctx, p, func(block *object.Block) error {
		b, sorted := &keyedBlock{Block: block, rank: p.rank}, true
		k.workers.Do(func() {
			if k.filter != nil && !p.temporary {
				b.Block = k.filter.apply(block, &keep)
			}
			if b.Block == nil || len(k.key) == 0 {
				return
			}
			// Lanes and copies are planned from bounds alone, so rows outside them would end up out of order.
			b.keys, key = k.keyer.Keys(b.Block), k.keyer.Append(key[:0], b.Block, 0)
			sorted = b.keys.Sorted() && bytes.Compare(last, key) <= 0
			last = k.keyer.Append(last[:0], b.Block, b.Rows-1)
			sorted = sorted && bytes.Compare(last, p.bounds.Max) <= 0
		})
		if !sorted {
			return p.corrupt("its rows are not in the order of the key %s, or lie outside its zonemap", k.key)
		}
		if b.Block == nil {
			return nil
		}
		return send(ctx, blocks, b)
	})
}

func send[T any](ctx context.Context, to chan<- T, value T) error {
	select {
	case to <- value:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// receive returns nil once the channel is closed.
func receive[T any](ctx context.Context, from <-chan *T) (*T, error) {
	select {
	case value := <-from:
		return value, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// supervise runs consume on this goroutine, beside those that it starts in g. It returns the first failure of any of
// them, once all have ended.
func supervise(ctx context.Context, consume func(ctx context.Context, g *errgroup.Group) error) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	g, ctx := errgroup.WithContext(ctx)
	defer func() {
		calledOff := ctx.Err() != nil
		cancel()
		if cause := g.Wait(); calledOff && cause != nil && errors.Is(err, ctx.Err()) {
			err = cause
		}
	}()
	return consume(ctx, g)
}
