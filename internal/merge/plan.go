package merge

import (
	"bytes"
	"context"
	"math"
	"math/bits"
	"sort"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
)

// A step ends at the first of these, or at sizes.stepRows.
const (
	stepBytes = 4 << 20 // of rows picked, or of blocks used up
	stepSpent = 32      // blocks used up
)

// step is a stretch of the plan.
type step struct {
	blocks []*object.Block
	picks  []object.Pick
	spent  []*keyedBlock // which no later step refers to
}

// merge emits the rows of the pieces in key order, and in rank order among equal keys.
func (k *kernel) merge(ctx context.Context, pieces []*piece, emit emitter) error {
	pieces, err := k.reduce(ctx, pieces)
	if err != nil {
		return err
	}
	return k.mergeLanes(ctx, dealLanes(pieces), emit)
}

func (k *kernel) mergeLanes(ctx context.Context, lanes []lane, emit emitter) error {
	if len(lanes) == 0 {
		return ctx.Err()
	}
	return supervise(ctx, func(ctx context.Context, g *errgroup.Group) error {
		steps := make(chan *step, 1)
		p := &planner{ctx: ctx, steps: steps, used: make(chan []object.Pick, 4), stepRows: k.sizes.stepRows, keyed: len(k.key) > 0}
		for _, l := range lanes {
			p.cursors = append(p.cursors, cursor{feed: k.feed(ctx, g, l, maxOpening/len(lanes))})
		}
		g.Go(p.run)
		for {
			s, err := receive(ctx, steps)
			if err != nil || s == nil {
				return err
			}
			if err := emit(s.blocks, s.picks); err != nil {
				return err
			}
			for _, b := range s.spent {
				b.release()
			}
			select {
			case p.used <- s.picks:
			default:
			}
		}
	})
}

// cursor is the next row of a lane.
type cursor struct {
	head    object.Head
	rank    uint64
	row     int
	block   *keyedBlock // nil at the end of the lane
	rowSize int
	place   int // of the block in the current step, or -1
	feed    <-chan *keyedBlock
}

// planner merges the keys of lanes with a tree of losers.
type planner struct {
	ctx      context.Context
	cursors  []cursor
	losers   []int // for each inner node, from 1: the cursor that lost there
	keyed    bool
	stepRows int

	step         *step
	picked, gone int // bytes of the step's rows, and of its spent blocks
	steps        chan<- *step
	used         chan []object.Pick
}

// before returns 1 if a row of a, whose key has the given head, comes before the next row of b, and else 0. Random
// keys would defeat a branch here.
func before(head object.Head, a *cursor, row int, b *cursor) int {
	_, borrow := bits.Sub64(a.rank, b.rank, 0)
	if (head.A^b.head.A)|(head.B^b.head.B)|(head.C^b.head.C) == 0 && a.block != nil {
		if order := bytes.Compare(a.block.keys.Tail(row), b.block.keys.Tail(b.row)); order != 0 {
			return int(uint(order) >> (bits.UintSize - 1))
		}
	}
	_, borrow = bits.Sub64(head.C, b.head.C, borrow)
	_, borrow = bits.Sub64(head.B, b.head.B, borrow)
	_, borrow = bits.Sub64(head.A, b.head.A, borrow)
	return int(borrow)
}

func (p *planner) wins(a, b int) int {
	c := &p.cursors[a]
	return before(c.head, c, c.row, &p.cursors[b])
}

// build plays the matches below a node, and returns the winner.
func (p *planner) build(node int) int {
	if node >= len(p.cursors) {
		return node - len(p.cursors)
	}
	winner, loser := p.build(2*node), p.build(2*node+1)
	if p.wins(loser, winner) == 1 {
		winner, loser = loser, winner
	}
	p.losers[node] = loser
	return winner
}

