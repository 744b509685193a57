package object

import (
	"bytes"
	"encoding/binary"
	"math"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/schema"
)

// How much of a long value statistics keep. Lookups prune by key columns, whose values often share a long start.
const (
	boundBytes    = 32
	keyBoundBytes = schema.MaxBoundLength
)

// hasBounds reports whether Parquet gives the type an order.
func hasBounds(t schema.Type) bool {
	return t.Orderable() && t.Kind != schema.Int96 && t.Width() <= keyBoundBytes
}

// boundsOf returns the statistics of values that are not null. If one is NaN there are no bounds, since readers
// disagree on whether bounds cover it.
func boundsOf(t schema.Type, v *schema.Vector, keep int) (s statistics) {
	if v.Len() == 0 || !hasBounds(t) {
		return s
	}
	var least, greatest []byte
	switch order := t.Order(); {
	case v.Width == 0:
		least, greatest = varyingBounds(v)
		return clipBounds(t, least, greatest, keep)
	case order == schema.OrderSigned && v.Width == 4:
		least, greatest = integerBounds(view[int32](v.Data))
	case order == schema.OrderSigned:
		least, greatest = integerBounds(view[int64](v.Data))
	case order == schema.OrderUnsigned && v.Width == 4:
		least, greatest = integerBounds(view[uint32](v.Data))
	case order == schema.OrderUnsigned:
		least, greatest = integerBounds(view[uint64](v.Data))
	case t.Kind == schema.Bool:
		least, greatest = integerBounds(v.Data)
	case t.Kind == schema.Float32:
		least, greatest = floatBounds(view[float32](v.Data))
	case t.Kind == schema.Float64:
		least, greatest = floatBounds(view[float64](v.Data))
	default:
		least, greatest = v.Value(0), v.Value(0)
		for slot := range v.Len() {
			if value := v.Value(slot); order.Compare(value, least) < 0 {
				least = value
			} else if order.Compare(value, greatest) > 0 {
				greatest = value
			}
		}
		least, greatest = bytes.Clone(least), bytes.Clone(greatest)
	}
	if t.Order() == schema.OrderFloat {
		if math.IsNaN(schema.LoadFloat(greatest)) {
			return s
		}
		// The format asks that a bound of zero cover both zeros.
		if schema.LoadFloat(least) == 0 {
			least[len(least)-1] = 0x80
		}
		if schema.LoadFloat(greatest) == 0 {
			greatest[len(greatest)-1] = 0
		}
	}
	return statistics{min: least, max: greatest, minExact: true, maxExact: true}
}

func integerBounds[T uint8 | int32 | uint32 | int64 | uint64](values []T) (least, greatest []byte) {
	low, high := values[0], values[0]
	for _, value := range values {
		low, high = min(low, value), max(high, value)
	}
	return view[byte]([]T{low}), view[byte]([]T{high})
}

func floatBounds[T float32 | float64](values []T) (least, greatest []byte) {
	low, high := values[0], values[0]
	for _, value := range values {
		if value >= low && value <= high {
			continue
		}
		low, high = min(low, value), max(high, value) // which keep a NaN
	}
	return view[byte]([]T{low}), view[byte]([]T{high})
}

func varyingBounds(v *schema.Vector) (least, greatest []byte) {
	// The first 8 bytes settle nearly every comparison.
	start := func(value []byte) uint64 {
		if len(value) >= 8 {
			return binary.BigEndian.Uint64(value)
		}
		var padded [8]byte
		copy(padded[:], value)
		return binary.BigEndian.Uint64(padded[:])
	}
	least, greatest = v.Value(0), v.Value(0)
	low, high := start(least), start(greatest)
	for i, end := range v.Offsets[1:] {
		value := v.Data[v.Offsets[i]:end]
		word := start(value)
		if word <= low && bytes.Compare(value, least) < 0 {
			least, low = value, word
		}
		if word >= high && bytes.Compare(value, greatest) > 0 {
			greatest, high = value, word
		}
	}
	return least, greatest
}

// clipBounds copies bounds, and shortens long ones outwards. Those of text stay valid UTF-8.
func clipBounds(t schema.Type, least, greatest []byte, keep int) statistics {
	s := statistics{minExact: len(least) <= keep, maxExact: len(greatest) <= keep}
	clip := func(value []byte) []byte {
		n := min(len(value), keep)
		for holdsText(t) && n > 0 && n < len(value) && !utf8.RuneStart(value[n]) {
			n--
		}
		return append([]byte{}, value[:n]...)
	}
	if s.min, s.max = clip(least), clip(greatest); !s.maxExact {
		s.max = raise(s.max, holdsText(t))
	}
	return s
}

// raise returns a value above all that start with prefix, or nil if there is none.
func raise(prefix []byte, text bool) []byte {
	for len(prefix) > 0 {
		last := len(prefix) - 1
		r, size := utf8.DecodeLastRune(prefix)
		switch {
		case !text && prefix[last] < 0xFF:
			prefix[last]++
			return prefix
		case !text:
			size = 1
		case r != utf8.RuneError && utf8.ValidRune(r+1):
			return utf8.AppendRune(prefix[:len(prefix)-size], r+1)
		}
		prefix = prefix[:len(prefix)-size]
	}
	return nil
}

// chunkStatistics sums up the statistics of pages.
func chunkStatistics(pages []pageEntry, order schema.Order) statistics {
	var all statistics
	bounded := true
	for _, p := range pages {
		s := p.stats
		all.nulls += s.nulls
		if p.allNull {
			continue
		}
		if bounded = bounded && s.min != nil && s.max != nil; !bounded {
			all.min, all.max = nil, nil
			continue
		}
		if all.min == nil || order.Compare(s.min, all.min) < 0 {
			all.min, all.minExact = s.min, s.minExact
		}
		if all.max == nil || order.Compare(s.max, all.max) > 0 {
			all.max, all.maxExact = s.max, s.maxExact
		}
	}
	return all
}
