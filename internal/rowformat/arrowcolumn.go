package rowformat

import (
	"errors"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/encoded"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// arrowColumn joins a field of the schema to the array that holds its values.
type arrowColumn struct {
	node     *node
	from     schema.Type
	source   int            // its place in the input's struct
	children []*arrowColumn // for each of the node's; nil for one that the input lacks

	// Set for each record batch:
	wrappers    []arrow.Array // dictionaries and runs, outermost first
	array       arrow.Array
	appendValue appendArrowValue
}

// bind checks that a field of the input can be read as a node.
func (d *arrowDecoder) bind(n *node, field arrow.Field) (*arrowColumn, error) {
	c, from := &arrowColumn{node: n}, typeOfArrow(field)
	if from.Kind == schema.Time {
		from.UTC = n.Type.UTC // Arrow's times do not say
	}
	switch c.from = from; {
	case from.Kind == schema.Null:
		return c, nil
	case schema.Convertible(from, n.Type):
		if from.Kind == schema.Decimal || from.Kind == schema.Fixed {
			if err := (schema.Schema{{Name: n.path(), Type: from}}).Validate(); err != nil {
				return nil, fault.Invalid.Wrap(err)
			}
		}
		for around := n; around != nil; around = around.parent {
			around.slotSize += max(from.Width()-n.Type.Width(), 0)
		}
		d.from[n.first] = from
		return c, nil
	case from.Kind != n.Type.Kind || !from.Nested():
		return nil, fault.Invalid.Errorf("column %q is %.200s in the file, which cannot be read as %.200s",
			n.path(), EscapeTerminal(from.String()), EscapeTerminal(n.Type.String()))
	}
	fields := plainArrowType(field.Type).(arrow.NestedType).Fields()
	if n.repeated {
		child, err := d.bind(n.children[0], fields[0])
		c.children = []*arrowColumn{child}
		return c, err
	}
	return c, d.bindMembers(c, fields)
}

func (d *arrowDecoder) bindMembers(c *arrowColumn, fields []arrow.Field) (err error) {
	n := c.node
	c.children = make([]*arrowColumn, len(n.children))
	for source, f := range fields {
		place, ok := n.childByName[f.Name]
		if n.parent != nil && n.parent.Type.Kind == schema.Map { // writers name keys and values as they like
			place, ok = source, source < 2
		}
		switch {
		case !ok && n == d.root:
			continue
		case !ok:
			return fault.Invalid.Errorf("column %q has no field %s; the fields are %s",
				n.path(), schema.QuoteText([]byte(f.Name)), schema.Schema(n.Type.Fields).Names())
		case c.children[place] != nil:
			return fault.Invalid.Errorf("column %q appears twice", n.children[place].path())
		}
		if c.children[place], err = d.bind(n.children[place], f); err != nil {
			return err
		}
		c.children[place].source = source
	}
	for place, child := range n.children {
		if c.children[place] == nil && !child.Nullable {
			return fault.Invalid.Errorf("column %q is missing, but is declared not null", child.path())
		}
	}
	return nil
}

func (c *arrowColumn) attach(a arrow.Array) {
	for c.wrappers, c.array = c.wrappers[:0], nil; c.array == nil; {
		switch wrapper := a.(type) {
		case array.ExtensionArray:
			a = wrapper.Storage()
		case *array.Dictionary:
			c.wrappers, a = append(c.wrappers, a), wrapper.Dictionary()
		case *array.RunEndEncoded:
			c.wrappers, a = append(c.wrappers, a), wrapper.Values()
		default:
			c.array = a
		}
	}
	switch a := a.(type) {
	case *array.Null:
	case *array.Struct:
		c.attachMembers(a.Field)
	case array.Union:
		c.attachMembers(a.Field)
	case array.ListLike:
		c.children[0].attach(a.ListValues())
	default:
		// Only flat arrays are validated, since arrow-go refuses its own nested arrays of nulls. The offsets of the
		// others are checked as they are used.
		if err := array.Validate(a); err != nil {
			panic(err)
		}
		c.appendValue = arrowValueReader(a, c.from)
	}
}

func (c *arrowColumn) attachMembers(member func(int) arrow.Array) {
	for _, child := range c.children {
		if child != nil {
			child.attach(member(child.source))
		}
	}
}

// locate returns the place in the array of an entry's value, or -1 for null.
func (c *arrowColumn) locate(i int) int {
	for _, wrapper := range c.wrappers {
		checkIndex(wrapper, i)
		if dictionary, ok := wrapper.(*array.Dictionary); !ok {
			i = encoded.FindPhysicalIndex(wrapper.Data(), wrapper.Data().Offset()+i)
		} else if dictionary.IsNull(i) {
			return -1
		} else {
			i = dictionary.GetValueIndex(i)
		}
	}
	if checkIndex(c.array, i); c.from.Kind == schema.Null || c.array.IsNull(i) {
		return -1
	}
	return i
}

var errArrowIndex = errors.New("an index or offset points outside its array")

func checkIndex(a arrow.Array, i int) {
	if i < 0 || i >= a.Len() {
		panic(errArrowIndex)
	}
}
