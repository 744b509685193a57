package predicate

import (
	"slices"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/schema"
)

// computedTest passes rows by the values of terms. Statistics tell nothing about those.
type computedTest struct {
	inner  conditions
	passes func(f *frame) bool
}

func (t *computedTest) filter(vectors []*schema.Vector, keep []bool) {
	f := t.inner.frame(vectors, keep)
	for row := range keep {
		if keep[row] {
			f.start(row)
			keep[row] = t.passes(f)
		}
	}
}

func (*computedTest) mayMatch([]schema.Range) bool { return true }

// computed starts a test, and returns the binder for its terms.
func (b binder) computed() (*computedTest, binder) {
	t := &computedTest{}
	return t, binder{b.source, &t.inner}
}

// folded turns an expression that reads no row into a literal if it can, so that a test of a column against it is
// fast and prunes.
func (b binder) folded(e *expression) *expression {
	if e.isPlain() || e.count() > MaxTerms {
		return e
	}
	foldable := true
	e.walk(func(e *expression) { foldable = foldable && e.op != opColumn && e.op != opCase && !e.isCondition() })
	if !foldable {
		return e
	}
	t := b.term(e)
	l := literal{family: t.family}
	switch v, _ := t.value(); {
	case v.kind == nullValue:
		l = literal{}
	case v.kind == exactValue && (t.family != instants || withinCalendar(v)):
		l.text, l.amount = v.appendExact(nil), v.amount()
	case t.family == octets && len(v.bytes()) <= MaxPatternLength:
		l.text = v.bytes()
	default:
		return e
	}
	return &expression{at: e.at, literal: l}
}

// comparands binds expressions that are compared. An exact constant is rounded to the type of a float beside it.
func (b binder) comparands(args ...*expression) []term {
	terms := make([]term, len(args))
	for i, arg := range args {
		terms[i] = b.term(arg)
	}
	common := b.unify(terms)
	for i, t := range terms {
		if isFloat(common.typ) && t.constant && !isFloat(t.typ) {
			if v, err := converted(t, common.typ).value(); err == nil {
				terms[i] = t.fixed(v)
			}
		}
	}
	return terms
}

func (b binder) compareTerms(left, right *expression, accept outcomes) test {
	t, b := b.computed()
	terms := b.comparands(left, right)
	if terms[0].family == intervals && accept != equal && accept != less|greater {
		b.fail(left.at, "an interval has no order; use = or <>")
	}
	t.passes = func(f *frame) bool {
		x, y := terms[0].eval(f), terms[1].eval(f)
		return x.kind != nullValue && y.kind != nullValue && accept.has(compareValues(x, y))
	}
	return t
}

// termIn binds IN with a term on its left and literals in its list.
func (b binder) termIn(left *expression, items []*expression, want bool) test {
	t, b := b.computed()
	subject := b.term(left)
	var sorted []value
	var floats *layout
	if isFloat(subject.typ) {
		floats = newLayout(subject.typ)
	}
	hasNull := false
	for _, item := range items {
		member := b.as(b.literalTerm(item.at, item.literal), subject.family)
		if !member.is(subject.family) && subject.family != nulls || member.shift != nil {
			b.fail(item.at, "expected %s, not %s; use CAST", subject.family.noun(), quote(string(item.literal.text)))
		}
		v, _ := member.value()
		if b.err != nil || subject.family == nulls {
			return never
		}
		if v.kind == exactValue && floats != nil {
			if stored, err := floats.appendFloat(nil, v); err == nil {
				v = floats.load(stored)
			}
		}
		if hasNull = hasNull || v.kind == nullValue; v.kind != nullValue {
			sorted = append(sorted, v)
		}
	}
	if hasNull && !want {
		return never
	}
	slices.SortFunc(sorted, compareValues)
	t.passes = func(f *frame) bool {
		v := subject.eval(f)
		if v.kind == nullValue {
			return false
		}
		_, found := slices.BinarySearchFunc(sorted, v, compareValues)
		return found == want
	}
	return t
}

func (b binder) termIsNull(e *expression, want bool) test {
	t, b := b.computed()
	subject := b.term(e)
	t.passes = func(f *frame) bool { return (subject.eval(f).kind == nullValue) == want }
	return t
}

// termIsTrue binds a function or CASE that stands where a condition should.
func (b binder) termIsTrue(e *expression, want bool) test {
	t, b := b.computed()
	subject := b.term(e)
	if !subject.is(booleans) {
		b.fail(e.at, "%s is not a condition; compare it with something", subject.family.noun())
	}
	t.passes = func(f *frame) bool {
		v := subject.eval(f)
		return v.kind != nullValue && (v.bytes()[0] != 0) == want
	}
	return t
}

// termLike binds LIKE on a term. Without a fixed pattern it reads one for each row, and a bad one is unknown.
func (b binder) termLike(e *expression, fixed pattern, escape rune, want bool) test {
	t, b := b.computed()
	subject, text, fold := b.need(e.args[0], octets, "LIKE"), nullTerm, e.op == opILike
	if fixed == nil {
		text = b.need(e.args[1], octets, "LIKE")
	}
	t.passes = func(f *frame) bool {
		v, p, ok := subject.eval(f), fixed, fixed != nil
		if given := text.eval(f); given.kind != nullValue && len(given.bytes()) <= MaxPatternLength && utf8.Valid(given.bytes()) {
			p, ok = parsePattern(string(given.bytes()), escape, fold)
		}
		if !ok || v.kind == nullValue {
			return false
		}
		if start := len(f.text); fold {
			f.text = appendFolded(f.text, v.bytes())
			v = ofBytes(f.text[start:])
		}
		return p.match(v.bytes()) == want
	}
	return t
}
