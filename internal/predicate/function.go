package predicate

import (
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/schema"
)

// functions holds the most arguments of each function.
var functions = map[string]int{
	"abs": 1, "coalesce": MaxTerms, "lower": 1, "round": 2, "upper": 1,
}

// call binds a function, or a sign before a number.
func (b binder) call(e *expression) term {
	switch e.name {
	case "coalesce":
		return b.coalesce(e)
	case "lower":
		return b.recased(e, unicode.ToLower)
	case "upper":
		return b.recased(e, unicode.ToUpper)
	}
	arg := b.need(e.args[0], numbers, e.name)
	switch e.name {
	case "-":
		return unary(arg, arg, func(_ *frame, v value) value { return negate(v) })
	case "abs":
		return unary(arg, arg, func(_ *frame, v value) value { return absolute(v) })
	case "round":
		return b.round(arg, e.args[1:])
	default:
		return arg
	}
}

func (b binder) round(arg term, rest []*expression) term {
	var digits int32
	if len(rest) > 0 {
		var v value
		if t := b.term(rest[0]); t.constant && isInteger(t.typ) {
			v, _ = t.value()
		}
		if v.kind != exactValue || v.wide != nil || v.word < 0 || v.word > schema.MaxPrecision {
			b.fail(rest[0].at, "round needs a constant number of digits from 0 to %d", schema.MaxPrecision)
		}
		digits = int32(v.word)
	}
	result := term{family: numbers, typ: anyDecimal}
	if isFloat(arg.typ) {
		result.typ = anyFloat
	} else if isInteger(arg.typ) {
		return arg
	}
	return unary(result, arg, func(_ *frame, v value) value {
		switch {
		case v.kind == exactValue:
			v, _ = v.rounded(digits)
		case isFinite(v.float()):
			v, _ = decimalOf(v.float(), arg.typ.Kind).rounded(digits)
			v = floating(v.float())
		}
		return v
	})
}

// recased maps each character, and leaves bytes that are not UTF-8 as they are.
func (b binder) recased(e *expression, to func(rune) rune) term {
	arg := b.need(e.args[0], octets, e.name)
	return unary(term{family: octets, typ: anyText}, arg, func(f *frame, v value) value {
		start := len(f.text)
		for text := v.bytes(); len(text) > 0; {
			r, size := utf8.DecodeRune(text)
			if r == utf8.RuneError {
				f.text = append(f.text, text[:size]...)
			} else {
				f.text = utf8.AppendRune(f.text, to(r))
			}
			text = text[size:]
		}
		return f.built(start)
	})
}

func allConstant(terms []term) bool {
	return !slices.ContainsFunc(terms, func(t term) bool { return !t.constant })
}

func (b binder) concat(e *expression) term {
	args := make([]term, len(e.args))
	for i, arg := range e.args {
		args[i] = b.need(arg, octets, "||")
	}
	return term{family: octets, typ: anyText, constant: allConstant(args), eval: func(f *frame) value {
		base, size, known := len(f.parts), 0, true
		for i := range args {
			v := args[i].eval(f)
			f.parts, size, known = append(f.parts, v.bytes()), size+len(v.bytes()), known && v.kind != nullValue
		}
		parts, start := f.parts[base:], len(f.text)
		if f.parts = f.parts[:base]; !known {
			return value{}
		}
		if start+size > MaxTextLength {
			return f.fail(errTooLong)
		}
		for _, part := range parts {
			f.text = append(f.text, part...)
		}
		return f.built(start)
	}}
}

// alternatives binds expressions of which one gives the result, and returns them with their common type.
func (b binder) alternatives(args []*expression) (terms []term, common term) {
	for _, arg := range args {
		terms = append(terms, b.term(arg))
	}
	common = b.unify(terms)
	for i, t := range terms {
		if isFloat(common.typ) && !isFloat(t.typ) {
			terms[i] = converted(t, common.typ)
		}
	}
	return terms, common
}

