package rowformat

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/sinter-io/sinter/internal/schema"
)

func (c Chunk) input(f Format) Input {
	return with(inputOf(f, string(c.Data)), c.Options.Values().Encode())
}

// chunkRows reads each chunk of a stream by itself.
func chunkRows(t *testing.T, f Format, stream string, o Options, s schema.Schema, size int) (rows string, chunks int) {
	for c, err := range Chunks(t.Context(), strings.NewReader(stream), f, o, size, 0) {
		if err != nil {
			t.Fatal(err)
		}
		rows, chunks = rows+convert(t, c.input(f), s, NDJSON), chunks+1
	}
	return rows, chunks
}

func TestChunksOfSavedFiles(t *testing.T) {
	for name, text := range savedFiles() {
		t.Run(name, func(t *testing.T) {
			var o Options
			if name == "day first" || name == "month first" { // a chunk cannot see the dates of the next
				o.DateOrder = map[string]DateOrder{"day first": DayFirst, "month first": MonthFirst}[name]
			}
			if got, chunks := chunkRows(t, CSV, text, o, columns(cleanColumns), 1); got != cleanRows || chunks < 2 {
				t.Errorf("%d chunks give\n%s", chunks, got)
			}
		})
	}
}

func TestChunksNameTrueLines(t *testing.T) {
	for f, stream := range map[Format]string{
		CSV:    "Title\nn,s\n1,\"a\nb\"\n2,c\n\nx,d\n",
		NDJSON: "[\n{\"n\":1,\n\"s\":\"a\"},\n{\"n\":2},\n\n{\n\"n\":\"x\"}]",
	} {
		for size := 1; size < len(stream); size++ {
			var last error
			for c, err := range Chunks(t.Context(), strings.NewReader(stream), f, Options{}, size, 0) {
				_, last = readAll(must(c, err).input(f), columns("n int8, s string"))
			}
			if last == nil || !strings.Contains(last.Error(), `line 7, column "n"`) {
				t.Errorf("%s in chunks of %d gives %v", f, size, last)
			}
		}
	}
}

func TestChunksOfArrow(t *testing.T) {
	var batches []arrow.RecordBatch
	for _, values := range []string{`["a"]`, `["a","b"]`, `["c"]`, `["c"]`} { // a dictionary grows, is replaced, and stays
		batches = append(batches, arrowBatch(arrowWords, values))
	}
	stream := arrowBytes(false, batches, ipc.WithDictionaryDeltas(true))
	for size, want := range map[int]int{1: 4, len(stream) / 2: 2, len(stream): 1} {
		if got, chunks := chunkRows(t, Arrow, stream, Options{}, columns("c string"), size); got != rowsOf(`"a"|"a"|"b"|"c"|"c"`) || chunks != want {
			t.Errorf("%d chunks of %d bytes give %s", chunks, size, got)
		}
	}
	if !CanChunk(Arrow, []byte(stream)) || CanChunk(Arrow, []byte(arrowBytes(true, batches[:1]))) || CanChunk(Parquet, nil) {
		t.Error("only a stream can be cut")
	}
}

// The bubble also fails if a goroutine is left behind.
func TestChunksOfAnOpenPipe(t *testing.T) {
	for f, c := range map[Format][2]string{
		NDJSON: {"{\"n\":1}\n{\"n\":2}\n{\"n\"", "{\"n\":1}\n{\"n\":2}"},
		CSV:    {"\xff\xfen\x00\n\x001\x00\n\x002\x00\n\x00", "n\n1\n2\n"},
		TSV:    {"n\ts\n1\ta\n2\t\"b\n", "n\ts\n1\ta\n"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r, w := io.Pipe()
			go func() { _, _ = io.WriteString(w, c[0]) }()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			start, got := time.Now(), ""
			for chunk, err := range Chunks(ctx, must(Decompress(r)), f, Options{}, 1<<20, time.Second) {
				if got += string(chunk.Data); err != nil && !errors.Is(err, context.Canceled) {
					t.Error(err)
				}
				cancel()
			}
			if got != c[1] || time.Since(start) != time.Second {
				t.Errorf("%s gives %q after %v", f, got, time.Since(start))
			}
		})
	}
}

func TestChunksOfABrokenPipe(t *testing.T) {
	r, got := io.MultiReader(strings.NewReader("n\n1\n2"), iotest.ErrReader(io.ErrClosedPipe)), ""
	var last error
	for c, err := range Chunks(t.Context(), r, CSV, Options{}, 1<<20, 0) {
		got, last = got+string(c.Data), err
	}
	if got != "n\n1\n" || !errors.Is(last, io.ErrClosedPipe) {
		t.Errorf("got %q, %v", got, last)
	}
}

func TestDecompress(t *testing.T) {
	var gz bytes.Buffer
	w := gzip.NewWriter(&gz)
	must(io.WriteString(w, cleanCSV))
	must(0, w.Close())
	zst := string(must(zstd.NewWriter(nil)).EncodeAll([]byte(cleanCSV), nil))
	for data, want := range map[string]string{"": "", "(": "(", cleanCSV: cleanCSV, gz.String() + gz.String(): cleanCSV + cleanCSV, zst: cleanCSV} {
		if got, err := io.ReadAll(must(Decompress(strings.NewReader(data)))); err != nil || string(got) != want {
			t.Errorf("%q gives %q, %v", data, got, err)
		}
	}
	for _, data := range []string{gz.String(), zst} {
		if _, err := io.ReadAll(must(Decompress(strings.NewReader(data[:len(data)-5])))); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("a cut stream gives %v", err)
		}
	}
}

// FuzzChunks checks that cutting changes no row of an input that can be read whole.
func FuzzChunks(f *testing.F) {
	f.Add("a,b\n\"1\n\",2\n\n3,4", true, 5)
	f.Add("[{\"a\":\"1\"},\n{\"b\":\n\"}\"}]{}", false, 1)
	s := columns("a string, b string")
	f.Fuzz(func(t *testing.T, text string, csv bool, size int) {
		in := inputOf(map[bool]Format{true: CSVExact, false: NDJSON}[csv], text)
		if _, err := readAll(in, s); err != nil {
			return
		}
		if got, _ := chunkRows(t, in.Format, text, Options{}, s, size); got != convert(t, in, s, NDJSON) {
			t.Fatalf("the chunks give %s", got)
		}
	})
}
