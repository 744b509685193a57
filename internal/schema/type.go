// Package schema defines column types, the columnar layout of values, and sort keys.
package schema

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Kind is a family of types. Its text is stored in the log, so a name never changes.
type Kind string

// The kinds. The comments give the layout of a value in a [Vector]; numbers are little-endian unless noted.
const (
	Null      Kind = "null"      // 4 bytes, never set
	Bool      Kind = "bool"      // 1 byte, 0 or 1
	Int8      Kind = "int8"      // 4 bytes
	Int16     Kind = "int16"     // 4 bytes
	Int32     Kind = "int32"     // 4 bytes
	Int64     Kind = "int64"     // 8 bytes
	Uint8     Kind = "uint8"     // 4 bytes
	Uint16    Kind = "uint16"    // 4 bytes
	Uint32    Kind = "uint32"    // 4 bytes
	Uint64    Kind = "uint64"    // 8 bytes
	Float16   Kind = "float16"   // 2 bytes
	Float32   Kind = "float32"   // 4 bytes
	Float64   Kind = "float64"   // 8 bytes
	Decimal   Kind = "decimal"   // unscaled: 4 bytes up to 9 digits, 8 up to 18, else big-endian in the fewest bytes
	String    Kind = "string"    // any length, UTF-8
	JSON      Kind = "json"      // any length, UTF-8
	Enum      Kind = "enum"      // any length, UTF-8
	Bytes     Kind = "bytes"     // any length
	BSON      Kind = "bson"      // any length
	Fixed     Kind = "fixed"     // Length bytes
	UUID      Kind = "uuid"      // 16 bytes
	Date      Kind = "date"      // 4 bytes: days since 1970
	Time      Kind = "time"      // Units since midnight: 4 bytes for Millis, else 8
	Timestamp Kind = "timestamp" // 8 bytes: Units since 1970
	Int96     Kind = "int96"     // 8 bytes of nanoseconds in the day, then 4 of Julian day
	Interval  Kind = "interval"  // months, days and milliseconds, 4 bytes each
	List      Kind = "list"
	Map       Kind = "map"
	Struct    Kind = "struct"
)

// Unit is the resolution of a time or timestamp.
type Unit string

// The units that Parquet has.
const (
	Millis Unit = "ms"
	Micros Unit = "us"
	Nanos  Unit = "ns"
)

// PerSecond is how many of the unit make a second.
func (u Unit) PerSecond() int64 {
	switch u {
	case Millis:
		return 1e3
	case Micros:
		return 1e6
	default:
		return 1e9
	}
}

// Type is the type of a column, or of a field inside one.
type Type struct {
	Kind      Kind `json:"kind"`
	Precision int  `json:"precision,omitempty"` // Decimal
	Scale     int  `json:"scale,omitempty"`     // Decimal
	Length    int  `json:"length,omitempty"`    // Fixed
	Unit      Unit `json:"unit,omitempty"`      // Time, Timestamp
	UTC       bool `json:"utc,omitempty"`       // Time, Timestamp: an instant, not a wall-clock reading
	// Fields holds a List's "element", a Map's "key" and "value", or a Struct's members.
	Fields []Field `json:"fields,omitempty"`
}

// Nested reports whether the type is made of other fields.
func (t Type) Nested() bool { return t.Kind == List || t.Kind == Map || t.Kind == Struct }

// Orderable reports whether the type can be part of a key.
func (t Type) Orderable() bool {
	return !t.Nested() && t.Kind != Interval && t.Kind != Null
}

// Width is the size of one value in a [Vector], or 0 if values vary in length or the type is nested.
func (t Type) Width() int {
	switch t.Kind {
	case Bool:
		return 1
	case Float16:
		return 2
	case Null, Int8, Int16, Int32, Uint8, Uint16, Uint32, Float32, Date:
		return 4
	case Int64, Uint64, Float64, Timestamp:
		return 8
	case Int96, Interval:
		return 12
	case UUID:
		return 16
	case Fixed:
		return t.Length
	case Time:
		if t.Unit == Millis {
			return 4
		}
		return 8
	case Decimal:
		return decimalWidth(t.Precision)
	default:
		return 0
	}
}

func decimalWidth(precision int) int {
	switch {
	case precision <= 9:
		return 4
	case precision <= 18:
		return 8
	default:
		return int(math.Ceil((float64(precision)*math.Log2(10) + 1) / 8))
	}
}

// Equal reports whether two types hold the same values in the same layout. Field ids do not count.
func (t Type) Equal(o Type) bool {
	return t.Kind == o.Kind && t.Precision == o.Precision && t.Scale == o.Scale && t.Length == o.Length &&
		t.Unit == o.Unit && t.UTC == o.UTC && slices.EqualFunc(t.Fields, o.Fields, Field.Equal)
}

// String spells the type as a column list does.
func (t Type) String() string {
	switch t.Kind {
	case Decimal:
		return fmt.Sprintf("decimal(%d,%d)", t.Precision, t.Scale)
	case Fixed:
		return fmt.Sprintf("fixed(%d)", t.Length)
	case Time, Timestamp:
		zone := ""
		if t.UTC {
			zone = "tz"
		}
		return fmt.Sprintf("%s%s(%s)", t.Kind, zone, t.Unit)
	case List:
		return "list<" + t.Fields[0].typeString() + ">"
	case Map:
		return "map<" + t.Fields[0].Type.String() + ", " + t.Fields[1].typeString() + ">"
	case Struct:
		return "struct<" + joinFields(t.Fields) + ">"
	default:
		return string(t.Kind)
	}
}

func joinFields(fields []Field) string {
	texts := make([]string, len(fields))
	for i, f := range fields {
		texts[i] = QuoteName(f.Name) + " " + f.typeString()
	}
	return strings.Join(texts, ", ")
}

// QuoteName returns a column name as SQL spells it: bare if it is a plain word, else in double quotes.
func QuoteName(name string) string {
	plain := name != ""
	for i, r := range name {
		letter := r == '_' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z'
		plain = plain && (letter || i > 0 && r >= '0' && r <= '9')
	}
	if plain {
		return name
	}
	return QuoteAlways(name)
}