func (b binder) coalesce(e *expression) term {
	args, result := b.alternatives(e.args)
	result.constant, result.eval = allConstant(args), func(f *frame) (v value) {
		for i := 0; i < len(args) && v.kind == nullValue; i++ {
			v = args[i].eval(f)
		}
		return v
	}
	return result
}

// condition binds a test inside a term, and returns its place in [frame.passed].
func (b binder) condition(e *expression, want bool) int {
	if !b.spend(e.at, e.count()) {
		return 0
	}
	t := b.bind(e, want)
	*b.inner = append(*b.inner, t)
	return len(*b.inner) - 1
}

// choice binds CASE.
func (b binder) choice(e *expression) term {
	var whens []int
	var thens []*expression
	for i := 0; i+1 < len(e.args) && b.err == nil; i += 2 {
		whens, thens = append(whens, b.condition(e.args[i], true)), append(thens, e.args[i+1])
	}
	results, result := b.alternatives(append(thens, e.args[len(e.args)-1]))
	result.constant, result.eval = false, func(f *frame) value {
		for i, when := range whens {
			if f.passed[when][f.row] {
				return results[i].eval(f)
			}
		}
		return results[len(whens)].eval(f)
	}
	return result
}

// truth binds a condition that stands where a value should.
func (b binder) truth(e *expression) term {
	yes, no := b.condition(e, true), b.condition(e, false)
	return term{family: booleans, typ: anyBool, eval: func(f *frame) value {
		switch {
		case f.passed[yes][f.row]:
			return trueValue
		case f.passed[no][f.row]:
			return falseValue
		default:
			return value{}
		}
	}}
}

func (b binder) cast(e *expression) term {
	to := e.typ
	switch arg := b.as(b.term(e.args[0]), familyOf(to)); {
	case arg.is(familyOf(to)):
		return converted(arg, to)
	case arg.family == octets && to.Kind != schema.Null:
		return parsed(arg, to)
	case to.Kind == schema.String:
		return printed(arg)
	default:
		b.fail(e.at, "%s cannot be cast to %s", arg.family.noun(), to)
		return nullTerm
	}
}

// through makes a term of a type from a function that lays out its values.
func through(arg term, l *layout, write func(dst []byte, v value) ([]byte, error)) term {
	return unary(term{family: l.family, typ: l.typ}, arg, func(f *frame, v value) value {
		start := len(f.text)
		text, err := write(f.text, v)
		if err != nil {
			return f.fail(err)
		}
		f.text = text
		if v = f.built(start); v.kind == nullValue {
			return v
		}
		return l.load(v.bytes())
	})
}

func converted(arg term, to schema.Type) term {
	l := newLayout(to)
	return through(arg, l, func(dst []byte, v value) ([]byte, error) { return l.appendValue(dst, v, arg.typ.Kind, true) })
}

func parsed(arg term, to schema.Type) term {
	return through(arg, newLayout(to), func(dst []byte, v value) ([]byte, error) { return to.AppendValue(dst, v.bytes()) })
}

func printed(arg term) term { return through(arg, newLayout(anyText), printer(arg)) }

// printer returns a function that writes a term's values as a scan shows them.
func printer(t term) func(dst []byte, v value) ([]byte, error) {
	if t.family == numbers {
		return func(dst []byte, v value) ([]byte, error) {
			if v.kind == floatValue {
				return appendFloatText(dst, v.float(), t.typ.Kind), nil
			}
			return v.appendExact(dst), nil
		}
	}
	l := newLayout(t.typ)
	return func(dst []byte, v value) ([]byte, error) {
		stored, err := l.appendValue(nil, v, t.typ.Kind, true)
		if err != nil {
			return dst, err
		}
		if dst = t.typ.AppendText(dst, stored); t.typ.Kind == schema.Int96 && t.typ.UTC {
			dst = append(dst, 'Z')
		}
		return dst, nil
	}
}
