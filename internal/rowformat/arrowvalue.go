package rowformat

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/big"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

var kindsOfArrow = map[arrow.Type]schema.Kind{
	arrow.NULL: schema.Null, arrow.BOOL: schema.Bool,
	arrow.INT8: schema.Int8, arrow.INT16: schema.Int16, arrow.INT32: schema.Int32, arrow.INT64: schema.Int64,
	arrow.UINT8: schema.Uint8, arrow.UINT16: schema.Uint16, arrow.UINT32: schema.Uint32, arrow.UINT64: schema.Uint64,
	arrow.FLOAT16: schema.Float16, arrow.FLOAT32: schema.Float32, arrow.FLOAT64: schema.Float64,
	arrow.STRING: schema.String, arrow.LARGE_STRING: schema.String, arrow.STRING_VIEW: schema.String,
	arrow.BINARY: schema.Bytes, arrow.LARGE_BINARY: schema.Bytes, arrow.BINARY_VIEW: schema.Bytes,
	arrow.DATE32: schema.Date, arrow.DATE64: schema.Date, arrow.DURATION: schema.Int64,
	arrow.INTERVAL_MONTHS: schema.Interval, arrow.INTERVAL_DAY_TIME: schema.Interval, arrow.INTERVAL_MONTH_DAY_NANO: schema.Interval,
}

var unitsOfArrow = map[arrow.TimeUnit]schema.Unit{
	arrow.Second: schema.Millis, arrow.Millisecond: schema.Millis, arrow.Microsecond: schema.Micros, arrow.Nanosecond: schema.Nanos,
}

// plainArrowType looks through the types that only say how values are kept.
func plainArrowType(t arrow.DataType) arrow.DataType {
	switch t := t.(type) {
	case arrow.ExtensionType:
		return plainArrowType(t.StorageType())
	case *arrow.DictionaryType:
		return plainArrowType(t.ValueType)
	case *arrow.RunEndEncodedType:
		return plainArrowType(t.Encoded())
	default:
		return t
	}
}

func fieldsOfArrow(fields []arrow.Field) schema.Schema {
	out := make(schema.Schema, len(fields))
	for i, f := range fields {
		out[i] = schema.Field{Name: f.Name, Type: typeOfArrow(f)}
		out[i].Nullable = f.Nullable || out[i].Type.Kind == schema.Null
	}
	return out
}

func typeOfArrow(f arrow.Field) schema.Type {
	extension, _ := f.Metadata.GetValue(ipc.ExtensionTypeKeyName)
	if t, ok := f.Type.(arrow.ExtensionType); ok {
		extension = t.ExtensionName()
	}
	switch t := plainArrowType(f.Type).(type) {
	case arrow.DecimalType:
		return schema.Type{Kind: schema.Decimal, Precision: int(t.GetPrecision()), Scale: int(t.GetScale())}
	case *arrow.FixedSizeBinaryType:
		if extension == arrowExtensions[schema.UUID] && t.ByteWidth == 16 {
			return schema.Type{Kind: schema.UUID}
		}
		return schema.Type{Kind: schema.Fixed, Length: t.ByteWidth}
	case *arrow.Time32Type:
		return schema.Type{Kind: schema.Time, Unit: schema.Millis}
	case *arrow.Time64Type:
		return schema.Type{Kind: schema.Time, Unit: unitsOfArrow[t.Unit]}
	case *arrow.TimestampType:
		return schema.Type{Kind: schema.Timestamp, Unit: unitsOfArrow[t.Unit], UTC: t.TimeZone != ""}
	case *arrow.MapType:
		fields := fieldsOfArrow([]arrow.Field{t.KeyField(), t.ItemField()})
		fields[0].Name, fields[0].Nullable, fields[1].Name = "key", false, "value"
		return schema.Type{Kind: schema.Map, Fields: fields}
	case arrow.ListLikeType:
		fields := fieldsOfArrow([]arrow.Field{t.ElemField()})
		fields[0].Name = "element"
		return schema.Type{Kind: schema.List, Fields: fields}
	case arrow.NestedType: // a union is a struct with one member set
		fields := fieldsOfArrow(t.Fields())
		for i := range fields {
			fields[i].Nullable = fields[i].Nullable || t.ID() != arrow.STRUCT
		}
		return schema.Type{Kind: schema.Struct, Fields: fields}
	default:
		if extension == arrowExtensions[schema.JSON] && kindsOfArrow[t.ID()] == schema.String {
			return schema.Type{Kind: schema.JSON}
		}
		return schema.Type{Kind: kindsOfArrow[t.ID()]}
	}
}

// appendArrowValue appends an entry of a flat array in the layout of a vector.
type appendArrowValue func(dst []byte, i int) ([]byte, error)

