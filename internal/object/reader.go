package object

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/sinter-io/sinter/internal/schema"
)

const (
	// BlockBytes is the usual size of a block. With many columns blocks are larger, see [BlockSize].
	BlockBytes = 512 << 10
	blockRows  = 8192
)

// BlockSize returns the size that blocks with so many leaves aim at.
func BlockSize(leaves int) int { return max(BlockBytes, min(leaves<<11, 4<<20)) }

// ReadOptions say what a [Reader] reads, and how.
type ReadOptions struct {
	Schema  schema.Schema
	Match   Match
	Pruner  Pruner // may be nil
	Workers *Workers
	// BlockBytes is the size that blocks aim at; 0 means [BlockSize].
	BlockBytes int

	// BlockRows and StreamAbove are 0 but in tests, which reach every boundary with little data.
	BlockRows, StreamAbove int
}

// Reader decodes some row groups of a file. After an error it can only be closed.
type Reader struct {
	file     *File
	options  ReadOptions
	bindings []binding
	nesting  []nesting
	fetcher  *fetcher
	memory   allowance
	size     int // that a block aims at
	mostRows int
	rows     int  // that the next block aims at
	dense    bool // sifting was tried, and ruled out too little

	group, end int   // the row groups that are not yet begun
	before     int64 // rows of the file before those
	selection        // of the current group
	columns    []*columnReader
	row        int64 // of the file, where the next block starts
	left       int64 // rows of the current span
}

// NewReader returns a reader of the row groups from to end-1.
func (f *File) NewReader(ctx context.Context, from, end int, options ReadOptions) (*Reader, error) {
	bindings, err := f.bind(options.Schema, options.Match)
	if err != nil {
		return nil, f.source.blame(ctx, err)
	}
	r := &Reader{
		file: f, options: options, bindings: bindings, nesting: nestingOf(options.Schema), group: from, end: end,
		fetcher: newFetcher(ctx, f, options.Workers), memory: allowance{left: MaxPageMemory, room: f.source.Room},
		size: cmp.Or(options.BlockBytes, BlockSize(len(bindings))),
	}
	width := 1
	for _, b := range bindings {
		width += b.leaf.Type.Width()
	}
	r.mostRows = min(cmp.Or(options.BlockRows, blockRows), r.size/width+1)
	for _, g := range f.groups[:from] {
		r.before += g.rows
	}
	return r, nil
}

// Close ends the reader's requests and gives up its memory. Blocks that it returned stay valid.
func (r *Reader) Close() {
	r.fetcher.close()
	r.closeColumns()
}

func (r *Reader) closeColumns() {
	for _, c := range r.columns {
		if c != nil {
			c.close()
		}
	}
	r.columns = nil
}

// Next returns the next rows, or nil after the last. A block never spans row groups.
func (r *Reader) Next() (block *Block, err error) {
	for err == nil && r.left == 0 && len(r.spans) == 0 {
		if r.closeColumns(); r.group == r.end {
			return nil, nil
		}
		err = r.startGroup()
	}
	if err == nil {
		r.options.Workers.Do(func() { block, err = r.readBlock() })
	}
	return block, r.file.source.blame(r.fetcher.ctx, err)
}

func (r *Reader) startGroup() (err error) {
	g := &r.file.groups[r.group]
	r.group, r.before = r.group+1, r.before+g.rows
	if r.rows == 0 {
		r.rows = int(min(int64(r.size)/max(g.note.RawBytes/g.rows, 1)+1, int64(r.mostRows)))
	}
	if r.selection, err = r.choose(g); err == nil && len(r.spans) > 0 {
		r.openColumns(g)
		r.memory.base = r.file.Memory()
		for i := range g.chunks {
			r.memory.base += g.chunks[i].scratch() + min(g.chunks[i].size, LocalSegment)
		}
		err = r.memory.hold(0)
	}
	return err
}

