package predicate

import (
	"bytes"
	"unicode"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/schema"
)

const noEscape rune = -1

// pattern is a LIKE pattern, split at each %. Taking the first match of each stretch is always right, so matching
// never backtracks across one.
type pattern []stretch

// stretch is a part of a pattern without %. An underscore lies between each two of its texts.
type stretch struct {
	texts      [][]byte
	characters int
}

func parsePattern(text string, escape rune, fold bool) (_ pattern, ok bool) {
	p, escaped := pattern{{texts: make([][]byte, 1)}}, false
	for _, r := range text {
		s := &p[len(p)-1]
		switch {
		case !escaped && r == escape:
			escaped = true
		case !escaped && r == '%':
			p = append(p, stretch{texts: make([][]byte, 1)})
		case !escaped && r == '_':
			s.texts = append(s.texts, nil)
			s.characters++
		default:
			if fold {
				r = foldRune(r)
			}
			s.texts[len(s.texts)-1] = utf8.AppendRune(s.texts[len(s.texts)-1], r)
			s.characters++
			escaped = false
		}
	}
	return p, !escaped
}

func foldRune(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }

func appendFolded(dst, text []byte) []byte {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		switch {
		case 'A' <= r && r <= 'Z':
			dst = append(dst, text[0]|0x20)
		case size == 1:
			dst = append(dst, text[0])
		default:
			dst = utf8.AppendRune(dst, foldRune(r))
		}
		text = text[size:]
	}
	return dst
}

// cutPrefix matches the stretch at the start of text.
func (s stretch) cutPrefix(text []byte) (rest []byte, ok bool) {
	for i, want := range s.texts {
		if i > 0 {
			_, size := utf8.DecodeRune(text)
			if size == 0 {
				return nil, false
			}
			text = text[size:]
		}
		if text, ok = bytes.CutPrefix(text, want); !ok {
			return nil, false
		}
	}
	return text, true
}

// cutFirst returns what follows the first match of the stretch.
func (s stretch) cutFirst(text []byte) (rest []byte, ok bool) {
	for {
		start := bytes.Index(text, s.texts[0])
		if start < 0 {
			return nil, false
		}
		if rest, ok = s.cutPrefix(text[start:]); ok || start == len(text) {
			return rest, ok
		}
		_, size := utf8.DecodeRune(text[start:])
		text = text[start+size:]
	}
}

func (s stretch) isSuffix(text []byte) bool {
	if len(s.texts) == 1 {
		return bytes.HasSuffix(text, s.texts[0])
	}
	start := len(text)
	for range s.characters {
		_, size := utf8.DecodeLastRune(text[:start])
		start -= size
	}
	rest, ok := s.cutPrefix(text[start:])
	return ok && len(rest) == 0
}

func (p pattern) match(text []byte) bool {
	text, ok := p[0].cutPrefix(text)
	if len(p) == 1 {
		return ok && len(text) == 0
	}
	for i := 1; ok && i < len(p)-1; i++ {
		text, ok = p[i].cutFirst(text)
	}
	return ok && p[len(p)-1].isSuffix(text)
}

// likeTest passes the rows in which a column matches a pattern, or those in which it does not.
type likeTest struct {
	column  *column
	pattern pattern
	fold    bool // ignore case; the pattern is already folded
	want    bool
}

func (t *likeTest) filter(vectors []*schema.Vector, keep []bool) {
	v := t.column.present(vectors, keep)
	var folded []byte
	for i := range keep {
		if !keep[i] {
			continue
		}
		text := v.Value(i)
		if t.fold {
			folded = appendFolded(folded[:0], text)
			text = folded
		}
		keep[i] = t.pattern.match(text) == t.want
	}
}

func (t *likeTest) mayMatch(ranges []schema.Range) bool {
	r := t.column.rangeIn(ranges)
	if r.AllNull || t.fold || !t.want {
		return !r.AllNull
	}
	prefix := t.pattern[0].texts[0]
	return (!r.HasMax || bytes.Compare(r.Max, prefix) >= 0) &&
		(!r.HasMin || bytes.Compare(r.Min[:min(len(r.Min), len(prefix))], prefix) <= 0)
}
