package merge

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"sort"

	"github.com/sinter-io/sinter/internal/object"
)

// spillGroupBytes keeps row groups of temporary files small, since with many columns a reader holds a whole one.
const spillGroupBytes = 16 << 20

// spillPageBytes keeps their pages small, since how many can be merged at once decides whether one pass is enough.
const spillPageBytes = 32 << 10

// demand returns how many lanes the pieces need, and how much memory.
func (k *kernel) demand(pieces []*piece) (lanes int, memory int64) {
	for _, l := range dealLanes(pieces) {
		var most int64
		for _, p := range l {
			most = max(most, p.memory)
		}
		lanes, memory = lanes+1, memory+most
	}
	return lanes, memory
}

// reduce merges pieces into temporary files until the rest can be merged at once. Only neighbours in rank can be
// joined without changing the order of equal keys. It starts from the newest, which tend to be the smallest.
func (k *kernel) reduce(ctx context.Context, pieces []*piece) ([]*piece, error) {
	pieces = slices.SortedFunc(slices.Values(pieces), func(a, b *piece) int { return cmp.Compare(a.rank, b.rank) })
	for end := len(pieces); ; {
		lanes, memory := k.demand(pieces)
		if lanes <= 2 || memory <= k.Memory {
			return pieces, nil
		}
		if end < 2 {
			end = len(pieces)
		}
		// No more is rewritten than it takes to make the rest fit beside the result.
		budget := min(k.Memory, memory-k.Memory+3*memory/int64(lanes))
		from := sort.Search(end-2, func(from int) bool {
			lanes, memory := k.demand(pieces[from:end])
			return lanes <= 2 || memory <= budget
		})
		joined, err := k.spill(pieces[from].rank, func(emit emitter) error { return k.mergeLanes(ctx, dealLanes(pieces[from:end]), emit) })
		if err != nil {
			return nil, err
		}
		pieces, end = slices.Replace(pieces, from, end, joined), from
	}
}

// spill writes sorted rows to a temporary file.
func (k *kernel) spill(rank int, produce func(emitter) error) (*piece, error) {
	f, err := k.createTemp()
	if err != nil {
		return nil, err
	}
	options := k.writeOptions(object.Snappy)
	options.Sizes.GroupBytes = cmp.Or(options.Sizes.GroupBytes, spillGroupBytes)
	page := min(object.PageSize(leafCount(k.schema)), spillPageBytes)
	options.Sizes.PageBytes, options.Sizes.DictionaryBytes = cmp.Or(k.sizes.PageBytes, page), cmp.Or(k.sizes.DictionaryBytes, 2*page)
	w := options.NewWriter(f)
	defer w.Abandon()
	var written object.Summary
	if err = produce(w.WriteRows); err == nil {
		written, err = w.Close()
	}
	if err = cmp.Or(err, f.Close()); err != nil {
		return nil, err
	}
	src, err := object.FileSource(f.Name())
	if err != nil {
		return nil, err
	}
	size := k.guessSize(src, written.Rows, written.RawBytes)
	// With pages this small, the stored bytes that each column reads ahead count too.
	pages := pageMemory(k.schema, page) + int64(leafCount(k.schema))*object.LocalSegment + written.RawBytes/max(written.Rows, 1)
	size.Bounds, size.Memory = written.Bounds, min(size.Memory, pages, 2*spillGroupBytes)
	p := k.newPiece(&input{source: src, rows: written.Rows, match: object.ByName, temporary: true}, wholeFile, size)
	p.rank = rank
	return p, nil
}

func (k *kernel) createTemp() (f *os.File, err error) {
	if k.folder == "" {
		k.folder, err = os.MkdirTemp(k.TempDir, "sinter-merge-")
	}
	if err == nil {
		f, err = os.CreateTemp(k.folder, "*.parquet")
	}
	if err != nil {
		return nil, fmt.Errorf("the rows do not fit in memory, and no temporary file can be made: %w", err)
	}
	return f, nil
}
