package schema

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"strconv"
)

// magnitude is a 256-bit integer, least significant word first: enough for [MaxPrecision] digits.
type magnitude [4]uint64

func (m *magnitude) pushDigit(digit uint64) {
	carry := digit
	for i := range m {
		hi, lo := bits.Mul64(m[i], 10)
		m[i], carry = bits.Add64(lo, carry, 0)
		carry += hi
	}
}

func (m *magnitude) popDigit() (digit uint64) {
	for i := len(m) - 1; i >= 0; i-- {
		m[i], digit = bits.Div64(digit, m[i], 10)
	}
	return digit
}

func (m *magnitude) negate() {
	var borrow uint64
	for i := range m {
		m[i], borrow = bits.Sub64(0, m[i], borrow)
	}
}

func (m *magnitude) fitsWord() bool { return m[1]|m[2]|m[3] == 0 }

func cutSign(text []byte) (rest []byte, negative bool) {
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		return text[1:], text[0] == '-'
	}
	return text, false
}

func cutDigits(text []byte) (digits, rest []byte) {
	n := 0
	for n < len(text) && text[n]-'0' <= 9 {
		n++
	}
	return text[:n], text[n:]
}

// digitsValue reads at most 19 digits.
func digitsValue(digits []byte) (n uint64) {
	for _, c := range digits {
		n = n*10 + uint64(c-'0')
	}
	return n
}

// parseScaled reads an unsigned number such as 12, 1.50 or 3e-2, times ten to the scale. The result must be whole
// and have no more digits than the precision.
func parseScaled(text []byte, precision, scale int) (m magnitude, _ flaw) {
	whole, text := cutDigits(text)
	var fraction []byte
	if len(text) > 0 && text[0] == '.' {
		fraction, text = cutDigits(text[1:])
	}
	exponent, ok := parseExponent(text)
	if !ok || len(whole)+len(fraction) == 0 {
		return m, flawSyntax
	}
	fraction = bytes.TrimRight(fraction, "0")
	zeros := exponent + int64(scale-len(fraction))
	if len(fraction) == 0 {
		trimmed := bytes.TrimRight(whole, "0")
		whole, zeros = trimmed, zeros+int64(len(whole)-len(trimmed))
	}
	if whole = bytes.TrimLeft(whole, "0"); len(whole) == 0 {
		fraction = bytes.TrimLeft(fraction, "0")
	}
	switch digits := int64(len(whole) + len(fraction)); {
	case digits == 0:
		return m, flawless
	case digits+zeros > int64(precision):
		return m, flawRange
	case zeros < 0:
		return m, flawInexact
	}
	for _, digits := range [...][]byte{whole, fraction} {
		for _, c := range digits {
			m.pushDigit(uint64(c - '0'))
		}
	}
	for range zeros {
		m.pushDigit(0)
	}
	return m, flawless
}

func parseExponent(text []byte) (exponent int64, ok bool) {
	if len(text) == 0 {
		return 0, true
	}
	unsigned, negative := cutSign(text[1:])
	digits, rest := cutDigits(unsigned)
	for _, c := range digits {
		exponent = min(exponent*10+int64(c-'0'), 1<<50)
	}
	if negative {
		exponent = -exponent
	}
	return exponent, text[0]|0x20 == 'e' && len(digits) > 0 && len(rest) == 0
}

// parseIntText reads an integer from -below to above.
func parseIntText(dst, text []byte, width int, below, above uint64) ([]byte, flaw) {
	text, negative := cutSign(text)
	var n uint64
	plain := len(text) > 0 && len(text) <= 19
	for i := 0; plain && i < len(text); i++ {
		digit := text[i] - '0'
		n, plain = n*10+uint64(digit), digit <= 9
	}
	if !plain {
		m, f := parseScaled(text, 20, 0)
		if f != flawless {
			return dst, f
		}
		if !m.fitsWord() {
			return dst, flawRange
		}
		n = m[0]
	}
	switch {
	case negative && n <= below:
		return appendWord(dst, -n, width), flawless
	case !negative && n <= above:
		return appendWord(dst, n, width), flawless
	default:
		return dst, flawRange
	}
}

