package schema

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
)

// MaxBoundLength is the most bytes of a key that [Bounds] keep.
const MaxBoundLength = 256

// NewBounds returns bounds that enclose two encoded keys. It copies them, and clips long ones outwards.
func NewBounds(least, greatest []byte) Bounds {
	b := Bounds{
		Min: bytes.Clone(least[:min(len(least), MaxBoundLength)]),
		Max: bytes.Clone(greatest[:min(len(greatest), MaxBoundLength)]),
	}
	if len(greatest) > MaxBoundLength {
		// A key starts with a marker, so some byte can be raised.
		for len(b.Max) > 1 && b.Max[len(b.Max)-1] == 0xFF {
			b.Max = b.Max[:len(b.Max)-1]
		}
		b.Max[len(b.Max)-1]++
	}
	return b
}

// Overlaps reports whether some key could lie within both bounds.
func (b Bounds) Overlaps(o Bounds) bool {
	return bytes.Compare(b.Min, o.Max) <= 0 && bytes.Compare(o.Min, b.Max) <= 0
}

// Ranges tells what the bounds imply for each column of s. They speak of the first key column, and of each later one
// for as long as those before it are constant.
func (k Key) Ranges(s Schema, b Bounds) []Range {
	ranges := make([]Range, len(s))
	first, last := b.Min, b.Max
	for _, c := range k {
		column := s.Index(c.Name)
		if column < 0 || len(first) == 0 || len(last) == 0 {
			break
		}
		r := &ranges[column]
		r.AllNull, r.NoNulls = first[0] == markNull, last[0] < markNull
		var n, m int
		r.Min, r.HasMin, n = c.decodeBound(s[column].Type, first)
		r.Max, r.HasMax, m = c.decodeBound(s[column].Type, last)
		if c.Descending {
			r.Min, r.HasMin, r.Max, r.HasMax = r.Max, r.HasMax, r.Min, r.HasMin
		}
		if n == 0 || !bytes.Equal(first[:n], last[:m]) {
			break
		}
		first, last = first[n:], last[m:]
	}
	return ranges
}

// decodeBound reads this column's share of a bound. size is 0 if the share was clipped.
func (c KeyColumn) decodeBound(t Type, bound []byte) (value []byte, known bool, size int) {
	if bound[0] == markNull {
		return nil, false, 1
	}
	payload := bytes.Clone(bound[1:])
	if c.Descending {
		invertBytes(payload)
	}
	if t.Width() == 0 {
		value = unescape(payload)
	} else if value = decodeFixed(t, payload, bound[0] != markValue); value == nil {
		return nil, false, 0
	}
	// Clipping can leave bytes that no value encodes to. Encoding again finds them all.
	again := c.encodeValue(nil, t.Order(), t.Width() == 0, value)
	if bytes.HasPrefix(bound, again) {
		return value, true, len(again)
	}
	// An ascending string that was cut short between two of its bytes still bounds the whole.
	return value, t.Width() == 0 && !c.Descending && bytes.Equal(bound, again[:len(again)-2]), 0
}

func unescape(payload []byte) []byte {
	value := []byte{}
	for i := 0; i < len(payload); i++ {
		b := payload[i]
		if b == 0 {
			if i++; i == len(payload) || payload[i] != 0xFF {
				break
			}
		}
		value = append(value, b)
	}
	return value
}

// decodeFixed returns nil if the payload is too short.
func decodeFixed(t Type, payload []byte, wide bool) []byte {
	order, size := t.Order(), 8
	switch {
	case order == OrderBytes || order == OrderInt96:
		size = t.Width()
	case wide:
		size = wideBytes
	}
	if len(payload) < size {
		return nil
	}
	payload = payload[:size]
	value := make([]byte, t.Width())
	switch order {
	case OrderBytes:
		copy(value, payload)
	case OrderInt96:
		binary.LittleEndian.PutUint32(value[8:], binary.BigEndian.Uint32(payload)^1<<31)
		binary.LittleEndian.PutUint64(value, binary.BigEndian.Uint64(payload[4:])^signBit)
	case OrderFloat:
		bits := binary.BigEndian.Uint64(payload)
		if bits&signBit == 0 {
			bits = ^bits
		} else {
			bits ^= signBit
		}
		storeFloat(value, math.Float64frombits(bits))
	default:
		if !wide {
			payload[0] ^= 0x80
			payload = append(slices.Repeat([]byte{byte(int8(payload[0]) >> 7)}, wideBytes-8), payload...)
		}
		copy(value, payload[wideBytes-len(value):])
		if order != OrderWide {
			slices.Reverse(value)
		}
	}
	return value
}
