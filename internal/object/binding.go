package object

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Match is a way to find the fields of a schema in a file.
type Match uint8

// The ways. With each, a nullable field that the file lacks reads as null.
const (
	ByName     Match = iota // and a field that only the file has is an error
	SomeByName              // and other fields of the file are left out
	ByID                    // likewise; names are used where ids are missing
)

// forbidden stands for a level that the wanted leaf does not have: a null where none may be.
const forbidden = 0xFF

// binding says how to get one wanted leaf from a file.
type binding struct {
	leaf   schema.Leaf
	source int     // the stored leaf, or -1 if all rows are null
	defs   []uint8 // the wanted definition level for each stored one
	// absent says that the source is a neighbour, which only tells where the enclosing fields are null or repeat.
	// Those are depth lists deep.
	absent bool
	depth  uint8
	direct bool // the stored leaf needs no change
}

// position is where the walk over a stored and a wanted field has got to.
type position struct {
	path   []string
	source int     // the first stored leaf from here
	defs   []uint8 // for the stored levels that stop short of here
	def    uint8   // the wanted level that reaches here
	depth  uint8
}

func (p position) with(level uint8) position {
	p.defs = append(slices.Clip(p.defs), level)
	return p
}

func (p position) into(name string) position {
	p.path = append(slices.Clip(p.path), name)
	return p
}

func (p position) name() string { return strings.Join(p.path, ".") }

type binder struct {
	file     *File
	match    Match
	bindings []binding
}

func (f *File) bind(as schema.Schema, match Match) ([]binding, error) {
	b := binder{file: f, match: match}
	if err := b.members(f.stored, as, position{}); err != nil {
		return nil, fault.Invalid.Wrap(err)
	}
	for i, leaf := range as.Leaves() {
		bound := &b.bindings[i]
		if bound.leaf = leaf; bound.absent {
			continue
		}
		stored := &f.leaves[bound.source]
		bound.direct = stored.native() && stored.Type.Equal(leaf.Type) && stored.MaxDef == leaf.MaxDef
		for level, def := range bound.defs {
			bound.direct = bound.direct && int(def) == level
		}
	}
	return b.bindings, nil
}

func (b *binder) members(stored, wanted schema.Schema, at position) error {
	byName, byID := make(map[string]int, len(stored)), make(map[schema.FieldID]int, len(stored))
	sources := make([]int, len(stored))
	for i, source := 0, at.source; i < len(stored); i++ {
		byName[stored[i].Name], byID[stored[i].ID], sources[i] = i, i, source
		source += stored[i].Type.LeafCount()
	}
	if b.match == ByName {
		for _, f := range stored {
			if i := byName[f.Name]; (i >= len(wanted) || wanted[i].Name != f.Name) && wanted.Index(f.Name) < 0 {
				return fmt.Errorf("column %q is not among the columns: %s", at.into(f.Name).name(), wanted.Names())
			}
		}
	}
	for _, f := range wanted {
		i, found := byName[f.Name]
		if b.match == ByID && f.ID != 0 && (!found || stored[i].ID != 0) {
			i, found = byID[f.ID]
		}
		inner := at.into(f.Name)
		switch {
		case found:
			inner.source = sources[i]
			if err := b.field(stored[i], f, inner); err != nil {
				return err
			}
		case !f.Nullable:
			return fmt.Errorf("column %q is missing, and cannot be null", inner.name())
		case len(at.path) == 0:
			b.absent(f, position{source: -1})
		default:
			b.absent(f, inner)
		}
	}
	return nil
}

// absent binds every leaf of a field that is null wherever its parent is not.
func (b *binder) absent(f schema.Field, at position) {
	for at.source >= 0 && len(at.defs) <= int(b.file.leaves[at.source].MaxDef) {
		at = at.with(at.def)
	}
	for range f.Type.LeafCount() {
		b.bindings = append(b.bindings, binding{source: at.source, defs: at.defs, absent: true, depth: at.depth})
	}
}

func (b *binder) field(stored, wanted schema.Field, at position) error {
	null := uint8(forbidden)
	if wanted.Nullable {
		null = at.def
	}
	if stored.Nullable {
		at = at.with(null)
	}
	from, to := stored.Type, wanted.Type
	if from.Kind == schema.Null {
		at.def = null
		b.absent(wanted, at)
		return nil
	}
	if wanted.Nullable {
		at.def++
	}
	switch {
	case schema.Convertible(from, to):
		b.bindings = append(b.bindings, binding{source: at.source, defs: at.with(at.def).defs})
		return nil
	case from.Kind != to.Kind || !from.Nested():
		return fmt.Errorf("column %q is %s in the file, which cannot be read as %s", at.name(), from, to)
	case from.Kind == schema.Struct:
		return b.members(from.Fields, to.Fields, at)
	}
	at = at.with(at.def) // an empty list
	at.def, at.depth = at.def+1, at.depth+1
	for i, f := range to.Fields {
		if err := b.field(from.Fields[i], f, at.into(f.Name)); err != nil {
			return err
		}
		at.source += from.Fields[i].Type.LeafCount()
	}
	return nil
}

