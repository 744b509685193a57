package predicate

import (
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/schema"
)

// operand reads what a comparison compares. From loose to tight: ||, + and -, * / and %, a sign.
func (p *parser) operand() *expression { return p.chain(opConcat, "||", p.sum) }
func (p *parser) sum() *expression     { return p.arithmetic(p.product, "+", "-") }
func (p *parser) product() *expression { return p.arithmetic(p.signed, "*", "/", "%") }

func (p *parser) arithmetic(operand func() *expression, symbols ...string) *expression {
	e := operand()
	for p.next.kind == symbolToken && slices.Contains(symbols, p.next.text) {
		symbol := p.take().text
		e = &expression{op: opArithmetic, at: e.at, name: symbol, args: []*expression{e, operand()}}
	}
	return e
}

func (p *parser) signed() *expression {
	switch sign := p.next; {
	case !p.accept("-") && !p.accept("+"):
		return p.primary()
	case p.next.kind == numberToken:
		return &expression{at: sign.at, literal: p.number(sign.at, sign.text+p.take().text)}
	default:
		return &expression{op: opCall, at: sign.at, name: sign.text, args: []*expression{p.deeper(p.signed)}}
	}
}

// call reads what follows the opening parenthesis of a function.
func (p *parser) call(name token) *expression {
	e := &expression{op: opCall, at: name.at, name: strings.ToLower(name.text)}
	most, known := functions[e.name]
	if !known && e.name != "cast" {
		p.fail(e.at, "there is no function %s; there are abs, coalesce, lower, round, upper and CAST", quote(name.text))
	}
	e.args = append(e.args, p.deeper(p.or))
	if e.name == "cast" {
		p.need("AS")
		e.op, e.typ = opCast, p.typeName()
	}
	for len(e.args) < most && p.accept(",") {
		e.args = append(e.args, p.deeper(p.or))
	}
	p.need(")")
	return e
}

// typeName reads up to the parenthesis that closes a CAST.
func (p *parser) typeName() schema.Type {
	start := p.next.at
	for open := 0; p.next.kind != endToken && (open > 0 || p.next.text != ")"); p.take() {
		switch p.next.text {
		case "(":
			open++
		case ")":
			open--
		}
	}
	name := p.text[start:p.next.at]
	s, err := schema.ParseColumns("value " + name)
	if err != nil || len(s) != 1 || s[0].Type.Nested() || !s[0].Nullable {
		p.fail(start, "CAST needs a flat type such as int64, decimal(10,2) or string, not %s", quote(name))
		return schema.Type{}
	}
	return s[0].Type
}

// choice reads what follows CASE.
func (p *parser) choice() *expression {
	e := &expression{op: opCase}
	var subject *expression
	if !p.accept("WHEN") {
		subject = p.or()
		p.need("WHEN")
	}
	for more := true; more; more = p.accept("WHEN") {
		when := p.or()
		if subject != nil {
			when = &expression{op: opCompare, at: when.at, accept: equal, args: []*expression{subject, when}}
		}
		p.need("THEN")
		e.args = append(e.args, when, p.or())
	}
	otherwise := &expression{at: p.next.at}
	if p.accept("ELSE") {
		otherwise = p.or()
	}
	p.need("END")
	e.args = append(e.args, otherwise)
	return e
}
