package schema

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
)

// ParseKey reads a key such as `service,ts` or `score desc, "user id"`.
func ParseKey(text string) (Key, error) {
	p := listParser{what: "key", rest: text}
	var key Key
	for more := true; more && p.err == nil; more = p.symbol(",") {
		c := KeyColumn{Name: p.name(), Descending: p.words("desc")}
		if !c.Descending {
			p.words("asc")
		}
		if p.words("nulls", "first") {
			return nil, fault.Invalid.Errorf("key column %q: nulls always sort last; leave out NULLS FIRST", c.Name)
		}
		p.words("nulls", "last")
		if slices.ContainsFunc(key, func(o KeyColumn) bool { return o.Name == c.Name }) {
			return nil, fault.Invalid.Errorf("column %q appears twice in the key", c.Name)
		}
		if key = append(key, c); len(key) > MaxKeyColumns {
			return nil, fault.OverLimit.Errorf("the key has more columns than the limit of %d", MaxKeyColumns)
		}
	}
	if p.end("asc, desc or a comma"); p.err != nil {
		return nil, p.err
	}
	return key, nil
}

// ParseColumns reads a column list such as `id int64 not null, price decimal(10,2), tags list<string>`. It takes
// what [Schema.String] prints, and the usual SQL names of types. Field ids are left 0.
func ParseColumns(text string) (Schema, error) {
	p := listParser{what: "column list", rest: text}
	s := Schema(p.fields(1))
	if p.end("a comma or NOT NULL"); p.err != nil {
		return nil, p.err
	}
	if err := s.Validate(); err != nil {
		return nil, fault.Invalid.Wrap(err)
	}
	return s, nil
}

// listParser reads a key or a column list. Its first error sticks, and leaves nothing more to read.
type listParser struct {
	what string
	rest string
	err  error
}

func (p *listParser) fail(class fault.Class, format string, args ...any) {
	if p.err == nil {
		p.err = class.Errorf("%s: %s", p.what, fmt.Sprintf(format, args...))
	}
	p.rest = ""
}

func (p *listParser) expected(what string) {
	at := "the end"
	if p.skipSpace(); p.rest != "" {
		at = QuoteText([]byte(p.rest))
	}
	p.fail(fault.Invalid, "expected %s at %s", what, at)
}

func (p *listParser) skipSpace() { p.rest = strings.TrimLeftFunc(p.rest, unicode.IsSpace) }

func (p *listParser) end(orElse string) {
	if p.skipSpace(); p.rest != "" {
		p.expected(orElse)
	}
}

// symbol takes a symbol if it is next.
func (p *listParser) symbol(s string) (ok bool) {
	p.skipSpace()
	p.rest, ok = strings.CutPrefix(p.rest, s)
	return ok
}

func (p *listParser) need(symbol string) {
	if !p.symbol(symbol) {
		p.expected(`"` + symbol + `"`)
	}
}

// word takes the next bare word, which is empty if a symbol or the end is next.
func (p *listParser) word() string {
	p.skipSpace()
	end := strings.IndexFunc(p.rest, func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune(",()<>[]\"'`", r)
	})
	if end < 0 {
		end = len(p.rest)
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	return word
}

// words takes these words, in any case, if all of them are next.
func (p *listParser) words(words ...string) bool {
	start := p.rest
	for _, w := range words {
		if !strings.EqualFold(p.word(), w) {
			p.rest = start
			return false
		}
	}
	return true
}

func (p *listParser) name() string {
	name := p.word()
	if name == "" {
		if !strings.HasPrefix(p.rest, `"`) && !strings.HasPrefix(p.rest, "`") {
			p.expected("a column name")
			return ""
		}
		var closed bool
		if name, p.rest, closed = CutQuoted(p.rest); !closed {
			p.expected("a closing quote")
		}
	}
	if name == "" || len(name) > MaxNameLength || !utf8.ValidString(name) {
		p.fail(fault.Invalid, "column name %s must be 1 to %d bytes of UTF-8", QuoteText([]byte(name)), MaxNameLength)
	}
	return name
}

// CutQuoted splits off the SQL string or name that text starts with. The first byte is the quote, which stands for
// itself when doubled.
func CutQuoted(text string) (unquoted, rest string, closed bool) {
	quote := text[:1]
	for i := 1; i < len(text); i++ {
		if text[i] != text[0] {
			continue
		}
		if !strings.HasPrefix(text[i+1:], quote) {
			return strings.ReplaceAll(text[1:i], quote+quote, quote), text[i+1:], true
		}
		i++
	}
	return "", "", false
}
