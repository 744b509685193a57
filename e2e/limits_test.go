package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
)

// The limits that follow from a replica's memory, with smallMemory.
const (
	smallMemory     = 512_000_000
	smallRowLimit   = 7 << 20
	smallInsertRoom = "limit of 122 MiB"
)

const ndjsonType, csvType, arrowType = "application/x-ndjson", "text/csv", "application/vnd.apache.arrow.stream"

// excess is a request that is past a limit.
type excess struct {
	name, route string // the route is below the table's
	table       string // its definition, if it is not unordered and open to any columns
	header      http.Header
	body        func() []byte
	length      int64 // that is declared, if there is no body
	status      int   // if it is not 413
	words       string
}

func surely[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func typed(contentType string, more ...string) http.Header {
	header := http.Header{"Content-Type": {contentType}}
	if len(more) > 0 {
		header.Set(more[0], more[1])
	}
	return header
}

func spelt(parts ...string) func() []byte {
	return func() []byte { return []byte(strings.Join(parts, "")) }
}

// numbered joins n copies of a format, each with its number.
func numbered(n int, format, separator string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = fmt.Sprintf(format, i)
	}
	return strings.Join(items, separator)
}

func packedBy[W io.WriteCloser](open func(io.Writer) W, data []byte) []byte {
	var out bytes.Buffer
	w := open(&out)
	surely(w.Write(data))
	surely(0, w.Close())
	return out.Bytes()
}

func zstdWith(options ...zstd.EOption) func(io.Writer) *zstd.Encoder {
	return func(w io.Writer) *zstd.Encoder { return surely(zstd.NewWriter(w, options...)) }
}

func parquetOf[T any](rows []T, options ...parquet.WriterOption) []byte {
	var out bytes.Buffer
	surely(0, parquet.Write(&out, rows, append(options, parquet.Compression(&parquet.Zstd), parquet.SkipPageBounds("text"), parquet.SkipPageStatistics("text"))...))
	return out.Bytes()
}

type textRow struct {
	Text string `parquet:"text,plain"`
}

// withGroups returns a Parquet file whose footer lists its one row group many times, which is valid.
func withGroups(file []byte, times int) []byte {
	meta := surely(parquet.OpenFile(bytes.NewReader(file), int64(len(file)))).Metadata()
	for range times - 1 {
		meta.RowGroups = append(meta.RowGroups, meta.RowGroups[0])
	}
	meta.NumRows *= int64(times)
	footer := surely(thrift.Marshal(new(thrift.CompactProtocol), meta))
	n := len(footer)
	return append(append(bytes.Clone(file), footer...), byte(n), byte(n>>8), byte(n>>16), byte(n>>24), 'P', 'A', 'R', '1')
}

func arrowOf(column arrow.Array, batches int) []byte {
	var out bytes.Buffer
	s := arrow.NewSchema([]arrow.Field{{Name: "text", Type: column.DataType()}}, nil)
	w := ipc.NewWriter(&out, ipc.WithSchema(s), ipc.WithZstd())
	for range batches {
		surely(0, w.Write(array.NewRecordBatch(s, []arrow.Array{column}, int64(column.Len()))))
	}
	surely(0, w.Close())
	return out.Bytes()
}

func arrowText(size int) arrow.Array {
	b := array.NewStringBuilder(memory.DefaultAllocator)
	b.Append(strings.Repeat("x", size))
	return b.NewArray()
}

