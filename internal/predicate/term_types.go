package predicate

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/schema"
)

var familyTypes = map[family]schema.Type{
	untyped: anyText, octets: {Kind: schema.Bytes}, booleans: anyBool, instants: anyInstant,
	times: {Kind: schema.Time, Unit: schema.Nanos}, uuids: {Kind: schema.UUID}, intervals: {Kind: schema.Interval},
}

func (b binder) literalTerm(at int, l literal) term {
	t := term{family: l.family, typ: familyTypes[l.family], shift: l.shift, at: at}
	switch {
	case l.family == nulls:
		return nullTerm
	case l.family == numbers:
		return numberTerm(t, l)
	case l.amount != nil:
		if l.date {
			t.typ = schema.Type{Kind: schema.Date}
		}
		return t.fixed(exactAmount(l.amount, 0))
	case l.family == untyped || l.family == octets || l.shift != nil:
		return t.fixed(ofBytes(l.text))
	}
	stored, err := t.typ.AppendValue(nil, l.text)
	if err != nil {
		b.fail(at, "%v", err)
		return nullTerm
	}
	return t.fixed(ofBytes(stored))
}

// numberTerm keeps as many digits after the point as were written.
func numberTerm(t term, l literal) term {
	if l.amount == nil {
		f, _ := strconv.ParseFloat(string(l.text), 64)
		t.typ = anyFloat
		return t.fixed(floating(f))
	}
	digits, exponent, scientific := strings.Cut(strings.ToLower(string(l.text)), "e")
	_, fraction, pointed := strings.Cut(digits, ".")
	power, _ := strconv.Atoi(exponent)
	if t.typ = anyInteger; scientific || pointed {
		t.typ = anyDecimal
	}
	return t.fixed(exactAmount(l.amount, len(fraction)-power))
}

// as reads a literal in quotes as a value of a family. It leaves other terms as they are.
func (b binder) as(t term, f family) term {
	if t.family != untyped || f == nulls {
		return t
	}
	if f == octets {
		t.family = octets
		return t
	}
	v, _ := t.value()
	return b.literalTerm(t.at, b.read(t.at, v.bytes(), f))
}

// need binds an argument that must be of a family.
func (b binder) need(e *expression, f family, user string) term {
	t := b.as(b.term(e), f)
	if !t.is(f) {
		b.fail(e.at, "%s needs %s, not %s; use CAST", user, f.noun(), t.family.noun())
		return nullTerm
	}
	return t
}

// noun names a family in a message about terms, where bytes are most often text.
func (f family) noun() string {
	if f == octets {
		return "text"
	}
	return string(f)
}

// unify brings terms to one family, and returns a term with no eval that has their common type.
func (b binder) unify(terms []term) term {
	var common term
	for _, t := range terms {
		if t.family != untyped {
			common.family = cmp.Or(common.family, t.family)
		}
	}
	for i, t := range terms {
		t = b.as(t, cmp.Or(common.family, octets))
		common.family, terms[i] = cmp.Or(common.family, t.family), t
		if !t.is(common.family) {
			b.fail(t.at, "expected %s, not %s; use CAST", common.family.noun(), t.family.noun())
		} else if t.family != nulls {
			common.typ = commonType(common.typ, t)
		}
	}
	if common.family == nulls || b.err != nil {
		return nullTerm
	}
	// A narrow float stays narrow only beside constants, which can be rounded to it.
	if isFloat(common.typ) && slices.ContainsFunc(terms, func(t term) bool { return !t.constant && !isFloat(t.typ) }) {
		common.typ = anyFloat
	}
	return common
}

func commonType(known schema.Type, t term) schema.Type {
	switch {
	case known.Kind == "" || known.Equal(t.typ):
		return t.typ
	case isFloat(known) && isFloat(t.typ):
		return anyFloat
	case isFloat(known):
		return known
	case isFloat(t.typ):
		return t.typ
	case isInteger(known) && isInteger(t.typ):
		return anyInteger
	case t.family == numbers:
		return anyDecimal
	case isText(known) && isText(t.typ):
		return anyText
	}
	common := familyTypes[t.family]
	common.UTC = known.UTC || t.typ.UTC
	return common
}
