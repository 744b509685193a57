package object

import (
	"slices"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/schema"
)

const (
	maxElements = 16 * schema.MaxLeaves
	unset       = -1
)

// element is one node of the schema as a footer lists it: depth first, each group followed by its children.
type element struct {
	name       string
	id         schema.FieldID
	repetition format.FieldRepetitionType
	children   int
	physical   format.Type // unset in a group
	length     int
	meaning    schema.Type // what the annotations say; without a kind if they say nothing known
}

// logicalKinds gives the kind for each member of Parquet's LogicalType union that has one.
var logicalKinds = []schema.Kind{
	1: schema.String, 2: schema.Map, 3: schema.List, 4: schema.Enum, 5: schema.Decimal, 6: schema.Date,
	7: schema.Time, 8: schema.Timestamp, 11: schema.Null, 12: schema.JSON, 13: schema.BSON, 14: schema.UUID,
	15: schema.Float16,
}

const logicalInteger = 10

var (
	timeUnits     = []schema.Unit{1: schema.Millis, 2: schema.Micros, 3: schema.Nanos}
	signedKinds   = []schema.Kind{schema.Int8, schema.Int16, schema.Int32, schema.Int64}
	unsignedKinds = []schema.Kind{schema.Uint8, schema.Uint16, schema.Uint32, schema.Uint64}
	integerBits   = []int{8, 16, 32, 64}
)

// convertedTypes gives the meaning of each of the older annotations.
var convertedTypes = []schema.Type{
	deprecated.UTF8:            {Kind: schema.String},
	deprecated.Map:             {Kind: schema.Map},
	deprecated.MapKeyValue:     {Kind: schema.Map},
	deprecated.List:            {Kind: schema.List},
	deprecated.Enum:            {Kind: schema.Enum},
	deprecated.Decimal:         {Kind: schema.Decimal},
	deprecated.Date:            {Kind: schema.Date},
	deprecated.TimeMillis:      {Kind: schema.Time, Unit: schema.Millis, UTC: true},
	deprecated.TimeMicros:      {Kind: schema.Time, Unit: schema.Micros, UTC: true},
	deprecated.TimestampMillis: {Kind: schema.Timestamp, Unit: schema.Millis, UTC: true},
	deprecated.TimestampMicros: {Kind: schema.Timestamp, Unit: schema.Micros, UTC: true},
	deprecated.Uint8:           {Kind: schema.Uint8},
	deprecated.Uint16:          {Kind: schema.Uint16},
	deprecated.Uint32:          {Kind: schema.Uint32},
	deprecated.Uint64:          {Kind: schema.Uint64},
	deprecated.Int8:            {Kind: schema.Int8},
	deprecated.Int16:           {Kind: schema.Int16},
	deprecated.Int32:           {Kind: schema.Int32},
	deprecated.Int64:           {Kind: schema.Int64},
	deprecated.Json:            {Kind: schema.JSON},
	deprecated.Bson:            {Kind: schema.BSON},
	deprecated.Interval:        {Kind: schema.Interval},
}

// lookUp returns the zero value for a place that the table does not have.
func lookUp[T any](table []T, i int) (entry T) {
	if i >= 0 && i < len(table) {
		entry = table[i]
	}
	return entry
}

func parseElement(r *thriftReader) element {
	e := element{physical: unset}
	var converted schema.Type
	var scale, precision int
	for id := range r.fields() {
		switch id {
		case 1:
			e.physical = format.Type(r.int())
		case 2:
			e.length = r.int32()
		case 3:
			e.repetition = format.FieldRepetitionType(r.int())
		case 4:
			e.name = string(r.bytes())
		case 5:
			e.children = r.int32()
		case 6:
			converted = lookUp(convertedTypes, r.int32())
		case 7:
			scale = r.int32()
		case 8:
			precision = r.int32()
		case 9:
			e.id = schema.FieldID(max(r.int32(), 0))
		case 10:
			for member := range r.fields() {
				e.meaning = parseLogical(r, member)
			}
		}
	}
	if e.meaning.Kind == "" {
		if e.meaning = converted; converted.Kind == schema.Decimal {
			e.meaning.Precision, e.meaning.Scale = precision, scale
		}
	}
	return e
}

func parseLogical(r *thriftReader, member int) schema.Type {
	t, size := schema.Type{Kind: lookUp(logicalKinds, member)}, unset
	timed := t.Kind == schema.Time || t.Kind == schema.Timestamp
	for id := range r.fields() {
		switch {
		case t.Kind == schema.Decimal && id == 1:
			t.Scale = r.int32()
		case t.Kind == schema.Decimal && id == 2:
			t.Precision = r.int32()
		case timed && id == 1:
			t.UTC = r.bool()
		case timed && id == 2:
			for unit := range r.fields() {
				t.Unit = lookUp(timeUnits, unit)
			}
		case member == logicalInteger && id == 1:
			size = slices.Index(integerBits, r.int32())
		case member == logicalInteger && id == 2:
			if t.Kind = lookUp(unsignedKinds, size); r.bool() {
				t.Kind = lookUp(signedKinds, size)
			}
		}
	}
	return t
}

func (e *element) write(w *thriftWriter) {
	t := e.meaning
	if e.physical != unset {
		w.int32(1, int(e.physical))
	}
	if e.physical == format.FixedLenByteArray {
		w.int32(2, e.length)
	}
	if e.repetition != unset {
		w.int32(3, int(e.repetition))
	}
	w.string(4, e.name)
	if e.physical == unset {
		w.int32(5, e.children)
	}
	if t.Kind == schema.Int32 || t.Kind == schema.Int64 {
		t.Kind = "" // the physical type says it all
	}
	// The format asks for the older annotation on local times too, although it cannot say that they are local.
	converted := slices.IndexFunc(convertedTypes, func(c schema.Type) bool { return c.Kind == t.Kind && c.Unit == t.Unit })
	if converted >= 0 {
		w.int32(6, converted)
	}
	if t.Kind == schema.Decimal {
		w.int32(7, t.Scale)
		w.int32(8, t.Precision)
	}
	if e.id != 0 {
		w.int32(9, int(e.id))
	}
	writeLogical(w, t)
}

func writeLogical(w *thriftWriter, t schema.Type) {
	member := slices.Index(logicalKinds, t.Kind)
	size := max(slices.Index(signedKinds, t.Kind), slices.Index(unsignedKinds, t.Kind))
	if size >= 0 {
		member = logicalInteger
	}
	if member <= 0 {
		return
	}
	w.object(10, func() {
		w.object(member, func() {
			switch {
			case size >= 0:
				w.int8(1, integerBits[size])
				w.bool(2, t.Order() == schema.OrderSigned)
			case t.Kind == schema.Decimal:
				w.int32(1, t.Scale)
				w.int32(2, t.Precision)
			case t.Kind == schema.Time || t.Kind == schema.Timestamp:
				w.bool(1, t.UTC)
				w.object(2, func() { w.object(slices.Index(timeUnits, t.Unit), nil) })
			}
		})
	})
}
