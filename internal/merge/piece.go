package merge

import (
	"bytes"
	"cmp"
	"container/heap"
	"context"
	"os"
	"slices"
	"sync"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// input is a source, which is open from the first use of one of its pieces to the end of the last.
type input struct {
	source    object.Source
	rows      int64
	match     object.Match
	stamp     uint64
	sparse    bool // little of it may be needed
	temporary bool // this job wrote it, so its rows have passed the filter

	mu   sync.Mutex
	file *object.File
	uses int
}

// open returns nil after the last use, which only a call made ahead of need can come too late for.
func (in *input) open(ctx context.Context) (*object.File, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.file != nil || in.uses == 0 {
		return in.file, nil
	}
	open := object.Open
	if in.sparse {
		open = object.OpenSparse
	}
	f, err := open(ctx, in.source)
	if err != nil {
		return nil, err
	}
	if f.Rows() != in.rows {
		return nil, in.corrupt("it has %d rows, but should have %d", f.Rows(), in.rows)
	}
	in.file = f
	return f, nil
}

// done ends one use.
func (in *input) done() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.uses--; in.uses > 0 {
		return
	}
	if in.file = nil; in.temporary {
		_ = os.Remove(in.source.Name) // it only frees the disk sooner: the folder goes at the end
	}
}

func (in *input) corrupt(format string, args ...any) error {
	return &object.SourceError{Name: in.source.Name, Err: fault.Corrupt.Errorf(format, args...)}
}

// wholeFile stands for all row groups.
const wholeFile = -1

// piece is sorted rows of an input: one row group, or all of them.
type piece struct {
	*input
	group  int
	rank   int // among equal keys, rows of a lower rank come first
	size   object.Group
	bounds schema.Bounds
	memory int64 // that it takes to read it in a lane
	ref    *Ref  // set if it may be carried
}

func (k *kernel) newPiece(in *input, group int, size object.Group) *piece {
	const least = 1 << 20 // which also bounds the goroutines and requests of a job
	block := max(int64(k.blockSize(in)), size.RawBytes/max(size.Rows, 1))
	in.uses++
	// One block is with the planner and one is being decoded. Their buffers have room to spare.
	return &piece{input: in, group: group, size: size, bounds: size.Bounds, memory: max(size.Memory+min(3*block, 4*size.RawBytes), least)}
}

// blockSize is smaller for temporary files of few columns, so that more of them can be merged at once.
func (k *kernel) blockSize(in *input) int {
	size := object.BlockSize(leafCount(k.schema))
	if in.temporary && size == object.BlockBytes {
		return size / 2
	}
	return size
}

// ranked numbers pieces in the order given.
func ranked(pieces []*piece) []*piece {
	for i, p := range pieces {
		p.rank = i
	}
	return pieces
}

func compareStarts(a, b *piece) int {
	return cmp.Or(bytes.Compare(a.bounds.Min, b.bounds.Min), cmp.Compare(a.rank, b.rank))
}

func compareEnds(a, b *piece) int {
	return cmp.Or(bytes.Compare(a.bounds.Max, b.bounds.Max), cmp.Compare(a.rank, b.rank))
}

// precedes reports whether all rows of p come before all rows of o in a result.
func (p *piece) precedes(o *piece) bool {
	return cmp.Or(bytes.Compare(p.bounds.Max, o.bounds.Min), cmp.Compare(p.rank, o.rank)) < 0
}

// clusters cuts pieces wherever all those before are apart from all those after, and returns them in key order.
func clusters(pieces []*piece, apart func(before, after *piece) bool) (all [][]*piece) {
	pieces = slices.SortedFunc(slices.Values(pieces), compareStarts)
	for len(pieces) > 0 {
		n, furthest := 1, pieces[0]
		for ; n < len(pieces) && !apart(furthest, pieces[n]); n++ {
			if compareEnds(pieces[n], furthest) > 0 {
				furthest = pieces[n]
			}
		}
		all, pieces = append(all, pieces[:n:n]), pieces[n:]
	}
	return all
}

// lane is pieces that can be read one after the other.
type lane []*piece

// laneHeap has the lane that ends first on top.
type laneHeap []lane

func (h laneHeap) Len() int           { return len(h) }
func (h laneHeap) Less(i, j int) bool { return compareEnds(h[i][len(h[i])-1], h[j][len(h[j])-1]) < 0 }
func (h laneHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *laneHeap) Push(l any)        { *h = append(*h, l.(lane)) }

func (h *laneHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// dealLanes needs only as many lanes as there are pieces that overlap at one key. A thousand batches that each overlap
// their neighbours take two.
func dealLanes(pieces []*piece) []lane {
	var lanes laneHeap
	for _, p := range slices.SortedFunc(slices.Values(pieces), compareStarts) {
		if len(lanes) > 0 && lanes[0][len(lanes[0])-1].precedes(p) {
			lanes[0] = append(lanes[0], p)
			heap.Fix(&lanes, 0)
		} else {
			heap.Push(&lanes, lane{p})
		}
	}
	return lanes
}

// pageMemory is about what a reader holds of columns whose pages Sinter cut at a size.
func pageMemory(columns schema.Schema, pageSize int) (pages int64) {
	page := int64(pageSize)
	for _, leaf := range columns.Leaves() {
		if width := int64(leaf.Type.Width()); width > 0 && leaf.MaxRep == 0 {
			pages += min(2*page, 128<<10) + min(8192*width, page)
		} else {
			pages += 3 * page
		}
	}
	return pages
}

// guessSize describes an object that Sinter wrote, without opening it.
func (k *kernel) guessSize(src object.Source, rows, rawBytes int64) object.Group {
	rawBytes = max(rawBytes, src.Size)
	pages := min(pageMemory(k.schema, object.PageSize(leafCount(k.schema))), rawBytes+src.Size, 2*object.GroupBytes) + rawBytes/max(rows, 1)
	if src.Remote {
		pages += min(src.Size, 2*object.SmallRemote)
	}
	return object.Group{Rows: rows, Bytes: src.Size, RawBytes: rawBytes, Memory: pages}
}
