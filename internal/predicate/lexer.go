package predicate

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// source is the text of a predicate or of assignments, and the first error found in it.
type source struct {
	subject string // what an error calls the text
	text    string
	terms   int // bound so far
	err     error
}

func (s *source) failAs(class fault.Class, at int, format string, args ...any) {
	if s.err != nil {
		return
	}
	where := "at the end"
	if at < len(s.text) {
		where = fmt.Sprintf("at character %d", utf8.RuneCountInString(s.text[:at])+1)
	}
	s.err = class.Errorf("%s, %s: %s", s.subject, where, fmt.Sprintf(format, args...))
}

func (s *source) fail(at int, format string, args ...any) {
	s.failAs(fault.Invalid, at, format, args...)
}

func quote(text string) string { return schema.QuoteText([]byte(text)) }

type tokenKind uint8

const (
	endToken    tokenKind = iota
	wordToken             // a keyword or bare name
	nameToken             // a quoted name
	stringToken           // in single quotes
	numberToken           // without a sign
	symbolToken
)

type token struct {
	kind tokenKind
	text string // without quotes
	at   int
}

// lexer holds the next token. After an error there is none but the end.
type lexer struct {
	*source
	next   token
	offset int // of what follows next
}

// take returns the next token and moves on.
func (l *lexer) take() token {
	taken := l.next
	rest := strings.TrimLeftFunc(l.text[l.offset:], unicode.IsSpace)
	l.next = token{at: len(l.text) - len(rest)}
	if rest != "" && l.err == nil {
		l.offset = len(l.text) - len(l.scan(rest))
	}
	return taken
}

// accept takes the next token if it is this keyword or symbol.
func (l *lexer) accept(text string) bool {
	ok := (l.next.kind == wordToken || l.next.kind == symbolToken) && strings.EqualFold(l.next.text, text)
	if ok {
		l.take()
	}
	return ok
}

// scan sets next from the start of text, and returns the rest.
func (l *lexer) scan(text string) (rest string) {
	first, size := utf8.DecodeRuneInString(text)
	switch {
	case first == '\'' || first == '"' || first == '`':
		var closed bool
		if l.next.text, rest, closed = schema.CutQuoted(text); !closed {
			l.fail(l.next.at, "this quote is never closed")
		}
		if l.next.kind = nameToken; first == '\'' {
			l.next.kind = stringToken
		}
		return rest
	case isDigit(text[0]) || first == '.' && len(text) > 1 && isDigit(text[1]):
		l.next.kind, size = numberToken, numberLength(text)
	case first == '_' || unicode.IsLetter(first):
		l.next.kind, size = wordToken, len(text)-len(strings.TrimLeftFunc(text, inWord))
	case strings.HasPrefix(text, "--"):
		l.fail(l.next.at, "comments are not allowed; for two minus signs, put a space between them")
	default:
		l.next.kind = symbolToken
		if _, ok := comparisons[text[:min(2, len(text))]]; ok || strings.HasPrefix(text, "||") {
			size = min(2, len(text))
		}
	}
	l.next.text = text[:size]
	return text[size:]
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func inWord(r rune) bool {
	return r == '_' || r == '$' || unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r)
}

// numberLength takes in any letters after the digits, so that 10s is one bad number and not two tokens.
func numberLength(text string) int {
	for i, r := range text {
		exponentSign := (r == '+' || r == '-') && text[i-1]|0x20 == 'e'
		if r != '.' && !exponentSign && !inWord(r) {
			return i
		}
	}
	return len(text)
}
