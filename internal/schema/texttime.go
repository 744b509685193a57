package schema

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
	"time"
)

const secondsInDay = 86_400

// moment is a reading of a calendar or clock: seconds since 1970 or midnight, and nanoseconds after that.
type moment struct{ seconds, nanos int64 }

// in counts the moment in a unit.
func (m moment) in(unit Unit) (int64, flaw) {
	perSecond := unit.PerSecond()
	fraction := m.nanos * perSecond / 1e9
	if fraction*1e9 != m.nanos*perSecond {
		return 0, flawInexact
	}
	hi, lo := bits.Mul64(uint64(m.seconds), uint64(perSecond))
	if m.seconds < 0 {
		hi -= uint64(perSecond)
	}
	lo, carry := bits.Add64(lo, uint64(fraction), 0)
	if int64(hi+carry) != int64(lo)>>63 {
		return 0, flawRange
	}
	return int64(lo), flawless
}

// cutPair reads two digits after a separator, or with none if that is 0.
func cutPair(text []byte, separator byte) (n int64, rest []byte, ok bool) {
	rest = text
	if separator != 0 {
		if len(text) == 0 || text[0] != separator {
			return 0, text, false
		}
		rest = text[1:]
	}
	if len(rest) < 2 || rest[0]-'0' > 9 || rest[1]-'0' > 9 {
		return 0, text, false
	}
	return int64(rest[0]-'0')*10 + int64(rest[1]-'0'), rest[2:], true
}

var daysBeforeMonth = [...]int64{0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365}

// cutDate reads a date of the Gregorian calendar as days since 1970.
func cutDate(text []byte) (days int64, rest []byte, ok bool) {
	text, negative := cutSign(text)
	digits, text := cutDigits(text)
	month, text, hasMonth := cutPair(text, '-')
	day, text, hasDay := cutPair(text, '-')
	if len(digits) < 4 || len(digits) > 10 || !hasMonth || !hasDay || month < 1 || month > 12 {
		return 0, nil, false
	}
	year := int64(digitsValue(digits))
	if negative {
		year = -year
	}
	first, next := daysBeforeMonth[month-1], daysBeforeMonth[month]
	if month >= 2 && year%4 == 0 && (year%100 != 0 || year%400 == 0) {
		next++
		if month > 2 {
			first++
		}
	}
	const daysIn400Years, daysFromYear1To1970 = 146_097, 719_162
	cycles, years := floorDivide(year-1, 400)
	days = cycles*daysIn400Years + years*365 + years/4 - years/100 + first + day - 1
	return days - daysFromYear1To1970, text, day >= 1 && first+day <= next
}

// parseClock reads a time of day, and its offset from UTC in seconds.
func parseClock(text []byte) (m moment, offset int64, _ flaw) {
	hour, text, hasHour := cutPair(text, 0)
	minute, text, hasMinute := cutPair(text, ':')
	second, text, hasSecond := cutPair(text, ':')
	m.seconds = hour*3600 + minute*60 + second
	f := flawless
	if hasSecond && len(text) > 1 && (text[0] == '.' || text[0] == ',') && text[1]-'0' <= 9 {
		var digits []byte
		digits, text = cutDigits(text[1:])
		m.nanos = int64(digitsValue(digits[:min(len(digits), 9)]))
		for range 9 - len(digits) {
			m.nanos *= 10
		}
		if len(digits) > 9 && len(bytes.TrimRight(digits[9:], "0")) > 0 {
			f = flawInexact
		}
	}
	offset, hasOffset := parseOffset(text)
	inDay := m.seconds < secondsInDay || m == moment{seconds: secondsInDay}
	if !hasHour || !hasMinute || !hasOffset || minute > 59 || second > 59 || !inDay {
		return m, 0, flawSyntax
	}
	return m, offset, f
}

func parseOffset(text []byte) (seconds int64, ok bool) {
	switch string(text) {
	case "", "Z", "z", " UTC":
		return 0, true
	}
	text = bytes.TrimPrefix(text, []byte(" "))
	unsigned, negative := cutSign(text)
	hours, rest, hasHours := cutPair(unsigned, 0)
	minutes, rest, hasMinutes := cutPair(rest, ':')
	if !hasMinutes {
		minutes, rest, _ = cutPair(rest, 0)
	}
	if seconds = hours*3600 + minutes*60; negative {
		seconds = -seconds
	}
	return seconds, len(unsigned) < len(text) && hasHours && len(rest) == 0 && hours < 24 && minutes < 60
}

// parseMoment reads a date, with or without a time of day.
func parseMoment(text []byte) (moment, flaw) {
	days, text, ok := cutDate(text)
	switch {
	case ok && len(text) == 0:
		return moment{seconds: days * secondsInDay}, flawless
	case !ok || text[0] != 'T' && text[0] != 't' && text[0] != ' ':
		return moment{}, flawSyntax
	}
	m, offset, f := parseClock(text[1:])
	m.seconds += days*secondsInDay - offset
	return m, f
}

func parseDateText(dst, text []byte) ([]byte, flaw) {
	m, f := parseMoment(text)
	days, seconds := floorDivide(m.seconds, secondsInDay)
	switch {
	case f != flawless:
		return dst, f
	case seconds != 0 || m.nanos != 0:
		return dst, flawInexact
	case days < math.MinInt32 || days > math.MaxInt32:
		return dst, flawRange
	}
	return appendWord(dst, uint64(days), 4), flawless
}

