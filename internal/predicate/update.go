package predicate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Update gives new values to some columns of one schema. It is safe for concurrent use.
type Update struct {
	assignments []*assignment // by column
	inner       conditions
	columns     []int
	leaves      []int // of columns
}

// assignment is one COL = EXPR.
type assignment struct {
	target schema.Field
	index  int // in the schema
	leaf   int // the target's first
	term   term
	layout *layout // nil for a nested column
	text   string  // of the expression
	reads  []*column
}

// ParseUpdate reads assignments such as `n = n + 1`, one or several with commas between them in each text.
//
// A value is never rounded to fit its column, unless that is a float.
func ParseUpdate(assignments []string, s schema.Schema) (*Update, error) {
	size := 0
	for _, text := range assignments {
		size += len(text)
	}
	if size > MaxLength {
		return nil, fault.OverLimit.Errorf("the assignments have %d bytes, more than the limit of %d", size, MaxLength)
	}
	if len(assignments) == 0 {
		return nil, fault.Invalid.Errorf("an update needs at least one assignment, such as n = n + 1")
	}
	u, p := &Update{}, newParser(s)
	src := &source{}
	for _, text := range assignments {
		src.subject, src.text = "assignment "+quote(text), text
		p.lexer = lexer{source: src}
		p.take()
		for more := true; more; more = p.accept(",") {
			u.parseAssignment(p)
		}
		if p.next.kind != endToken {
			p.expected("a comma or the end")
		}
		if src.err != nil {
			return nil, src.err
		}
	}
	slices.SortFunc(u.assignments, func(a, b *assignment) int { return a.index - b.index })
	u.columns, u.leaves = p.numberColumns()
	return u, nil
}

func (u *Update) parseAssignment(p *parser) {
	if p.next.kind != wordToken && p.next.kind != nameToken {
		p.expected("a column to set")
	}
	name := p.take()
	index := p.find(name)
	p.need("=")
	start := p.next.at
	e := p.or()
	if p.err != nil {
		return
	}
	a := &assignment{target: p.schema[index], index: index, leaf: p.schema.FirstLeaf(index)}
	a.text = strings.TrimSpace(p.text[start:p.next.at])
	if slices.ContainsFunc(u.assignments, func(other *assignment) bool { return other.index == index }) {
		p.fail(name.at, "column %q is set twice", a.target.Name)
	}
	if a.bind(binder{p.source, &u.inner}, e); p.err != nil {
		return
	}
	e.walk(func(e *expression) {
		if e.op == opColumn && !slices.Contains(a.reads, e.column) {
			a.reads = append(a.reads, e.column)
		}
	})
	u.assignments = append(u.assignments, a)
}

func (a *assignment) bind(b binder, e *expression) {
	name, typ := a.target.Name, a.target.Type
	if a.term = b.term(e); typ.Nested() || typ.Kind == schema.Null {
		if a.term.family != nulls {
			b.fail(e.at, "column %q is a %s, and can only be set to NULL", name, typ.Kind)
		}
	} else {
		a.layout = newLayout(typ)
		if a.term = b.as(a.term, a.layout.family); !a.term.is(a.layout.family) {
			b.fail(e.at, "column %q is %s and cannot be set to %s; use CAST, or single quotes around a value",
				name, typ.WithArticle(), a.term.family.noun())
		}
	}
	if b.err != nil || !a.term.constant && a.term.family != nulls {
		return
	}
	var v value
	var err error
	if a.term.constant {
		v, err = a.term.value()
	}
	if len(v.bytes()) > MaxGrowth {
		b.failAs(fault.OverLimit, e.at, "the value for column %q is longer than the limit of %d bytes", name, MaxGrowth)
	}
	if err == nil {
		_, err = a.appendValue(nil, v)
	}
	if err != nil {
		b.fail(e.at, "%s: %v", a.refusal(), err)
	}
}

func (a *assignment) refusal() string {
	return fmt.Sprintf("column %q (%s) cannot be set to %s", a.target.Name, a.target.Type, quote(a.text))
}

// appendValue lays out a value for the target. It appends nothing for NULL.
func (a *assignment) appendValue(dst []byte, v value) ([]byte, error) {
	switch {
	case v.kind != nullValue:
		return a.layout.appendValue(dst, v, a.term.typ.Kind, false)
	case a.target.Nullable:
		return dst, nil
	default:
		return dst, errNull
	}
}

// Targets lists the places in the schema of the columns that the update writes, in ascending order.
func (u *Update) Targets() []int {
	targets := make([]int, len(u.assignments))
	for i, a := range u.assignments {
		targets[i] = a.index
	}
	return targets
}

// Columns lists the places in the schema of the columns that the update reads, in ascending order. All are flat.
func (u *Update) Columns() []int { return slices.Clone(u.columns) }
