package schema

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
)

// An encoded key is stored in the log, so its layout never changes. Each column is a marker and then a payload,
// which is inverted in a descending column:
//
//   - A null is markNull alone.
//   - An integer, date, time or unscaled decimal that fits an int64 is markValue and 8 big-endian bytes with the
//     sign bit flipped. Any other is markLow or markHigh and wideBytes of big-endian two's complement.
//   - A float is markValue and the ordered bits of its float64.
//   - A value of varying length has each 0x00 followed by 0xFF, and ends in 0x00 0x00.
//
// No payload depends on the width of its type, so bounds stay valid when a key column is widened.
const (
	markLow = iota
	markValue
	markHigh
	markNull

	wideBytes = 32
	signBit   = 1 << 63
)

// Order is the way in which the values of a type compare.
type Order uint8

// The orders.
const (
	OrderBytes    Order = iota // as unsigned bytes
	OrderSigned                // as a little-endian integer of 4 or 8 bytes
	OrderUnsigned              // likewise, without a sign
	OrderFloat                 // as a float of 2, 4 or 8 bytes
	OrderWide                  // as a big-endian integer with a sign
	OrderInt96                 // by day, then by nanosecond
)

// Order tells how the type's values compare.
func (t Type) Order() Order {
	switch t.Kind {
	case Null, Int8, Int16, Int32, Int64, Date, Time, Timestamp:
		return OrderSigned
	case Uint8, Uint16, Uint32, Uint64:
		return OrderUnsigned
	case Float16, Float32, Float64:
		return OrderFloat
	case Decimal:
		if t.Precision > 18 {
			return OrderWide
		}
		return OrderSigned
	case Int96:
		return OrderInt96
	default:
		return OrderBytes
	}
}

// Compare orders two values that are not null. NaN is above every number and -0 equals 0.
func (t Type) Compare(a, b []byte) int { return t.Order().Compare(a, b) }

// Compare orders two values that are not null.
func (o Order) Compare(a, b []byte) int {
	switch o {
	case OrderSigned:
		return cmp.Compare(loadSigned(a), loadSigned(b))
	case OrderUnsigned:
		return cmp.Compare(loadUnsigned(a), loadUnsigned(b))
	case OrderFloat:
		return cmp.Compare(OrderedBits(LoadFloat(a)), OrderedBits(LoadFloat(b)))
	case OrderWide:
		return cmp.Or(cmp.Compare(int8(a[0]), int8(b[0])), bytes.Compare(a[1:], b[1:]))
	case OrderInt96:
		return cmp.Or(cmp.Compare(loadSigned(a[8:]), loadSigned(b[8:])), cmp.Compare(loadSigned(a[:8]), loadSigned(b[:8])))
	default:
		return bytes.Compare(a, b)
	}
}

// OrderedBits maps a float to an integer that compares as the float does in a key.
func OrderedBits(f float64) uint64 {
	switch {
	case math.IsNaN(f):
		return math.MaxUint64
	case f < 0:
		return ^math.Float64bits(f)
	default:
		return math.Float64bits(f) | signBit
	}
}

// Encode appends the key of a row to dst, in a form that compares as plain bytes.
func (k Key) Encode(dst []byte, b *Batch, row int) []byte {
	for _, c := range k {
		column := b.Schema.Index(c.Name)
		dst = c.Encode(dst, b.Schema[column].Type.Order(), &b.Vectors[b.Schema.FirstLeaf(column)], row)
	}
	return dst
}

// Encode appends this column's share of an encoded key to dst.
func (c KeyColumn) Encode(dst []byte, order Order, v *Vector, row int) []byte {
	if v.IsNull(row) {
		return append(dst, markNull)
	}
	return c.encodeValue(dst, order, v.Width == 0, v.Value(row))
}

func (c KeyColumn) encodeValue(dst []byte, order Order, varying bool, value []byte) []byte {
	start := len(dst)
	dst = append(dst, markValue)
	switch {
	case varying:
		for {
			zero := bytes.IndexByte(value, 0)
			if zero < 0 {
				break
			}
			dst, value = append(append(dst, value[:zero]...), 0, 0xFF), value[zero+1:]
		}
		dst = append(append(dst, value...), 0, 0)
	case order == OrderSigned:
		dst = binary.BigEndian.AppendUint64(dst, uint64(loadSigned(value))^signBit)
	case order == OrderUnsigned:
		var wide [9]byte
		binary.BigEndian.PutUint64(wide[1:], loadUnsigned(value))
		dst = encodeWide(dst, wide[:])
	case order == OrderWide:
		dst = encodeWide(dst, value)
	case order == OrderFloat:
		dst = binary.BigEndian.AppendUint64(dst, OrderedBits(LoadFloat(value)))
	case order == OrderInt96:
		dst = binary.BigEndian.AppendUint32(dst, binary.LittleEndian.Uint32(value[8:])^1<<31)
		dst = binary.BigEndian.AppendUint64(dst, binary.LittleEndian.Uint64(value)^signBit)
	default:
		dst = append(dst, value...)
	}
	if c.Descending {
		dst[start] = markHigh - dst[start]
		invertBytes(dst[start+1:])
	}
	return dst
}

// encodeWide appends a big-endian integer of more than 8 bytes. dst ends in its marker.
func encodeWide(dst, value []byte) []byte {
	fill, head := byte(int8(value[0])>>7), len(value)-8
	fits := value[head]>>7 == fill>>7
	for _, b := range value[:head] {
		fits = fits && b == fill
	}
	if fits {
		return binary.BigEndian.AppendUint64(dst, binary.BigEndian.Uint64(value[head:])^signBit)
	}
	dst[len(dst)-1] = markHigh
	if fill != 0 {
		dst[len(dst)-1] = markLow
	}
	for range wideBytes - len(value) {
		dst = append(dst, fill)
	}
	return append(dst, value...)
}

func invertBytes(p []byte) {
	for i := range p {
		p[i] = ^p[i]
	}
}

func loadSigned(p []byte) int64 {
	if len(p) == 4 {
		return int64(int32(binary.LittleEndian.Uint32(p)))
	}
	return int64(binary.LittleEndian.Uint64(p))
}

func loadUnsigned(p []byte) uint64 {
	if len(p) == 4 {
		return uint64(binary.LittleEndian.Uint32(p))
	}
	return binary.LittleEndian.Uint64(p)
}

// storeInteger writes the low 4 or 8 bytes of n.
func storeInteger(p []byte, n uint64) {
	if len(p) == 4 {
		binary.LittleEndian.PutUint32(p, uint32(n))
	} else {
		binary.LittleEndian.PutUint64(p, n)
	}
}