func parseTimeText(dst, text []byte, unit Unit) ([]byte, flaw) {
	m, offset, f := parseClock(text)
	if f != flawless {
		return dst, f
	}
	if offset != 0 {
		_, m.seconds = floorDivide(m.seconds-offset, secondsInDay)
	}
	n, f := m.in(unit)
	return appendWord(dst, uint64(n), Type{Kind: Time, Unit: unit}.Width()), f
}

func parseTimestampText(dst, text []byte, unit Unit) ([]byte, flaw) {
	m, f := parseMoment(text)
	if f != flawless {
		return dst, f
	}
	n, f := m.in(unit)
	return appendWord(dst, uint64(n), 8), f
}

func parseInt96Text(dst, text []byte) ([]byte, flaw) {
	m, f := parseMoment(text)
	days, seconds := floorDivide(m.seconds, secondsInDay)
	if days += julianDayOf1970; f == flawless && (days < math.MinInt32 || days > math.MaxInt32) {
		f = flawRange
	}
	return appendWord(appendWord(dst, uint64(seconds*1e9+m.nanos), 8), uint64(days), 4), f
}

func appendPair(dst []byte, n int) []byte { return append(dst, byte('0'+n/10), byte('0'+n%10)) }

func appendDateText(dst []byte, days int64) []byte {
	year, month, day := time.Unix(days*secondsInDay, 0).UTC().Date()
	if year < 0 {
		dst, year = append(dst, '-'), -year
	} else if year > 9999 {
		dst = append(dst, '+')
	}
	if year > 9999 {
		dst = strconv.AppendInt(dst, int64(year/10000), 10)
	}
	dst = appendPair(appendPair(dst, year/100%100), year%100)
	dst = appendPair(append(dst, '-'), int(month))
	return appendPair(append(dst, '-'), day)
}

// appendTimeText shows a time outside the day, which a foreign file may hold, as it is.
func appendTimeText(dst []byte, n int64, unit Unit) []byte {
	abs, perSecond := uint64(n), uint64(unit.PerSecond())
	if n < 0 {
		dst, abs = append(dst, '-'), -abs
	}
	seconds := abs / perSecond
	if seconds >= 100*3600 {
		dst = strconv.AppendUint(dst, seconds/(100*3600), 10)
	}
	dst = appendPair(dst, int(seconds/3600%100))
	dst = appendPair(append(dst, ':'), int(seconds/60%60))
	dst = appendPair(append(dst, ':'), int(seconds%60))
	return appendFractionText(dst, abs%perSecond*(1e9/perSecond))
}

// appendFractionText writes no digits, or 3, 6 or 9: the lengths that every parser of timestamps takes.
func appendFractionText(dst []byte, nanos uint64) []byte {
	if nanos > 0 {
		dst = append(dst, '.')
	}
	for ; nanos > 0; nanos = nanos % 1e6 * 1e3 {
		group := int(nanos / 1e6)
		dst = appendPair(append(dst, byte('0'+group/100)), group%100)
	}
	return dst
}

// appendTimestampText writes the moment n units after the start of a day.
func appendTimestampText(dst []byte, day, n int64, unit Unit) []byte {
	days, clock := floorDivide(n, secondsInDay*unit.PerSecond())
	return appendTimeText(append(appendDateText(dst, day+days), 'T'), clock, unit)
}

func appendZoneText(dst []byte, utc bool) []byte {
	if utc {
		return append(dst, 'Z')
	}
	return dst
}

// intervalParts is the parts of an ISO 8601 duration in order, and which of an interval's numbers each adds to.
var intervalParts = [...]struct {
	letter byte
	number int
	factor uint64
}{{'Y', 0, 12}, {'M', 0, 1}, {'W', 1, 7}, {'D', 1, 1}, {'H', 2, 3_600_000}, {'M', 2, 60_000}, {'S', 2, 1}}

func parseIntervalText(dst, text []byte) ([]byte, flaw) {
	text, ok := bytes.CutPrefix(text, []byte("P"))
	calendar, clock, hasClock := bytes.Cut(text, []byte("T"))
	if !ok || len(text) == 0 || hasClock && len(clock) == 0 {
		return dst, flawSyntax
	}
	var numbers [3]uint64
	for _, part := range intervalParts {
		rest, scale := &calendar, 0
		if part.number == 2 {
			rest = &clock
		}
		if part.letter == 'S' {
			scale = 3
		}
		end := len(*rest) - len(bytes.TrimLeft(*rest, "0123456789."))
		if end == len(*rest) || (*rest)[end] != part.letter {
			continue
		}
		m, f := parseScaled((*rest)[:end], 10, scale)
		if f != flawless {
			return dst, f
		}
		if numbers[part.number] += m[0] * part.factor; numbers[part.number] > math.MaxUint32 {
			return dst, flawRange
		}
		*rest = (*rest)[end+1:]
	}
	if len(calendar)+len(clock) > 0 {
		return dst, flawSyntax
	}
	for _, n := range numbers {
		dst = appendWord(dst, n, 4)
	}
	return dst, flawless
}

func appendIntervalText(dst, value []byte) []byte {
	number := func(i int) uint64 { return uint64(binary.LittleEndian.Uint32(value[4*i:])) }
	dst = strconv.AppendUint(append(dst, 'P'), number(0), 10)
	dst = strconv.AppendUint(append(dst, 'M'), number(1), 10)
	dst = strconv.AppendUint(append(dst, "DT"...), number(2)/1000, 10)
	return append(appendFractionText(dst, number(2)%1000*1e6), 'S')
}
