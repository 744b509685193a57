package predicate

import (
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// test passes some rows. It holds no state that changes.
type test interface {
	// filter clears keep for the rows that do not pass, and may skip those already cleared.
	filter(vectors []*schema.Vector, keep []bool)
	// mayMatch is false only if no row within the ranges passes.
	mayMatch(ranges []schema.Range) bool
}

type constant bool

func (c constant) filter(_ []*schema.Vector, keep []bool) {
	if !c {
		clear(keep)
	}
}

func (c constant) mayMatch([]schema.Range) bool { return bool(c) }

// join returns a test for all of some tests, or else for any of them.
func join(tests []test, all bool) test {
	switch {
	case len(tests) == 1:
		return tests[0]
	case all:
		return allOf(tests)
	default:
		return anyOf(tests)
	}
}

type allOf []test

func (tests allOf) filter(vectors []*schema.Vector, keep []bool) {
	for _, t := range tests {
		if !slices.Contains(keep, true) {
			return
		}
		t.filter(vectors, keep)
	}
}

func (tests allOf) mayMatch(ranges []schema.Range) bool {
	return !slices.ContainsFunc(tests, func(t test) bool { return !t.mayMatch(ranges) })
}

type anyOf []test

func (tests anyOf) filter(vectors []*schema.Vector, keep []bool) {
	undecided, passed := slices.Clone(keep), make([]bool, len(keep))
	for _, t := range tests {
		copy(passed, undecided)
		t.filter(vectors, passed)
		remove(undecided, passed)
	}
	remove(keep, undecided)
}

func (tests anyOf) mayMatch(ranges []schema.Range) bool {
	return slices.ContainsFunc(tests, func(t test) bool { return t.mayMatch(ranges) })
}

func remove(from, rows []bool) {
	for i, gone := range rows[:len(from)] {
		from[i] = from[i] && !gone
	}
}

// complement passes the rows that another test does not, which takes in those of which its condition is unknown.
type complement struct {
	of    test
	bound test // passes at least the same rows, and can be judged by ranges
}

func (c complement) filter(vectors []*schema.Vector, keep []bool) {
	passed := slices.Clone(keep)
	c.of.filter(vectors, passed)
	remove(keep, passed)
}

func (c complement) mayMatch(ranges []schema.Range) bool { return c.bound.mayMatch(ranges) }

// nullTest passes the rows in which a column is null, or those in which it is not.
type nullTest struct {
	column *column
	null   bool
}

func (t nullTest) filter(vectors []*schema.Vector, keep []bool) {
	v := vectors[t.column.vector]
	for i := range keep {
		keep[i] = keep[i] && v.IsNull(i) == t.null
	}
}

func (t nullTest) mayMatch(ranges []schema.Range) bool {
	if t.null {
		return !t.column.rangeIn(ranges).NoNulls
	}
	return !t.column.rangeIn(ranges).AllNull
}
