package schema

import (
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
)

// plainTypeNames is the spellings of the types that take no arguments. Where SQL dialects disagree, as on "float",
// a name means the wider type; int8 alone keeps Sinter's meaning.
var plainTypeNames = map[string]Kind{
	"null": Null, "bool": Bool, "boolean": Bool,
	"int8": Int8, "tinyint": Int8, "int16": Int16, "smallint": Int16, "int2": Int16,
	"int32": Int32, "int": Int32, "integer": Int32, "int4": Int32, "int64": Int64, "bigint": Int64, "long": Int64,
	"uint8": Uint8, "utinyint": Uint8, "uint16": Uint16, "usmallint": Uint16,
	"uint32": Uint32, "uinteger": Uint32, "uint64": Uint64, "ubigint": Uint64,
	"float16": Float16, "float32": Float32, "real": Float32, "float4": Float32,
	"float64": Float64, "float": Float64, "float8": Float64,
	"string": String, "text": String, "json": JSON, "jsonb": JSON, "enum": Enum,
	"bytes": Bytes, "blob": Bytes, "bytea": Bytes, "binary": Bytes, "varbinary": Bytes, "bson": BSON,
	"uuid": UUID, "date": Date, "int96": Int96, "interval": Interval,
}

var unitNames = map[string]Unit{"ms": Millis, "3": Millis, "us": Micros, "6": Micros, "ns": Nanos, "9": Nanos}

func (p *listParser) fields(depth int) []Field {
	var fields []Field
	for more := true; more; more = p.symbol(",") {
		fields = append(fields, p.field(p.name(), depth))
		if len(fields) > MaxLeaves {
			p.fail(fault.OverLimit, "there are more columns than the limit of %d", MaxLeaves)
		}
	}
	return fields
}

// field reads a type and its nullability.
func (p *listParser) field(name string, depth int) Field {
	f := Field{Name: name, Nullable: true}
	if p.tooDeep(depth) {
		return f
	}
	f.Type = p.typeName(name, depth)
	for p.symbol("[]") && !p.tooDeep(depth+1) {
		f.Type = Type{Kind: List, Fields: []Field{{Name: "element", Type: f.Type, Nullable: true}}}
		depth++
	}
	if f.Nullable = !p.words("not", "null"); f.Nullable {
		p.words("null")
	}
	return f
}

func (p *listParser) tooDeep(depth int) bool {
	if depth > MaxDepth {
		p.fail(fault.OverLimit, "types nest deeper than the limit of %d", MaxDepth)
	}
	return depth > MaxDepth
}

func (p *listParser) typeName(column string, depth int) Type {
	word := p.word()
	name := strings.ToLower(word)
	switch name {
	case "":
		p.expected("a type for " + strconv.Quote(column))
		return Type{}
	case "double":
		p.words("precision")
		return Type{Kind: Float64}
	case "varchar", "char", "character":
		if p.words("varying"); p.symbol("(") {
			p.number("a length")
			p.need(")")
		}
		return Type{Kind: String}
	case "decimal", "numeric":
		return p.decimalType()
	case "fixed":
		p.need("(")
		t := Type{Kind: Fixed, Length: p.number("a length")}
		p.need(")")
		return t
	case "time", "timetz":
		return p.timeType(Type{Kind: Time, UTC: name == "timetz"})
	case "timestamp", "timestamptz", "datetime":
		return p.timeType(Type{Kind: Timestamp, UTC: name == "timestamptz"})
	case "list", "array":
		return p.nestedType(List, depth)
	case "map", "struct":
		return p.nestedType(Kind(name), depth)
	}
	kind, ok := plainTypeNames[name]
	if !ok {
		p.fail(fault.Invalid, "%s is not a type; give %q one such as int64, float64, decimal(10,2), bool, string, "+
			"bytes, date, timestamp, timestamptz, uuid, json or list<string>", QuoteText([]byte(word)), column)
	}
	return Type{Kind: kind}
}

func (p *listParser) number(what string) int {
	start := p.rest
	n, err := strconv.Atoi(p.word())
	if err != nil {
		p.rest = start
		p.expected(what)
	}
	return n
}

func (p *listParser) decimalType() Type {
	if !p.symbol("(") {
		p.expected("a precision and scale, as in decimal(10,2),")
	}
	t := Type{Kind: Decimal, Precision: p.number("a precision")}
	if p.symbol(",") {
		t.Scale = p.number("a scale")
	}
	p.need(")")
	return t
}

func (p *listParser) timeType(t Type) Type {
	t.Unit = Micros
	if p.symbol("(") {
		word := p.word()
		if t.Unit = unitNames[strings.ToLower(word)]; t.Unit == "" {
			p.fail(fault.Invalid, "%s is not a unit; use ms, us or ns", QuoteText([]byte(word)))
		}
		p.need(")")
	}
	if !t.UTC && !p.words("without", "time", "zone") {
		t.UTC = p.words("with", "time", "zone")
	}
	return t
}

func (p *listParser) nestedType(kind Kind, depth int) Type {
	closing := ")"
	if !p.symbol("(") {
		p.need("<")
		closing = ">"
	}
	t := Type{Kind: kind}
	switch kind {
	case List:
		t.Fields = []Field{p.field("element", depth+1)}
	case Map:
		key := p.field("key", depth+1)
		key.Nullable = false
		p.need(",")
		t.Fields = []Field{key, p.field("value", depth+1)}
	default:
		t.Fields = p.fields(depth + 1)
	}
	p.need(closing)
	return t
}
