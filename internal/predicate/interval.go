package predicate

import (
	"encoding/binary"
	"strconv"
	"strings"
	"time"
)

// farthestSecond bounds arithmetic on instants to five million years from 1970, which a date and an int96 hold.
const farthestSecond = 5_000_000 * 31_556_952

const misplacedShift = "an interval in words can only be added to or taken from a date or timestamp; here, spell it like 'P1DT2H'"

// shift is an interval as a move along the calendar of UTC, where every day has 24 hours.
type shift struct {
	months  int64
	seconds value
}

var shiftUnits = map[string]shift{
	"year": {12, exact(0, 0)}, "month": {1, exact(0, 0)},
	"week": {0, exact(7*secondsInDay, 0)}, "day": {0, exact(secondsInDay, 0)},
	"hour": {0, exact(3600, 0)}, "minute": {0, exact(60, 0)}, "second": {0, exact(1, 0)},
	"millisecond": {0, exact(1, 3)}, "microsecond": {0, exact(1, 6)}, "nanosecond": {0, exact(1, 9)},
}

// parseShift reads whole numbers and their units, such as "1 day -2 hours". It returns nil for any other text.
func parseShift(text string) *shift {
	words := strings.Fields(strings.ToLower(text))
	if len(words) == 0 || len(words)%2 != 0 || len(text) > MaxDigits {
		return nil
	}
	s := &shift{seconds: exact(0, 0)}
	for ; len(words) > 0; words = words[2:] {
		n, err := strconv.ParseInt(words[0], 10, 64)
		unit, ok := shiftUnits[strings.TrimSuffix(words[1], "s")]
		if err != nil || !ok || unit.months != 0 && int64(int32(n)) != n {
			return nil
		}
		s.months, s.seconds = s.months+n*unit.months, add(s.seconds, multiply(exact(n, 0), unit.seconds))
	}
	return s
}

func loadShift(interval []byte) shift {
	part := func(i int) int64 { return int64(binary.LittleEndian.Uint32(interval[4*i:])) }
	return shift{part(0), exact(part(1)*secondsInDay*1000+part(2), 3)}
}

func withinCalendar(instant value) bool {
	second, _ := instant.floored(0)
	return second.wide == nil && -farthestSecond <= second.word && second.word <= farthestSecond
}

// move adds the months first, and stops at the last day of a month that is too short.
func (s shift) move(f *frame, instant value, back bool) value {
	if back {
		s = shift{-s.months, negate(s.seconds)}
	}
	if s.months != 0 {
		if !withinCalendar(instant) || max(s.months, -s.months) > farthestSecond/secondsInDay {
			return f.fail(errOverflow)
		}
		second, _ := instant.floored(0)
		year, month, day := time.Unix(second.word, 0).UTC().Date()
		midnight := func(month time.Month, day int) time.Time { return time.Date(year, month, day, 0, 0, 0, 0, time.UTC) }
		target := month + time.Month(s.months)
		moved := midnight(target, min(day, midnight(target+1, 0).Day()))
		instant = add(instant, exact(moved.Unix()-midnight(month, day).Unix(), 0))
	}
	if instant = add(instant, s.seconds); !withinCalendar(instant) {
		return f.fail(errOverflow)
	}
	return instant
}

// shifted binds an instant plus or minus an interval.
func (b binder) shifted(e *expression, instant, interval term) term {
	instant, back := b.as(instant, instants), e.name == "-"
	if !instant.is(instants) {
		b.fail(e.at, "an interval can only be added to or taken from a date or timestamp, not %s", instant.family)
		return nullTerm
	}
	result := term{family: instants, typ: anyInstant}
	result.typ.UTC = instant.typ.UTC
	if fixed := interval.shift; fixed != nil {
		return unary(result, instant, func(f *frame, v value) value { return fixed.move(f, v, back) })
	}
	return combined(result, instant, interval, func(f *frame, v, by value) value { return loadShift(by.bytes()).move(f, v, back) })
}
