package predicate

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// outcomes is a set of the ways in which two values can compare. Each comparison operator is one.
type outcomes uint8

const (
	less outcomes = 1 << iota
	equal
	greater
)

// has reports whether the set holds the outcome of a comparison that gave -1, 0 or 1.
func (o outcomes) has(sign int) bool { return o>>(uint(sign+1)&3)&1 != 0 }

// when returns the outcomes for which the operator gives want.
func (o outcomes) when(want bool) outcomes {
	if want {
		return o
	}
	return o ^ (less | equal | greater)
}

// mirrored returns the outcomes with the sides swapped.
func (o outcomes) mirrored() outcomes { return o&less<<2 | o&equal | o&greater>>2 }

// possible returns the ways in which a value within one range may compare with a value within another.
func possible(a, b schema.Range, compare func(a, b []byte) int) outcomes {
	if a.AllNull || b.AllNull {
		return 0
	}
	lowest, highest := -1, 1
	if a.HasMin && b.HasMax {
		lowest = compare(a.Min, b.Max)
	}
	if a.HasMax && b.HasMin {
		highest = compare(a.Max, b.Min)
	}
	var o outcomes
	for sign := lowest; sign <= highest; sign++ {
		o |= 1 << (sign + 1)
	}
	return o
}

// valueTest compares a column with a value of its own type.
type valueTest struct {
	column *column
	value  []byte
	accept outcomes
}

func (t *valueTest) mayMatch(ranges []schema.Range) bool {
	value := schema.Range{Min: t.value, Max: t.value, HasMin: true, HasMax: true}
	return t.accept&possible(t.column.rangeIn(ranges), value, t.column.Type.Order().Compare) != 0
}

func (t *valueTest) filter(vectors []*schema.Vector, keep []bool) {
	v, order := t.column.present(vectors, keep), t.column.Type.Order()
	switch {
	case order == schema.OrderSigned:
		filterWords(v, keep, t.value, 1<<(8*v.Width-1), t.accept)
	case order == schema.OrderUnsigned:
		filterWords(v, keep, t.value, 0, t.accept)
	case order == schema.OrderFloat && v.Width == 8:
		value := schema.OrderedBits(schema.LoadFloat(t.value))
		for i := range keep {
			f := math.Float64frombits(binary.LittleEndian.Uint64(v.Data[8*i:]))
			keep[i] = keep[i] && t.accept.hasOrder(schema.OrderedBits(f), value)
		}
	case order == schema.OrderBytes && (t.accept == equal || t.accept == less|greater):
		for i := range keep {
			keep[i] = keep[i] && bytes.Equal(v.Value(i), t.value) == (t.accept == equal)
		}
	default:
		for i := range keep {
			keep[i] = keep[i] && t.accept.has(order.Compare(v.Value(i), t.value))
		}
	}
}

// hasOrder compiles without branches, which unsorted values would mispredict.
func (o outcomes) hasOrder(a, b uint64) bool {
	var below, above int
	if a < b {
		below = 1
	}
	if a > b {
		above = 1
	}
	return o.has(above - below)
}

// filterWords compares integers of 4 or 8 bytes. Flipping the sign bit lets signed ones compare as unsigned.
func filterWords(v *schema.Vector, keep []bool, value []byte, flip uint64, accept outcomes) {
	n, data := loadUnsigned(value)^flip, v.Data
	if v.Width == 4 {
		for i := range keep {
			keep[i] = keep[i] && accept.hasOrder(uint64(binary.LittleEndian.Uint32(data[4*i:]))^flip, n)
		}
		return
	}
	for i := range keep {
		keep[i] = keep[i] && accept.hasOrder(binary.LittleEndian.Uint64(data[8*i:])^flip, n)
	}
}

// columnsTest compares two columns of one family.
type columnsTest struct {
	left, right *column
	accept      outcomes
	compare     func(a, b []byte) int
}

func (t *columnsTest) mayMatch(ranges []schema.Range) bool {
	return t.accept&possible(t.left.rangeIn(ranges), t.right.rangeIn(ranges), t.compare) != 0
}

func (t *columnsTest) filter(vectors []*schema.Vector, keep []bool) {
	left, right := t.left.present(vectors, keep), t.right.present(vectors, keep)
	for i := range keep {
		keep[i] = keep[i] && t.accept.has(t.compare(left.Value(i), right.Value(i)))
	}
}

// setTest passes the rows in which a column has one of some values, or those in which it has another.
type setTest struct {
	column *column
	sorted [][]byte
	hashed map[string]bool // nil for floats, whose equal values can differ in bytes
	inside bool
}

func newSetTest(c *column, values [][]byte, inside bool) *setTest {
	slices.SortFunc(values, c.Type.Order().Compare)
	t := &setTest{column: c, sorted: values, inside: inside}
	if c.Type.Order() != schema.OrderFloat {
		t.hashed = make(map[string]bool, len(values))
		for _, value := range values {
			t.hashed[string(value)] = true
		}
	}
	return t
}

func (t *setTest) mayMatch(ranges []schema.Range) bool {
	r, compare := t.column.rangeIn(ranges), t.column.Type.Order().Compare
	first, hasMin := 0, false
	if r.HasMin && !r.AllNull {
		first, hasMin = slices.BinarySearchFunc(t.sorted, r.Min, compare)
	}
	switch {
	case r.AllNull:
		return false
	case t.inside:
		return first < len(t.sorted) && (!r.HasMax || compare(t.sorted[first], r.Max) <= 0)
	default:
		return !hasMin || !r.HasMax || compare(r.Min, r.Max) != 0
	}
}

func (t *setTest) filter(vectors []*schema.Vector, keep []bool) {
	v := t.column.present(vectors, keep)
	if t.hashed != nil {
		for i := range keep {
			keep[i] = keep[i] && t.hashed[string(v.Value(i))] == t.inside
		}
		return
	}
	for i := range keep {
		if keep[i] {
			_, found := slices.BinarySearchFunc(t.sorted, v.Value(i), schema.OrderFloat.Compare)
			keep[i] = found == t.inside
		}
	}
}
