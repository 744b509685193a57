package rowformat

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/schema"
)

// samples has values of every flat type, as the NDJSON writer spells them.
var samples = [][]string{
	{"bool", "true", "false"},
	{"int8", "-128", "127"}, {"int16", "-32768", "1"}, {"int32", "-2147483648", "7"},
	{"int64", "-9223372036854775808", "9007199254740993"},
	{"uint8", "255", "0"}, {"uint16", "65535", "1"}, {"uint32", "4294967295", "2"}, {"uint64", "18446744073709551615", "3"},
	{"float16", "0.5", "-2.0"}, {"float32", "0.1", `"-Infinity"`}, {"float64", "1e+300", `"NaN"`, "-0.0"},
	{"decimal(9,2)", "-0.01", "9999999.99"}, {"decimal(18,0)", "-999999999999999999", "1"},
	{"decimal(20,10)", "-1234567890.0123456789", "0.0000000001"}, {"decimal(76,1)", "-" + strings.Repeat("9", 75) + ".9", "0.1"},
	{"string", `""`, `"a \"b\"\n😀"`}, {"enum", `"x"`, `"y"`}, {"json", `{"a":[1,null]}`, `"text"`},
	{"bytes", `""`, `"AP8="`}, {"bson", `"BQAAAAA="`}, {"fixed(3)", `"AQID"`, `"////"`},
	{"uuid", `"00112233-4455-6677-8899-aabbccddeeff"`},
	{"date", `"0001-01-01"`, `"2026-02-28"`},
	{"time(ms)", `"23:59:59.999"`}, {"timetz(us)", `"00:00:00.000001Z"`}, {"time(ns)", `"12:00:00.000000001"`},
	{"timestamptz(ms)", `"1969-12-31T23:59:59.999Z"`}, {"timestamp(us)", `"9999-12-31T00:00:00.000001"`},
	{"timestamptz(ns)", `"2026-01-01T00:00:00.000000001Z"`}, {"int96", `"1900-01-01T00:00:00.000000001"`},
	{"interval", `"P14M3DT0.001S"`},
}

// drawnField is a field's type as a column list spells it, and a source of its values as JSON.
type drawnField struct {
	typ    string
	values *rapid.Generator[string]
}

func drawField(t *rapid.T, depth int, nullable bool) drawnField {
	f := drawType(t, depth)
	if !nullable || rapid.Bool().Draw(t, "required") {
		return drawnField{f.typ + " not null", f.values}
	}
	if rapid.IntRange(0, 20).Draw(t, "always null") == 20 {
		return drawnField{"null", rapid.Just("null")}
	}
	return drawnField{f.typ, rapid.OneOf(f.values, f.values, rapid.Just("null"))}
}

func drawType(t *rapid.T, depth int) drawnField {
	switch rapid.IntRange(0, min(3*depth, 3)).Draw(t, "kind") {
	case 1:
		item := drawField(t, depth-1, true)
		return drawnField{"list<" + item.typ + ">", rapid.Map(rapid.SliceOfN(item.values, 0, 3), func(items []string) string {
			return "[" + strings.Join(items, ",") + "]"
		})}
	case 2:
		return drawMap(t, depth)
	case 3:
		f := drawMembers(t, depth-1)
		return drawnField{"struct<" + f.typ + ">", f.values}
	default:
		sample := rapid.SampledFrom(samples).Draw(t, "type")
		return drawnField{sample[0], rapid.SampledFrom(sample[1:])}
	}
}

func drawMap(t *rapid.T, depth int) drawnField {
	key, value := drawField(t, depth-1, false), drawField(t, depth-1, true)
	keyType := columns("k " + key.typ)[0].Type
	return drawnField{"map<" + key.typ + ", " + value.typ + ">", rapid.Custom(func(t *rapid.T) string {
		keys := rapid.SliceOfN(key.values, 0, 3).Draw(t, "keys")
		slices.Sort(keys)
		var entries [][2]string
		for _, k := range slices.Compact(keys) {
			entries = append(entries, [2]string{k, value.values.Draw(t, "value")})
		}
		return mapJSON(keyType, entries)
	})}
}

func jsonString(text string) string { return string(must(json.Marshal(text))) }

func mapJSON(keyType schema.Type, entries [][2]string) string {
	texts := make([]string, len(entries))
	for i, e := range entries {
		switch key := e[0]; {
		case keyType.Nested():
			texts[i] = `{"key":` + key + `,"value":` + e[1] + "}"
		case key[0] == '"' && keyType.Kind != schema.JSON:
			texts[i] = key + ":" + e[1]
		default:
			texts[i] = jsonString(strings.TrimSuffix(key, ".0")) + ":" + e[1]
		}
	}
	if keyType.Nested() {
		return "[" + strings.Join(texts, ",") + "]"
	}
	return "{" + strings.Join(texts, ",") + "}"
}

func drawMembers(t *rapid.T, depth int) drawnField {
	fields := make([]drawnField, rapid.IntRange(1, 3).Draw(t, "fields"))
	list := make([]string, len(fields))
	for i := range fields {
		fields[i] = drawField(t, depth, true)
		list[i] = fmt.Sprintf("f%d %s", i, fields[i].typ)
	}
	return drawnField{strings.Join(list, ", "), rapid.Custom(func(t *rapid.T) string {
		members := make([]string, rapid.IntRange(len(fields), len(fields)).Draw(t, "members"))
		for i, f := range fields {
			members[i] = fmt.Sprintf(`"f%d":%s`, i, f.values.Draw(t, "member"))
		}
		return "{" + strings.Join(members, ",") + "}"
	})}
}

