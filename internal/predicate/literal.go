package predicate

import (
	"encoding/hex"
	"errors"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// family is a set of types whose values compare with each other. Its text names one such value.
type family string

const (
	nulls     family = ""
	untyped   family = "a string" // a literal in quotes, which takes the family of what it is compared with
	booleans  family = "a boolean"
	numbers   family = "a number"
	instants  family = "a date or timestamp"
	times     family = "a time"
	octets    family = "bytes"
	uuids     family = "a UUID"
	intervals family = "an interval"
)

func familyOf(t schema.Type) family {
	switch t.Kind {
	case schema.Null:
		return nulls
	case schema.Bool:
		return booleans
	case schema.Date, schema.Timestamp, schema.Int96:
		return instants
	case schema.Time:
		return times
	case schema.String, schema.JSON, schema.Enum, schema.Bytes, schema.BSON, schema.Fixed:
		return octets
	case schema.UUID:
		return uuids
	case schema.Interval:
		return intervals
	default:
		return numbers
	}
}

// literal is a value in a predicate. Its zero value is NULL.
type literal struct {
	family family
	text   []byte
	amount *big.Rat // of numbers, or in seconds of instants and times; nil for NaN and the infinities
	shift  *shift   // of an interval in words
	date   bool     // written as DATE
}

var literalTypes = map[string]schema.Type{
	"date":        {Kind: schema.Date},
	"time":        {Kind: schema.Time},
	"timetz":      {Kind: schema.Time},
	"timestamp":   {Kind: schema.Timestamp},
	"timestamptz": {Kind: schema.Timestamp},
	"uuid":        {Kind: schema.UUID},
	"interval":    {Kind: schema.Interval},
	"x":           {Kind: schema.Bytes},
}

func isLiteralType(word string) bool {
	_, ok := literalTypes[strings.ToLower(word)]
	return ok
}

// typed reads a literal such as DATE '2026-01-31' or X'00ff'.
func (s *source) typed(at int, word, text string) literal {
	t, raw := literalTypes[strings.ToLower(word)], []byte(text)
	var err error
	switch t.Kind {
	case schema.Bytes:
		if raw, err = hex.DecodeString(text); err != nil {
			s.fail(at, "%s is not pairs of hexadecimal digits", quote(text))
		}
	case schema.Interval:
		if by := parseShift(text); by != nil {
			return literal{family: intervals, text: raw, shift: by}
		}
		if _, err = t.AppendValue(nil, raw); err != nil {
			s.fail(at, "%s is not an interval such as '3 days', '1 hour 30 minutes' or 'P1DT2H'", quote(text))
		}
	case schema.Date, schema.UUID:
		if _, err = t.AppendValue(nil, raw); err != nil {
			s.fail(at, "%v", err)
		}
	}
	l := s.read(at, raw, familyOf(t))
	l.date = t.Kind == schema.Date
	return l
}

func (s *source) number(at int, text string) literal { return s.read(at, []byte(text), numbers) }

// read takes text as a value of a family.
func (s *source) read(at int, text []byte, f family) literal {
	l := literal{family: f, text: text}
	if f != octets && len(text) > MaxDigits {
		s.failAs(fault.OverLimit, at, "%s is longer than the limit of %d bytes for %s", schema.QuoteText(text), MaxDigits, f)
		return literal{}
	}
	var err error
	switch f {
	case numbers:
		l.amount, err = parseNumber(string(text))
	case instants:
		l.amount, err = parseSeconds(text, schema.Type{Kind: schema.Int96}, "'2026-01-31' or '2026-01-31 12:00:00'")
	case times:
		l.amount, err = parseSeconds(text, schema.Type{Kind: schema.Time, Unit: schema.Nanos}, "'12:00:00'")
	}
	if err != nil {
		class := fault.Invalid
		errors.As(err, &class)
		s.failAs(class, at, "%s %v", schema.QuoteText(text), err)
		return literal{}
	}
	return l
}

var (
	finiteNumber = regexp.MustCompile(`^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d+))?$`)
	otherNumber  = regexp.MustCompile(`^(?i:nan|[+-]?inf(inity)?)$`)
	belowNanos   = regexp.MustCompile(`^(.*[.,]\d{9})(\d+)(.*)$`)
)

func parseNumber(text string) (*big.Rat, error) {
	if otherNumber.MatchString(text) {
		return nil, nil
	}
	parts := finiteNumber.FindStringSubmatch(text)
	if parts == nil {
		return nil, errors.New("is not a number")
	}
	// Atoi gives 0 for no exponent, and the nearest int for one that overflows.
	if exponent, _ := strconv.Atoi(parts[1]); exponent < -MaxDigits || exponent > MaxDigits {
		return nil, fault.OverLimit.Errorf("has an exponent beyond the limit of %d", MaxDigits)
	}
	amount, _ := new(big.Rat).SetString(text)
	return amount, nil
}

// parseSeconds reads a time by way of a type that counts nanoseconds, and adds any finer digits itself.
func parseSeconds(text []byte, t schema.Type, example string) (*big.Rat, error) {
	finer := new(big.Rat)
	if parts := belowNanos.FindStringSubmatch(string(text)); parts != nil {
		finer.SetString("0.000000000" + parts[2])
		text = []byte(parts[1] + parts[3])
	}
	value, err := t.AppendValue(nil, text)
	if err != nil {
		return nil, fault.Invalid.Errorf("is not %s such as %s", familyOf(t), example)
	}
	return finer.Add(finer, newScale(t).amount(value)), nil
}

// point is where a literal lies among the values of a type: at a value, or next to it with no other in between.
type point struct {
	value []byte
	side  outcomes // how the literal compares with value
}

// place finds a literal among the values of a column. It is not ok if comparisons with it are unknown.
func (s *source) place(e *expression, c *column) (_ point, ok bool) {
	l, f := e.literal, familyOf(c.Type)
	switch {
	case l.family == nulls || f == nulls:
		return point{}, false
	case l.shift != nil:
		s.fail(e.at, misplacedShift)
		return point{}, false
	case l.family == untyped, l.family == numbers && f == booleans:
		if l = s.read(e.at, l.text, f); s.err != nil {
			return point{}, false
		}
	case l.family != f:
		s.fail(e.at, "column %q is %s and cannot be compared with %s; put the value in single quotes",
			c.Name, c.Type.WithArticle(), l.family)
		return point{}, false
	}
	switch {
	case f == octets:
		return point{l.text, equal}, true
	case c.Type.Order() == schema.OrderFloat:
		return placeFloat(l.text, c.Type), true
	case f == numbers && l.amount == nil:
		return newScale(c.Type).beyond(l.text[0] == '-'), true
	case l.amount != nil:
		return newScale(c.Type).place(l.amount), true
	}
	value, err := c.Type.AppendValue(nil, l.text)
	if err != nil {
		s.fail(e.at, "column %q: %v", c.Name, err)
	}
	return point{value, equal}, err == nil
}

// placeFloat rounds a number to a float type. One too large for that lies just short of infinity.
func placeFloat(number []byte, t schema.Type) point {
	value, err := t.AppendValue(nil, number)
	if err == nil {
		return point{value, equal}
	}
	infinity, side := "Infinity", less
	if number[0] == '-' {
		infinity, side = "-Infinity", greater
	}
	value, _ = t.AppendValue(nil, []byte(infinity))
	return point{value, side}
}