func excesses() []excess {
	const rows, overRow = "POST /rows", smallRowLimit + 1<<20
	json, csv, pq, ipc := typed(ndjsonType), typed(csvType), typed(parquetType), typed(arrowType)
	blank := bytes.Repeat([]byte(strings.Repeat(" ", 1<<10-1)+"\n"), 16<<10)
	where := func(predicate string) string { return "GET /rows?where=" + url.QueryEscape(predicate) }
	const ids = `{"order_by":["id"],"columns":"id int64"}`
	return []excess{
		{name: "body", route: rows, header: typed(csvType, "Expect", "100-continue"), length: 4<<30 + 1, words: "limit of 4.0 GiB"},
		{name: "gzip", route: rows, header: typed(ndjsonType, "Content-Encoding", "gzip"), words: "1000 times its size", body: func() []byte {
			best := func(w io.Writer) *gzip.Writer { return surely(gzip.NewWriterLevel(w, gzip.BestCompression)) }
			return bytes.Repeat(packedBy(best, make([]byte, 16<<20)), 9)
		}},
		{name: "zstd", route: rows, header: typed(ndjsonType, "Content-Encoding", "zstd"), words: "1000 times its size", body: func() []byte {
			return bytes.Repeat(packedBy(zstdWith(), blank), 40)
		}},
		{name: "zstd window", route: rows, header: typed(ndjsonType, "Content-Encoding", "zstd"), words: "window is larger than the limit of 61 MiB",
			body: spelt("\x28\xb5\x2f\xfd\x00\x88\x01\x00\x00")}, // an empty frame with a window of 128 MiB
		{name: "JSON row", route: rows, header: json, body: spelt(`{"text":"`, strings.Repeat("x", overRow), `"}`), words: "line 1 is longer than the limit of 7 MiB"},
		{name: "CSV row", route: rows, header: csv, body: spelt("text\n\"", strings.Repeat("x\n", overRow/2)), words: "is longer than the limit of 7 MiB"},
		{name: "row in memory", route: rows, header: json, words: "a row takes more memory than the limit of 7 MiB",
			table: `{"unordered":true,"columns":"l list<struct<` + numbered(500, "f%d int64", ",") + `>>"}`,
			body:  spelt(`{"l":[{}`, strings.Repeat(",{}", 1<<20), `]}`)},
		{name: "Parquet value", route: rows, header: pq, words: "a row takes more memory than the limit of 7 MiB", body: func() []byte {
			return parquetOf([]textRow{{strings.Repeat("x", overRow)}})
		}},
		{name: "Parquet row", route: rows, header: pq, words: "row 2: a row takes more memory than the limit of 7 MiB", body: func() []byte {
			half := strings.Repeat("x", overRow/2)
			return parquetOf([]struct{ A, B string }{{}, {half, half}}, parquet.SkipPageStatistics("A"), parquet.SkipPageStatistics("B"))
		}},
		{name: "Parquet page", route: rows, header: pq, words: smallInsertRoom, body: func() []byte {
			values := make([]struct {
				Text string `parquet:"text,dict"`
			}, 130)
			for i := range values {
				values[i].Text = fmt.Sprint(i, string(blank[:1<<20]))
			}
			return parquetOf(values)
		}},
		{name: "Parquet page header", route: rows, header: pq, status: 400, words: "over the limit of 16 MiB", body: func() []byte {
			return parquetOf([]struct{ A string }{{strings.Repeat("x", 6<<20)}})
		}},
		{name: "Parquet footer", route: rows, header: pq, words: smallInsertRoom, body: func() []byte {
			return withGroups(parquetOf([]struct{ A, B, C, D, E, F, G, H bool }{{}}), 50_000)
		}},
		{name: "Parquet rows", route: rows, header: pq, words: "of rows once it is decoded", body: func() []byte {
			return withGroups(parquetOf(make([]struct {
				N int64 `parquet:"n,delta"`
			}, 4<<20), parquet.PageBufferSize(64<<20)), 4000)
		}},
		{name: "Arrow value", route: rows, header: ipc, words: "a row takes more memory than the limit of 7 MiB", body: func() []byte {
			return arrowOf(arrowText(overRow), 1)
		}},
		{name: "Arrow buffer", route: rows, header: ipc, words: smallInsertRoom, body: func() []byte { return arrowOf(arrowText(130<<20), 1) }},
		{name: "JSON columns", route: rows, header: json, body: spelt("{", numbered(10_001, `"c%d":1`, ","), "}"), words: "limit of 10000"},
		{name: "CSV columns", route: rows, header: csv, body: spelt(numbered(100_000, "c%d", ","), "\n"), words: "limit of 10000"},
		{name: "declared columns", route: "PUT -wide", body: spelt(`{"unordered":true,"columns":"`, numbered(10_001, "c%d int8", ","), `"}`), status: 400, words: "limit of 10000"},
		{name: "JSON nesting", route: rows, header: json, body: spelt(`{"a":`, strings.Repeat("[", 1<<20)), words: "nests deeper than the limit of 512"},
		{name: "type nesting", route: "PUT -deep", body: spelt(`{"unordered":true,"columns":"a `, strings.Repeat("list<", 100_000), `"}`), status: 400, words: "limit of 64"},
		{name: "predicate depth", route: where(strings.Repeat("(", 100_000)), table: ids, words: "nest deeper than the limit of 100"},
		{name: "predicate length", route: "POST /delete", table: ids, words: "more than the limit of 262144",
			body: spelt(`{"where":"id IN (`, numbered(100_000, "%d", ","), `)"}`)},
		{name: "partitions", route: rows, header: csv, table: `{"order_by":["id"],"partition_by":"id"}`, body: spelt("id\n", numbered(100_000, "%d", "\n")),
			words: "more than 1000 partitions"},
		{name: "partitions by columns", route: rows, header: pq, words: "send fewer partitions", body: func() []byte {
			ids := make([]struct {
				ID int `parquet:"id"`
			}, 200)
			for i := range ids {
				ids[i].ID = i
			}
			return parquetOf(ids)
		},
			table: `{"order_by":["id"],"partition_by":"id","columns":"id int64,` + numbered(5000, "c%d bool", ",") + `"}`},
		{name: "JSON body", route: "POST /merge", header: typed("application/json", "Expect", "100-continue"), length: 4<<20 + 1, words: "limit of 4 MiB"},
		{name: "idempotency key", route: rows, header: typed(csvType, "Idempotency-Key", strings.Repeat("k", 1025)), body: spelt("id\n1\n"), status: 400, words: "1024"},
		{name: "headers", route: where(strings.Repeat("x", 1<<20+8<<10)), status: 431, words: "Too Large"},
	}
}

