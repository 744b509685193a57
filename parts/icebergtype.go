package parts

import (
	"fmt"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Objects are published as they are, so a type is only here if readers of Iceberg get every value of it right.
var icebergKinds = map[schema.Kind]string{
	schema.Bool: "boolean", schema.Int8: "int", schema.Int16: "int", schema.Int32: "int", schema.Uint8: "int", schema.Uint16: "int",
	schema.Int64: "long", schema.Float32: "float", schema.Float64: "double", schema.String: "string", schema.Bytes: "binary",
	schema.JSON: "string", schema.Enum: "string", schema.BSON: "binary",
	schema.UUID: "uuid", schema.Date: "date",
}

// icebergAlternatives are what a type that Iceberg lacks can be widened to.
var icebergAlternatives = map[schema.Kind]string{
	schema.Uint32: "int64", schema.Uint64: "decimal(20,0)", schema.Float16: "float32", schema.Null: "string",
}

const maxIcebergPrecision = 38

// IcebergType returns what version 2 of Iceberg calls a flat type, or "" if it has no such type.
func IcebergType(t schema.Type) string {
	switch {
	case t.Kind == schema.Decimal && t.Precision <= maxIcebergPrecision:
		return fmt.Sprintf("decimal(%d, %d)", t.Precision, t.Scale)
	case t.Kind == schema.Fixed:
		return fmt.Sprintf("fixed[%d]", t.Length)
	case t.Kind == schema.Time && t.Unit == schema.Micros:
		return "time"
	case t.Kind == schema.Timestamp && t.Unit != schema.Nanos && t.UTC:
		return "timestamptz"
	case t.Kind == schema.Timestamp && t.Unit != schema.Nanos:
		return "timestamp"
	}
	return icebergKinds[t.Kind]
}

// checkIceberg returns why a table with these columns cannot be published, if it cannot.
func (d *Definition) checkIceberg() error {
	for _, leaf := range d.Schema.Leaves() {
		column := d.Schema[leaf.Column].Name
		if IcebergType(leaf.Type) == "" {
			next := "use another type"
			if to := icebergAlternatives[leaf.Type.Kind]; to != "" {
				next = "make it " + to
			} else if leaf.Type.Unit != "" || leaf.Type.Kind == schema.Int96 {
				next = "declare it in microseconds"
			}
			return fault.Invalid.Errorf("column %q has the type %s, which Iceberg lacks; %s, or do without iceberg=on", column, leaf.Type, next)
		}
		if column == d.PartitionBy.Column && leaf.Type.Order() == schema.OrderFloat {
			return fault.Invalid.Errorf("a table with iceberg=on cannot be partitioned by %q, which is a %s; choose another column", column, leaf.Type)
		}
	}
	return nil
}

// noteWidening refuses or records a widening after which Iceberg cannot read the older objects.
func (d *Definition) noteWidening(next *State, f schema.Field, to schema.Type) error {
	was, is := IcebergType(f.Type), IcebergType(to)
	promoted := was == "int" && is == "long" || was == "float" && is == "double" ||
		f.Type.Kind == schema.Decimal && is != "" && f.Type.Scale == to.Scale
	if was != "" && (was == is || promoted && f.Name != d.PartitionBy.Column) {
		return nil
	}
	if next.settings.Iceberg {
		return fault.Invalid.Errorf("Iceberg cannot follow %q from %s to %s; set iceberg=off, widen it, and set iceberg=on again, "+
			"which rewrites every object", f.Name, f.Type, to)
	}
	d.Retyped = next.position
	return nil
}
