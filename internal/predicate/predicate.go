// Package predicate parses SQL conditions and assignments on the columns of a schema, applies them to vectors, and
// tells from statistics which rows need not be read.
//
// Text is parsed to a tree of expressions, which is then bound to a tree of tests. Binding moves each NOT down to the
// comparisons, so that a test only has to tell true from "false or unknown". Tests of columns and literals run over
// whole vectors. Anything computed is bound to terms, which run a row at a time.
//
// Every replica evaluates a mutation's text again, for as long as it is in the log. So evaluation never stops on an
// error, and gives the same bytes on every processor; and a change to what any text means changes a stored format.
package predicate

import (
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Limits on a predicate, or on all the assignments of an update.
const (
	MaxLength        = 256 << 10 // bytes of text
	MaxDepth         = 100       // parentheses, calls, CASEs, signs and NOTs inside each other
	MaxPatternLength = 4096      // bytes of a LIKE pattern
	MaxDigits        = 1000      // bytes of a number or time, and the size of an exponent; digits of a computed number
	MaxTerms         = 10_000    // operators and operands that are computed, counted each time that they are used
	MaxTextLength    = 64 << 20  // bytes of text that one comparison or assignment builds for a row
	MaxGrowth        = 64 << 10  // bytes by which an assigned value is longer than the columns that it is made from
)

// Predicate is a condition on the rows of one schema. It is safe for concurrent use.
type Predicate struct {
	text    string
	columns []int
	leaves  []int // of columns
	root    test
}

// Parse reads a SQL condition such as `status >= 500 AND service IN ('a','b')`.
//
// Comparisons are exact, except that a number is first rounded to the type of a float column that it is compared
// with, so that every value equals the text it prints as. NaN is above every number and equal to itself. A time
// without an offset is read as UTC. A string compared with a bytes column stands for its own bytes; X'00ff' spells
// any others. LIKE has no escape character unless ESCAPE gives one. What cannot be computed for a row, such as a
// division by zero, is NULL.
func Parse(text string, s schema.Schema) (*Predicate, error) {
	if len(text) > MaxLength {
		return nil, fault.OverLimit.Errorf("the predicate has %d bytes, more than the limit of %d", len(text), MaxLength)
	}
	src, p := &source{subject: "predicate", text: text}, newParser(s)
	p.source = src
	tree := p.whole()
	if src.err != nil {
		return nil, src.err
	}
	root := binder{source: src}.bind(tree, true)
	if src.err != nil {
		return nil, src.err
	}
	columns, leaves := p.numberColumns()
	return &Predicate{text: text, columns: columns, leaves: leaves, root: root}, nil
}

// String returns the text that was parsed.
func (p *Predicate) String() string { return p.text }

// Columns lists the places in the schema of the columns that the predicate reads, in ascending order. All are flat.
func (p *Predicate) Columns() []int { return slices.Clone(p.columns) }

// MayMatch is false only if no row within the ranges can match. There is a range for each column of the schema; of
// any that are missing at the end, nothing is assumed.
func (p *Predicate) MayMatch(ranges []schema.Range) bool { return p.root.mayMatch(ranges) }

// Match sets keep[:rows] to whether the predicate is true of each row. There is a vector for each of
// [Predicate.Columns].
func (p *Predicate) Match(vectors []*schema.Vector, rows int, keep []bool) {
	keep = keep[:rows]
	for i := range keep {
		keep[i] = true
	}
	p.root.filter(vectors, keep)
}

// MatchBatch is [Predicate.Match] on a batch of the whole schema.
func (p *Predicate) MatchBatch(b *schema.Batch, keep []bool) {
	p.Match(vectorsAt(b, p.leaves), b.Rows, keep)
}

func vectorsAt(b *schema.Batch, leaves []int) []*schema.Vector {
	vectors := make([]*schema.Vector, len(leaves))
	for i, leaf := range leaves {
		vectors[i] = &b.Vectors[leaf]
	}
	return vectors
}

// column is a flat column that a predicate reads.
type column struct {
	schema.Field
	index  int // in the schema
	vector int // in the vectors given to Match
}

// rangeIn returns what is known of the column.
func (c *column) rangeIn(ranges []schema.Range) schema.Range {
	var r schema.Range
	if c.index < len(ranges) {
		r = ranges[c.index]
	}
	if !c.Type.Orderable() {
		r.HasMin, r.HasMax = false, false
	}
	r.NoNulls = r.NoNulls || !c.Nullable
	return r
}

// present returns the column's vector, after clearing keep for the rows in which it is null.
func (c *column) present(vectors []*schema.Vector, keep []bool) *schema.Vector {
	v := vectors[c.vector]
	if v.MaxDef > 0 {
		for i, def := range v.Def[:len(keep)] {
			if def < v.MaxDef {
				keep[i] = false
			}
		}
	}
	return v
}
