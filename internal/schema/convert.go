package schema

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"slices"
	"unicode/utf8"
)

// FitError reports a value that another type cannot hold exactly.
type FitError struct {
	Slot     int // counted from 0; outside a list or map this is the row
	From, To Type
}

func (e *FitError) Error() string {
	if e.From.Width() == 0 && e.To.holdsText() {
		return "the value is not valid UTF-8"
	}
	return fmt.Sprintf("the %s value does not fit %s exactly", e.From, e.To)
}

// Convertible reports whether values of one leaf type can become another, provided that each one fits.
func Convertible(from, to Type) bool {
	return !from.Nested() && !to.Nested() && (from.Kind == Null || from.Equal(to) || conversion(from, to) != nil)
}

// Convert replaces the contents of dst by the slots of src, with the same levels and with values of another type.
// The first value that would change is reported as a [*FitError].
func Convert(dst, src *Vector, from, to Type) error {
	if !Convertible(from, to) {
		return fmt.Errorf("%s cannot be read as %s", from, to)
	}
	dst.Width, dst.MaxDef, dst.MaxRep = to.Width(), src.MaxDef, src.MaxRep
	dst.Reset()
	if from.Equal(to) {
		dst.AppendSlots(src, 0, src.Len())
		return nil
	}
	dst.Def, dst.Rep = append(dst.Def, src.Def...), append(dst.Rep, src.Rep...)
	dst.Data = append(dst.Data, make([]byte, src.Len()*dst.Width)...)
	convert, width := conversion(from, to), dst.Width
	for slot := range src.Len() {
		if !src.IsNull(slot) {
			value := src.Value(slot)
			if convert == nil || !convert(dst.Data[slot*width:(slot+1)*width], value) {
				return &FitError{Slot: slot, From: from, To: to}
			}
			if width == 0 {
				dst.Data = append(dst.Data, value...)
			}
		}
		if width == 0 {
			dst.Offsets = append(dst.Offsets, uint32(len(dst.Data)))
		}
	}
	return nil
}

// valueConversion writes one value to dst and reports whether it fits. For a type of varying length it only checks.
type valueConversion func(dst, src []byte) bool

func conversion(from, to Type) valueConversion {
	switch {
	case from.holdsInteger() && to.holdsInteger():
		return integerConversion(from, to)
	case from.Order() == OrderFloat && to.Order() == OrderFloat:
		return func(dst, src []byte) bool { return storeFloat(dst, LoadFloat(src)) }
	case from.holdsNumber() && to.holdsNumber():
		return numberConversion(from, to)
	case from.holdsInstant() && to.holdsInstant() && to.Kind != Date, from.Kind == Time && to.Kind == Time:
		// A wall-clock reading is no instant, and which zone would make it one is not known here.
		if from.Kind == to.Kind && from.UTC != to.UTC {
			return nil
		}
		return timeConversion(from, to)
	case from.holdsBytes() && to.holdsBytes():
		return bytesConversion(from, to)
	default:
		return nil
	}
}

func (t Type) holdsInteger() bool {
	return t.Order() == OrderUnsigned || t.Kind == Int8 || t.Kind == Int16 || t.Kind == Int32 || t.Kind == Int64
}

func (t Type) holdsNumber() bool {
	return t.holdsInteger() || t.Kind == Decimal || t.Order() == OrderFloat
}

func (t Type) holdsInstant() bool { return t.Kind == Date || t.Kind == Timestamp || t.Kind == Int96 }

func (t Type) holdsText() bool { return t.Kind == String || t.Kind == JSON || t.Kind == Enum }

func (t Type) holdsBytes() bool {
	return t.holdsText() || t.Kind == Bytes || t.Kind == BSON || t.Kind == Fixed || t.Kind == UUID
}

func bytesConversion(from, to Type) valueConversion {
	switch {
	case to.holdsText() && from.Kind == UUID, from.holdsText() && to.Kind == UUID:
		return nil // the bytes of a UUID are not its spelling
	case to.holdsText():
		return func(_, src []byte) bool { return utf8.Valid(src) }
	case to.Width() == 0:
		return func(_, _ []byte) bool { return true }
	case from.Width() == 0 || from.Width() == to.Width():
		return func(dst, src []byte) bool { return copy(dst, src) == len(dst) && len(src) == len(dst) }
	default:
		return nil
	}
}

func (t Type) integerLimits() (least int64, greatest uint64) {
	size := 8 * t.Width()
	switch t.Kind {
	case Int8, Uint8:
		size = 8
	case Int16, Uint16:
		size = 16
	}
	if t.Order() == OrderUnsigned {
		return 0, math.MaxUint64 >> (64 - size)
	}
	return -1 << (size - 1), 1<<(size-1) - 1
}

func integerConversion(from, to Type) valueConversion {
	least, greatest := to.integerLimits()
	if from.Order() == OrderUnsigned {
		return func(dst, src []byte) bool {
			n := loadUnsigned(src)
			storeInteger(dst, n)
			return n <= greatest
		}
	}
	return func(dst, src []byte) bool {
		n := loadSigned(src)
		storeInteger(dst, uint64(n))
		return n >= least && (n < 0 || uint64(n) <= greatest)
	}
}

