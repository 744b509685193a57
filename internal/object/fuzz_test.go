package object

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go/format"
	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

func classed(t *testing.T, err error) {
	t.Helper()
	if _, ok := errors.AsType[fault.Class](err); err != nil && !ok {
		t.Fatalf("an error has no class: %v", err)
	}
}

// everyOther is a pruner that makes a reader use the page index and skip rows.
type everyOther struct{ calls int }

func (*everyOther) Columns() []int { return []int{0} }

func (p *everyOther) MayMatch([]schema.Range) bool {
	p.calls++
	return p.calls%2 == 1
}

func (*everyOther) Match(_ []*schema.Vector, rows int, keep []bool) {
	for row := range rows {
		keep[row] = row%7 == 3
	}
}

// exercise reads a file in each way, and checks that whatever is accepted can be written and read again.
func exercise(t *testing.T, data []byte) {
	ctx := context.Background()
	f, err := Open(ctx, BytesSource("f", data))
	if classed(t, err); err != nil || f.Rows() > 10_000 {
		return
	}
	s := f.Schema()
	for _, options := range []ReadOptions{{}, {StreamAbove: 1, BlockRows: 5}, {Pruner: &everyOther{}, BlockRows: 8}} {
		got, err := read(f.source, options)
		if classed(t, err); err == nil && options.StreamAbove > 0 {
			rewritten, _ := write(t, WriteOptions{Schema: s, Codec: None}, got)
			again, err := read(BytesSource("rewritten", rewritten), ReadOptions{})
			must(t, err)
			same(t, again, got)
		}
	}
	if len(f.groups) > 0 && f.CanCopy(0, s, ByName, None) {
		classed(t, NewWriter(io.Discard, s, nil, None).Copy(ctx, f, 0, ByName, schema.Bounds{}))
	}
}

func seedFile(t failer, r *rand.Rand) []byte {
	b := objecttest.Batch(r, objecttest.Schema(r), 20)
	if r.IntN(3) > 0 {
		return writeWithArrow(t, r, b)
	}
	data, _ := write(t, WriteOptions{Schema: b.Schema, Codec: None, Sizes: Sizes{PageRows: 6}}, b)
	return data
}

// FuzzFile needs -fuzzminimizetime=0. Pools and random hashes make coverage vary from run to run, so the fuzzer would
// else spend its time on shrinking inputs of several KiB that only seem new.
func FuzzFile(f *testing.F) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 30 {
		f.Add(seedFile(f, r))
	}
	f.Fuzz(exercise)
}

func TestDamageAnywhereIsRefusedOrHarmless(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		r := seeded(rt)
		good := seedFile(rt, r)
		for range 20 {
			data := slices.Clone(good)
			for range 1 + r.IntN(2) {
				at := r.IntN(len(data))
				data[at] = oneOf(r, 0, 0xFF, 0x7F, data[at]+1, data[at]-2, byte(r.Uint32()))
			}
			exercise(t, data)
		}
	})
}

// decodePage reads a chunk of a small dictionary and one data page.
func decodePage(t *testing.T, h *pageHeader, body []byte, codec format.CompressionCodec, kind schema.Kind, maxDef uint8) error {
	of := schema.Type{Kind: kind, Length: 3}
	leaf := &storedLeaf{Leaf: schema.Leaf{Field: schema.Field{Type: of}, MaxDef: maxDef, MaxRep: maxDef / 2}, physical: physicalOf(of), width: of.Width()}
	entries := compress(codec, make([]byte, 64))
	first := pageHeader{kind: format.DictionaryPage, size: 64, stored: len(entries), slots: 4, checksum: crc32.ChecksumIEEE(entries)}
	h.checksum = crc32.ChecksumIEEE(body)
	data := slices.Concat(first.append(nil), entries, h.append(nil), body)
	fetcher := newFetcher(t.Context(), &File{source: BytesSource("f", data)}, nil)
	defer fetcher.close()
	in := fetcher.inputs([][]extent{{{0, int64(len(data))}}}, 0)[0]
	r := newColumnReader(leaf, &chunk{codec: codec, slots: int64(h.slots)}, in, &allowance{left: MaxPageMemory}, 64+len(body)%2*streamAbove)
	defer r.close()
	for slots := 0; slots < h.slots; {
		rows, err := r.fill(100, 1000)
		if err != nil {
			return err
		}
		c := r.takeRows(rows)
		if slots += c.Flat().Len(); slots > h.slots || maxDef > 0 && len(c.Def) != c.Len() {
			t.Fatalf("a page of %d slots gave %d, the last %d with %d levels", h.slots, slots, c.Len(), len(c.Def))
		}
		c.release()
	}
	return nil
}

// FuzzPage reaches the decoders of levels and values directly, past the checksum and the codec.
func FuzzPage(f *testing.F) {
	kinds := []schema.Kind{schema.Bool, schema.Int32, schema.Int64, schema.Float64, schema.Bytes, schema.Fixed}
	lengths := appendDeltas(nil, []int32{1, 0, 2, 1})
	for kind := range uint8(len(kinds)) {
		for encoding := range uint8(10) {
			f.Add(slices.Concat(lengths, lengths, []byte("abcdefgh")), kind, encoding, uint8(0), uint16(4))
			f.Add(appendHybrid(append(appendLevels(nil, []uint8{1, 0, 1, 1}, 1), 2), []uint32{3, 0, 1}, 2), kind, encoding, uint8(1), uint16(4))
		}
	}
	f.Fuzz(func(t *testing.T, body []byte, kind, encoding, maxDef uint8, slots uint16) {
		levels := format.RLE + format.Encoding(maxDef>>7)
		h := pageHeader{size: len(body), stored: len(body), slots: int(slots), encoding: format.Encoding(encoding % 10), defEncoding: levels, repEncoding: levels}
		classed(t, decodePage(t, &h, body, format.Uncompressed, kinds[int(kind)%len(kinds)], maxDef%4))
	})
}

func FuzzIntegersComeBack(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x80\xff\xff\xff\x7f\x00\x00\x00\x00\x00\x00\x00\x80"), uint8(3), uint8(40))
	f.Fuzz(func(t *testing.T, data []byte, width, copies uint8) {
		data = slices.Repeat(data, int(copies))
		deltasComeBack(t, view[int32](data))
		deltasComeBack(t, view[int64](data))
		want := view[uint32](data)
		for i := range want {
			want[i] &= 1<<(width%33) - 1
		}
		d, got := hybridDecoder{width: int(width % 33), data: appendHybrid(nil, want, int(width%33))}, make([]uint32, len(want))
		for part := range slices.Chunk(got, 1+int(copies)) {
			must(t, d.read(part))
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func deltasComeBack[T int32 | int64](t *testing.T, want []T) {
	encoded, got := appendDeltas(nil, want), make([]T, len(want))
	var d deltaDecoder
	must(t, d.start(encoded))
	must(t, readDeltas(&d, got))
	if n, err := deltasLength(encoded); err != nil || n != len(encoded) || !slices.Equal(got, want) {
		t.Fatalf("got %v in %d of %d bytes, %v; want %v", got, n, len(encoded), err, want)
	}
}