func (r *Reader) openColumns(g *rowGroup) {
	gap := int64(128 << 10)
	if r.partial {
		gap = 8 << 10
	}
	r.columns = make([]*columnReader, len(r.bindings))
	for i, in := range r.fetcher.inputs(r.extents, gap) {
		if source := r.bindings[i].source; source >= 0 {
			if in.prefetch(); r.partial {
				in.prefetchPage()
			}
			r.columns[i] = newColumnReader(&r.file.leaves[source], &g.chunks[source], in, &r.memory, cmp.Or(r.options.StreamAbove, streamAbove))
			if r.partial && in.left < g.chunks[source].size {
				r.columns[i].chunkLeft = -1
			}
		}
	}
}

// startSpan passes over the rows before the next span that are in the pages being read.
func (r *Reader) startSpan() error {
	for i, c := range r.columns {
		if c == nil || !r.partial {
			continue
		}
		for skip := r.skips[i][0]; skip > 0; {
			n, err := c.fill(int(min(skip, blockRows)), r.size)
			if err != nil {
				return r.inColumn(i, err)
			}
			skipped := c.takeRows(n)
			skipped.release()
			skip -= int64(n)
		}
		r.skips[i] = r.skips[i][1:]
	}
	first := r.before - r.file.groups[r.group-1].rows
	r.row, r.left, r.spans = first+r.spans[0].from, r.spans[0].to-r.spans[0].from, r.spans[1:]
	return nil
}

func (r *Reader) readBlock() (*Block, error) {
	if err := r.fetcher.ctx.Err(); err != nil {
		return nil, err
	}
	if r.left == 0 {
		if err := r.startSpan(); err != nil {
			return nil, err
		}
	}
	rows, held := int(min(int64(r.rows), r.left)), 0
	for i, c := range r.columns {
		if c == nil {
			continue
		}
		var err error
		if rows, err = c.fill(rows, max(2*r.size-held, 2*r.size/len(r.columns))); err != nil {
			return nil, r.inColumn(i, err)
		}
		if held += c.held.size(); held > MaxRowBytes+4*r.size {
			return nil, r.memory.room.RowTooLarge()
		} else if held > 4*r.size { // large rows, which a batch then has a copy of
			if err := r.memory.hold(2 * held); err != nil {
				return nil, err
			}
		}
	}
	block := &Block{Rows: rows, Columns: make([]Column, len(r.columns))}
	for i := range r.columns {
		if err := r.takeColumn(block, i); err != nil {
			return nil, err
		}
	}
	block.seal()
	r.row, r.left = r.row+int64(rows), r.left-int64(rows)
	// Buffers are reused best when blocks are alike, so the aim moves only if it is well off.
	if fitting := min(r.size*rows/(block.Size+1)+1, r.mostRows); fitting > r.rows*5/4 || fitting < r.rows*3/4 {
		r.rows = fitting
	}
	return block, nil
}

func (r *Reader) takeColumn(block *Block, i int) error {
	c, b := r.columns[i], &r.bindings[i]
	if c == nil {
		block.Columns[i] = nullColumn(b.leaf, block.Rows)
		return nil
	}
	block.Columns[i] = c.takeRows(block.Rows)
	if !r.partial && r.left == int64(block.Rows) && (c.held.slots() > 0 || !c.exhausted()) {
		return r.inColumn(i, damaged("a column has more rows than its row group"))
	}
	if bad := b.adapt(&block.Columns[i], c.leaf); bad != nil {
		return rowError(b.leaf, r.row+int64(bad.row), bad.err)
	}
	if !r.nesting[i].holds(block.Columns, i) {
		return r.inColumn(i, damaged("the levels of a nested column do not agree"))
	}
	return nil
}

func (r *Reader) inColumn(i int, err error) error {
	return fmt.Errorf("column %q: %w", strings.Join(r.bindings[i].leaf.Path, "."), err)
}

func rowError(leaf schema.Leaf, row int64, err error) error {
	return fmt.Errorf("row %d, column %q: %w", row+1, strings.Join(leaf.Path, "."), err)
}
