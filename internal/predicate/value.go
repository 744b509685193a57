package predicate

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"math/big"
	"strconv"
	"unsafe"

	"github.com/sinter-io/sinter/internal/schema"
)

// Why an expression has no value for a row.
var (
	errDivision = errors.New("division by zero")
	errOverflow = errors.New("the arithmetic overflows")
	errTooLong  = errors.New("the text is longer than the limit")
	errRange    = errors.New("the value is out of range")
	errInexact  = errors.New("the value would have to be rounded; use round() or CAST")
	errLength   = errors.New("the value has the wrong length")
	errNull     = errors.New("the column cannot be null")
)

type valueKind uint8

const (
	nullValue  valueKind = iota
	exactValue           // integers and decimals, and times in seconds
	floatValue
	bytesValue // all else, laid out as in a vector
)

// value is what an expression gives for one row. Its zero value is NULL. What it points to is never changed.
//
// It has four fields and four words, the most that the compiler keeps in registers. A slice would make it six.
type value struct {
	form
	word  int64    // the unscaled digits, the bits of a float, or the length of the bytes
	wide  *big.Int // the unscaled digits, if and only if word cannot hold them
	first *byte
}

type form struct {
	kind  valueKind
	scale int32 // exactValue: the digits after the point
}

func exact(n int64, scale int32) value { return value{form: form{exactValue, scale}, word: n} }

func exactWide(n *big.Int, scale int32) value {
	if n.IsInt64() {
		return exact(n.Int64(), scale)
	}
	return value{form: form{exactValue, scale}, wide: n}
}

// exactAmount takes a fraction that has a finite decimal form, and keeps at least so many digits after the point.
func exactAmount(amount *big.Rat, scale int) value {
	needed, _ := amount.FloatPrec()
	digits := int32(max(scale, needed))
	n := new(big.Int).Mul(amount.Num(), powerOfTen(digits))
	return exactWide(n.Quo(n, amount.Denom()), digits)
}

// floating gives every NaN the same bits, as processors differ in which they make.
func floating(f float64) value {
	if math.IsNaN(f) {
		return value{form: form{kind: floatValue}, word: 0x7ff8 << 48}
	}
	return value{form: form{kind: floatValue}, word: int64(math.Float64bits(f))}
}

func ofBytes(b []byte) value {
	return value{form: form{kind: bytesValue}, word: int64(len(b)), first: unsafe.SliceData(b)}
}

// bytes is nil for a number or NULL.
func (v value) bytes() []byte {
	if v.first == nil {
		return nil
	}
	return unsafe.Slice(v.first, v.word)
}

var (
	falseValue, trueValue = ofBytes([]byte{0}), ofBytes([]byte{1})

	powersOfTen = func() (powers [2 * schema.MaxPrecision]*big.Int) {
		for i := range powers {
			powers[i] = new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(i)), nil)
		}
		return powers
	}()
)

// wordDigits is how many digits always fit an int64.
const wordDigits = 18

// powerOfTen returns a number that must not be changed.
func powerOfTen(n int32) *big.Int {
	if int(n) < len(powersOfTen) {
		return powersOfTen[n]
	}
	return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil)
}

func (v value) unscaled() *big.Int {
	if v.wide != nil {
		return v.wide
	}
	return big.NewInt(v.word)
}

func (v value) amount() *big.Rat { return new(big.Rat).SetFrac(v.unscaled(), powerOfTen(v.scale)) }

func (v value) negative() bool { return v.word < 0 || v.wide != nil && v.wide.Sign() < 0 }

// float returns the float64 nearest to a number.
func (v value) float() float64 {
	switch {
	case v.kind == floatValue:
		return math.Float64frombits(uint64(v.word))
	case v.wide == nil && -1<<53 <= v.word && v.word <= 1<<53 && v.scale <= wordDigits:
		return float64(v.word) / float64(powersOfTen[v.scale].Int64()) // both are exact, so this rounds once
	}
	f, _ := v.amount().Float64()
	return f
}

func isFinite(f float64) bool { return math.Abs(f) <= math.MaxFloat64 }

// appendExact writes an exact number with all the digits of its scale.
func (v value) appendExact(dst []byte) []byte {
	if v.wide == nil && v.scale == 0 {
		return strconv.AppendInt(dst, v.word, 10)
	}
	return append(dst, v.amount().FloatString(int(v.scale))...)
}

// compareValues orders two values of one family that are not null, exactly and as a key does.
func compareValues(a, b value) int {
	switch {
	case a.kind == bytesValue:
		return bytes.Compare(a.bytes(), b.bytes())
	case a.kind == exactValue && b.kind == exactValue:
		if a.scale != b.scale {
			a, b = aligned(a, b)
		}
		if a.wide == nil && b.wide == nil {
			return cmp.Compare(a.word, b.word)
		}
		return a.unscaled().Cmp(b.unscaled())
	case a.kind == exactValue:
		return -compareValues(b, a)
	}
	x := a.float()
	sign := cmp.Compare(schema.OrderedBits(x), schema.OrderedBits(b.float()))
	switch {
	case sign != 0 || b.kind == floatValue || b.scale == 0 && math.Abs(x) < 1<<53:
		return sign
	case !isFinite(x):
		return cmp.Compare(x, 0)
	default: // rounding b may have made the tie
		return new(big.Rat).SetFloat64(x).Cmp(b.amount())
	}
}
