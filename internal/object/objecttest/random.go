// Package objecttest makes random tables for tests, and reads and writes Parquet with a library other than Sinter's.
package objecttest

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/schema"
)

// LeafTypes has a type of each kind, and of each layout within a kind.
var LeafTypes = []schema.Type{
	{Kind: schema.Bool}, {Kind: schema.Int8}, {Kind: schema.Int16}, {Kind: schema.Int32}, {Kind: schema.Int64},
	{Kind: schema.Uint8}, {Kind: schema.Uint16}, {Kind: schema.Uint32}, {Kind: schema.Uint64},
	{Kind: schema.Float16}, {Kind: schema.Float32}, {Kind: schema.Float64},
	{Kind: schema.Decimal, Precision: 9, Scale: 2}, {Kind: schema.Decimal, Precision: 18},
	{Kind: schema.Decimal, Precision: 19, Scale: 4}, {Kind: schema.Decimal, Precision: 38, Scale: 10},
	{Kind: schema.Decimal, Precision: 76, Scale: 1},
	{Kind: schema.String}, {Kind: schema.JSON}, {Kind: schema.Enum}, {Kind: schema.Bytes}, {Kind: schema.BSON},
	{Kind: schema.Fixed, Length: 3}, {Kind: schema.Fixed, Length: 8}, {Kind: schema.Fixed, Length: 300}, {Kind: schema.UUID},
	{Kind: schema.Date}, {Kind: schema.Time, Unit: schema.Millis}, {Kind: schema.Time, Unit: schema.Nanos, UTC: true},
	{Kind: schema.Timestamp, Unit: schema.Millis, UTC: true}, {Kind: schema.Timestamp, Unit: schema.Micros},
	{Kind: schema.Timestamp, Unit: schema.Nanos}, {Kind: schema.Int96}, {Kind: schema.Interval}, {Kind: schema.Null},
}

// Schema returns a few columns, the first of which can be a key.
func Schema(r *rand.Rand) schema.Schema {
	s := schema.Schema{field(r, "c0", 0)}
	for !s[0].Type.Orderable() {
		s[0] = field(r, "c0", 0)
	}
	for i := range r.IntN(6) {
		s = append(s, field(r, fmt.Sprint("c", i+1), r.IntN(4)))
	}
	return s.WithIDs()
}

func field(r *rand.Rand, name string, depth int) schema.Field {
	f := schema.Field{Name: name, Nullable: r.IntN(3) > 0}
	switch choice := r.IntN(8); {
	case depth > 0 && choice == 0:
		f.Type = schema.Type{Kind: schema.List, Fields: []schema.Field{field(r, "element", depth-1)}}
	case depth > 0 && choice == 1:
		f.Type = schema.Type{Kind: schema.Map, Fields: []schema.Field{{Name: "key", Type: LeafTypes[r.IntN(18)]}, field(r, "value", depth-1)}}
	case depth > 0 && choice == 2:
		f.Type.Kind = schema.Struct
		for i := range 1 + r.IntN(3) {
			f.Type.Fields = append(f.Type.Fields, field(r, fmt.Sprint("m", i), depth-1))
		}
	case choice == 3:
		f.Type.Kind = schema.String
	case choice == 4:
		f.Type.Kind = schema.Int64
	default:
		f.Type = LeafTypes[r.IntN(len(LeafTypes))]
		f.Nullable = f.Nullable || f.Type.Kind == schema.Null
	}
	return f
}

// Key returns up to three columns in either direction.
func Key(r *rand.Rand, s schema.Schema) (key schema.Key) {
	most := 1 + r.IntN(3)
	for _, i := range r.Perm(len(s)) {
		if s[i].Type.Orderable() && len(key) < most {
			key = append(key, schema.KeyColumn{Name: s[i].Name, Descending: r.IntN(3) == 0})
		}
	}
	return key
}

// Batch returns random rows. Some leaves repeat a few values and others hardly any; some have many nulls.
func Batch(r *rand.Rand, s schema.Schema, rows int) *schema.Batch {
	g := generator{r: r, batch: schema.NewBatch(s), nulls: []float64{0, 0.1, 0.5, 0.95}[r.IntN(4)]}
	for _, leaf := range s.Leaves() {
		values := make([][]byte, []int{1, 3, 20, 1 + 2*rows}[r.IntN(4)])
		for i := range values {
			values[i] = Value(r, leaf.Type)
		}
		g.values = append(g.values, values)
	}
	for range rows {
		leaf := 0
		for _, f := range s {
			g.add(f, leaf, 0, 0, 0)
			leaf += f.Type.LeafCount()
		}
	}
	g.batch.Rows = rows
	return g.batch
}

type generator struct {
	r      *rand.Rand
	batch  *schema.Batch
	values [][][]byte // by leaf
	nulls  float64
}

func (g *generator) add(f schema.Field, leaf int, def, rep, depth uint8) {
	stop := func() {
		for i := range f.Type.LeafCount() {
			g.batch.Vectors[leaf+i].AppendNull(def, rep)
		}
	}
	if f.Nullable {
		if f.Type.Kind == schema.Null || g.r.Float64() < g.nulls {
			stop()
			return
		}
		def++
	}
	items := 1
	switch f.Type.Kind {
	case schema.Struct:
	case schema.List, schema.Map:
		if items = g.r.IntN(4); items == 0 {
			stop()
		}
		def, depth = def+1, depth+1
	default:
		g.batch.Vectors[leaf].Append(g.values[leaf][g.r.IntN(len(g.values[leaf]))], rep)
	}
	for range items {
		at := leaf
		for _, child := range f.Type.Fields {
			g.add(child, at, def, rep, depth)
			at += child.Type.LeafCount()
		}
		rep = depth
	}
}

