package iceberg

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// serialize turns a value as a vector has it, from a column that has since been widened or not, into Iceberg's binary
// form. It returns nil if there is none.
func serialize(value []byte, stored, column schema.Type) []byte {
	switch name := parts.IcebergType(column); {
	case value == nil, name == "string" && !utf8.Valid(value):
		return nil
	case name == "long":
		return long(integer(value))
	case name == "double":
		return binary.LittleEndian.AppendUint64(nil, math.Float64bits(schema.LoadFloat(value)))
	case column.Kind == schema.Timestamp && column.Unit == schema.Millis:
		if ms := integer(value); ms >= math.MinInt64/1000 && ms <= math.MaxInt64/1000 {
			return long(ms * 1000)
		}
		return nil
	case column.Kind == schema.Decimal:
		if value = bytes.Clone(value); stored.Precision <= 18 {
			slices.Reverse(value)
		}
		for len(value) > 1 && value[0] == signOf(value[1:]) {
			value = value[1:]
		}
		return value
	}
	return append([]byte{}, value...)
}

// signOf is the byte that a big-endian number can be extended with.
func signOf(number []byte) byte { return byte(int8(number[0]) >> 7) }

func long(n int64) []byte { return binary.LittleEndian.AppendUint64(nil, uint64(n)) }

func integer(value []byte) int64 {
	if len(value) == 4 {
		return int64(int32(binary.LittleEndian.Uint32(value)))
	}
	return int64(binary.LittleEndian.Uint64(value))
}

// decimalSize is the fewest bytes that hold every decimal of a precision.
func decimalSize(precision int) int {
	return int(math.Ceil((float64(precision)*math.Log2(10) + 1) / 8))
}

// result is the type of the field's values.
func (f partitionField) result() schema.Type {
	switch f.Transform {
	case identity:
		return f.column
	case "day":
		return schema.Type{Kind: schema.Date}
	}
	return schema.Type{Kind: schema.Int32}
}

// apply returns the partition value for a value of the column, both in Iceberg's binary form. Nil is null.
func (f partitionField) apply(value []byte) []byte {
	if value == nil || f.Transform == identity {
		return value
	}
	const hour, day = 3600, 24 * 3600
	at := time.UnixMicro(integer(value)).UTC()
	if f.column.Kind == schema.Date {
		at = time.Unix(integer(value)*day, 0).UTC()
	}
	n := int64(at.Year()-1970)*12 + int64(at.Month()-time.January)
	switch f.Transform {
	case "hour":
		n = at.Truncate(time.Hour).Unix() / hour
	case "day":
		n = at.Truncate(24*time.Hour).Unix() / day
	}
	return binary.LittleEndian.AppendUint32(nil, uint32(n))
}

// avroType returns the Avro type of a partition value: as it is encoded, and with the logical type that readers see.
func avroType(t schema.Type) (plain, logical string) {
	annotated := func(base, with string) (string, string) {
		return fmt.Sprintf("%q", base), fmt.Sprintf(`{"type":%q,%s}`, base, with)
	}
	fixed := func(size int, with string) (string, string) {
		return fmt.Sprintf(`{"type":"fixed","name":"value","size":%d}`, size), fmt.Sprintf(`{"type":"fixed","name":"value","size":%d%s}`, size, with)
	}
	switch t.Kind {
	case schema.Date:
		return annotated("int", `"logicalType":"date"`)
	case schema.Time:
		return annotated("long", `"logicalType":"time-micros"`)
	case schema.Timestamp:
		return annotated("long", fmt.Sprintf(`"logicalType":"timestamp-micros","adjust-to-utc":%t`, t.UTC))
	case schema.Decimal:
		return fixed(decimalSize(t.Precision), fmt.Sprintf(`,"logicalType":"decimal","precision":%d,"scale":%d`, t.Precision, t.Scale))
	case schema.UUID:
		return fixed(t.Width(), `,"logicalType":"uuid"`)
	case schema.Fixed:
		return fixed(t.Width(), "")
	case schema.Bytes, schema.BSON:
		return avroBytes, avroBytes
	}
	name := fmt.Sprintf("%q", parts.IcebergType(t))
	return name, name
}

// avroValue turns a partition value in Iceberg's binary form into what the Avro encoder takes.
func avroValue(t schema.Type, value []byte) any {
	switch plain, _ := avroType(t); {
	case value == nil:
		return nil
	case plain == avroBool:
		return value[0] != 0
	case plain == avroInt:
		return int32(integer(value))
	case plain == avroLong:
		return integer(value)
	case plain == avroString:
		return string(value)
	case t.Kind == schema.Decimal:
		return append(bytes.Repeat([]byte{signOf(value)}, max(decimalSize(t.Precision)-len(value), 0)), value...)
	}
	return value
}

// compare orders two partition values in Iceberg's binary form.
func compare(t schema.Type, a, b []byte) int {
	switch plain, _ := avroType(t); {
	case plain == avroInt, plain == avroLong:
		return schema.OrderSigned.Compare(a, b)
	case t.Kind == schema.Decimal:
		extend := func(v []byte) []byte {
			return append(bytes.Repeat([]byte{signOf(v)}, decimalSize(t.Precision)+1-len(v)), v...)
		}
		a, b = extend(a), extend(b)
		a[0], b[0] = ^a[0], ^b[0]
	}
	return bytes.Compare(a, b)
}
