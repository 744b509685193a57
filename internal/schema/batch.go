package schema

import "slices"

// Vector holds the values of one leaf. It has a slot for each Parquet level entry, nulls included, so a leaf
// outside any list or map has exactly one slot a row. A slot without a value is zeroed or empty.
type Vector struct {
	Width   int      // bytes a slot, or 0 if values vary in length
	MaxDef  uint8    // the definition level of a slot that has a value
	MaxRep  uint8    // above 0 inside a list or map
	Data    []byte   // the values, back to back
	Offsets []uint32 // with Width 0: slot i is Data[Offsets[i]:Offsets[i+1]]
	Def     []uint8  // with MaxDef above 0: each slot's definition level
	Rep     []uint8  // with MaxRep above 0: each slot's repetition level; 0 starts a row
}

// NewVector returns an empty vector for a leaf.
func NewVector(leaf Leaf) Vector {
	v := Vector{Width: leaf.Type.Width(), MaxDef: leaf.MaxDef, MaxRep: leaf.MaxRep}
	if v.Width == 0 {
		v.Offsets = []uint32{0}
	}
	return v
}

// Len is the number of slots.
func (v *Vector) Len() int {
	if v.Width == 0 {
		return len(v.Offsets) - 1
	}
	return len(v.Data) / v.Width
}

// IsNull reports whether a slot has no value.
func (v *Vector) IsNull(slot int) bool { return v.MaxDef > 0 && v.Def[slot] < v.MaxDef }

// Value returns the bytes of a slot, without copying them.
func (v *Vector) Value(slot int) []byte {
	if v.Width == 0 {
		return v.Data[v.Offsets[slot]:v.Offsets[slot+1]]
	}
	return v.Data[slot*v.Width : (slot+1)*v.Width]
}

// Append adds a slot that has a value.
func (v *Vector) Append(value []byte, rep uint8) {
	v.Data = append(v.Data, value...)
	v.EndSlot(v.MaxDef, rep)
}

// AppendNull adds a slot without a value; def says how much of its path is there.
func (v *Vector) AppendNull(def, rep uint8) {
	v.Data = append(v.Data, make([]byte, v.Width)...)
	v.EndSlot(def, rep)
}

// EndSlot completes a slot whose bytes the caller has appended to Data.
func (v *Vector) EndSlot(def, rep uint8) {
	if v.Width == 0 {
		v.Offsets = append(v.Offsets, uint32(len(v.Data)))
	}
	if v.MaxDef > 0 {
		v.Def = append(v.Def, def)
	}
	if v.MaxRep > 0 {
		v.Rep = append(v.Rep, rep)
	}
}

// AppendSlots adds the slots from..to-1 of a vector of the same leaf.
func (v *Vector) AppendSlots(src *Vector, from, to int) {
	if v.Width == 0 {
		shift := uint32(len(v.Data)) - src.Offsets[from]
		v.Data = append(v.Data, src.Data[src.Offsets[from]:src.Offsets[to]]...)
		for _, end := range src.Offsets[from+1 : to+1] {
			v.Offsets = append(v.Offsets, end+shift)
		}
	} else {
		v.Data = append(v.Data, src.Data[from*v.Width:to*v.Width]...)
	}
	if v.MaxDef > 0 {
		v.Def = append(v.Def, src.Def[from:to]...)
	}
	if v.MaxRep > 0 {
		v.Rep = append(v.Rep, src.Rep[from:to]...)
	}
}

// RowStarts appends each row's first slot, and then the number of slots, to dst.
func (v *Vector) RowStarts(dst []uint32) []uint32 {
	n := v.Len()
	for slot := range n {
		if v.MaxRep == 0 || v.Rep[slot] == 0 {
			dst = append(dst, uint32(slot))
		}
	}
	return append(dst, uint32(n))
}

// Reset empties the vector and keeps its memory.
func (v *Vector) Reset() {
	v.Data, v.Def, v.Rep = v.Data[:0], v.Def[:0], v.Rep[:0]
	if v.Width == 0 {
		v.Offsets = append(v.Offsets[:0], 0)
	}
}

// Size is the memory that the slots take, in bytes.
func (v *Vector) Size() int { return len(v.Data) + 4*len(v.Offsets) + len(v.Def) + len(v.Rep) }

// Batch is some rows, held as one vector for each leaf of the schema.
type Batch struct {
	Schema  Schema
	Rows    int
	Vectors []Vector
}

// NewBatch returns an empty batch.
func NewBatch(s Schema) *Batch {
	leaves := s.Leaves()
	b := &Batch{Schema: s, Vectors: make([]Vector, len(leaves))}
	for i, leaf := range leaves {
		b.Vectors[i] = NewVector(leaf)
	}
	return b
}

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	b.Rows = 0
	for i := range b.Vectors {
		b.Vectors[i].Reset()
	}
}

// Size is the memory that the rows take, in bytes.
func (b *Batch) Size() int {
	n := 0
	for i := range b.Vectors {
		n += b.Vectors[i].Size()
	}
	return n
}

// Span is the rows From to To-1 of a batch.
type Span struct{ From, To int }

// AppendRows adds spans of rows from a batch of the same schema.
func (b *Batch) AppendRows(src *Batch, spans ...Span) {
	var starts []uint32
	for i := range b.Vectors {
		from := &src.Vectors[i]
		if from.MaxRep > 0 {
			starts = from.RowStarts(slices.Grow(starts[:0], src.Rows+1))
		}
		for _, s := range spans {
			if from.MaxRep > 0 {
				s = Span{int(starts[s.From]), int(starts[s.To])}
			}
			b.Vectors[i].AppendSlots(from, s.From, s.To)
		}
	}
	for _, s := range spans {
		b.Rows += s.To - s.From
	}
}

// Range is what is known about the values of one flat column in some rows. Its zero value knows nothing.
type Range struct {
	// Min and Max bound the values that are not null, in the layout of a [Vector] and the order of a key, where
	// NaN is above every number. They need not be values that occur.
	Min, Max       []byte
	HasMin, HasMax bool
	NoNulls        bool // no row is null
	AllNull        bool // every row is null
}