// Value returns a value of a leaf type, often an extreme one.
func Value(r *rand.Rand, t schema.Type) []byte {
	value := make([]byte, t.Width())
	n := []int64{r.Int64N(7) - 3, int64(r.Uint64()) >> r.IntN(64), int64(r.Uint64()), math.MinInt64, math.MaxInt64}[r.IntN(5)]
	switch t.Kind {
	case schema.Bool:
		n &= 1
	case schema.Int8:
		n = int64(int8(n))
	case schema.Int16:
		n = int64(int16(n))
	case schema.Uint8:
		n &= math.MaxUint8
	case schema.Uint16:
		n &= math.MaxUint16
	case schema.Float16:
		n = []int64{0, 0x8000, 0x7C00, 0xFC00, 0x7E00, n, n, n}[r.IntN(8)]
	case schema.Float32, schema.Float64:
		f := []float64{0, math.Copysign(0, -1), math.Inf(1), math.Inf(-1), math.NaN(), float64(n), float64(n) / 7, r.NormFloat64()}[r.IntN(8)]
		if n = int64(math.Float64bits(f)); t.Kind == schema.Float32 {
			n = int64(math.Float32bits(float32(f)))
		}
	case schema.Decimal:
		if t.Precision > 18 {
			for i, size := 0, r.IntN(len(value)); i < len(value); i++ {
				if value[i] = byte(n >> 63); i >= len(value)-size && i > 1 {
					value[i] = byte(r.Uint32())
				}
			}
			return value
		}
		n %= int64(math.Pow10(t.Precision))
	case schema.String, schema.JSON, schema.Enum:
		return text(r, "", "\x00", "a", "b", "\x7f", "é", "\U0010FFFF", "\uD7FF", "some words ")
	case schema.Bytes, schema.BSON:
		return text(r, "", "\x00", "\x01", "\xff", "\xfe", "a", "\x00\xff")
	case schema.Int96:
		binary.LittleEndian.PutUint64(value, uint64(n)%86_400_000_000_000)
		binary.LittleEndian.PutUint32(value[8:], 2_440_588+uint32(r.IntN(5)-2))
		return value
	}
	copy(value[max(len(value)-8, 0):], binary.LittleEndian.AppendUint64(nil, uint64(n)))
	return value
}

// text often has a long start in common with others, which reaches past the heads of keys and clipped bounds.
func text(r *rand.Rand, parts ...string) []byte {
	s := strings.Repeat(parts[r.IntN(len(parts))], []int{0, 0, 0, 21, 254, 300}[r.IntN(6)])
	for range r.IntN(5) {
		s += parts[r.IntN(len(parts))]
	}
	return []byte(s)
}

// Concat joins batches of one schema.
func Concat(s schema.Schema, batches ...*schema.Batch) *schema.Batch {
	all := schema.NewBatch(s)
	for _, b := range batches {
		all.AppendRows(b, schema.Span{To: b.Rows})
	}
	return all
}

// Rows returns the given rows of a batch.
func Rows(b *schema.Batch, rows []int) *schema.Batch {
	spans := make([]schema.Span, len(rows))
	for i, row := range rows {
		spans[i] = schema.Span{From: row, To: row + 1}
	}
	out := schema.NewBatch(b.Schema)
	out.AppendRows(b, spans...)
	return out
}

// CompareRows orders two rows value by value, without encoded keys.
func CompareRows(key schema.Key, a *schema.Batch, i int, b *schema.Batch, j int) int {
	for _, c := range key {
		column := a.Schema.Index(c.Name)
		v, w := &a.Vectors[a.Schema.FirstLeaf(column)], &b.Vectors[a.Schema.FirstLeaf(column)]
		switch {
		case v.IsNull(i) && w.IsNull(j):
			continue
		case v.IsNull(i):
			return 1
		case w.IsNull(j):
			return -1
		}
		if order := a.Schema[column].Type.Compare(v.Value(i), w.Value(j)); order != 0 {
			if c.Descending {
				return -order
			}
			return order
		}
	}
	return 0
}

// Sorted is a plain stable sort.
func Sorted(b *schema.Batch, key schema.Key) *schema.Batch {
	rows := make([]int, b.Rows)
	for i := range rows {
		rows[i] = i
	}
	slices.SortStableFunc(rows, func(i, j int) int { return CompareRows(key, b, i, b, j) })
	return Rows(b, rows)
}

// Diff describes the first difference between the rows of two batches, or returns "".
func Diff(got, want *schema.Batch) string {
	if got.Rows != want.Rows || len(got.Vectors) != len(want.Vectors) {
		return fmt.Sprintf("got %d rows of %d leaves, want %d of %d", got.Rows, len(got.Vectors), want.Rows, len(want.Vectors))
	}
	for i, leaf := range want.Schema.Leaves() {
		g, w := &got.Vectors[i], &want.Vectors[i]
		if g.Len() != w.Len() || !slices.Equal(g.Def, w.Def) || !slices.Equal(g.Rep, w.Rep) {
			return fmt.Sprintf("%v (%s): got %d slots with levels %v %v, want %d with %v %v", leaf.Path, leaf.Type, g.Len(), g.Def, g.Rep, w.Len(), w.Def, w.Rep)
		}
		for slot := range w.Len() {
			if !slices.Equal(g.Value(slot), w.Value(slot)) {
				return fmt.Sprintf("%v (%s), slot %d: got %x, want %x", leaf.Path, leaf.Type, slot, g.Value(slot), w.Value(slot))
			}
		}
	}
	return ""
}
