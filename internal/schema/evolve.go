package schema

import (
	"bytes"
	"math/bits"
	"strconv"

	"github.com/sinter-io/sinter/internal/fault"
)

// Widens reports whether every value of a flat type is also one of another, so that [Convert] cannot fail. A flat
// type widens to itself.
func (t Type) Widens(to Type) bool {
	switch {
	case t.Nested() || to.Nested():
		return false
	case t.Kind == Null || t.Equal(to):
		return true
	case t.holdsInteger():
		return t.integerWidens(to)
	case t.Order() == OrderFloat:
		return to.Order() == OrderFloat && to.Width() > t.Width()
	case t.Kind == Decimal:
		return to.Kind == Decimal && to.Scale >= t.Scale && to.Precision-to.Scale >= t.Precision-t.Scale
	default:
		return t.holdsText() && to.Kind == String
	}
}

// significandBits is the size of the integers that a float holds without gaps.
var significandBits = map[Kind]int{Float16: 11, Float32: 24, Float64: 53}

func (t Type) integerWidens(to Type) bool {
	least, greatest := t.integerLimits()
	switch {
	case to.holdsInteger():
		toLeast, toGreatest := to.integerLimits()
		return toLeast <= least && toGreatest >= greatest
	case to.Kind == Decimal:
		return to.Precision-to.Scale >= len(strconv.FormatUint(greatest, 10))
	default:
		return significandBits[to.Kind] >= bits.Len64(greatest)
	}
}

// KeepsKeys reports whether a type widens to another with no change to what [Key.Encode] writes, so that the bounds
// and tombstones of a key column stay valid.
func (t Type) KeepsKeys(to Type) bool {
	return t.Widens(to) && (t.Kind == Null || t.Scale == to.Scale && (t.Order() == OrderFloat) == (to.Order() == OrderFloat))
}

// WithIDsFrom returns a copy whose fields are numbered from next, as [Schema.WithIDs] does from 1, and the first id
// that is still free.
func (s Schema) WithIDsFrom(next FieldID) (Schema, FieldID) {
	numbered := numberFields(s, &next)
	return numbered, next
}

// MaxID is the highest id of any field, nested ones included. A dropped column may have had a higher one, so a
// table has to remember its next free id itself.
func (s Schema) MaxID() FieldID {
	var highest FieldID
	for _, f := range s {
		highest = max(highest, f.ID, Schema(f.Type.Fields).MaxID())
	}
	return highest
}

// Adapt returns a batch in a later or projected version of its schema. Columns are matched by id, and one that the
// batch lacks is null. The result shares memory with b, which is not changed.
func Adapt(b *Batch, to Schema) (*Batch, error) {
	type origin struct{ column, leaf int }
	origins, leaf := make(map[FieldID]origin, len(b.Schema)), 0
	for i, f := range b.Schema {
		if other, taken := origins[f.ID]; taken {
			return nil, fault.Invalid.Errorf("columns %q and %q have the same id, %d", b.Schema[other.column].Name, f.Name, f.ID)
		}
		origins[f.ID] = origin{i, leaf}
		leaf += f.Type.LeafCount()
	}
	out := &Batch{Schema: to, Rows: b.Rows, Vectors: make([]Vector, 0, len(to))}
	for _, f := range to {
		o, found := origins[f.ID]
		if !found || b.Schema[o.column].Type.Kind == Null && f.Nullable {
			if !f.Nullable {
				return nil, fault.Invalid.Errorf("column %q is not null, but older rows have no value for it", f.Name)
			}
			out.Vectors = appendNullVectors(out.Vectors, f, b.Rows)
			continue
		}
		from := b.Schema[o.column]
		if from.Nullable && !f.Nullable || !from.Type.Equal(f.Type) && !from.Type.Widens(f.Type) {
			return nil, fault.Invalid.Errorf("column %q cannot change from %s to %s, which does not hold all its values",
				f.Name, from.typeString(), f.typeString())
		}
		for _, v := range b.Vectors[o.leaf:][:from.Type.LeafCount()] {
			adapted, err := adaptVector(v, from, f)
			if err != nil {
				return nil, fault.Corrupt.Errorf("column %q: %w", f.Name, err)
			}
			out.Vectors = append(out.Vectors, adapted)
		}
	}
	return out, nil
}

func appendNullVectors(vectors []Vector, f Field, rows int) []Vector {
	for _, leaf := range (Schema{f}).Leaves() {
		v := NewVector(leaf)
		v.Data, v.Def = make([]byte, rows*v.Width), make([]uint8, rows)
		if v.Width == 0 {
			v.Offsets = make([]uint32, rows+1)
		}
		if v.MaxRep > 0 {
			v.Rep = make([]uint8, rows)
		}
		vectors = append(vectors, v)
	}
	return vectors
}

func adaptVector(v Vector, from, to Field) (Vector, error) {
	// With equal keys and equal widths, the values have equal bytes.
	sameBytes := from.Type.Equal(to.Type) || from.Type.KeepsKeys(to.Type) && v.Width == to.Type.Width()
	if !sameBytes {
		var wider Vector
		if err := Convert(&wider, &v, from.Type, to.Type); err != nil {
			return Vector{}, err
		}
		v = wider
	}
	if to.Nullable && !from.Nullable {
		levels := bytes.Repeat([]byte{1}, v.Len())
		for slot, def := range v.Def {
			levels[slot] += def
		}
		v.Def, v.MaxDef = levels, v.MaxDef+1
	}
	return v, nil
}
