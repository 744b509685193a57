package rowformat

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/sinter-io/sinter/internal/fault"
)

func arrowBatch(t arrow.DataType, values string) arrow.RecordBatch {
	a, _, err := array.FromJSON(memory.DefaultAllocator, t, strings.NewReader(values))
	s := arrow.NewSchema([]arrow.Field{{Name: "c", Type: t, Nullable: true}}, nil)
	return array.NewRecordBatch(s, []arrow.Array{must(a, err)}, int64(a.Len()))
}

func arrowBytes(file bool, batches []arrow.RecordBatch, options ...ipc.Option) string {
	var out bytes.Buffer
	options = append(options, ipc.WithSchema(batches[0].Schema()))
	var w interface {
		Write(arrow.RecordBatch) error
		Close() error
	} = ipc.NewWriter(&out, options...)
	if file {
		w = must(ipc.NewFileWriter(&out, options...))
	}
	for _, b := range batches {
		must(0, w.Write(b))
	}
	must(0, w.Close())
	return out.String()
}

var (
	arrowInt8   = arrow.PrimitiveTypes.Int8
	arrowWords  = &arrow.DictionaryType{IndexType: arrowInt8, ValueType: arrow.BinaryTypes.String}
	unionFields = []arrow.Field{{Name: "i", Type: arrowInt8, Nullable: true}, {Name: "s", Type: arrow.BinaryTypes.String, Nullable: true}}
)

// foreignArrow has the types that Sinter does not write. Rows are left out where they are spelled like the values.
var foreignArrow = []struct {
	from              arrow.DataType
	values, typ, rows string
}{
	{arrow.BinaryTypes.LargeString, `"a"|null`, "string", ""},
	{arrow.BinaryTypes.StringView, `"a"|null|"longer than twelve bytes"`, "string", ""},
	{arrow.BinaryTypes.LargeBinary, `"AP8="`, "bytes", ""},
	{arrow.BinaryTypes.BinaryView, `"AP8="|"AAAAAAAAAAAAAAAAAAAAAP8="`, "bytes", ""},
	{arrowWords, `"a"|"b"|null|"a"`, "string", ""},
	{arrow.ListOf(arrowWords), `["a",null]|[]`, "list<string>", ""},
	{arrow.RunEndEncodedOf(arrow.PrimitiveTypes.Int16, arrow.BinaryTypes.String), `"a"|"a"|null|"b"`, "string", ""},
	{arrow.LargeListOf(arrowInt8), `[-1]|null|[]`, "list<int8>", ""},
	{arrow.ListViewOf(arrowInt8), `[1,2]|null|[3]`, "list<int8>", ""},
	{arrow.LargeListViewOf(arrowInt8), `[1,2]|[]`, "list<int8>", ""},
	{arrow.FixedSizeListOf(2, arrowInt8), `[1,2]|null|[3,null]`, "list<int8>", ""},
	{&arrow.Decimal32Type{Precision: 9, Scale: 2}, `"-1.5"`, "decimal(9,2)", `-1.50`},
	{&arrow.Decimal64Type{Precision: 12, Scale: 1}, `"2.5"`, "decimal(12,1)", `2.5`},
	{arrow.FixedWidthTypes.Date64, `"1969-12-31"`, "date", ""},
	{arrow.FixedWidthTypes.Time32s, `"01:02:03"`, "time(ms)", ""},
	{&arrow.TimestampType{Unit: arrow.Second, TimeZone: "+02:00"}, `1`, "timestamptz(ms)", `"1970-01-01T00:00:01Z"`},
	{arrow.FixedWidthTypes.Duration_ms, `1500`, "int64", ""},
	{arrow.FixedWidthTypes.MonthInterval, `{"months":2}`, "interval", `"P2M0DT0S"`},
	{arrow.FixedWidthTypes.DayTimeInterval, `{"days":1,"milliseconds":500}`, "interval", `"P0M1DT0.500S"`},
	{arrow.DenseUnionOf(unionFields, []int8{3, 5}), `[5,"a"]|[3,1]`, "struct<i int8, s string>", `{"i":null,"s":"a"}|{"i":1,"s":null}`},
	{arrow.SparseUnionOf(unionFields, []int8{3, 5}), `[5,"a"]|[3,1]`, "struct<i int8, s string>", `{"i":null,"s":"a"}|{"i":1,"s":null}`},
}

