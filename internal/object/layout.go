package object

import (
	"slices"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// physicalOf returns how Sinter stores a type. A plain value of it is laid out as in a vector, booleans apart.
func physicalOf(t schema.Type) format.Type {
	order, width := t.Order(), t.Width()
	integer := order == schema.OrderSigned || order == schema.OrderUnsigned
	switch {
	case t.Kind == schema.Bool:
		return format.Boolean
	case t.Kind == schema.Float32:
		return format.Float
	case t.Kind == schema.Float64:
		return format.Double
	case t.Kind == schema.Int96:
		return format.Int96
	case integer && width == 4:
		return format.Int32
	case integer:
		return format.Int64
	case width == 0:
		return format.ByteArray
	default:
		return format.FixedLenByteArray
	}
}

// elementsOf lays a schema out for a footer, and gives each leaf's path in it.
func elementsOf(s schema.Schema) (elements []element, paths [][]string) {
	elements = []element{{name: "schema", repetition: unset, physical: unset, children: len(s)}}
	var add func(f schema.Field, path []string)
	add = func(f schema.Field, path []string) {
		path = append(slices.Clip(path), f.Name)
		e := element{name: f.Name, id: f.ID, physical: unset, children: len(f.Type.Fields), meaning: f.Type}
		if f.Nullable {
			e.repetition = format.Optional
		}
		var inner string
		var names []string
		switch f.Type.Kind {
		case schema.List:
			inner, names = "list", []string{"element"}
		case schema.Map:
			inner, names = "key_value", []string{"key", "value"}
		case schema.Struct:
		default:
			e.physical, e.length = physicalOf(f.Type), f.Type.Width()
			paths = append(paths, path)
		}
		if elements = append(elements, e); inner != "" {
			elements[len(elements)-1].children = 1
			elements = append(elements, element{name: inner, repetition: format.Repeated, physical: unset, children: len(names)})
			path = append(path, inner)
		}
		for i, child := range f.Type.Fields {
			if inner != "" {
				child.Name = names[i]
			}
			add(child, path)
		}
	}
	for _, f := range s {
		add(f, nil)
	}
	return elements, paths
}

// storedLeaf is a leaf as some file holds it.
type storedLeaf struct {
	schema.Leaf
	physical format.Type
	width    int // of a decoded value, or 0 if values vary in length
}

// native reports whether the leaf is stored as Sinter would store it.
func (l *storedLeaf) native() bool {
	return l.physical == physicalOf(l.Type) && l.width == l.Type.Width()
}

// node is an element with its children.
type node struct {
	*element
	nodes []node
}

// readSchema turns a footer's elements into fields. Older layouts of lists and maps become the usual ones, which have
// the same levels. Unlike in a valid schema, the key of a map may come out nullable.
func readSchema(elements []element) (schema.Schema, []storedLeaf, error) {
	rest := elements
	root, err := readNode(&rest, 0)
	if err != nil {
		return nil, nil, err
	}
	s := schema.Schema(root.members())
	if err := withStrictKeys(s).Validate(); err != nil {
		if (schema.Type{Kind: schema.Struct, Fields: s}).LeafCount() > schema.MaxLeaves {
			return nil, nil, fault.OverLimit.Wrap(err)
		}
		return nil, nil, fault.Invalid.Wrap(err)
	}
	var stored []storedLeaf
	leaves := s.Leaves()
	for _, e := range elements[1 : len(elements)-len(rest)] {
		if e.children > 0 {
			continue
		}
		leaf := storedLeaf{Leaf: leaves[len(stored)], physical: e.physical, width: e.plainType().Width()}
		if !leaf.native() && leaf.Type.Kind != schema.Null && (leaf.Type.Kind != schema.Decimal || !holdsDecimals(e.physical)) {
			return nil, nil, damaged("column %q is a %s but is stored as %s", leaf.Name, leaf.Type, e.physical)
		}
		stored = append(stored, leaf)
	}
	return s, stored, nil
}

func holdsDecimals(t format.Type) bool {
	return t == format.Int32 || t == format.Int64 || t == format.ByteArray || t == format.FixedLenByteArray
}

func readNode(rest *[]element, depth int) (node, error) {
	if depth > 2*schema.MaxDepth {
		return node{}, fault.OverLimit.Errorf("types nest deeper than the limit of %d", schema.MaxDepth)
	}
	if len(*rest) == 0 {
		return node{}, damaged("its schema ends early")
	}
	n := node{element: &(*rest)[0]}
	*rest = (*rest)[1:]
	if depth > 0 && n.children <= 0 {
		if t := n.plainType(); t.Kind == "" || t.Kind == schema.Fixed && (t.Length < 1 || t.Length > schema.MaxFixed) {
			return node{}, fault.Invalid.Errorf("column %q has no type that can be read", n.name)
		}
	}
	for range n.children {
		child, err := readNode(rest, depth+1)
		if err != nil {
			return node{}, err
		}
		n.nodes = append(n.nodes, child)
	}
	return n, nil
}

var plainKinds = []schema.Kind{
	format.Boolean: schema.Bool, format.Int32: schema.Int32, format.Int64: schema.Int64, format.Int96: schema.Int96,
	format.Float: schema.Float32, format.Double: schema.Float64, format.ByteArray: schema.Bytes,
	format.FixedLenByteArray: schema.Fixed,
}

// plainType is the type of a leaf without its annotations.
func (e *element) plainType() schema.Type {
	t := schema.Type{Kind: lookUp(plainKinds, int(e.physical))}
	if t.Kind == schema.Fixed {
		t.Length = e.length
	}
	return t
}

func (n node) members() []schema.Field {
	fields := make([]schema.Field, len(n.nodes))
	for i, child := range n.nodes {
		fields[i] = child.field(child.name)
	}
	return fields
}

func (n node) field(name string) schema.Field {
	f := schema.Field{ID: n.id, Name: name, Type: n.valueType(), Nullable: n.repetition == format.Optional}
	if n.repetition == format.Repeated {
		f.Type = listOf(schema.Field{Type: f.Type})
	}
	return f
}

func listOf(item schema.Field) schema.Type {
	item.Name = "element"
	return schema.Type{Kind: schema.List, Fields: []schema.Field{item}}
}

// valueType is the type of one occurrence of the node.
func (n node) valueType() schema.Type {
	kind := n.meaning.Kind
	if len(n.nodes) == 0 {
		if kind == "" || n.meaning.Nested() || kind == schema.Null && n.repetition != format.Optional {
			return n.plainType()
		}
		// An annotation that does not suit the stored type is passed over, like one that is not known.
		stored := storedLeaf{physical: n.physical, width: n.plainType().Width()}
		if stored.Type = n.meaning; kind != schema.Null && kind != schema.Decimal && !stored.native() {
			return n.plainType()
		}
		return n.meaning
	}
	if kind != schema.List && kind != schema.Map || len(n.nodes) != 1 || n.nodes[0].repetition != format.Repeated {
		return schema.Type{Kind: schema.Struct, Fields: n.members()}
	}
	inner := n.nodes[0]
	if kind == schema.Map && len(inner.nodes) == 2 {
		return schema.Type{Kind: schema.Map, Fields: []schema.Field{inner.nodes[0].field("key"), inner.nodes[1].field("value")}}
	}
	// By the format's rules for older lists, the repeated node is itself the element in these cases.
	if len(inner.nodes) != 1 || inner.nodes[0].repetition == format.Repeated || inner.name == "array" || inner.name == n.name+"_tuple" {
		return listOf(schema.Field{ID: inner.id, Type: inner.valueType()})
	}
	return listOf(inner.nodes[0].field(""))
}

// withStrictKeys returns a copy in which no map has a nullable key. Some writers mark keys so, but write no null.
func withStrictKeys(fields schema.Schema) schema.Schema {
	fields = slices.Clone(fields)
	for i := range fields {
		t := &fields[i].Type
		if t.Fields = withStrictKeys(t.Fields); t.Kind == schema.Map {
			t.Fields[0].Nullable = false
		}
	}
	return fields
}
