package rowformat

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// MaxJSONDepth is the most arrays and objects that can lie inside each other in a json value.
const MaxJSONDepth = 512

// jsonScanner reads the JSON of one row. Having all of it at hand, it can skip plain text eight bytes at a time
// and unescape straight into a vector, which a streaming tokenizer cannot.
type jsonScanner struct {
	line    []byte
	at      int
	scratch []byte
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }
func isDigit(c byte) bool { return c-'0' <= 9 }

// peek returns the first byte of the next token, or 0 at the end.
func (s *jsonScanner) peek() byte {
	for ; s.at < len(s.line); s.at++ {
		if c := s.line[s.at]; c > ' ' || !isSpace(c) {
			return c
		}
	}
	return 0
}

func (s *jsonScanner) expected(what string) error {
	if s.at >= len(s.line) {
		return fault.Invalid.Errorf("broken JSON: the line ends before %s", what)
	}
	return fault.Invalid.Errorf("broken JSON at byte %d: expected %s at %s", s.column(s.at), what, schema.QuoteText(s.line[s.at:]))
}

// column counts from the start of the object, or of the line within it.
func (s *jsonScanner) column(at int) int { return at - bytes.LastIndexByte(s.line[:at], '\n') }

// acceptNull takes a string that the options say is null.
func (s *jsonScanner) acceptNull(o *Options) bool {
	start := s.at
	if text, err := s.text(); err == nil && o.isNull(text) {
		return true
	}
	s.at = start
	return false
}

func (s *jsonScanner) endRow() error {
	if s.peek(); s.at < len(s.line) {
		return s.expected("the end of the line")
	}
	return nil
}

// more moves to the next item of an array or object, or past its end. The first call takes the opening bracket.
func (s *jsonScanner) more(first bool, closing byte) (bool, error) {
	if first {
		s.at++
	}
	switch c := s.peek(); {
	case c == closing:
		s.at++
		return false, nil
	case first:
		return true, nil
	case c == ',':
		s.at++
		return true, nil
	default:
		return false, s.expected("a comma or " + string(rune(closing)))
	}
}

// accept takes some text if it is next.
func (s *jsonScanner) accept(text string) bool {
	ok := len(s.line)-s.at >= len(text) && string(s.line[s.at:s.at+len(text)]) == text
	if ok {
		s.at += len(text)
	}
	return ok
}

// name reads a member's name and its colon. The result lasts until the next name or text.
func (s *jsonScanner) name() ([]byte, error) {
	if s.peek() != '"' {
		return nil, s.expected("a name in double quotes")
	}
	name, err := s.text()
	if s.peek(); err == nil && !s.accept(":") {
		err = s.expected("a colon")
	}
	return name, err
}

// plainLength counts the leading bytes that are ASCII and stand for themselves in a JSON string.
func plainLength(text []byte) int {
	const ones, highBits = 0x0101010101010101, 0x8080808080808080
	rest := text
	for ; len(rest) >= 8; rest = rest[8:] {
		// A byte borrows if it is a control character, or is zero after the XOR. That may flag later bytes too,
		// but never an earlier one.
		w := binary.LittleEndian.Uint64(rest)
		if flags := (w | (w - ones*' ') | ((w ^ ones*'"') - ones) | ((w ^ ones*'\\') - ones)) & highBits; flags != 0 {
			return len(text) - len(rest) + bits.TrailingZeros64(flags)/8
		}
	}
	for len(rest) > 0 && rest[0] >= ' ' && rest[0] < utf8.RuneSelf && rest[0] != '"' && rest[0] != '\\' {
		rest = rest[1:]
	}
	return len(text) - len(rest)
}

// text reads a string. The result lasts until the next name or text.
func (s *jsonScanner) text() (_ []byte, err error) {
	start := s.at + 1
	if end := start + plainLength(s.line[start:]); end < len(s.line) && s.line[end] == '"' {
		s.at = end + 1
		return s.line[start:end], nil
	}
	s.scratch, err = s.appendText(s.scratch[:0])
	return s.scratch, err
}

