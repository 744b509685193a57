package object

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/s2"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"

	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

// rawPage is a page as some writer stored it.
type rawPage struct {
	pageHeader
	body []byte
}

// fileOf makes a file of one required column. change may spoil its footer.
func fileOf(t *testing.T, column string, codec format.CompressionCodec, change func(*footer), pages ...rawPage) []byte {
	s, data := columns(t, "c "+column+" not null"), []byte(magic)
	c := chunk{extent: extent{offset: 4}, dataOffset: 4, physical: physicalOf(s[0].Type), codec: codec}
	for _, p := range pages {
		p.stored, p.checksum = len(p.body), crc32.ChecksumIEEE(p.body)
		if data = append(p.append(data), p.body...); p.holdsData() {
			c.slots += int64(p.slots)
		}
	}
	c.size = int64(len(data) - 4)
	f := footer{version: []byte("1"), groups: []rowGroup{{rows: c.slots, chunks: []chunk{c}}}}
	var paths [][]string
	if f.elements, paths = elementsOf(s); change != nil {
		change(&f)
	}
	return append(data, withFooter(f.marshal(paths, nil))[4:]...)
}

func TestQuirksOfOtherWriters(t *testing.T) {
	const want = "abcdabcdabcdabce"
	plain := pageHeader{size: len(want), slots: 4}
	one := func(codec format.CompressionCodec, body []byte) []byte {
		return fileOf(t, "int32", codec, nil, rawPage{plain, body})
	}
	spoilt := func(change func(*footer)) []byte {
		return fileOf(t, "int32", format.Uncompressed, change, rawPage{plain, []byte(want)})
	}
	sized := func(p []byte) []byte { return append(binary.BigEndian.AppendUint32(nil, uint32(len(p))), p...) }
	head, rest := []byte(want[:6]), []byte(want[6:])
	var framed bytes.Buffer
	frame := lz4.NewWriter(&framed)
	_, err := frame.Write([]byte(want))
	must(t, errors.Join(err, frame.Close()))
	entries := rawPage{pageHeader{kind: format.DictionaryPage, size: 8, slots: 2}, []byte("abcdabce")}
	indexes := func(body ...byte) rawPage {
		return rawPage{pageHeader{size: len(body), slots: 4, encoding: oldDictionary}, body}
	}
	suffixes := func(shared int32, suffix string) rawPage {
		body := slices.Concat(appendDeltas(nil, []int32{shared}), appendDeltas(nil, []int32{int32(len(suffix))}), []byte(suffix))
		return rawPage{pageHeader{size: len(body), slots: 1, encoding: format.DeltaByteArray}, body}
	}
	for name, data := range map[string][]byte{
		"two gzip members":       one(format.Gzip, slices.Concat(compress(format.Gzip, head), compress(format.Gzip, rest))),
		"two zstd frames":        one(format.Zstd, slices.Concat(compress(format.Zstd, head), compress(format.Zstd, rest))),
		"bare LZ4":               one(format.Lz4, compress(format.Lz4Raw, []byte(want))),
		"LZ4 frame":              one(format.Lz4, framed.Bytes()),
		"Hadoop, several blocks": one(format.Lz4, slices.Concat([]byte{0, 0, 0, 16}, sized(compress(format.Lz4Raw, head)), sized(compress(format.Lz4Raw, rest)))),
		"padded page":            fileOf(t, "int32", format.Uncompressed, nil, rawPage{pageHeader{size: 24, slots: 4}, append([]byte(want), make([]byte, 8)...)}),
		"compressed but marked as not": fileOf(t, "int32", format.Snappy, nil,
			rawPage{pageHeader{kind: format.DataPageV2, size: 16, slots: 4, rows: 4, uncompressed: true}, compress(format.Snappy, []byte(want))}),
		"dictionary at the data offset": fileOf(t, "int32", format.Uncompressed, nil, entries, indexes(1, 3, 0b1000)),
		"empty runs":                    fileOf(t, "int32", format.Uncompressed, nil, entries, indexes(1, 0, 0, 1, 3, 0b1000)),
		"chunk said to be too short": fileOf(t, "int32", format.Uncompressed, func(f *footer) {
			f.createdBy = "parquet-mr version 1.2.8 (build 0)"
			f.groups[0].chunks[0].size -= 13
		}, entries, indexes(1, 3, 0b1000)),
		"prefix from the page before": fileOf(t, "bytes", format.Uncompressed, nil, suffixes(0, "abcdabcd"), suffixes(7, "e")),
		"dictionary offset of 0":      spoilt(func(f *footer) { f.groups[0].chunks[0].offset = 0 }),
		"index that is not there":     spoilt(func(f *footer) { f.groups[0].chunks[0].offsetIndex = extent{1 << 30, 50} }),
		"unsuitable annotation":       spoilt(func(f *footer) { f.elements[1].meaning = schema.Type{Kind: schema.UUID} }),
		"row group without rows":      spoilt(func(f *footer) { f.groups = append(f.groups, rowGroup{chunks: []chunk{{}}}) }),
	} {
		for _, above := range []int{0, 1} {
			if got, err := read(BytesSource("f", data), ReadOptions{StreamAbove: above}); err != nil || string(got.Vectors[0].Data) != want {
				t.Errorf("%s: got %v, %v", name, got, err)
			}
		}
	}
}

