package predicate

import (
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

type operator uint8

const (
	opLiteral operator = iota
	opColumn
	opArithmetic // left, right
	opConcat
	opCall // a function or a sign
	opCast
	opCase // each condition and its result, then the result for other rows
	opAnd  // this and all below are conditions
	opOr
	opNot
	opCompare // left, right
	opIn      // the value, then the list
	opLike    // the value, the pattern, and the escape character if there is one
	opILike
	opIsNull
	opIsTrue
)

// expression is a node of the syntax tree.
type expression struct {
	op      operator
	at      int
	args    []*expression
	literal literal     // opLiteral
	column  *column     // opColumn
	accept  outcomes    // opCompare
	name    string      // opArithmetic, opCall
	typ     schema.Type // opCast
	size    int         // nodes, once counted
}

func (e *expression) isPlain() bool     { return e.op == opColumn || e.op == opLiteral }
func (e *expression) isCondition() bool { return e.op >= opAnd }

// count returns the number of nodes, up to just over [MaxTerms]. BETWEEN and CASE use one node several times, so
// the number can be far more than the length of the text.
func (e *expression) count() int {
	if e.size == 0 {
		e.size = 1
		for _, arg := range e.args {
			e.size = min(e.size+arg.count(), MaxTerms+1)
		}
	}
	return e.size
}

// walk visits the nodes. The caller has checked their count.
func (e *expression) walk(visit func(*expression)) {
	visit(e)
	for _, arg := range e.args {
		arg.walk(visit)
	}
}

var comparisons = map[string]outcomes{
	"=": equal, "==": equal, "<>": less | greater, "!=": less | greater,
	"<": less, "<=": less | equal, ">": greater, ">=": greater | equal,
}

var reserved = []string{"and", "or", "not", "in", "between", "like", "ilike", "is", "case"}

// parser descends by precedence: OR, AND, NOT, a comparison, an operand.
type parser struct {
	lexer
	schema  schema.Schema
	columns map[int]*column    // by place in the schema
	names   map[string]*column // by bare name
	depth   int
}

func newParser(s schema.Schema) *parser {
	return &parser{schema: s, columns: map[int]*column{}, names: map[string]*column{}}
}

// numberColumns gives each column that was read its vector, and lists their places among the columns and the leaves.
func (p *parser) numberColumns() (columns, leaves []int) {
	leaf := 0
	for index, f := range p.schema {
		if c := p.columns[index]; c != nil {
			c.vector = len(columns)
			columns, leaves = append(columns, index), append(leaves, leaf)
		}
		leaf += f.Type.LeafCount()
	}
	return columns, leaves
}

func (p *parser) whole() *expression {
	p.take()
	e := p.or()
	if p.next.kind != endToken {
		p.expected("AND, OR or the end")
	}
	return e
}

func (p *parser) expected(what string) {
	if t := p.next; t.kind == endToken {
		p.fail(t.at, "expected %s", what)
	} else {
		p.fail(t.at, "expected %s, not %s", what, quote(t.text))
	}
}

func (p *parser) need(text string) {
	if !p.accept(text) {
		p.expected(quote(text))
	}
}

func (p *parser) or() *expression  { return p.chain(opOr, "OR", p.and) }
func (p *parser) and() *expression { return p.chain(opAnd, "AND", p.not) }

func (p *parser) chain(op operator, keyword string, term func() *expression) *expression {
	first := term()
	args := []*expression{first}
	for p.accept(keyword) {
		args = append(args, term())
	}
	if len(args) == 1 {
		return first
	}
	return &expression{op: op, at: first.at, args: args}
}

func negatedIf(negated bool, e *expression) *expression {
	if negated {
		return &expression{op: opNot, at: e.at, args: []*expression{e}}
	}
	return e
}

func (p *parser) not() *expression {
	if p.accept("NOT") {
		return negatedIf(true, p.deeper(p.not))
	}
	return p.comparison()
}

func (p *parser) deeper(parse func() *expression) *expression {
	if p.depth == MaxDepth {
		p.failAs(fault.OverLimit, p.next.at, "expressions nest deeper than the limit of %d", MaxDepth)
		return &expression{}
	}
	p.depth++
	defer func() { p.depth-- }()
	return parse()
}

func (p *parser) comparison() *expression {
	left := p.operand()
	node := func(op operator, others ...*expression) *expression {
		return &expression{op: op, at: left.at, args: append([]*expression{left}, others...)}
	}
	compared := func(accept outcomes) *expression {
		e := node(opCompare, p.operand())
		e.accept = accept
		return e
	}
	if accept, ok := comparisons[p.next.text]; ok && p.next.kind == symbolToken {
		p.take()
		return compared(accept)
	}
	if p.accept("IS") {
		return p.is(left)
	}
	negated := p.accept("NOT")
	switch {
	case p.accept("IN"):
		return negatedIf(negated, node(opIn, p.list()...))
	case p.accept("BETWEEN"):
		low := compared(greater | equal)
		p.need("AND")
		return negatedIf(negated, &expression{op: opAnd, at: left.at, args: []*expression{low, compared(less | equal)}})
	case p.accept("LIKE"):
		return negatedIf(negated, node(opLike, p.pattern()...))
	case p.accept("ILIKE"):
		return negatedIf(negated, node(opILike, p.pattern()...))
	case negated:
		p.expected("IN, BETWEEN, LIKE or ILIKE")
	}
	return left
}

func (p *parser) is(left *expression) *expression {
	negated, op := p.accept("NOT"), opIsTrue
	switch {
	case p.accept("NULL"):
		op = opIsNull
	case p.accept("FALSE"):
		left = negatedIf(true, left)
	case !p.accept("TRUE"):
		p.expected("NULL, TRUE or FALSE")
	}
	return negatedIf(negated, &expression{op: op, at: left.at, args: []*expression{left}})
}

func (p *parser) list() []*expression {
	p.need("(")
	items := []*expression{p.operand()}
	for p.accept(",") {
		items = append(items, p.operand())
	}
	p.need(")")
	return items
}

func (p *parser) pattern() []*expression {
	args := []*expression{p.operand()}
	if p.accept("ESCAPE") {
		args = append(args, p.operand())
	}
	return args
}

func (p *parser) primary() *expression {
	if p.accept("(") {
		e := p.deeper(p.or)
		p.need(")")
		return e
	}
	e := &expression{at: p.next.at}
	switch t := p.next; {
	case p.accept("NULL"):
	case p.accept("TRUE"), p.accept("FALSE"):
		e.literal = literal{family: booleans, text: []byte(strings.ToLower(t.text))}
	case p.accept("CASE"):
		e = p.deeper(p.choice)
		e.at = t.at
	case t.kind == numberToken:
		e.literal = p.number(e.at, p.take().text)
	case t.kind == stringToken:
		e.literal = literal{family: untyped, text: []byte(p.take().text)}
	case t.kind == nameToken, t.kind == wordToken && !slices.Contains(reserved, strings.ToLower(t.text)):
		p.take()
		switch {
		case t.kind == wordToken && p.next.kind == stringToken && isLiteralType(t.text):
			e.literal = p.typed(e.at, t.text, p.take().text)
		case t.kind == wordToken && p.accept("("):
			e = p.call(t)
		default:
			e.op, e.column = opColumn, p.column(t)
		}
	default:
		p.expected("a column or a value")
	}
	return e
}

func (p *parser) column(name token) *column {
	if c := p.names[name.text]; c != nil && (name.kind == wordToken || c.Name == name.text) {
		return c
	}
	index := p.find(name)
	if index < 0 {
		return nil
	}
	f := p.schema[index]
	if f.Type.Nested() {
		p.fail(name.at, "column %q is a %s; an expression cannot read lists, maps or structs", f.Name, f.Type.Kind)
	}
	if p.columns[index] == nil {
		p.columns[index] = &column{Field: f, index: index}
	}
	p.names[name.text] = p.columns[index]
	return p.columns[index]
}

// find returns the place of a column in the schema, or fails and returns -1.
func (p *parser) find(name token) int {
	index := p.schema.Index(name.text)
	if index < 0 && name.kind == wordToken {
		index = p.columnInAnyCase(name)
	}
	if index < 0 {
		p.fail(name.at, "there is no column %s (text goes in single quotes); the columns are %s",
			quote(name.text), p.schema.Names())
	}
	return index
}

func (p *parser) columnInAnyCase(name token) int {
	found := -1
	for i, f := range p.schema {
		if !strings.EqualFold(f.Name, name.text) {
			continue
		}
		if found >= 0 {
			p.fail(name.at, "%s could be column %q or %q; spell it exactly", quote(name.text), p.schema[found].Name, f.Name)
		}
		found = i
	}
	return found
}