// appendText reads a string onto dst.
func (s *jsonScanner) appendText(dst []byte) (_ []byte, err error) {
	s.at++
	for start := s.at; ; {
		if s.at += plainLength(s.line[s.at:]); s.at == len(s.line) {
			return dst, s.expected("a closing quote")
		}
		switch c := s.line[s.at]; {
		case c == '"':
			s.at++
			return append(dst, s.line[start:s.at-1]...), nil
		case c == '\\':
			if dst, err = s.appendEscape(append(dst, s.line[start:s.at]...)); err != nil {
				return dst, err
			}
			start = s.at
		case c < ' ':
			return dst, s.expected("an escape for the control character")
		default:
			from := s.at
			for s.at < len(s.line) && s.line[s.at] >= utf8.RuneSelf {
				s.at++
			}
			if !utf8.Valid(s.line[from:s.at]) {
				return dst, fault.Invalid.Errorf("the text at byte %d is not valid UTF-8: %s; %s",
					s.column(from), schema.QuoteText(s.line[from:s.at]), encodingAdvice)
			}
		}
	}
}

func (s *jsonScanner) appendEscape(dst []byte) ([]byte, error) {
	if s.at+1 < len(s.line) {
		if i := strings.IndexByte(`"\/nrtbf`, s.line[s.at+1]); i >= 0 {
			s.at += 2
			return append(dst, "\"\\/\n\r\t\b\f"[i]), nil
		}
	}
	r, ok := s.codeUnit()
	if !ok {
		return dst, s.expected("a valid escape")
	}
	if utf16.IsSurrogate(r) {
		low, _ := s.codeUnit()
		half := r
		if r = utf16.DecodeRune(half, low); r == utf8.RuneError {
			return dst, fault.Invalid.Errorf(`\u%04x is half of a character, which UTF-8 cannot hold`, half)
		}
	}
	return utf8.AppendRune(dst, r), nil
}

// codeUnit reads an escape such as \u00e9.
func (s *jsonScanner) codeUnit() (rune, bool) {
	rest := s.line[s.at:]
	if len(rest) < 6 || string(rest[:2]) != `\u` {
		return 0, false
	}
	var unit [2]byte
	if _, err := hex.Decode(unit[:], rest[2:6]); err != nil {
		return 0, false
	}
	s.at += 6
	return rune(binary.BigEndian.Uint16(unit[:])), true
}

func (s *jsonScanner) digits() bool {
	start, end := s.at, s.at
	for end < len(s.line) && isDigit(s.line[end]) {
		end++
	}
	s.at = end
	return end > start
}

// number reads a number, and tells whether it has neither fraction nor exponent.
func (s *jsonScanner) number() (text []byte, whole bool, _ error) {
	start := s.at
	s.accept("-")
	ok := s.accept("0") || s.digits()
	end := s.at
	if ok && s.accept(".") {
		ok = s.digits()
	}
	if ok && (s.accept("e") || s.accept("E")) {
		_ = s.accept("+") || s.accept("-")
		ok = s.digits()
	}
	if !ok {
		s.at = start
		return nil, false, s.expected("a value")
	}
	return s.line[start:s.at], s.at == end, nil
}

// raw checks any value and returns its JSON.
func (s *jsonScanner) raw() ([]byte, error) {
	s.peek()
	start := s.at
	err := s.skip(0)
	return s.line[start:s.at], err
}

func (s *jsonScanner) skip(depth int) (err error) {
	switch c := s.peek(); {
	case c == '"':
		_, err = s.text()
	case c == '[' || c == '{':
		err = s.skipItems(c, depth+1)
	case !s.accept("null") && !s.accept("true") && !s.accept("false"):
		_, _, err = s.number()
	}
	return err
}

func (s *jsonScanner) skipItems(opening byte, depth int) error {
	if depth > MaxJSONDepth {
		return fault.OverLimit.Errorf("JSON nests deeper than the limit of %d", MaxJSONDepth)
	}
	closing := byte(']')
	if opening == '{' {
		closing = '}'
	}
	for first := true; ; first = false {
		more, err := s.more(first, closing)
		if more && opening == '{' {
			_, err = s.name()
		}
		if !more || err != nil {
			return err
		}
		if err := s.skip(depth); err != nil {
			return err
		}
	}
}
