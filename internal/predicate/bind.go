package predicate

import (
	"bytes"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// binder checks the types of expressions and turns them into tests.
type binder struct {
	*source
	inner *conditions // of the terms being bound
}

// never is the test of a condition that is unknown: it is neither true nor false.
const never = constant(false)

// bind returns a test that passes the rows of which e is true, or if want is false, those of which it is false.
func (b binder) bind(e *expression, want bool) test {
	switch e.op {
	case opNot:
		return b.bind(e.args[0], !want)
	case opAnd, opOr:
		tests := make([]test, len(e.args))
		for i, arg := range e.args {
			tests[i] = b.bind(arg, want)
		}
		return join(tests, (e.op == opAnd) == want)
	case opCompare:
		return b.compare(e.args[0], e.args[1], e.accept.when(want))
	case opIn:
		return b.in(e.args[0], e.args[1:], want)
	case opLike, opILike:
		return b.like(e, want)
	case opIsNull:
		return b.isNull(e.args[0], want)
	case opIsTrue:
		if want {
			return b.bind(e.args[0], true)
		}
		return b.notTrue(e.args[0])
	case opColumn, opLiteral:
		return b.bare(e, want)
	default:
		return b.termIsTrue(e, want)
	}
}

// notTrue binds IS NOT TRUE. It rules rows out only where the condition can be neither false nor unknown.
func (b binder) notTrue(e *expression) test {
	c := complement{of: b.bind(e, true), bound: constant(true)}
	if tests, ok := unknownOnlyIf(e, nil); ok {
		c.bound = anyOf(append(tests, b.bind(e, false)))
	}
	return c
}

// unknownOnlyIf adds a test for null in each column of a condition, and reports whether nothing else can leave the
// condition unknown.
func unknownOnlyIf(e *expression, tests []test) (_ []test, ok bool) {
	switch e.op {
	case opColumn:
		return append(tests, nullTest{column: e.column, null: true}), e.column.Type.Kind != schema.Null
	case opLiteral:
		return tests, e.literal.family != nulls
	case opNot, opAnd, opOr, opCompare, opIn, opIsNull:
		for _, arg := range e.args {
			if tests, ok = unknownOnlyIf(arg, tests); !ok {
				break
			}
		}
	}
	return tests, ok
}

// bare binds a column or literal that stands where a condition should.
func (b binder) bare(e *expression, want bool) test {
	switch {
	case e.op == opColumn && e.column.Type.Kind != schema.Bool:
		b.fail(e.at, "column %q is %s, not a condition; compare it with something",
			e.column.Name, e.column.Type.WithArticle())
	case e.op == opColumn:
		return &valueTest{column: e.column, value: []byte{0}, accept: greater.when(want)}
	case e.literal.family == booleans:
		return constant((string(e.literal.text) == "true") == want)
	case e.literal.family != nulls:
		b.fail(e.at, "%s is not a condition; compare it with a column", e.literal.family)
	}
	return never
}

func (b binder) isNull(e *expression, want bool) test {
	switch {
	case !e.isPlain():
		return b.termIsNull(e, want)
	case e.op == opLiteral:
		return constant((e.literal.family == nulls) == want)
	case e.column.Type.Kind == schema.Null:
		return constant(want)
	default:
		return nullTest{column: e.column, null: want}
	}
}

func (b binder) compare(left, right *expression, accept outcomes) test {
	if left.op == opColumn {
		right = b.folded(right)
	} else if right.op == opColumn {
		left = b.folded(left)
	}
	switch {
	case b.err != nil:
		return never
	case !left.isPlain() || !right.isPlain():
		return b.compareTerms(left, right, accept)
	case left.op == opLiteral && right.op == opLiteral:
		return b.compareLiterals(left, right, accept)
	case left.op == opLiteral:
		return b.compare(right, left, accept.mirrored())
	}
	c := left.column
	if c.Type.Kind == schema.Interval && accept != equal && accept != less|greater {
		b.fail(left.at, "column %q is an interval, which has no order; use = or <>", c.Name)
	}
	if right.op == opColumn {
		return b.compareColumns(left, right.column, accept)
	}
	p, ok := b.place(right, c)
	if !ok {
		return never
	}
	// If the literal is just above the value, a row at the value is less than it, and the other way round.
	if accept&p.side.mirrored() != 0 {
		accept |= equal
	} else {
		accept &^= equal
	}
	return &valueTest{column: c, value: p.value, accept: accept}
}

func (b binder) compareColumns(e *expression, right *column, accept outcomes) test {
	left := e.column
	switch l, r := familyOf(left.Type), familyOf(right.Type); {
	case l == nulls || r == nulls:
		return never
	case l != r:
		b.fail(e.at, "column %q is %s and cannot be compared with %q, which is %s",
			left.Name, left.Type.WithArticle(), right.Name, right.Type.WithArticle())
		return never
	}
	return &columnsTest{left: left, right: right, accept: accept, compare: comparer(left.Type, right.Type)}
}

// compareLiterals serves the likes of 1 = 1, which programs that build predicates start from.
func (b binder) compareLiterals(left, right *expression, accept outcomes) test {
	switch l, r := left.literal, right.literal; {
	case l.family == nulls || r.family == nulls:
	case l.family == r.family && l.amount != nil:
		return constant(accept.has(l.amount.Cmp(r.amount)))
	case l.family == r.family && (l.family == untyped || l.family == octets || l.family == booleans):
		return constant(accept.has(bytes.Compare(l.text, r.text)))
	default:
		b.fail(left.at, "%s cannot be compared with %s here; make one side a column", l.family, r.family)
	}
	return never
}

func (b binder) in(left *expression, items []*expression, want bool) test {
	var tests []test
	var values [][]byte
	var literals []*expression
	for _, item := range items {
		if left.op == opColumn {
			item = b.folded(item)
		}
		if !left.isPlain() && item.op == opLiteral {
			literals = append(literals, item)
		} else if left.op != opColumn || item.op != opLiteral {
			tests = append(tests, b.compare(left, item, equal.when(want)))
		} else if p, ok := b.place(item, left.column); !ok {
			tests = append(tests, never)
		} else if p.side == equal {
			values = append(values, p.value)
		}
	}
	if left.op == opColumn {
		tests = append(tests, newSetTest(left.column, values, want))
	} else if len(literals) > 0 {
		tests = append(tests, b.termIn(left, literals, want))
	}
	return join(tests, !want)
}

func (b binder) like(e *expression, want bool) test {
	c := e.args[0].column
	if c != nil && familyOf(c.Type) != octets && familyOf(c.Type) != nulls {
		b.fail(e.at, "LIKE needs a column of text on its left")
		return never
	}
	escape := noEscape
	if len(e.args) > 2 {
		text, ok := b.likeText(b.folded(e.args[2]))
		if !ok {
			return never
		}
		if utf8.RuneCount(text) != 1 {
			b.fail(e.args[2].at, "ESCAPE needs exactly one character")
		}
		escape, _ = utf8.DecodeRune(text)
	}
	given := b.folded(e.args[1])
	if given.op != opLiteral && !given.isCondition() {
		return b.termLike(e, nil, escape, want)
	}
	text, ok := b.likeText(given)
	if !ok {
		return never
	}
	if len(text) > MaxPatternLength {
		b.failAs(fault.OverLimit, given.at, "the pattern is longer than the limit of %d bytes", MaxPatternLength)
		return never
	}
	p, ok := parsePattern(string(text), escape, e.op == opILike)
	if !ok {
		b.fail(given.at, "the pattern ends with its escape character")
	}
	if c == nil {
		return b.termLike(e, p, escape, want)
	}
	return &likeTest{column: c, pattern: p, fold: e.op == opILike, want: want}
}

// likeText returns the text of a pattern or an escape character. It is not ok if the match is unknown.
func (b binder) likeText(e *expression) (_ []byte, ok bool) {
	l := e.literal
	if e.op == opLiteral && l.family == nulls {
		return nil, false
	}
	if l.family != untyped && l.family != octets || !utf8.Valid(l.text) {
		b.fail(e.at, "LIKE needs UTF-8 text in single quotes here")
	}
	return l.text, b.err == nil
}
