package iceberg

import (
	"encoding/json"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// partitionFieldID is the first id that the format leaves to partition fields.
const partitionFieldID = 1000

type tableSchema struct {
	Type   string  `json:"type"`
	ID     int64   `json:"schema-id"`
	Fields []field `json:"fields"`
}

type field struct {
	ID       schema.FieldID `json:"id"`
	Name     string         `json:"name"`
	Required bool           `json:"required"`
	Type     fieldType      `json:"type"`
}

func schemaOf(s parts.IcebergSchema) tableSchema {
	return tableSchema{Type: "struct", ID: s.ID, Fields: fieldsOf(s.Definition.Schema)}
}

func fieldsOf(columns []schema.Field) []field {
	fields := make([]field, len(columns))
	for i, f := range columns {
		fields[i] = field{ID: f.ID, Name: f.Name, Required: !f.Nullable, Type: fieldType(f.Type)}
	}
	return fields
}

type fieldType schema.Type

func (t fieldType) MarshalJSON() ([]byte, error) {
	f := fieldsOf(t.Fields)
	switch t.Kind {
	case schema.Struct:
		return json.Marshal(map[string]any{"type": "struct", "fields": f})
	case schema.List:
		return json.Marshal(map[string]any{"type": "list", "element-id": f[0].ID, "element": f[0].Type, "element-required": f[0].Required})
	case schema.Map:
		return json.Marshal(map[string]any{
			"type": "map", "key-id": f[0].ID, "key": f[0].Type, "value-id": f[1].ID, "value": f[1].Type, "value-required": f[1].Required,
		})
	}
	return json.Marshal(parts.IcebergType(schema.Type(t)))
}

type partitionSpec struct {
	ID     int              `json:"spec-id"`
	Fields []partitionField `json:"fields"`
}

type partitionField struct {
	Source    schema.FieldID `json:"source-id"`
	ID        int            `json:"field-id"`
	Name      string         `json:"name"`
	Transform string         `json:"transform"`

	column schema.Type
}

const identity = "identity"

// specOf returns the table's one partition spec, which has a field or none.
func specOf(d *parts.Definition) partitionSpec {
	if d.PartitionBy.Column == "" {
		return partitionSpec{Fields: []partitionField{}}
	}
	column := d.Schema[d.Schema.Index(d.PartitionBy.Column)]
	f := partitionField{Source: column.ID, ID: partitionFieldID, Name: column.Name, Transform: d.PartitionBy.Period, column: column.Type}
	switch {
	case f.Transform == "":
		f.Transform = identity
	case f.Transform == "hour" && column.Type.Kind == schema.Date:
		f.Transform = "day" // the same partitions, and Iceberg has no hour of a date
	}
	// Only an identity field may have a column's name.
	for f.Transform != identity && d.Schema.Index(f.Name) >= 0 {
		f.Name += "_" + f.Transform
	}
	return partitionSpec{Fields: []partitionField{f}}
}

type sortOrder struct {
	ID     int         `json:"order-id"`
	Fields []sortField `json:"fields"`
}

type sortField struct {
	Source    schema.FieldID `json:"source-id"`
	Transform string         `json:"transform"`
	Direction string         `json:"direction"`
	Nulls     string         `json:"null-order"`
}

// orderOf returns the table's one sort order. The format keeps id 0 for none.
func orderOf(d *parts.Definition) sortOrder {
	order := sortOrder{ID: min(len(d.Key), 1), Fields: []sortField{}}
	for i, column := range d.KeyFields() {
		f := sortField{Source: column.ID, Transform: identity, Direction: "asc", Nulls: "nulls-last"}
		if d.Key[i].Descending {
			f.Direction = "desc"
		}
		order.Fields = append(order.Fields, f)
	}
	return order
}