func TestMapsOfOlderWriters(t *testing.T) {
	group := func(repetition format.FieldRepetitionType, children int, kind schema.Kind) element {
		return element{name: "m", physical: unset, children: children, repetition: repetition, meaning: schema.Type{Kind: kind}}
	}
	outer, leaf := group(format.Optional, 1, schema.Map), element{name: "k", physical: format.Int32, repetition: format.Optional}
	for want, elements := range map[string][]element{
		"m list<int32>":       {outer, group(format.Repeated, 1, schema.Map), leaf},
		"m map<int32, int32>": {outer, group(format.Repeated, 2, schema.Map), leaf, leaf},
	} {
		got, _, err := readSchema(append([]element{group(format.Required, 1, "")}, elements...))
		if err != nil || withStrictKeys(got).String() != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
}

// snappyInPieces compresses as the reference encoder does, which starts afresh every so many bytes.
func snappyInPieces(data []byte, size int) []byte {
	out := binary.AppendUvarint(nil, uint64(len(data)))
	for piece := range slices.Chunk(data, size) {
		block := s2.EncodeSnappy(nil, piece)
		_, n := binary.Uvarint(block)
		out = append(out, block[n:]...)
	}
	return out
}

func TestLargeSnappyPagesAreStreamedIfTheyCanBe(t *testing.T) {
	noise := make([]byte, 300_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	want := slices.Concat(objecttest.Logs(0, 8000).Vectors[6].Data[:1<<19], noise, make([]byte, 100_000), noise)
	for size, streamed := range map[int]bool{snappyHistory: true, len(want): false} {
		page := rawPage{pageHeader{size: len(want), slots: len(want) / 8}, snappyInPieces(want, size)}
		s, err := openSnappy(iotest.HalfReader(bytes.NewReader(page.body)))
		must(t, err)
		if got, err := io.ReadAll(s); streamed && (err != nil || !bytes.Equal(got, want)) || !streamed && !errors.Is(err, errFarCopy) {
			t.Errorf("pieces of %d: got %d bytes, %v", size, len(got), err)
		}
		got, err := read(BytesSource("f", fileOf(t, "int64", format.Snappy, nil, page, page)), ReadOptions{StreamAbove: 1})
		if must(t, err); !bytes.Equal(got.Vectors[0].Data, slices.Repeat(want, 2)) {
			t.Errorf("pieces of %d: the values differ", size)
		}
	}
}

func FuzzSnappy(f *testing.F) {
	f.Add(s2.EncodeSnappy(nil, objecttest.Logs(0, 3).Vectors[6].Data), uint8(0))
	f.Add([]byte("\x0c\x04ab\x0f\x02\x00\x00\x00\x09\x01"), uint8(200))
	f.Add([]byte("\x39\xe0"), uint8(1)) // ends where a literal should start
	f.Fuzz(func(t *testing.T, data []byte, copies uint8) {
		stream := func(block []byte) ([]byte, error) {
			s, err := openSnappy(iotest.OneByteReader(bytes.NewReader(block)))
			defer s.close()
			if err != nil {
				return nil, err
			}
			return io.ReadAll(s)
		}
		if got, err := stream(data); err == nil {
			if size, _ := binary.Uvarint(data); size != uint64(len(got)) {
				t.Fatalf("got %d bytes of %d, and no error", len(got), size)
			}
			if want, err := s2.Decode(nil, data); err == nil && !bytes.Equal(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		want := bytes.Repeat(data, 8*int(copies))
		if got, err := stream(snappyInPieces(want, snappyHistory)); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("got %d of %d bytes, %v", len(got), len(want), err)
		}
	})
}

// oneID passes one value of the first column.
type oneID []byte

func (oneID) Columns() []int { return []int{0} }

func (p oneID) MayMatch(ranges []schema.Range) bool {
	r, of := ranges[0], objecttest.LogSchema[0].Type
	return !r.HasMin || !r.HasMax || of.Compare(r.Min, p) <= 0 && of.Compare(p, r.Max) <= 0
}

func (p oneID) Match(vectors []*schema.Vector, rows int, keep []bool) {
	for row := range rows {
		keep[row] = bytes.Equal(vectors[0].Value(row), p)
	}
}

func TestALookupTakesFourRoundTrips(t *testing.T) {
	rows := objecttest.Logs(0, 200_000)
	data, _ := write(t, WriteOptions{Schema: rows.Schema, Codec: None}, rows)
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		trips := map[time.Time]bool{}
		src := BytesSource("f", data)
		direct := src.ReadAt
		src.Remote, src.ReadAt = true, func(ctx context.Context, p []byte, off int64) error {
			mu.Lock()
			trips[time.Now()] = true
			mu.Unlock()
			time.Sleep(time.Second) // of the bubble's clock
			return direct(ctx, p, off)
		}
		got, err := read(src, ReadOptions{Pruner: oneID(rows.Vectors[0].Value(150_000))})
		must(t, err)
		if same(t, got, objecttest.Rows(rows, []int{150_000})); len(trips) > 4 {
			t.Errorf("it took %d round trips", len(trips))
		}
	})
}