func rowsOf(values string) string {
	return `{"c":` + strings.ReplaceAll(values, "|", "}\n{\"c\":") + "}\n"
}

func TestArrowTypes(t *testing.T) {
	for _, c := range foreignArrow {
		b := arrowBatch(c.from, "["+strings.ReplaceAll(c.values, "|", ",")+"]")
		if c.rows == "" {
			c.rows = c.values
		}
		twice := []arrow.RecordBatch{b, b}
		for _, data := range []string{arrowBytes(false, twice), arrowBytes(false, twice, ipc.WithZstd()), arrowBytes(true, twice, ipc.WithLZ4())} {
			in := inputOf(Arrow, data)
			if s, err := in.Infer(t.Context()); err != nil || s.String() != "c "+c.typ {
				t.Errorf("%s is %v, %v; want %s", c.from, s, err, c.typ)
			} else if got := convert(t, in, s, NDJSON); got != rowsOf(c.rows+"|"+c.rows) {
				t.Errorf("%s gives %s", c.from, got)
			}
		}
	}
}

func TestArrowRefused(t *testing.T) {
	for _, c := range []struct {
		from              arrow.DataType
		values, typ, want string
	}{
		{arrow.ListOf(arrowInt8), `[[1,2],[3,-1]]`, "list<uint8>", ` row 2, column "c": the int8 value does not fit uint8`},
		{arrowInt8, `[1,null]`, "int64 not null", ` row 2, column "c": the value is null`},
		{arrowInt8, `[1]`, "date", `: column "c" is int8 in the file, which cannot be read as date`},
		{arrow.FixedWidthTypes.MonthInterval, `[{"months":-1}]`, "interval", ` row 1, column "c": the Arrow month_interval value does not fit`},
	} {
		_, err := readAll(inputOf(Arrow, arrowBytes(false, []arrow.RecordBatch{arrowBatch(c.from, c.values)})), columns("c "+c.typ))
		if !errors.Is(err, fault.Invalid) || !strings.HasPrefix(err.Error(), "events.arrow"+c.want) {
			t.Errorf("%s as %s gives %v", c.values, c.typ, err)
		}
	}
}

// readUntrusted reads a few batches, and fails unless all that goes wrong is put down to the input.
func readUntrusted(t *testing.T, data []byte) {
	in := inputOf(Arrow, string(data))
	s, err := in.Infer(context.Background())
	if s != nil {
		for b, batchErr := range in.Batches(context.Background(), s) {
			if err = batchErr; err != nil {
				break
			}
			must(0, must(NewWriter(io.Discard, NDJSON, s)).Write(b))
			break
		}
	}
	if err != nil && !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.OverLimit) {
		t.Fatalf("%x gives %v", data, err)
	}
}

func TestDamagedArrow(t *testing.T) {
	nested := arrow.StructOf(arrow.Field{Name: "v", Type: arrow.BinaryTypes.StringView}, arrow.Field{Name: "l", Type: arrow.ListOf(arrowWords)})
	batches := []arrow.RecordBatch{arrowBatch(nested, `[{"v":"longer than twelve bytes","l":["a"]}]`)}
	for _, whole := range []string{arrowBytes(false, batches, ipc.WithZstd()), arrowBytes(true, batches)} {
		var before, after runtime.MemStats
		for at := 0; at+4 <= len(whole); at += 4 {
			data := []byte(whole)
			binary.LittleEndian.PutUint32(data[at:], 0x0fffffff)
			runtime.ReadMemStats(&before)
			readUntrusted(t, data)
			readUntrusted(t, []byte(whole[:at]))
			if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 64<<20 {
				t.Fatalf("a large number at %d takes %d bytes", at, after.TotalAlloc-before.TotalAlloc)
			}
		}
		in := inputOf(Arrow, whole)
		s := must(in.Infer(t.Context()))
		for _, data := range []string{whole[:len(whole)-12], whole + "more"} {
			if _, err := readAll(inputOf(Arrow, data), s); !errors.Is(err, fault.Invalid) {
				t.Errorf("%d bytes in place of %d give %v", len(data), len(whole), err)
			}
		}
	}
}

func FuzzArrow(f *testing.F) {
	for i, c := range foreignArrow {
		f.Add([]byte(arrowBytes(i%3 == 0, []arrow.RecordBatch{arrowBatch(c.from, "["+strings.ReplaceAll(c.values, "|", ",")+"]")})))
	}
	f.Fuzz(readUntrusted)
}
