package rowformat

import "github.com/sinter-io/sinter/internal/schema"

// node is a field with its place among the vectors and levels of a batch. A row is a struct. A map is a list of
// structs that each hold a key and a value.
type node struct {
	schema.Field
	parent      *node
	children    []*node
	first, end  int    // its leaves
	def         uint8  // the definition level at which it is not null
	rep         uint8  // the repetition level of the innermost list that it is, or is inside of
	slotSize    int    // what one slot in each of its leaves takes, apart from text
	member      []byte // in a struct: its name as JSON, and a colon
	childByName map[string]int
	repeated    bool // a list or map
}

// newTree returns the node of a row.
func newTree(s schema.Schema) *node {
	n := &node{Field: schema.Field{Type: schema.Type{Kind: schema.Struct, Fields: s}}}
	n.grow()
	return n
}

func (n *node) grow() {
	n.end = n.first
	n.repeated = n.Type.Kind == schema.List || n.Type.Kind == schema.Map
	fields := n.Type.Fields
	switch n.Type.Kind {
	case schema.Map:
		fields = []schema.Field{{Name: "entries", Type: schema.Type{Kind: schema.Struct, Fields: fields}}}
	case schema.List:
	case schema.Struct:
		n.childByName = make(map[string]int, len(fields))
	default:
		const levelsAndOffset = 6
		n.end, n.slotSize = n.first+1, n.Type.Width()+levelsAndOffset
	}
	if n.repeated {
		n.rep++
	}
	for i, f := range fields {
		child := &node{Field: f, parent: n, first: n.end, def: n.def, rep: n.rep}
		if f.Nullable {
			child.def++
		}
		if n.repeated {
			child.def++
		} else {
			n.childByName[f.Name] = i
			child.member = append(appendJSONString(nil, []byte(f.Name)), ':')
		}
		child.grow()
		n.children, n.end, n.slotSize = append(n.children, child), child.end, n.slotSize+child.slotSize
	}
}

// path names the field for an error, as in "user.tags[]".
func (n *node) path() string {
	switch {
	case n.parent == nil || n.parent.parent == nil:
		return n.Name
	case n.parent.repeated:
		return n.parent.path() + "[]"
	default:
		return n.parent.path() + "." + n.Name
	}
}

func isNumber(k schema.Kind) bool {
	switch k {
	case schema.Int8, schema.Int16, schema.Int32, schema.Int64, schema.Uint8, schema.Uint16, schema.Uint32,
		schema.Uint64, schema.Float16, schema.Float32, schema.Float64, schema.Decimal:
		return true
	default:
		return false
	}
}
