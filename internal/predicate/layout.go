package predicate

import (
	"encoding/binary"
	"math"
	"math/big"
	"strconv"

	"github.com/sinter-io/sinter/internal/schema"
)

// layout moves values between the bytes of a flat type and the form in which expressions work on them.
type layout struct {
	typ    schema.Type
	family family
	scale
	digits          int32 // after the point
	least, greatest value // of the stored integer
}

var (
	unitDigits  = map[schema.Unit]int32{schema.Millis: 3, schema.Micros: 6, schema.Nanos: 9}
	integerBits = map[schema.Kind]int{
		schema.Int8: 8, schema.Int16: 16, schema.Int32: 32, schema.Int64: 64,
		schema.Uint8: 8, schema.Uint16: 16, schema.Uint32: 32, schema.Uint64: 64,
	}
)

func isInteger(t schema.Type) bool { return integerBits[t.Kind] != 0 }

func isFloat(t schema.Type) bool { return t.Order() == schema.OrderFloat }

func newLayout(t schema.Type) *layout {
	l := &layout{typ: t, family: familyOf(t), scale: newScale(t), digits: unitDigits[t.Unit]}
	switch {
	case t.Kind == schema.Decimal:
		l.digits, l.greatest = int32(t.Scale), add(exactWide(powerOfTen(int32(t.Precision)), 0), exact(-1, 0))
		l.least = negate(l.greatest)
	case t.Kind == schema.Int96:
		nanosAt := func(day int64) value { return multiply(exact(day-julianDayOf1970, 0), exact(nanosInDay, 0)) }
		l.digits, l.least, l.greatest = 9, nanosAt(math.MinInt32), add(nanosAt(math.MaxInt32+1), exact(-1, 0))
	case l.order == schema.OrderSigned || l.order == schema.OrderUnsigned:
		used := l.scale
		if isInteger(t) {
			used.width = integerBits[t.Kind] / 8
		}
		least, greatest := used.limits()
		l.least, l.greatest = exactWide(least, 0), exactWide(greatest, 0)
	}
	return l
}

func (l *layout) load(stored []byte) value {
	switch l.order {
	case schema.OrderBytes:
		return ofBytes(stored)
	case schema.OrderFloat:
		return floating(schema.LoadFloat(stored))
	case schema.OrderSigned:
		if l.typ.Kind == schema.Date {
			return exact(loadSigned(stored)*secondsInDay, 0)
		}
		return exact(loadSigned(stored), l.digits)
	case schema.OrderUnsigned:
		n := loadUnsigned(stored)
		if n > math.MaxInt64 {
			return exactWide(new(big.Int).SetUint64(n), 0)
		}
		return exact(int64(n), 0)
	case schema.OrderInt96:
		return add(exact((loadSigned(stored[8:])-julianDayOf1970)*secondsInDay, 0), exact(loadSigned(stored[:8]), 9))
	}
	n := new(big.Int).SetBytes(stored)
	if stored[0] >= 0x80 {
		n.Sub(n, powerOfTwo(8*len(stored)))
	}
	return exactWide(n, l.digits)
}

// appendValue lays out a value of the type's family, which came from a term of type from. A float type always
// takes the nearest value; others do only if asked to round.
func (l *layout) appendValue(dst []byte, v value, from schema.Kind, round bool) ([]byte, error) {
	switch {
	case l.order == schema.OrderFloat:
		return l.appendFloat(dst, v)
	case v.kind == bytesValue && isText(l.typ):
		return l.typ.AppendValue(dst, v.bytes())
	case v.kind == bytesValue && l.width != 0 && len(v.bytes()) != l.width:
		return dst, errLength
	case v.kind == bytesValue:
		return append(dst, v.bytes()...), nil
	case v.kind == exactValue:
		return l.appendExact(dst, v, round)
	}
	f := v.float()
	if !isFinite(f) {
		return dst, errRange
	}
	if round && isInteger(l.typ) {
		f = math.RoundToEven(f)
	}
	return l.appendExact(dst, decimalOf(f, from), round)
}

func isText(t schema.Type) bool {
	return t.Kind == schema.String || t.Kind == schema.JSON || t.Kind == schema.Enum
}

// decimalOf takes a finite float as the whole number that it is, or else as the decimal that it prints as.
func decimalOf(f float64, kind schema.Kind) value {
	amount := new(big.Rat)
	switch whole := f == math.Trunc(f); {
	case whole && math.Abs(f) < 1<<63:
		return exact(int64(f), 0)
	case whole:
		amount.SetFloat64(f)
	default:
		amount.SetString(string(appendFloatText(nil, f, kind)))
	}
	return exactAmount(amount, 0)
}

// appendFloatText prints a float that a type holds exactly, as that type does.
func appendFloatText(dst []byte, f float64, kind schema.Kind) []byte {
	l := layout{typ: schema.Type{Kind: kind}}
	stored, _ := l.appendFloat(make([]byte, 0, 8), floating(f))
	return l.typ.AppendText(dst, stored)
}

// float32Overflow is the least number that rounds to infinity as a float32.
const float32Overflow = 0x1.ffffffp127

func (l *layout) appendFloat(dst []byte, v value) ([]byte, error) {
	switch f, kind := v.float(), l.typ.Kind; {
	case v.kind == exactValue && !isFinite(f), kind == schema.Float32 && isFinite(f) && math.Abs(f) >= float32Overflow:
		return dst, errRange
	case kind == schema.Float64:
		return binary.LittleEndian.AppendUint64(dst, math.Float64bits(f)), nil
	case kind == schema.Float16 || math.IsNaN(f):
		return l.typ.AppendValue(dst, strconv.AppendFloat(nil, f, 'g', -1, 64))
	case v.kind == exactValue && (v.scale > 0 || math.Abs(f) >= 1<<53):
		return l.typ.AppendValue(dst, v.appendExact(nil)) // by way of f it would be rounded twice
	default:
		return binary.LittleEndian.AppendUint32(dst, math.Float32bits(float32(f))), nil
	}
}

// appendExact rounds a number to the nearest value, and a time to the one before.
func (l *layout) appendExact(dst []byte, v value, round bool) ([]byte, error) {
	var unchanged bool
	if l.family == numbers {
		v, unchanged = v.rounded(l.digits)
	} else {
		v, unchanged = v.floored(l.digits)
	}
	v.scale = 0
	if l.typ.Kind == schema.Date {
		day := exact(secondsInDay, 0)
		rest := remainder(v, day)
		v, unchanged = divideIntegers(v, day), unchanged && rest.word == 0
		if rest.word < 0 {
			v = add(v, exact(-1, 0))
		}
	}
	switch {
	case compareValues(v, l.least) < 0 || l.above(v):
		return dst, errRange
	case !unchanged && !round:
		return dst, errInexact
	case v.wide != nil || l.width > 8:
		return append(dst, l.store(v.unscaled())...), nil
	case l.width == 4:
		return binary.LittleEndian.AppendUint32(dst, uint32(v.word)), nil
	default:
		return binary.LittleEndian.AppendUint64(dst, uint64(v.word)), nil
	}
}

// above spares a small value from being compared with a wide limit, which would allocate.
func (l *layout) above(v value) bool {
	return (v.wide != nil || l.greatest.wide == nil) && compareValues(v, l.greatest) > 0
}
