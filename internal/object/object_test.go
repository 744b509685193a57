package object

import (
	"bytes"
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/apache/arrow-go/v18/parquet"
	arrowcompress "github.com/apache/arrow-go/v18/parquet/compress"
	parquetgo "github.com/parquet-go/parquet-go"
	parquetgocompress "github.com/parquet-go/parquet-go/compress"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

// failer is what tests and property checks have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func same(t failer, got, want *schema.Batch) {
	t.Helper()
	if diff := objecttest.Diff(got, want); diff != "" {
		t.Fatalf("%s\nschema: %s", diff, want.Schema)
	}
}

func seeded(t *rapid.T) *rand.Rand { return rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)) }

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func write(t failer, options WriteOptions, batches ...*schema.Batch) ([]byte, Summary) {
	t.Helper()
	var out bytes.Buffer
	w := options.NewWriter(&out)
	for _, b := range batches {
		must(t, w.Write(b))
	}
	summary, err := w.Close()
	must(t, err)
	return out.Bytes(), summary
}

// read returns all rows of a file. Without a schema in the options it uses the file's.
func read(src Source, options ReadOptions) (*schema.Batch, error) {
	f, err := OpenSparse(context.Background(), src)
	if err != nil {
		return nil, err
	}
	if options.Schema == nil {
		options.Schema = f.Schema()
	}
	r, err := f.NewReader(context.Background(), 0, len(f.groups), options)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	all := schema.NewBatch(options.Schema)
	for {
		b, err := r.nextBatch()
		if err != nil || b == nil {
			return all, err
		}
		all.AppendRows(b, schema.Span{To: b.Rows})
	}
}

func randomReading(r *rand.Rand) ReadOptions {
	return ReadOptions{BlockRows: oneOf(r, 0, 1, 7, 100), StreamAbove: oneOf(r, 0, 1)}
}

func TestWhatIsWrittenIsReadBySinterAndArrow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := seeded(t)
		s := objecttest.Schema(r)
		key := objecttest.Key(r, s)
		want := objecttest.Sorted(objecttest.Batch(r, s, oneOf(r, 0, 1, 30, 700)), key)
		data, summary := write(t, WriteOptions{
			Schema: s, Key: key, Codec: oneOf(r, Zstd, Snappy, Gzip, LZ4, None), Workers: oneOf(r, nil, NewWorkers(3)),
			Sizes: Sizes{PageRows: oneOf(r, 0, 9, 200), PageBytes: oneOf(r, 0, 700), DictionaryBytes: oneOf(r, 0, 90), GroupBytes: oneOf[int64](r, 0, 20_000)},
		}, want)
		src := BytesSource("f", data)
		src.Remote = r.IntN(2) == 0
		got, err := read(src, randomReading(r))
		must(t, err)
		if !got.Schema.Equal(s) || got.Schema[0].ID != s[0].ID {
			t.Fatalf("schema is %s, want %s", got.Schema, s)
		}
		same(t, got, want)
		got, err = objecttest.ReadWithArrow(data, s)
		must(t, err)
		same(t, got, want)
		must(t, Verify(context.Background(), src, s, key, summary))
		if raw := int64(want.Size()); summary.RawBytes > raw || summary.RawBytes < raw-4*int64(len(want.Vectors)) {
			t.Fatalf("raw bytes are %d, want %d", summary.RawBytes, raw)
		}
	})
}

var arrowEncodings = map[parquet.Type][]parquet.Encoding{
	parquet.Types.Boolean:           {parquet.Encodings.RLE},
	parquet.Types.Int32:             {parquet.Encodings.DeltaBinaryPacked, parquet.Encodings.ByteStreamSplit},
	parquet.Types.Int64:             {parquet.Encodings.DeltaBinaryPacked, parquet.Encodings.ByteStreamSplit},
	parquet.Types.Float:             {parquet.Encodings.ByteStreamSplit},
	parquet.Types.Double:            {parquet.Encodings.ByteStreamSplit},
	parquet.Types.ByteArray:         {parquet.Encodings.DeltaLengthByteArray, parquet.Encodings.DeltaByteArray},
	parquet.Types.FixedLenByteArray: {parquet.Encodings.ByteStreamSplit},
}

// writeWithArrow picks encodings, codecs, page version and sizes at random.
func writeWithArrow(t failer, r *rand.Rand, groups ...*schema.Batch) []byte {
	model, _ := write(t, WriteOptions{Schema: groups[0].Schema})
	codecs := arrowcompress.Codecs
	shared := []parquet.WriterProperty{
		parquet.WithDataPageVersion(oneOf(r, parquet.DataPageV1, parquet.DataPageV2)), parquet.WithBatchSize(oneOf[int64](r, 16, 1024)),
		parquet.WithDataPageSize(oneOf[int64](r, 200, 1<<20)), parquet.WithDictionaryPageSizeLimit(oneOf[int64](r, 100, 1<<20)),
	}
	data, err := objecttest.WriteWithArrow(model, groups, func(path string, physical parquet.Type) []parquet.WriterProperty {
		return append(shared[:len(shared):len(shared)],
			parquet.WithDictionaryFor(path, r.IntN(3) == 0),
			parquet.WithEncodingFor(path, oneOf(r, append(arrowEncodings[physical], parquet.Encodings.Plain)...)),
			parquet.WithCompressionFor(path, oneOf(r, codecs.Uncompressed, codecs.Snappy, codecs.Gzip, codecs.Brotli, codecs.Zstd, codecs.Lz4Raw)))
	})
	must(t, err)
	return data
}