func parseDecimalText(dst, text []byte, precision, scale int) ([]byte, flaw) {
	text, negative := cutSign(text)
	m, f := parseScaled(text, precision, scale)
	if f != flawless {
		return dst, f
	}
	if negative {
		m.negate()
	}
	width := decimalWidth(precision)
	if width <= 8 {
		return appendWord(dst, m[0], width), flawless
	}
	for i := width - 1; i >= 0; i-- {
		dst = append(dst, byte(m[i/8]>>(i%8*8)))
	}
	return dst, flawless
}

func appendDecimalText(dst, value []byte, scale int) []byte {
	var wide [32]byte
	if len(value) <= 8 {
		binary.BigEndian.PutUint64(wide[24:], uint64(loadSigned(value)))
	} else {
		copy(wide[32-len(value):], value)
	}
	negative := wide[32-len(value)] >= 0x80
	for i := 0; negative && i < 32-len(value); i++ {
		wide[i] = 0xff
	}
	var m magnitude
	for i := range m {
		m[i] = binary.BigEndian.Uint64(wide[24-8*i:])
	}
	if negative {
		m.negate()
		dst = append(dst, '-')
	}
	var digits [MaxPrecision + 2]byte
	first, point := len(digits), len(digits)-scale
	for ; !m.fitsWord(); first-- {
		digits[first-1] = '0' + byte(m.popDigit())
	}
	for n := m[0]; n > 0 || first >= point; n, first = n/10, first-1 {
		digits[first-1] = '0' + byte(n%10)
	}
	dst = append(dst, digits[first:point]...)
	if scale > 0 {
		dst = append(append(dst, '.'), digits[point:]...)
	}
	return dst
}

func parseFloatText(dst, text []byte, size int) ([]byte, flaw) {
	// Hexadecimal floats and underscores are Go's spellings, not a data file's.
	for _, c := range text {
		if c == '_' || c|0x20 == 'x' {
			return dst, flawSyntax
		}
	}
	f, err := strconv.ParseFloat(string(text), size)
	switch {
	case err != nil && errors.Is(err, strconv.ErrRange):
		return dst, flawRange
	case err != nil:
		return dst, flawSyntax
	case math.IsNaN(f):
		f = math.Float64frombits(0x7ff8 << 48) // math.NaN has a payload, which other writers' NaN lacks
	}
	switch size {
	case 16:
		half := nearestHalf(f)
		if half&0x7fff == halfInfinity && !math.IsInf(f, 0) {
			return dst, flawRange
		}
		return binary.LittleEndian.AppendUint16(dst, half), flawless
	case 32:
		return binary.LittleEndian.AppendUint32(dst, math.Float32bits(float32(f))), flawless
	default:
		return binary.LittleEndian.AppendUint64(dst, math.Float64bits(f)), flawless
	}
}

func appendFloatText(dst []byte, f float64, size int) []byte {
	switch abs := math.Abs(f); {
	case math.IsNaN(f):
		return append(dst, "NaN"...)
	case math.IsInf(f, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(f, -1):
		return append(dst, "-Infinity"...)
	case abs != 0 && (abs < 1e-6 || abs >= 1e21):
		return strconv.AppendFloat(dst, f, 'e', -1, size)
	default:
		return strconv.AppendFloat(dst, f, 'f', -1, size)
	}
}

const halfInfinity = 0x7c00

// nearestHalf rounds to a float16, with ties to even.
func nearestHalf(f float64) uint16 {
	sign, abs := uint16(math.Float64bits(f)>>48)&0x8000, math.Abs(f)
	switch {
	case math.IsNaN(f):
		return 0x7e00
	case abs >= 65520:
		return sign | halfInfinity
	}
	// The leading bit of a normal number carries into the exponent field, as does rounding up.
	exponent := max(int(math.Float64bits(abs)>>52)-1023, -14)
	return sign | uint16((exponent+14)<<10+int(math.RoundToEven(math.Ldexp(abs, 10-exponent))))
}

func appendHalfText(dst, value []byte) []byte {
	f, half := LoadFloat(value), binary.LittleEndian.Uint16(value)
	var buffer [16]byte
	for decimals := range 5 {
		short, err := strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], f, 'e', decimals, 64)), 64)
		if err == nil && nearestHalf(short) == half {
			return appendFloatText(dst, short, 64)
		}
	}
	return appendFloatText(dst, f, 64)
}
