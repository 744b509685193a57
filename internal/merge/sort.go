package merge

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"math/bits"
	"slices"
	"sync"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// Sort writes the rows of the batches as one object, in key order. Equal keys keep their order. The batches are not
// changed.
func Sort(ctx context.Context, w io.Writer, s schema.Schema, key schema.Key, batches []*schema.Batch, codec object.Codec, threads int) (object.Summary, error) {
	return SortWithProvenance(ctx, w, s, key, batches, codec, threads, nil)
}

// SortWithProvenance is [Sort] for an object whose footer is to say where it came from.
func SortWithProvenance(ctx context.Context, w io.Writer, s schema.Schema, key schema.Key, batches []*schema.Batch, codec object.Codec, threads int, provenance []byte) (object.Summary, error) {
	k, err := newKernel(s, key, Limits{Threads: threads})
	if err != nil {
		return object.Summary{}, err
	}
	var blocks []*object.Block
	for _, b := range batches {
		if !b.Schema.Equal(s) {
			return object.Summary{}, fault.Invalid.Errorf("a batch has the columns (%s), not (%s)", b.Schema, s)
		}
		if b.Rows > 0 {
			blocks = append(blocks, object.NewBlock(b))
		}
	}
	options := k.writeOptions(codec)
	options.Provenance = provenance
	out := options.NewWriter(w)
	defer out.Abandon()
	if err := k.sort(ctx, blocks, out.WriteRows); err != nil {
		return object.Summary{}, err
	}
	return out.Close()
}

// entry is a row being sorted.
type entry struct {
	head [3]uint64
	pick object.Pick
}

// sortRowBytes is what sorting takes for each row: its head, and two entries.
const sortRowBytes = object.HeadBytes + 2*32

// sorter is a stable radix sort on the heads of keys, from the first bit on which they differ.
type sorter struct {
	keys           []object.Keys // by block
	entries, spare []entry
}

var sorters = sync.Pool{New: func() any { return new(sorter) }}

// sort emits the rows of the blocks in key order.
func (k *kernel) sort(ctx context.Context, blocks []*object.Block, emit emitter) error {
	s := sorters.Get().(*sorter)
	defer sorters.Put(s)
	s.keys = make([]object.Keys, len(blocks))
	k.workers.Each(len(blocks), func(i int) { s.keys[i] = k.keyer.Keys(blocks[i]) })
	rows := 0
	for _, b := range blocks {
		rows += b.Rows
	}
	s.entries, s.spare = slices.Grow(s.entries[:0], rows), slices.Grow(s.spare[:0], rows)
	for i, b := range blocks {
		for row := range b.Rows {
			h := s.keys[i].Head(row)
			s.entries = append(s.entries, entry{[3]uint64{h.A, h.B, h.C}, object.Pick{Block: uint32(i), Row: uint32(row)}})
		}
	}
	s.sort(s.entries, s.spare[:rows])
	for i := range s.keys {
		s.keys[i].Release()
	}
	picks := make([]object.Pick, 0, min(rows, k.sizes.stepRows))
	for chunk := range slices.Chunk(s.entries, k.sizes.stepRows) {
		picks = picks[:len(chunk)]
		for i := range chunk {
			picks[i] = chunk[i].pick
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := emit(blocks, picks); err != nil {
			return err
		}
	}
	return nil
}

func (s *sorter) tail(e *entry) []byte { return s.keys[e.pick.Block].Tail(int(e.pick.Row)) }

func (s *sorter) less(a, b *entry) bool {
	for i := range a.head {
		if a.head[i] != b.head[i] {
			return a.head[i] < b.head[i]
		}
	}
	return bytes.Compare(s.tail(a), s.tail(b)) < 0
}

func (s *sorter) sort(entries, spare []entry) {
	if len(entries) <= 16 {
		for i := 1; i < len(entries); i++ {
			e, at := entries[i], i
			for ; at > 0 && s.less(&e, &entries[at-1]); at-- {
				entries[at] = entries[at-1]
			}
			entries[at] = e
		}
		return
	}
	var a, b, c uint64
	for i, first := 0, entries[0].head; i < len(entries); i++ {
		h := &entries[i].head
		a, b, c = a|(h[0]^first[0]), b|(h[1]^first[1]), c|(h[2]^first[2])
	}
	word := slices.IndexFunc([]uint64{a, b, c}, func(differing uint64) bool { return differing != 0 })
	if word < 0 {
		s.sortTails(entries)
		return
	}
	shift := max(bits.Len64([...]uint64{a, b, c}[word])-8, 0) & 63
	var ends [256]int
	for i := range entries {
		ends[uint8(entries[i].head[word]>>shift)]++
	}
	at := 0
	for digit, count := range ends {
		ends[digit], at = at, at+count
	}
	for i := range entries {
		digit := uint8(entries[i].head[word] >> shift)
		spare[ends[digit]] = entries[i]
		ends[digit]++
	}
	copy(entries, spare)
	at = 0
	for _, end := range ends {
		if end-at > 1 {
			s.sort(entries[at:end], spare[at:end])
		}
		at = end
	}
}

// sortTails orders entries that have the same head.
func (s *sorter) sortTails(entries []entry) {
	if len(s.tail(&entries[0])) == 0 {
		return
	}
	slices.SortFunc(entries, func(a, b entry) int {
		if order := bytes.Compare(s.tail(&a), s.tail(&b)); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.pick.Block, b.pick.Block), cmp.Compare(a.pick.Row, b.pick.Row))
	})
}