func TestFilesOfArrowAreRead(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := seeded(t)
		s := objecttest.Schema(r)
		groups := []*schema.Batch{objecttest.Batch(r, s, oneOf(r, 1, 40, 300)), objecttest.Batch(r, s, 5)}
		got, err := read(BytesSource("f", writeWithArrow(t, r, groups...)), randomReading(r))
		must(t, err)
		same(t, got, objecttest.Concat(s, groups...))
	})
}

func TestFilesOfParquetGoAreRead(t *testing.T) {
	type row struct {
		Plain   int64            `parquet:"plain,plain"`
		Delta   int32            `parquet:"delta,delta"`
		Split   float64          `parquet:"split,split"`
		Flag    *bool            `parquet:"flag"`
		Lengths string           `parquet:"lengths"`
		Prefix  string           `parquet:"prefix,delta"`
		Fixed   [5]byte          `parquet:"fixed"`
		Word    string           `parquet:"word,dict,optional"`
		Price   int64            `parquet:"price,decimal(2:12)"`
		Bare    []int32          `parquet:"bare"`
		List    []string         `parquet:"list,list"`
		Map     map[string]int64 `parquet:"map"`
	}
	r, rows := rand.New(rand.NewPCG(1, 1)), make([]row, 1500)
	for i := range rows {
		word := oneOf(r, "", "alpha", "alphabet", "beta")
		rows[i] = row{
			r.Int64(), r.Int32(), r.Float64(), oneOf(r, nil, new(true), new(false)), word, word, [5]byte{1, 2, byte(i)}, word,
			r.Int64N(2000) - 1000, make([]int32, r.IntN(3)), []string{word, "x"}[r.IntN(3):], map[string]int64{word: int64(i)},
		}
	}
	for _, codec := range []parquetgocompress.Codec{&parquetgo.Uncompressed, &parquetgo.Snappy, &parquetgo.Gzip, &parquetgo.Brotli, &parquetgo.Zstd, &parquetgo.Lz4Raw} {
		for version := 1; version <= 2; version++ {
			var out bytes.Buffer
			must(t, parquetgo.Write(&out, rows, parquetgo.Compression(codec), parquetgo.DataPageVersion(version), parquetgo.PageBufferSize(2000)))
			got, err := read(BytesSource(codec.String(), out.Bytes()), randomReading(r))
			must(t, err)
			want, err := objecttest.ReadWithArrow(out.Bytes(), got.Schema)
			must(t, err)
			same(t, got, want)
		}
	}
}

func TestFixedValuesWithSharedPrefixesAreRead(t *testing.T) {
	type row struct {
		Fixed [3]byte `parquet:"fixed,delta"`
	}
	var out bytes.Buffer
	must(t, parquetgo.Write(&out, []row{{[3]byte{1, 2, 3}}, {[3]byte{1, 2, 4}}, {[3]byte{9, 2, 4}}}))
	got, err := read(BytesSource("f", out.Bytes()), ReadOptions{})
	must(t, err)
	if want := []byte{1, 2, 3, 1, 2, 4, 9, 2, 4}; !bytes.Equal(got.Vectors[0].Data, want) {
		t.Errorf("got %v, want %v", got.Vectors[0].Data, want)
	}
}

func TestLargePagesAreReadInLittleMemory(t *testing.T) {
	want := objecttest.Logs(0, 90_000)
	model, _ := write(t, WriteOptions{Schema: want.Schema})
	for _, encoding := range []parquet.Encoding{parquet.Encodings.Plain, parquet.Encodings.DeltaLengthByteArray} {
		data, err := objecttest.WriteWithArrow(model, []*schema.Batch{want}, func(string, parquet.Type) []parquet.WriterProperty {
			return []parquet.WriterProperty{
				parquet.WithDataPageSize(1 << 30), parquet.WithDictionaryDefault(false), parquet.WithEncodingFor("message", encoding),
				parquet.WithCompression(arrowcompress.Codecs.Gzip), parquet.WithCompressionLevel(1),
			}
		})
		must(t, err)
		f, err := Open(t.Context(), BytesSource("f", data))
		must(t, err)
		r, err := f.NewReader(t.Context(), 0, 1, ReadOptions{Schema: want.Schema[6:], Match: SomeByName})
		must(t, err)
		block, err := r.Next()
		must(t, err)
		if held, page := MaxPageMemory-r.memory.left, int(f.groups[0].chunks[6].uncompressed); held > page/8 || block.Size > 2*BlockBytes {
			t.Errorf("%s: a page of %d bytes takes %d, and gives a block of %d", encoding, page, held, block.Size)
		}
		r.Close()
		got, err := read(BytesSource("f", data), ReadOptions{})
		must(t, err)
		same(t, got, want)
	}
}

func TestSamples(t *testing.T) {
	folder := os.Getenv("SINTER_PARQUET_SAMPLES")
	if folder == "" {
		t.Skip("SINTER_PARQUET_SAMPLES names no folder of Parquet files")
	}
	paths, err := filepath.Glob(filepath.Join(folder, "*.parquet"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no files in %s: %v", folder, err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			src, err := FileSource(path)
			must(t, err)
			f, err := Open(t.Context(), src)
			must(t, err)
			got := schema.NewBatch(f.Schema())
			for b, err := range f.Batches(t.Context(), got.Schema) {
				must(t, err)
				got.AppendRows(b, schema.Span{To: b.Rows})
			}
			rewritten, _ := write(t, WriteOptions{Schema: got.Schema}, got)
			again, err := objecttest.ReadWithArrow(rewritten, got.Schema)
			must(t, err)
			same(t, again, got)
			if f.groups[0].chunks[0].codec.String() == "LZ4" {
				return // arrow-go does not read Hadoop's framing
			}
			data, err := os.ReadFile(path)
			must(t, err)
			want, err := objecttest.ReadWithArrow(data, got.Schema)
			must(t, err)
			same(t, got, want)
		})
	}
}
