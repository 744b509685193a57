package rowformat

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/sinter-io/sinter/internal/schema"
)

// Each date ends with the text that follows it.
const (
	weekday   = `(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?`
	afterDate = `(?:(?:T|:|,? +(?:at )?)(.+))?$`
)

var (
	yearFirstDate = regexp.MustCompile(`(?i)^(\d{4})[-/.](\d\d?)[-/.](\d\d?)` + afterDate)
	compactDate   = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:T(\d\d)(\d\d)(\d\d.*))?$`)
	yearLastDate  = regexp.MustCompile(weekday + `(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)` + afterDate)
	dayMonthDate  = regexp.MustCompile(weekday + `(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]([a-z]{3,9})\.?,?[-/ ](\d{4})` + afterDate)
	monthDayDate  = regexp.MustCompile(weekday + `([a-z]{3,9})\.? +(\d\d?)(?:st|nd|rd|th)?,? (\d{4})` + afterDate)
	clock         = regexp.MustCompile(`(?i)^(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)[ \x{a0}\x{202f}]*(?:([ap])\.?m\.?)?` +
		` *(z|utc|gmt)?([-+]\d\d(?::?\d\d)?)?(?: utc)?$`)
)

const longestMoment = 80

func atoi(digits []byte) int {
	n, _ := strconv.Atoi(string(digits)) // the patterns let only a few digits through
	return n
}

func monthNamed(name []byte) int {
	for m := time.January; m <= time.December; m++ {
		if full := m.String(); len(name) <= len(full) && equalsAny(name, full[:len(name)]) {
			return int(m)
		}
	}
	return 0
}

// ofMoment respells a date, with or without a time of day, as ISO 8601. It reports whether the year has two digits, in
// which case it might as well be the first number.
func (r *readings) ofMoment(text []byte) (shortYear bool) {
	r.ok = [2]bool{}
	if len(text) > longestMoment {
		return false
	}
	var year, month, day int
	var rest []byte
	if m := yearFirstDate.FindSubmatch(text); m != nil {
		year, month, day, rest = atoi(m[1]), atoi(m[2]), atoi(m[3]), m[4]
	} else if m := yearLastDate.FindSubmatch(text); m != nil {
		if year, shortYear = atoi(m[4]), len(m[4]) == 2; shortYear {
			year = 1969 + (year+31)%100 // as POSIX has it
		}
		r.setMoment(0, year, atoi(m[3]), atoi(m[1]), m[5])
		r.setMoment(1, year, atoi(m[1]), atoi(m[3]), m[5])
		return shortYear
	} else if m := dayMonthDate.FindSubmatch(text); m != nil {
		year, month, day, rest = atoi(m[3]), monthNamed(m[2]), atoi(m[1]), m[4]
	} else if m := monthDayDate.FindSubmatch(text); m != nil {
		year, month, day, rest = atoi(m[3]), monthNamed(m[1]), atoi(m[2]), m[4]
	} else if m := compactDate.FindSubmatch(text); m != nil {
		if year, month, day = atoi(m[1]), atoi(m[2]), atoi(m[3]); m[4] != nil {
			rest = bytes.Join(m[4:], []byte(":"))
		}
	}
	r.setMoment(0, year, month, day, rest)
	r.text[1], r.ok[1] = append(r.text[1][:0], r.text[0]...), r.ok[0]
	return false
}

func (r *readings) setMoment(way, year, month, day int, rest []byte) {
	if _, m, d := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Date(); int(m) != month || d != day {
		return
	}
	r.text[way], r.ok[way] = fmt.Appendf(r.text[way][:0], "%04d-%02d-%02d", year, month, day), true
	if len(rest) > 0 {
		r.text[way], r.ok[way] = appendPlainClock(append(r.text[way], 'T'), rest)
	}
}

// isDotted reports whether a date is like 03.04.2026, which has the day first wherever it is written.
func isDotted(text []byte) bool { return bytes.HasPrefix(trimDigits(text), []byte(".")) }

// appendPlainClock respells a time of day as ISO 8601.
func appendPlainClock(dst, text []byte) (_ []byte, ok bool) {
	if len(text) > longestMoment {
		return dst, false
	}
	m := clock.FindSubmatch(text)
	if m == nil {
		return dst, false
	}
	hour, half, zone, offset := atoi(m[1]), m[3], m[4], m[5]
	if half != nil {
		if hour < 1 || hour > 12 {
			return dst, false
		}
		if hour %= 12; half[0]|0x20 == 'p' {
			hour += 12
		}
	}
	if dst = append(fmt.Appendf(dst, "%02d", hour), m[2]...); offset == nil && zone != nil {
		return append(dst, 'Z'), true
	}
	return append(dst, offset...), true
}

// isFloatSeconds reports whether a number is like 1527673192.000681, as log shippers write the time. In any smaller
// unit it would be a moment of early 1970, given to a fraction of that unit.
func isFloatSeconds(number []byte) bool {
	whole, rest := cutDigits(number)
	return len(whole) == 10 && len(rest) > 1 && rest[0] == '.' && len(trimDigits(rest[1:])) == 0
}

// appendEpoch reads a count of some unit since 1970 into a timestamp.
func appendEpoch(dst, number []byte, from EpochUnit, to schema.Unit) (_ []byte, ok bool) {
	const printedFloat = len("1527673192.0006809")
	mantissa, exponent := number, 0
	if i := bytes.IndexAny(number, "eE"); i >= 0 {
		n, err := strconv.ParseInt(string(number[i+1:]), 10, 16)
		if err != nil {
			return dst, false
		}
		mantissa, exponent = number[:i], int(n)
	} else if from == "s" && to != schema.Nanos && len(number) == printedFloat && isFloatSeconds(number) {
		// A float64 of this size steps by a quarter of a microsecond, so its seventh decimal is noise.
		seconds, _ := strconv.ParseFloat(string(number), 64)
		mantissa = strconv.AppendFloat(nil, seconds, 'f', 6, 64)
	}
	var buffer [48]byte
	scaled := append(append(buffer[:0], mantissa...), 'e')
	count := schema.Type{Kind: schema.Int64}
	return count.TryValue(dst, strconv.AppendInt(scaled, int64(exponent+epochDigits[EpochUnit(to)]-epochDigits[from]), 10))
}