// prepare creates the request's table, and returns a function that sends it and checks the refusal.
func (e excess) prepare(ctx context.Context, server string) (refuse func() error, err error) {
	table := server + "/v1/tables/" + strings.ReplaceAll(e.name, " ", "-")
	if e.table == "" {
		e.table = `{"unordered":true}`
	}
	if _, err := request(ctx, http.MethodPut, table, nil, []byte(e.table)); err != nil {
		return nil, err
	}
	var body []byte
	if e.body != nil {
		body = e.body()
	}
	if e.status == 0 {
		e.status = http.StatusRequestEntityTooLarge
	}
	return func() error {
		method, path, _ := strings.Cut(e.route, " ")
		req := surely(http.NewRequestWithContext(ctx, method, table+path, bytes.NewReader(body)))
		if e.header != nil {
			req.Header = e.header
		}
		if e.length > 0 { // the server must refuse it without asking for the body
			req.ContentLength, req.Body = e.length, io.NopCloser(strings.NewReader("less"))
		}
		resp, err := (&http.Client{Transport: &http.Transport{ExpectContinueTimeout: patience, IdleConnTimeout: time.Second}}).Do(req)
		if err != nil {
			return errors.Unwrap(err) // without the URL, which may be long
		}
		defer func() { _ = resp.Body.Close() }()
		if answer, _ := io.ReadAll(resp.Body); resp.StatusCode != e.status || !bytes.Contains(answer, []byte(e.words)) {
			return fmt.Errorf("got %d %.400s, want %d and %q", resp.StatusCode, answer, e.status, e.words)
		}
		if rows, err := request(ctx, http.MethodGet, table+"/rows", nil, nil); err != nil || len(rows) > 0 {
			return fmt.Errorf("afterwards a scan gave %.100q, %w", rows, err)
		}
		return nil
	}, nil
}

func TestInputPastEachLimitIsRefused(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	r := s.serve("sinter-data", "--memory-limit", fmt.Sprint(smallMemory))
	s = s.with("SINTER_SERVER=" + r.url)
	s.run("create", "events", "--order-by", eventKey)
	all := excesses()
	for i, e := range all {
		refuse, err := e.prepare(t.Context(), r.url)
		if err == nil {
			err = refuse()
		}
		if err != nil {
			t.Errorf("%s: %v", e.name, err)
		}
		if err := insertParquet(t.Context(), r.url, "events", e.name, toParquet(t, events(i, 1))); err != nil {
			t.Fatalf("after %s: %v", e.name, err)
		}
	}
	sameRows(t, s.scan("events"), sorted(events(0, len(all))))

	// What is just within the limits is taken, in every format.
	const within = smallRowLimit - 1<<10
	s.run("create", "large", "--unordered", "--columns", "text string")
	for contentType, body := range map[string][]byte{
		ndjsonType: spelt(`{"text":"`, strings.Repeat("x", within), `"}`)(), csvType: spelt("text\n", strings.Repeat("x", within))(),
		parquetType: parquetOf([]textRow{{strings.Repeat("x", within)}}), arrowType: arrowOf(arrowText(within), 1),
	} {
		if _, err := request(t.Context(), http.MethodPost, r.url+"/v1/tables/large/rows", typed(contentType), body); err != nil {
			t.Errorf("%s: %v", contentType, err)
		}
	}
	if got := strings.Count(s.run("scan", "large", "--format", "csv"), strings.Repeat("x", within)+"\n"); got != 4 {
		t.Errorf("%d of 4 large rows came back", got)
	}
}
