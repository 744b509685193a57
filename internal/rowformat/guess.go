package rowformat

import (
	"bytes"
	"strconv"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// numberGuess finds a type that holds each of some numbers.
type numberGuess struct {
	fractions   bool
	notInt64    bool
	notUint64   bool
	digits      int    // of the longest whole number
	inexact     string // the first number that a float64 would change, quoted
	inexactLine int
}

func (g *numberGuess) add(text []byte, whole bool, line int) {
	unsigned := bytes.TrimPrefix(text, []byte("-"))
	if whole {
		g.digits = max(g.digits, len(unsigned))
		negative, limit := len(unsigned) < len(text), "9223372036854775807"
		if negative {
			limit = "9223372036854775808"
		}
		g.notInt64 = g.notInt64 || exceeds(unsigned, limit)
		g.notUint64 = g.notUint64 || negative || exceeds(unsigned, "18446744073709551615")
	} else {
		g.fractions = true
	}
	if g.inexact == "" && !fitsFloat(unsigned, whole) {
		g.inexact, g.inexactLine = schema.QuoteText(text), line
	}
}

func exceeds(digits []byte, limit string) bool {
	return len(digits) > len(limit) || len(digits) == len(limit) && string(digits) > limit
}

// fitsFloat reports whether a float64 keeps an unsigned number: either it prints back with the same digits, or it is a
// fraction with no more digits than programs print for a float64.
func fitsFloat(text []byte, whole bool) bool {
	const alwaysKept, mostPrinted = 15, 17
	if len(text) <= alwaysKept && (whole || bytes.IndexByte(text, 'e') < 0 && bytes.IndexByte(text, 'E') < 0) {
		return true
	}
	var given, printed, kept [32]byte
	digits := significantDigits(given[:0], text)
	f, err := strconv.ParseFloat(string(text), 64)
	switch {
	case err != nil || f == 0:
		return len(digits) == 0
	case !whole && len(digits) <= mostPrinted && len(text)-len(trimDigits(text)) <= alwaysKept: // not an id with .0
		return true
	}
	for _, decimals := range [...]int{-1, len(digits) - 1} {
		if bytes.Equal(digits, significantDigits(kept[:0], strconv.AppendFloat(printed[:0], f, 'e', decimals, 64))) {
			return true
		}
	}
	return false
}

func significantDigits(dst, number []byte) []byte {
	for _, c := range number {
		if c|0x20 == 'e' {
			break
		}
		if c != '.' && (c != '0' || len(dst) > 0) {
			dst = append(dst, c)
		}
	}
	return bytes.TrimRight(dst, "0")
}

func (g *numberGuess) best(nonFinite bool) (schema.Type, error) {
	const usualPrecision = 38 // the most that many engines read
	switch floats := g.fractions || nonFinite || g.digits > schema.MaxPrecision; {
	case floats && g.inexact != "":
		return schema.Type{}, fault.Invalid.Errorf("the column would be a float64, which cannot hold %s exactly; %s, "+
			"such as decimal(38,9), or float64 to round", g.inexact, columnsAdvice)
	case floats:
		return schema.Type{Kind: schema.Float64}, nil
	case !g.notInt64:
		return schema.Type{Kind: schema.Int64}, nil
	case !g.notUint64:
		return schema.Type{Kind: schema.Uint64}, nil
	case g.digits <= usualPrecision:
		return schema.Type{Kind: schema.Decimal, Precision: usualPrecision}, nil
	default:
		return schema.Type{Kind: schema.Decimal, Precision: schema.MaxPrecision}, nil
	}
}

// timeGuess finds whether each of some texts is a date, or each a timestamp with a zone, or each one without.
type timeGuess struct {
	found    schema.Type // String once there is no hope
	farYears bool        // some year is beyond what nanoseconds reach
}

func (g *timeGuess) add(text []byte) {
	if g.found.Kind != schema.String {
		g.addTyped(text, timeTypeOf(text))
	}
}

func (g *timeGuess) addTyped(text []byte, t schema.Type) {
	if g.found.Kind != "" && (t.Kind != g.found.Kind || t.UTC != g.found.UTC) {
		t = schema.Type{Kind: schema.String}
	}
	if t.Kind == schema.Timestamp {
		g.farYears = g.farYears || string(text[:4]) < "1678" || string(text[:4]) > "2261"
		if g.found.Unit == schema.Nanos {
			t.Unit = schema.Nanos
		}
	}
	g.found = t
}

func timeTypeOf(text []byte) schema.Type {
	const dateLength = len("2006-01-02")
	if len(text) < dateLength || text[4] != '-' {
		return schema.Type{Kind: schema.String}
	}
	t := schema.Type{Kind: schema.Date}
	if len(text) > dateLength {
		t = schema.Type{Kind: schema.Timestamp, Unit: schema.Micros, UTC: bytes.ContainsAny(text[dateLength:], "Zz+-U")}
		// A longer fraction may end in zeros, but its writer counts nanoseconds and later rows will need them.
		if point := bytes.IndexAny(text, ".,"); point > 0 && len(text[point+1:])-len(trimDigits(text[point+1:])) > 6 {
			t.Unit = schema.Nanos
		}
	}
	var value [8]byte
	if _, ok := t.TryValue(value[:0], text); !ok {
		return schema.Type{Kind: schema.String}
	}
	return t
}

func trimDigits(text []byte) []byte {
	for len(text) > 0 && isDigit(text[0]) {
		text = text[1:]
	}
	return text
}

func (g *timeGuess) best() schema.Type {
	if g.found.Kind == "" || g.found.Unit == schema.Nanos && g.farYears {
		return schema.Type{Kind: schema.String}
	}
	return g.found
}