func arrowValueReader(a arrow.Array, t schema.Type) appendArrowValue {
	switch a := a.(type) {
	case *array.Boolean:
		return func(dst []byte, i int) ([]byte, error) {
			if a.Value(i) {
				return append(dst, 1), nil
			}
			return append(dst, 0), nil
		}
	case interface{ Value(int) string }:
		return func(dst []byte, i int) ([]byte, error) {
			if text := a.Value(i); !utf8.ValidString(text) {
				return dst, fault.Invalid.Errorf("%s is not valid UTF-8", schema.QuoteText([]byte(text)))
			}
			return append(dst, a.Value(i)...), nil
		}
	case interface{ Value(int) []byte }:
		return func(dst []byte, i int) ([]byte, error) { return append(dst, a.Value(i)...), nil }
	}
	width, data := a.DataType().(arrow.FixedWidthDataType).Bytes(), []byte(nil)
	if a.Len() > 0 {
		data = a.Data().Buffers()[1].Bytes()[a.Data().Offset()*width:]
	}
	convert := fixedConversion(a.DataType(), t)
	return func(dst []byte, i int) ([]byte, error) {
		value := data[i*width : (i+1)*width]
		if convert == nil {
			return append(dst, value...), nil
		}
		dst, ok := convert(dst, value)
		if !ok {
			return dst, fault.Invalid.Errorf("the Arrow %s value does not fit %s exactly", a.DataType().Name(), t.WithArticle())
		}
		return dst, nil
	}
}

// fixedConversion is nil where Arrow's layout is a vector's.
func fixedConversion(from arrow.DataType, to schema.Type) func(dst, value []byte) ([]byte, bool) {
	le := binary.LittleEndian
	word := func(read func(value []byte) int64) func(dst, value []byte) ([]byte, bool) {
		return func(dst, value []byte) ([]byte, bool) {
			n := read(value)
			return le.AppendUint32(dst, uint32(n)), n == int64(int32(n))
		}
	}
	switch from := from.(type) {
	case *arrow.Int8Type:
		return word(func(v []byte) int64 { return int64(int8(v[0])) })
	case *arrow.Uint8Type:
		return word(func(v []byte) int64 { return int64(v[0]) })
	case *arrow.Int16Type:
		return word(func(v []byte) int64 { return int64(int16(le.Uint16(v))) })
	case *arrow.Uint16Type:
		return word(func(v []byte) int64 { return int64(le.Uint16(v)) })
	case *arrow.Time32Type:
		if from.Unit == arrow.Second {
			return word(func(v []byte) int64 { return 1000 * int64(int32(le.Uint32(v))) })
		}
	case *arrow.Date64Type:
		return func(dst, value []byte) ([]byte, bool) {
			const millisInDay = 86_400_000
			n := int64(le.Uint64(value))
			days := int32(n / millisInDay)
			return le.AppendUint32(dst, uint32(days)), int64(days)*millisInDay == n
		}
	case *arrow.TimestampType:
		if from.Unit == arrow.Second {
			return func(dst, value []byte) ([]byte, bool) {
				n := int64(le.Uint64(value))
				return le.AppendUint64(dst, uint64(n*1000)), n >= math.MinInt64/1000 && n <= math.MaxInt64/1000
			}
		}
	case arrow.DecimalType:
		return decimalConversion(to)
	case *arrow.MonthIntervalType, *arrow.DayTimeIntervalType, *arrow.MonthDayNanoIntervalType:
		return appendInterval
	}
	return nil
}

func decimalConversion(to schema.Type) func(dst, value []byte) ([]byte, bool) {
	var above, below [32]byte // the first numbers with too many digits, big-endian
	limit := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(to.Precision)), nil)
	limit.FillBytes(above[:])
	limit.Sub(new(big.Int).Lsh(big.NewInt(1), 256), limit).FillBytes(below[:])
	width := to.Width()
	return func(dst, value []byte) ([]byte, bool) {
		var wide [32]byte
		sign := byte(int8(value[len(value)-1]) >> 7)
		for i := range wide {
			if wide[31-i] = sign; i < len(value) {
				wide[31-i] = value[i]
			}
		}
		fits := bytes.Compare(wide[:], above[:]) < 0 || bytes.Compare(wide[:], below[:]) > 0
		if width > 8 {
			return append(dst, wide[32-width:]...), fits
		}
		for i := range width {
			dst = append(dst, wide[31-i])
		}
		return dst, fits
	}
}

// appendInterval tells Arrow's three intervals apart by their size. Parquet's has no sign.
func appendInterval(dst, value []byte) (_ []byte, ok bool) {
	le := binary.LittleEndian
	var months, days, nanos int64
	switch first := int64(int32(le.Uint32(value))); len(value) {
	case 4:
		months = first
	case 8:
		days, nanos = first, 1e6*int64(int32(le.Uint32(value[4:])))
	default:
		months, days, nanos = first, int64(int32(le.Uint32(value[4:]))), int64(le.Uint64(value[8:]))
	}
	dst = le.AppendUint32(le.AppendUint32(le.AppendUint32(dst, uint32(months)), uint32(days)), uint32(nanos/1e6))
	return dst, min(months, days, nanos) >= 0 && int64(uint32(nanos/1e6))*1e6 == nanos
}