func checkRoundTrips(t failer, s schema.Schema, rows string) {
	in := inputOf(NDJSON, rows)
	parquet := inputOf(Parquet, convert(t, in, s, Parquet))
	for _, f := range []Format{CSVExact, Arrow} {
		if got := convert(t, inputOf(f, convert(t, in, s, f)), s, NDJSON); got != rows {
			t.Fatal(fmt.Sprintf("%s of %s reads back as\n%swant\n%s", f, s, got, rows))
		}
	}
	for f, got := range map[Format]string{
		NDJSON:  convert(t, in, s, NDJSON),
		Arrow:   arrowRows(t, convert(t, in, s, Arrow), s),
		Parquet: convert(t, parquet, s, NDJSON),
	} {
		if got != rows {
			t.Fatal(fmt.Sprintf("%s of %s gives\n%swant\n%s", f, s, got, rows))
		}
	}
}

func TestEveryTypeRoundTrips(t *testing.T) {
	for _, sample := range samples {
		checkRoundTrips(t, columns("c "+sample[0]), `{"c":`+strings.Join(sample[1:], "}\n{\"c\":")+"}\n{\"c\":null}\n")
	}
}

func TestRandomSchemasRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		row := drawMembers(t, 3)
		rows := append(rapid.SliceOfN(row.values, 0, 10).Draw(t, "rows"), "")
		checkRoundTrips(t, columns(row.typ), strings.Join(rows, "\n"))
	})
}

// arrowRows reads a stream with arrow-go, and spells its rows as NDJSON.
func arrowRows(t failer, stream string, s schema.Schema) string {
	r := must(ipc.NewReader(strings.NewReader(stream)))
	var rows strings.Builder
	for r.Next() {
		all := array.RecordToStructArray(r.RecordBatch())
		for i := range all.Len() {
			rows.WriteString(arrowJSON(all, i, schema.Type{Kind: schema.Struct, Fields: s}) + "\n")
		}
	}
	if r.Err() != nil || r.Schema().NumFields() != len(s) {
		t.Fatal(r.Schema(), r.Err())
	}
	return rows.String()
}

func arrowJSON(a arrow.Array, i int, t schema.Type) string {
	if a.DataType().ID() == arrow.NULL || a.IsNull(i) {
		return "null"
	}
	var items []string
	switch a := a.(type) {
	case *array.Struct:
		for c, f := range a.DataType().(*arrow.StructType).Fields() {
			items = append(items, jsonString(f.Name)+":"+arrowJSON(a.Field(c), i, t.Fields[c].Type))
		}
		return "{" + strings.Join(items, ",") + "}"
	case *array.List:
		for j, end := a.ValueOffsets(i); j < end; j++ {
			items = append(items, arrowJSON(a.ListValues(), int(j), t.Fields[0].Type))
		}
		return "[" + strings.Join(items, ",") + "]"
	case *array.Map:
		var entries [][2]string
		key, value := t.Fields[0].Type, t.Fields[1].Type
		for j, end := a.ValueOffsets(i); j < end; j++ {
			entries = append(entries, [2]string{arrowJSON(a.Keys(), int(j), key), arrowJSON(a.Items(), int(j), value)})
		}
		return mapJSON(key, entries)
	case array.ExtensionArray:
		return arrowJSON(a.Storage(), i, t)
	default:
		return arrowFlatJSON(a, i, t)
	}
}

func arrowFlatJSON(a arrow.Array, i int, t schema.Type) string {
	clock := func(at time.Time, layout string, utc bool) string {
		if utc {
			layout += "Z"
		}
		return jsonString(at.Format(layout))
	}
	const timeLayout = "15:04:05.999999999"
	switch a := a.(type) {
	case *array.String:
		if t.Kind == schema.JSON {
			return a.Value(i)
		}
		return jsonString(a.Value(i))
	case *array.Binary:
		return jsonString(base64.StdEncoding.EncodeToString(a.Value(i)))
	case *array.FixedSizeBinary:
		return string(appendFlatJSON(nil, &t, a.Value(i)))
	case *array.Float16:
		return string(appendFlatJSON(nil, &t, binary.LittleEndian.AppendUint16(nil, a.Value(i).Uint16())))
	case *array.Float32, *array.Float64:
		return string(appendFlatJSON(nil, &t, must(t.AppendValue(nil, []byte(a.ValueStr(i))))))
	case *array.Decimal128:
		return decimalText(a.Value(i).BigInt(), a.DataType().(arrow.DecimalType))
	case *array.Decimal256:
		return decimalText(a.Value(i).BigInt(), a.DataType().(arrow.DecimalType))
	case *array.Date32:
		return clock(a.Value(i).ToTime(), time.DateOnly, false)
	case *array.Time32:
		return clock(a.Value(i).ToTime(a.DataType().(*arrow.Time32Type).Unit), timeLayout, t.UTC)
	case *array.Time64:
		return clock(a.Value(i).ToTime(a.DataType().(*arrow.Time64Type).Unit), timeLayout, t.UTC)
	case *array.Timestamp:
		typ := a.DataType().(*arrow.TimestampType)
		return clock(a.Value(i).ToTime(typ.Unit), time.DateOnly+"T"+timeLayout, typ.TimeZone == "UTC")
	case *array.MonthDayNanoInterval:
		v := a.Value(i)
		return fmt.Sprintf(`"P%dM%dDT%gS"`, v.Months, v.Days, float64(v.Nanoseconds)/1e9)
	default:
		return a.ValueStr(i)
	}
}

func decimalText(unscaled *big.Int, t arrow.DecimalType) string {
	n, _ := new(big.Rat).SetString(fmt.Sprintf("%se-%d", unscaled, t.GetScale()))
	return n.FloatString(int(t.GetScale()))
}
