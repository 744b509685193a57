package rowformat

import (
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/sinter-io/sinter/internal/schema"
)

var arrowTypes = map[schema.Kind]arrow.DataType{
	schema.Null:     arrow.Null,
	schema.Bool:     arrow.FixedWidthTypes.Boolean,
	schema.Int8:     arrow.PrimitiveTypes.Int8,
	schema.Int16:    arrow.PrimitiveTypes.Int16,
	schema.Int32:    arrow.PrimitiveTypes.Int32,
	schema.Int64:    arrow.PrimitiveTypes.Int64,
	schema.Uint8:    arrow.PrimitiveTypes.Uint8,
	schema.Uint16:   arrow.PrimitiveTypes.Uint16,
	schema.Uint32:   arrow.PrimitiveTypes.Uint32,
	schema.Uint64:   arrow.PrimitiveTypes.Uint64,
	schema.Float16:  arrow.FixedWidthTypes.Float16,
	schema.Float32:  arrow.PrimitiveTypes.Float32,
	schema.Float64:  arrow.PrimitiveTypes.Float64,
	schema.String:   arrow.BinaryTypes.String,
	schema.JSON:     arrow.BinaryTypes.String,
	schema.Enum:     arrow.BinaryTypes.String,
	schema.Bytes:    arrow.BinaryTypes.Binary,
	schema.BSON:     arrow.BinaryTypes.Binary,
	schema.UUID:     &arrow.FixedSizeBinaryType{ByteWidth: 16},
	schema.Date:     arrow.FixedWidthTypes.Date32,
	schema.Int96:    &arrow.TimestampType{Unit: arrow.Nanosecond},
	schema.Interval: arrow.FixedWidthTypes.MonthDayNanoInterval,
}

var arrowUnits = map[schema.Unit]arrow.TimeUnit{
	schema.Millis: arrow.Millisecond, schema.Micros: arrow.Microsecond, schema.Nanos: arrow.Nanosecond,
}

// arrowExtensions names Arrow's canonical extension types. A reader that lacks one sees the plain type.
var arrowExtensions = map[schema.Kind]string{schema.JSON: "arrow.json", schema.UUID: "arrow.uuid"}

func arrowFields(fields []schema.Field) []arrow.Field {
	out := make([]arrow.Field, len(fields))
	for i, f := range fields {
		out[i] = arrow.Field{Name: f.Name, Type: arrowType(f.Type), Nullable: f.Nullable || f.Type.Kind == schema.Null}
		if name, ok := arrowExtensions[f.Type.Kind]; ok {
			keys := []string{ipc.ExtensionTypeKeyName, ipc.ExtensionMetadataKeyName}
			out[i].Metadata = arrow.NewMetadata(keys, []string{name, ""})
		}
	}
	return out
}

func arrowType(t schema.Type) arrow.DataType {
	fields := arrowFields(t.Fields)
	switch t.Kind {
	case schema.List:
		return arrow.ListOfField(fields[0])
	case schema.Map:
		return arrow.MapOfFields(fields[0], fields[1])
	case schema.Struct:
		return arrow.StructOf(fields...)
	case schema.Fixed:
		return &arrow.FixedSizeBinaryType{ByteWidth: t.Length}
	case schema.Decimal:
		if t.Precision <= 38 {
			return &arrow.Decimal128Type{Precision: int32(t.Precision), Scale: int32(t.Scale)}
		}
		return &arrow.Decimal256Type{Precision: int32(t.Precision), Scale: int32(t.Scale)}
	case schema.Time:
		if t.Unit == schema.Millis {
			return &arrow.Time32Type{Unit: arrow.Millisecond}
		}
		return &arrow.Time64Type{Unit: arrowUnits[t.Unit]}
	case schema.Timestamp:
		if t.UTC {
			return &arrow.TimestampType{Unit: arrowUnits[t.Unit], TimeZone: "UTC"}
		}
		return &arrow.TimestampType{Unit: arrowUnits[t.Unit]}
	default:
		return arrowTypes[t.Kind]
	}
}