// numberConversion goes between integers, decimals and floats by way of exact fractions.
func numberConversion(from, to Type) valueConversion {
	power := func(n int) *big.Int { return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil) }
	fromScale, toScale, limit := power(from.Scale), power(to.Scale), power(to.Precision)
	modulus := new(big.Int).Lsh(big.NewInt(1), uint(8*max(from.Width(), to.Width())))
	fromOrder, toOrder := from.Order(), to.Order()
	least, greatest := int64(math.MinInt64), uint64(math.MaxInt64)
	if to.holdsInteger() {
		least, greatest = to.integerLimits()
	}
	var n, rest, wrap big.Int
	var fraction big.Rat
	return func(dst, src []byte) bool {
		divisor := fromScale
		switch fromOrder {
		case OrderSigned:
			small := loadSigned(src)
			if toOrder == OrderFloat && from.Scale == 0 && small > -1<<53 && small < 1<<53 {
				return storeFloat(dst, float64(small))
			}
			n.SetInt64(small)
		case OrderUnsigned:
			n.SetUint64(loadUnsigned(src))
		case OrderWide:
			if n.SetBytes(src); src[0] >= 0x80 {
				n.Sub(&n, wrap.Rsh(modulus, uint(modulus.BitLen()-1-8*len(src))))
			}
		default:
			if fraction.SetFloat64(LoadFloat(src)) == nil {
				return false
			}
			n.Set(fraction.Num())
			divisor = fraction.Denom()
		}
		if toOrder == OrderFloat {
			f, exact := fraction.SetFrac(&n, divisor).Float64()
			return exact && storeFloat(dst, f)
		}
		n.QuoRem(n.Mul(&n, toScale), divisor, &rest)
		switch {
		case rest.Sign() != 0, to.Kind == Decimal && n.CmpAbs(limit) >= 0:
			return false
		case toOrder == OrderWide:
			if n.Sign() < 0 {
				n.Add(&n, wrap.Rsh(modulus, uint(modulus.BitLen()-1-8*len(dst))))
			}
			n.FillBytes(dst)
			return true
		case n.Sign() < 0:
			storeInteger(dst, uint64(n.Int64()))
			return n.IsInt64() && n.Int64() >= least
		default:
			storeInteger(dst, n.Uint64())
			return n.IsUint64() && n.Uint64() <= greatest
		}
	}
}

const (
	julianDayOf1970 = 2_440_588
	nanosInDay      = 86_400 * 1_000_000_000
)

// timeConversion goes by way of a day and the nanoseconds within it, which hold every value of every unit.
func timeConversion(from, to Type) valueConversion {
	fromStep, toStep := 1e9/from.Unit.PerSecond(), 1e9/to.Unit.PerSecond()
	fromDay, toDay := nanosInDay/fromStep, nanosInDay/toStep
	return func(dst, src []byte) bool {
		var day, nanos int64
		switch from.Kind {
		case Date:
			day = loadSigned(src)
		case Int96:
			day, nanos = floorDivide(loadSigned(src[:8]), nanosInDay)
			day += loadSigned(src[8:]) - julianDayOf1970
		default:
			day, nanos = floorDivide(loadSigned(src), fromDay)
			nanos *= fromStep
		}
		if to.Kind == Int96 {
			binary.LittleEndian.PutUint64(dst, uint64(nanos))
			storeInteger(dst[8:], uint64(day+julianDayOf1970))
			return loadSigned(dst[8:]) == day+julianDayOf1970
		}
		storeInteger(dst, uint64(day*toDay+nanos/toStep))
		// An overflow or a dropped fraction shows when the result is taken apart again.
		gotDay, gotUnits := floorDivide(loadSigned(dst), toDay)
		return gotDay == day && gotUnits*toStep == nanos
	}
}

func floorDivide(n, by int64) (quotient, rest int64) {
	if quotient, rest = n/by, n%by; rest < 0 {
		return quotient - 1, rest + by
	}
	return quotient, rest
}

// Wider returns a leaf type that holds every value of two others, if they differ only in width.
func Wider(a, b Type) (Type, bool) {
	switch {
	case a.Equal(b), b.Kind == Null:
		return a, true
	case a.Kind == Null:
		return b, true
	case a.holdsInteger() && b.holdsInteger():
		covers := func(t, o Type) bool {
			least, greatest := t.integerLimits()
			otherLeast, otherGreatest := o.integerLimits()
			return least <= otherLeast && greatest >= otherGreatest
		}
		candidates := []Type{a, b, {Kind: Int16}, {Kind: Int32}, {Kind: Int64}}
		if i := slices.IndexFunc(candidates, func(t Type) bool { return covers(t, a) && covers(t, b) }); i >= 0 {
			return candidates[i], true
		}
	case a.Order() == OrderFloat && b.Order() == OrderFloat:
		if a.Width() < b.Width() {
			return b, true
		}
		return a, true
	case a.Kind == Decimal && b.Kind == Decimal:
		scale := max(a.Scale, b.Scale)
		t := Type{Kind: Decimal, Precision: max(a.Precision-a.Scale, b.Precision-b.Scale) + scale, Scale: scale}
		return t, t.Precision <= MaxPrecision
	}
	return Type{}, false
}
