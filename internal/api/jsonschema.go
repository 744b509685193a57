package api

import (
	"cmp"
	"encoding"
	"encoding/json"
	"path"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/report"
)

// jsonSchema is as much of JSON Schema as the API needs. The zero value allows anything.
type jsonSchema struct {
	Ref         string                `json:"$ref,omitempty"`
	Type        any                   `json:"type,omitempty"` // a name, or a list of them
	Format      string                `json:"format,omitempty"`
	Description string                `json:"description,omitempty"`
	Enum        []string              `json:"enum,omitempty"`
	Minimum     *int                  `json:"minimum,omitempty"`
	AnyOf       []jsonSchema          `json:"anyOf,omitempty"`
	Items       *jsonSchema           `json:"items,omitempty"`
	Properties  map[string]jsonSchema `json:"properties,omitempty"`
	Required    []string              `json:"required,omitempty"`
	Values      *jsonSchema           `json:"additionalProperties,omitempty"`
}

// components describes Go types as encoding/json writes them, and keeps each named struct once.
type components struct {
	schemas map[string]jsonSchema
	names   map[reflect.Type]string
}

func (c components) describe(t reflect.Type) jsonSchema {
	switch {
	case t == reflect.TypeFor[time.Time]():
		return jsonSchema{Type: "string", Format: "date-time"}
	case t == reflect.TypeFor[report.Settings]():
		return jsonSchema{Type: "object", Values: &jsonSchema{Type: []string{"string", "number", "boolean"}}}
	case t.Kind() == reflect.Pointer:
		return c.describe(t.Elem())
	case t.Implements(reflect.TypeFor[json.Marshaler]()):
		return jsonSchema{}
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()), t == reflect.TypeFor[[]byte]():
		return jsonSchema{Type: "string"}
	}
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return jsonSchema{Type: "string"}
	case t.Kind() == reflect.Bool:
		return jsonSchema{Type: "boolean"}
	case zero.CanInt():
		return jsonSchema{Type: "integer", Format: "int64"}
	case zero.CanUint():
		return jsonSchema{Type: "integer", Format: "int64", Minimum: new(0)}
	case zero.CanFloat():
		return jsonSchema{Type: "number", Format: "double"}
	case t.Kind() == reflect.Slice, t.Kind() == reflect.Array:
		return jsonSchema{Type: "array", Items: new(c.describe(t.Elem()))}
	case t.Kind() == reflect.Map:
		return jsonSchema{Type: "object", Values: new(c.describe(t.Elem()))}
	case t.Kind() == reflect.Struct && t.Name() == "":
		return c.object(t)
	case t.Kind() == reflect.Struct:
		return jsonSchema{Ref: "#/components/schemas/" + c.name(t)}
	}
	return jsonSchema{}
}

func (c components) name(t reflect.Type) string {
	if c.names[t] == "" {
		name := t.Name()
		if t.PkgPath() != reflect.TypeFor[report.Table]().PkgPath() {
			name = path.Base(t.PkgPath()) + "." + name
		}
		c.names[t] = name // first, since a type may contain itself
		c.schemas[name] = c.object(t)
	}
	return c.names[t]
}

func (c components) object(t reflect.Type) jsonSchema {
	object := jsonSchema{Type: "object", Properties: map[string]jsonSchema{}}
	for _, f := range reflect.VisibleFields(t) {
		tag := strings.Split(f.Tag.Get("json"), ",")
		if f.Anonymous || !f.IsExported() || tag[0] == "-" {
			continue
		}
		name, field := cmp.Or(tag[0], f.Name), c.describe(f.Type)
		if !slices.Contains(tag, "omitempty") && !slices.Contains(tag, "omitzero") {
			object.Required = append(object.Required, name)
			switch f.Type.Kind() { // these are null when they are nil
			case reflect.Slice, reflect.Map:
				if one, ok := field.Type.(string); ok {
					field.Type = []string{one, "null"}
				}
			case reflect.Pointer:
				field = jsonSchema{AnyOf: []jsonSchema{field, {Type: "null"}}}
			}
		}
		field.Description = f.Tag.Get("doc")
		if values := f.Tag.Get("enum"); values != "" {
			field.Enum = strings.Split(values, ",")
		}
		object.Properties[name] = field
	}
	return object
}
