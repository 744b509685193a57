package predicate

import (
	"math"
	"math/big"
	"math/bits"
)

// quotientDigits is how many more digits after the point a quotient of decimals has than its operands.
const quotientDigits = 16

var beyondDigits = powerOfTen(MaxDigits)

func multiplyWords(a, b int64) (product int64, ok bool) {
	high, low := bits.Mul64(uint64(a), uint64(b))
	return int64(low), int64(high)-a>>63&b-b>>63&a == int64(low)>>63
}

// padded returns an exact number with more digits after the point.
func (v value) padded(scale int32) value {
	more := scale - v.scale
	if more == 0 {
		return v
	}
	if v.wide == nil && more <= wordDigits {
		if n, ok := multiplyWords(v.word, powersOfTen[more].Int64()); ok {
			return exact(n, scale)
		}
	}
	return exactWide(new(big.Int).Mul(v.unscaled(), powerOfTen(more)), scale)
}

func aligned(a, b value) (_, _ value) {
	scale := max(a.scale, b.scale)
	return a.padded(scale), b.padded(scale)
}

// rounded returns an exact number with so many digits after the point, with ties away from zero.
func (v value) rounded(scale int32) (_ value, unchanged bool) {
	fewer := v.scale - scale
	if fewer <= 0 {
		return v.padded(scale), true
	}
	if v.wide == nil && fewer <= wordDigits {
		by := powersOfTen[fewer].Int64()
		rest := v.word % by
		return exact(v.word/by+2*rest/by, scale), rest == 0
	}
	n, unchanged := roundedQuotient(v.unscaled(), powerOfTen(fewer))
	return exactWide(n, scale), unchanged
}

// floored returns the greatest number with so many digits after the point that is not above v.
func (v value) floored(scale int32) (_ value, unchanged bool) {
	r, unchanged := v.rounded(scale)
	if !unchanged && compareValues(r, v) > 0 {
		r = add(r, exact(-1, scale))
	}
	return r, unchanged
}

func roundedQuotient(n, by *big.Int) (_ *big.Int, whole bool) {
	quotient, rest := new(big.Int).QuoRem(n, by, new(big.Int))
	whole = rest.Sign() == 0
	return quotient.Add(quotient, rest.Quo(rest.Lsh(rest, 1), by)), whole
}

func negate(v value) value {
	switch {
	case v.kind == floatValue:
		return floating(-v.float())
	case v.wide == nil && v.word != math.MinInt64:
		return exact(-v.word, v.scale)
	default:
		return exactWide(new(big.Int).Neg(v.unscaled()), v.scale)
	}
}

func absolute(v value) value {
	if v.negative() {
		return negate(v)
	}
	return v
}

func add(a, b value) value {
	if a.scale != b.scale {
		a, b = aligned(a, b)
	}
	if sum := a.word + b.word; a.wide == nil && b.wide == nil && (sum > a.word) == (b.word > 0) {
		return exact(sum, a.scale)
	}
	return exactWide(new(big.Int).Add(a.unscaled(), b.unscaled()), a.scale)
}

func subtract(a, b value) value { return add(a, negate(b)) }

func multiply(a, b value) value {
	if n, ok := multiplyWords(a.word, b.word); ok && a.wide == nil && b.wide == nil {
		return exact(n, a.scale+b.scale)
	}
	return exactWide(new(big.Int).Mul(a.unscaled(), b.unscaled()), a.scale+b.scale)
}

func divideIntegers(a, b value) value {
	if a.wide == nil && b.wide == nil && a.word != math.MinInt64 {
		return exact(a.word/b.word, 0)
	}
	return exactWide(new(big.Int).Quo(a.unscaled(), b.unscaled()), 0)
}

func divideDecimals(a, b value) value {
	scale := max(a.scale, b.scale) + quotientDigits
	n, _ := roundedQuotient(a.padded(scale+b.scale).unscaled(), b.unscaled())
	return exactWide(n, scale)
}

func remainder(a, b value) value {
	if a, b = aligned(a, b); a.wide == nil && b.wide == nil {
		return exact(a.word%b.word, a.scale)
	}
	return exactWide(new(big.Int).Rem(a.unscaled(), b.unscaled()), a.scale)
}

// operation is a binary operator on values that are not null.
type operation func(f *frame, a, b value) value

func exactOperation(symbol string, integers bool) operation {
	apply := map[string]func(a, b value) value{
		"+": add, "-": subtract, "*": multiply, "/": divideDecimals, "%": remainder,
	}[symbol]
	if symbol == "/" && integers {
		apply = divideIntegers
	}
	divides := symbol == "/" || symbol == "%"
	return func(f *frame, a, b value) value {
		if divides && b.wide == nil && b.word == 0 {
			return f.fail(errDivision)
		}
		v := apply(a, b)
		if v.scale > MaxDigits || v.wide != nil && v.wide.CmpAbs(beyondDigits) >= 0 {
			return f.fail(errOverflow)
		}
		return v
	}
}

// floatOperation passes each result on as bits, so the compiler cannot fuse a product with a sum.
func floatOperation(symbol string) operation {
	apply := map[string]func(x, y float64) float64{
		"+": func(x, y float64) float64 { return x + y },
		"-": func(x, y float64) float64 { return x - y },
		"*": func(x, y float64) float64 { return x * y },
		"/": func(x, y float64) float64 { return x / y },
		"%": math.Mod,
	}[symbol]
	divides := symbol == "/" || symbol == "%"
	return func(f *frame, a, b value) value {
		x, y := a.float(), b.float()
		if divides && y == 0 {
			return f.fail(errDivision)
		}
		z := apply(x, y)
		if !isFinite(z) && (isFinite(x) || a.kind == exactValue) && (isFinite(y) || b.kind == exactValue) {
			return f.fail(errOverflow)
		}
		return floating(z)
	}
}
