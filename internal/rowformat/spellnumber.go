package rowformat

import "bytes"

var groupSeparators = []string{" ", "\u00a0", "\u202f", "\u2009", "'", "’"}

// appendPlainNumber respells a number that has this decimal mark, and perhaps its digits in groups of three, with a
// point and no groups.
func appendPlainNumber(dst, text []byte, mark Mark) (_ []byte, ok bool) {
	decimal, group := byte('.'), ","
	if mark == Comma {
		decimal, group = ',', "."
	}
	for _, sign := range [...]string{"-", "−", "+"} {
		if text, ok = bytes.CutPrefix(text, []byte(sign)); ok {
			if sign != "+" {
				dst = append(dst, '-')
			}
			break
		}
	}
	digits, text := cutDigits(text)
	dst = append(dst, digits...)
	if len(digits) >= 1 && len(digits) <= 3 && digits[0] != '0' && len(text) > 3 {
		for _, separator := range groupSeparators {
			if bytes.HasPrefix(text, []byte(separator)) {
				group = separator
			}
		}
		for bytes.HasPrefix(text, []byte(group)) {
			if digits, text = cutDigits(text[len(group):]); len(digits) != 3 {
				return dst, false
			}
			dst = append(dst, digits...)
		}
	}
	if len(text) > 0 && text[0] == decimal {
		if digits, text = cutDigits(text[1:]); len(digits) > 0 {
			dst = append(append(dst, '.'), digits...)
		}
	}
	if len(digits) == 0 || len(text) == 0 {
		return dst, len(digits) > 0
	}
	exponent := text[1:]
	if len(exponent) > 0 && (exponent[0] == '-' || exponent[0] == '+') {
		exponent = exponent[1:]
	}
	return append(dst, text...), text[0]|0x20 == 'e' && len(exponent) > 0 && len(trimDigits(exponent)) == 0
}

func cutDigits(text []byte) (digits, rest []byte) {
	rest = trimDigits(text)
	return text[:len(text)-len(rest)], rest
}

// readings is what a text would mean under each of two conventions: point and comma, or day first and month first.
type readings struct {
	text [2][]byte
	ok   [2]bool
}

func (r *readings) differ() bool { return r.ok[0] && r.ok[1] && !bytes.Equal(r.text[0], r.text[1]) }

// convention is one of the two ways to read a text, counted from 1, or unsettled.
type convention uint8

const (
	unsettled convention = iota
	firstWay
	secondWay
	bothWays // the values contradict each other
)

// shows returns the convention that the text cannot do without.
func (r *readings) shows() convention {
	switch {
	case r.ok[0] == r.ok[1]:
		return unsettled
	case r.ok[0]:
		return firstWay
	default:
		return secondWay
	}
}

var (
	marks      = [2]Mark{Point, Comma}
	dateOrders = [2]DateOrder{DayFirst, MonthFirst}
)

func conventionOf[T comparable](given T, ways [2]T) convention {
	switch given {
	case ways[0]:
		return firstWay
	case ways[1]:
		return secondWay
	default:
		return unsettled
	}
}

func (r *readings) ofNumber(text []byte) {
	for i, mark := range marks {
		r.text[i], r.ok[i] = appendPlainNumber(r.text[i][:0], text, mark)
	}
}

func equalsAny(text []byte, words ...string) bool {
	for _, word := range words {
		if len(text) == len(word) && bytes.EqualFold(text, []byte(word)) {
			return true
		}
	}
	return false
}

func isNullWord(text []byte) bool {
	return len(text) == 0 || equalsAny(text, "null") || string(text) == `\N`
}