// misfit is a slot that cannot be read as the wanted leaf.
type misfit struct {
	row int // within its block
	err error
}

func misfitAt(v *schema.Vector, slot int, err error) *misfit {
	if v.MaxRep > 0 {
		slot = countLevel(v.Rep[:slot+1], 0) - 1
	}
	return &misfit{row: slot, err: err}
}

var errNull = fault.Invalid.Errorf("the value is null, which the column does not allow")

// adapt turns a column as it is stored into the wanted one.
func (b *binding) adapt(c *Column, stored *storedLeaf) *misfit {
	if b.direct {
		return nil
	}
	if c.slots()*b.leaf.Type.Width() > MaxRowBytes {
		return &misfit{err: Room{}.RowTooLarge()}
	}
	if !b.absent && (!stored.native() || !stored.Type.Equal(b.leaf.Type)) {
		if bad := convertValues(c.Flat(), stored, b.leaf.Type); bad != nil {
			return bad
		}
	}
	if c.MaxDef == 0 {
		clear(extend(&c.Def, c.slots()))
	}
	for slot, def := range c.Def {
		c.Def[slot] = b.defs[def]
	}
	if slot := bytes.IndexByte(c.Def, forbidden); slot >= 0 {
		return misfitAt(&c.Vector, slot, errNull)
	}
	if b.absent {
		nulls := newVector(b.leaf.Type.Width(), b.leaf.MaxDef, b.leaf.MaxRep)
		for slot, def := range c.Def {
			if rep := lookUp(c.Rep, slot); rep <= b.depth {
				nulls.AppendNull(def, rep)
			}
		}
		c.release()
		c.Vector = nulls
	} else if c.MaxDef = b.leaf.MaxDef; c.MaxDef == 0 {
		release(c.Def)
		c.Def = nil
	}
	return nil
}

// nullColumn returns rows in which the whole column is null.
func nullColumn(leaf schema.Leaf, rows int) Column {
	v := newVector(leaf.Type.Width(), leaf.MaxDef, leaf.MaxRep)
	clear(extend(&v.Def, rows))
	if clear(extend(&v.Data, rows*v.Width)); v.Width == 0 {
		clear(extend(&v.Offsets, rows))
	}
	if v.MaxRep > 0 {
		clear(extend(&v.Rep, rows))
	}
	return Column{Vector: v}
}

func convertValues(v *schema.Vector, stored *storedLeaf, to schema.Type) *misfit {
	if !stored.native() {
		if slot := resizeDecimals(v, stored); slot >= 0 {
			return misfitAt(v, slot, fault.Invalid.Errorf("the value has more digits than %s allows", stored.Type))
		}
	}
	if stored.Type.Equal(to) {
		return nil
	}
	converted := schema.Vector{Data: take[byte](v.Len() * to.Width())}
	if err := schema.Convert(&converted, v, stored.Type, to); err != nil {
		slot := 0
		if fit, ok := errors.AsType[*schema.FitError](err); ok {
			slot = fit.Slot
		}
		return misfitAt(v, slot, fault.Invalid.Wrap(err))
	}
	releaseVector(v)
	*v = converted
	return nil
}

// resizeDecimals gives decimals the layout that their precision has in a vector. It returns the first slot that does
// not fit, or -1.
func resizeDecimals(v *schema.Vector, stored *storedLeaf) int {
	width, slots := stored.Type.Width(), v.Len()
	data := take[byte](slots * width)
	for slot := range slots {
		value, out := v.Value(slot), data[slot*width:][:width]
		if stored.physical == format.Int32 || stored.physical == format.Int64 {
			slices.Reverse(value)
		}
		sign := byte(int8(lookUp(value, 0)) >> 7)
		for len(value) > width {
			if value[0] != sign || value[1]>>7 != sign>>7 {
				return slot
			}
			value = value[1:]
		}
		fill(out[:width-len(value)], sign)
		if copy(out[width-len(value):], value); stored.Type.Order() != schema.OrderWide {
			slices.Reverse(out)
		}
	}
	release(v.Data)
	release(v.Offsets)
	v.Width, v.Data, v.Offsets = width, data, nil
	return -1
}