// replay returns the winner after the last one has moved on.
func (p *planner) replay(winner int) int {
	cursors, losers := p.cursors, p.losers
	for node := (winner + len(cursors)) >> 1; node > 0; node >>= 1 {
		other := losers[node]
		c := &cursors[other]
		swap := (other ^ winner) & -before(c.head, c, c.row, &cursors[winner])
		losers[node], winner = other^swap, winner^swap
	}
	return winner
}

// lead returns how many rows the winner has before any other lane's, up to most.
func (p *planner) lead(winner, most int) int {
	second := -1
	for node := (winner + len(p.cursors)) >> 1; node > 0; node >>= 1 {
		if other := p.losers[node]; second < 0 || p.wins(other, second) == 1 {
			second = other
		}
	}
	if second < 0 {
		return most
	}
	c := &p.cursors[winner]
	behind := func(n int) bool { return before(c.block.keys.Head(c.row+n), c, c.row+n, &p.cursors[second]) == 0 }
	known, probe := 1, 1
	for probe < most && !behind(probe) {
		known, probe = probe+1, 2*probe+1
	}
	return known + sort.Search(min(probe, most)-known, func(n int) bool { return behind(known + n) })
}

func (p *planner) nextBlock(c *cursor) (err error) {
	if c.block, err = receive(p.ctx, c.feed); c.block == nil {
		c.head = object.Head{A: math.MaxUint64} // no key starts so
		return err
	}
	c.row, c.place, c.rank, c.rowSize = 0, -1, uint64(c.block.rank), c.block.Size/c.block.Rows+1
	if p.keyed {
		c.head = c.block.keys.Head(0)
	}
	return nil
}

func (p *planner) startStep() {
	p.step, p.picked, p.gone = &step{}, 0, 0
	select {
	case picks := <-p.used:
		p.step.picks = picks[:0]
	default:
	}
	for i := range p.cursors {
		p.cursors[i].place = -1
	}
}

func (p *planner) run() error {
	for i := range p.cursors {
		if err := p.nextBlock(&p.cursors[i]); err != nil {
			return err
		}
	}
	p.losers = make([]int, len(p.cursors))
	p.startStep()
	var last object.Head
	for winner, previous := p.build(1), -1; p.cursors[winner].block != nil; winner, previous = p.replay(winner), winner {
		c, s := &p.cursors[winner], p.step
		if below(c.head, last) {
			return fault.Corrupt.Errorf("a merge put rows out of key order; this is a bug in Sinter, and nothing was changed")
		}
		n := 1
		if last = c.head; winner == previous {
			n = p.lead(winner, min(c.block.Rows-c.row, p.stepRows-len(s.picks), (stepBytes-p.picked)/c.rowSize+1))
		}
		if c.place < 0 {
			c.place, s.blocks = len(s.blocks), append(s.blocks, c.block.Block)
		}
		for i := range n {
			s.picks = append(s.picks, object.Pick{Block: uint32(c.place), Row: uint32(c.row + i)})
		}
		p.picked += n * c.rowSize
		if c.row += n; c.row == c.block.Rows {
			s.spent, p.gone = append(s.spent, c.block), p.gone+c.block.Size
			if err := p.nextBlock(c); err != nil {
				return err
			}
		} else if p.keyed {
			c.head = c.block.keys.Head(c.row)
		}
		if len(s.picks) >= p.stepRows || max(p.picked, p.gone) >= stepBytes || len(s.spent) >= stepSpent {
			if err := send(p.ctx, p.steps, s); err != nil {
				return err
			}
			p.startStep()
		}
	}
	if len(p.step.picks) > 0 {
		if err := send(p.ctx, p.steps, p.step); err != nil {
			return err
		}
	}
	close(p.steps)
	return nil
}

func below(a, b object.Head) bool {
	_, borrow := bits.Sub64(a.C, b.C, 0)
	_, borrow = bits.Sub64(a.B, b.B, borrow)
	_, borrow = bits.Sub64(a.A, b.A, borrow)
	return borrow == 1
}
