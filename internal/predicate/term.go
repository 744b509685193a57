package predicate

import (
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// term is an expression whose types are checked. It is evaluated a row at a time, so no result can depend on the
// rest of a batch.
type term struct {
	family family
	// typ tells integers, decimals and each float apart, and how an instant prints. It does not bound the values.
	typ      schema.Type
	eval     func(f *frame) value
	constant bool   // it reads nothing of a row
	shift    *shift // of an interval such as '1 day', which has no value
	at       int
}

// The types of terms that are not columns.
var (
	anyInteger = schema.Type{Kind: schema.Int64}
	anyDecimal = schema.Type{Kind: schema.Decimal}
	anyFloat   = schema.Type{Kind: schema.Float64}
	anyInstant = schema.Type{Kind: schema.Int96}
	anyText    = schema.Type{Kind: schema.String}
	anyBool    = schema.Type{Kind: schema.Bool}

	nullTerm = term{typ: anyInteger}.fixed(value{})
)

// is reports whether the term can stand where a family is needed.
func (t term) is(f family) bool { return t.family == f || t.family == nulls }

func (t term) fixed(v value) term {
	t.constant, t.eval = true, func(*frame) value { return v }
	return t
}

// value evaluates a constant.
func (t term) value() (value, error) {
	var f frame
	v := t.eval(&f)
	return v, f.cause
}

// frame is the state of one evaluation.
type frame struct {
	vectors []*schema.Vector
	passed  [][]bool // for each of the conditions inside the terms, the rows that pass
	row     int
	cause   error    // of the row's first failure
	text    []byte   // what the row's terms have built
	parts   [][]byte // a stack of texts to join
}

// conditions are the tests inside some terms. Tests work on whole vectors, so these run before the terms do.
type conditions []test

func (tests conditions) frame(vectors []*schema.Vector, rows []bool) *frame {
	f := &frame{vectors: vectors, passed: make([][]bool, len(tests))}
	for i, t := range tests {
		f.passed[i] = slices.Clone(rows)
		t.filter(vectors, f.passed[i])
	}
	return f
}

func (f *frame) start(row int) { f.row, f.cause, f.text = row, nil, f.text[:0] }

// fail gives NULL, which is all that a predicate sees of a failure. An update also looks at the cause.
func (f *frame) fail(cause error) value {
	if f.cause == nil {
		f.cause = cause
	}
	return value{}
}

// built returns the text from start on as a value.
func (f *frame) built(start int) value {
	if len(f.text) > MaxTextLength {
		f.text = f.text[:start]
		return f.fail(errTooLong)
	}
	return ofBytes(f.text[start:])
}

func unary(result, arg term, apply func(f *frame, v value) value) term {
	result.constant, result.eval = arg.constant, func(f *frame) value {
		v := arg.eval(f)
		if v.kind == nullValue {
			return v
		}
		return apply(f, v)
	}
	return result
}

func combined(result, left, right term, apply operation) term {
	result.constant, result.eval = left.constant && right.constant, func(f *frame) value {
		a, b := left.eval(f), right.eval(f)
		if a.kind == nullValue || b.kind == nullValue {
			return value{}
		}
		return apply(f, a, b)
	}
	return result
}

// spend counts work towards [MaxTerms], and reports whether binding goes on.
func (b binder) spend(at, terms int) bool {
	if b.terms += terms; b.terms > MaxTerms {
		b.failAs(fault.OverLimit, at, "the expressions have more terms than the limit of %d", MaxTerms)
	}
	return b.err == nil
}

// term binds an expression that stands where a value should.
func (b binder) term(e *expression) term {
	t := b.operand(e)
	if t.shift != nil {
		b.fail(e.at, misplacedShift)
		return nullTerm
	}
	return t
}

// operand is like term, but also takes an interval that has no value.
func (b binder) operand(e *expression) term {
	if !b.spend(e.at, 1) {
		return nullTerm
	}
	var t term
	switch e.op {
	case opLiteral:
		t = b.literalTerm(e.at, e.literal)
	case opColumn:
		t = columnTerm(e.column)
	case opArithmetic:
		t = b.arithmetic(e)
	case opConcat:
		t = b.concat(e)
	case opCall:
		t = b.call(e)
	case opCast:
		t = b.cast(e)
	case opCase:
		t = b.choice(e)
	default:
		t = b.truth(e)
	}
	if b.err != nil {
		return nullTerm
	}
	if t.at = e.at; t.constant && e.op != opLiteral {
		// Long text is not kept, or a short expression could pin a lot of memory.
		if v, err := t.value(); err == nil && len(v.bytes()) <= MaxPatternLength {
			return t.fixed(v)
		}
	}
	return t
}

func columnTerm(c *column) term {
	if c.Type.Kind == schema.Null {
		return nullTerm
	}
	l := newLayout(c.Type)
	return term{family: l.family, typ: c.Type, eval: func(f *frame) value {
		v := f.vectors[c.vector]
		if v.IsNull(f.row) {
			return value{}
		}
		return l.load(v.Value(f.row))
	}}
}

func (b binder) arithmetic(e *expression) term {
	left, right := b.operand(e.args[0]), b.operand(e.args[1])
	switch {
	case right.family == intervals && (e.name == "+" || e.name == "-"):
		return b.shifted(e, left, right)
	case left.family == intervals && e.name == "+":
		return b.shifted(e, right, left)
	case left.family == instants && right.family == nulls && (e.name == "+" || e.name == "-"):
		return left.fixed(value{})
	}
	for _, t := range []term{left, right} {
		if t.family == instants {
			b.fail(e.at, "a date or timestamp takes only + or - and an interval, such as INTERVAL '1 day'")
		} else if !t.is(numbers) && t.family != untyped {
			b.fail(t.at, "%s needs numbers, not %s", e.name, t.family.noun())
		}
	}
	switch left, right = b.as(left, numbers), b.as(right, numbers); {
	case b.err != nil:
		return nullTerm
	case isFloat(left.typ) || isFloat(right.typ):
		return combined(term{family: numbers, typ: anyFloat}, left, right, floatOperation(e.name))
	case isInteger(left.typ) && isInteger(right.typ):
		return combined(term{family: numbers, typ: anyInteger}, left, right, exactOperation(e.name, true))
	default:
		return combined(term{family: numbers, typ: anyDecimal}, left, right, exactOperation(e.name, false))
	}
}
