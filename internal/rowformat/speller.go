package rowformat

import (
	"bytes"
	"cmp"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// speller reads the values of one flat column in the spellings that people use. All of them must keep to one decimal
// mark or order of dates.
type speller struct {
	typ      *schema.Type
	options  *Options
	way      convention                 // given, or shown by the values so far
	usual    convention                 // taken for a value that could be read both ways, if it is plain in this one
	settle   func() (convention, error) // looks through the rest of the input; may be nil
	readings readings
}

func newSpeller(t *schema.Type, o *Options) *speller {
	if isNumber(t.Kind) {
		return &speller{typ: t, options: o, way: conventionOf(o.Decimal, marks)}
	}
	return &speller{typ: t, options: o, way: conventionOf(o.DateOrder, dateOrders)}
}

func isMoment(k schema.Kind) bool {
	return k == schema.Date || k == schema.Timestamp || k == schema.Int96
}

func (s *speller) appendValue(dst, text []byte) (_ []byte, err error) {
	plain, kind := text, s.typ.Kind
	switch {
	case isNumber(kind):
		if s.readings.ofNumber(text); s.readings.ok != [2]bool{} {
			plain, err = s.choose(text, bytes.Equal(s.readings.text[0], text) && s.usual == firstWay)
		}
	case kind == schema.Timestamp && s.isEpoch(text):
		return s.appendEpoch(dst, s.readings.text[0])
	case isMoment(kind):
		plain, err = s.plainMoment(text)
	case kind == schema.Time:
		if respelled, ok := appendPlainClock(nil, text); ok {
			plain = respelled
		}
	case kind == schema.Bool && equalsAny(text, "true", "yes", "y", "on"):
		return append(dst, 1), nil
	case kind == schema.Bool && equalsAny(text, "false", "no", "n", "off"):
		return append(dst, 0), nil
	}
	if err != nil {
		return dst, err
	}
	return s.typ.AppendValue(dst, plain)
}

func (s *speller) plainMoment(text []byte) ([]byte, error) {
	shortYear := s.readings.ofMoment(text)
	switch {
	case s.readings.ok == [2]bool{}:
		return text, nil
	case shortYear && s.options.DateOrder == "":
		return nil, shortYearError(text)
	default:
		return s.choose(text, isDotted(text))
	}
}

// choose returns the reading that fits the column's convention.
func (s *speller) choose(text []byte, firstIsUsual bool) (_ []byte, err error) {
	r, number := &s.readings, isNumber(s.typ.Kind)
	if s.way = cmp.Or(s.way, r.shows()); s.way == unsettled && r.differ() {
		if firstIsUsual {
			s.way = firstWay
		} else if s.settle != nil {
			if s.way, err = s.settle(); err != nil {
				return nil, err
			}
		}
		if s.way != firstWay && s.way != secondWay {
			return nil, r.ambiguous(text, number)
		}
	}
	switch way := cmp.Or(s.way, firstWay) - 1; {
	case r.ok[way]:
		return r.text[way], nil
	case number:
		return nil, fault.Invalid.Errorf("%s is not a number with a decimal %s, which the column is being read with; "+
			"if all of it has a decimal %s, pass --decimal %[3]s", schema.QuoteText(text), marks[way], marks[1-way])
	default:
		return nil, fault.Invalid.Errorf("%s is not a date in %s order, which the column is being read in; "+
			"if all of it is in %s order, pass --date-order %[3]s", schema.QuoteText(text), dateOrders[way], dateOrders[1-way])
	}
}

func (r *readings) ambiguous(text []byte, number bool) error {
	advice := "--date-order dmy or --date-order mdy"
	if number {
		advice = "--decimal point or --decimal comma"
	}
	return fault.Invalid.Errorf("%s could be %.80s or %.80s; pass %s", schema.QuoteText(text), r.text[0], r.text[1], advice)
}

func shortYearError(text []byte) error {
	return fault.Invalid.Errorf("%s does not show which number is the year; if it is the last, pass --date-order dmy or "+
		"--date-order mdy", schema.QuoteText(text))
}

// isEpoch reports whether a text is a number, and leaves it as the first reading.
func (s *speller) isEpoch(text []byte) bool {
	r := &s.readings
	r.text[0], r.ok[0] = appendPlainNumber(r.text[0][:0], text, cmp.Or(s.options.Decimal, Point))
	return r.ok[0]
}

func (s *speller) appendEpoch(dst, number []byte) ([]byte, error) {
	unit := s.options.Epoch
	if unit == "" && isFloatSeconds(number) {
		unit = "s"
	}
	if unit == "" {
		return dst, fault.Invalid.Errorf("%s is not %s but a number; if it counts from 1970, give its unit with "+
			"--epoch s, ms, us or ns", schema.QuoteText(number), s.typ.WithArticle())
	}
	out, ok := appendEpoch(dst, number, unit, s.typ.Unit)
	if !ok {
		return dst, fault.Invalid.Errorf("%s, as %s since 1970, is too large or too fine for %s; check --epoch",
			schema.QuoteText(number), unit, s.typ.WithArticle())
	}
	return out, nil
}
