package predicate

import (
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// modelNumber is a fraction and its digits after the point. It is NULL without an amount.
type modelNumber struct {
	amount *big.Rat
	scale  int
	failed bool
}

type modelTerm struct {
	text    string
	integer bool
	of      func(row []string) modelNumber
}

func readModelNumber(text string) modelNumber {
	amount, _ := new(big.Rat).SetString(text)
	_, fraction, _ := strings.Cut(text, ".")
	return modelNumber{amount: amount, scale: len(fraction)}
}

// roundedTo leans on FloatString, which rounds ties away from zero.
func roundedTo(amount *big.Rat, scale int) *big.Rat {
	return readModelNumber(amount.FloatString(scale)).amount
}

func modelArithmetic(op string, a, b modelNumber, integers bool) modelNumber {
	n := modelNumber{scale: max(a.scale, b.scale), failed: a.failed || b.failed}
	if a.amount == nil || b.amount == nil {
		return n
	}
	r := new(big.Rat)
	switch op {
	case "+":
		n.amount = r.Add(a.amount, b.amount)
	case "-":
		n.amount = r.Sub(a.amount, b.amount)
	case "*":
		n.amount, n.scale = r.Mul(a.amount, b.amount), a.scale+b.scale
	default:
		if b.amount.Sign() == 0 {
			return modelNumber{failed: true}
		}
		r.Quo(a.amount, b.amount)
		if n.amount = new(big.Rat).SetInt(new(big.Int).Quo(r.Num(), r.Denom())); op == "%" {
			n.amount.Sub(a.amount, r.Mul(n.amount, b.amount))
		} else if !integers {
			n.scale += 16
			n.amount = roundedTo(r, n.scale)
		}
	}
	return n
}

// exactColumns lists the ends of each column's range first.
var exactColumns = []struct {
	typ    string
	values []string
}{
	{"int8", []string{"-128", "127", "0", "-1", "3", null}},
	{"int64", []string{"-9223372036854775808", "9223372036854775807", "-1", "2", "3037000500", null}},
	{"uint64", []string{"0", "18446744073709551615", "9223372036854775808", "7", null}},
	{"decimal(5,2)", []string{"-999.99", "999.99", "0.00", "-0.25", "1.50", null}},
	{"decimal(24,3)", []string{"-999999999999999999999.999", "999999999999999999999.999", "9223372036854775.808", "-0.005", null}},
}

func drawTerm(t *rapid.T, depth int) modelTerm {
	kind := rapid.IntRange(0, min(1+9*depth, 9)).Draw(t, "term")
	switch kind {
	case 0:
		c := rapid.IntRange(0, len(exactColumns)-1).Draw(t, "column")
		return modelTerm{"abcde"[c : c+1], c < 3, func(row []string) modelNumber { return readModelNumber(row[c]) }}
	case 1:
		text := rapid.SampledFrom([]string{"0", "1", "-1", "2", "10", "0.5", "-1.10", "9223372036854775807", null}).Draw(t, "literal")
		return modelTerm{text, !strings.Contains(text, "."), func([]string) modelNumber { return readModelNumber(text) }}
	}
	a, b := drawTerm(t, depth-1), drawTerm(t, depth-1)
	integer := a.integer && b.integer
	switch kind {
	case 7:
		return modelTerm{"-(" + a.text + ")", a.integer, func(row []string) modelNumber {
			return modelArithmetic("-", readModelNumber("0"), a.of(row), a.integer)
		}}
	case 8:
		return modelTerm{"round(" + a.text + ", 1)", a.integer, func(row []string) modelNumber {
			n := a.of(row)
			if n.amount != nil && !a.integer {
				n.amount, n.scale = roundedTo(n.amount, 1), 1
			}
			return n
		}}
	case 9:
		return modelTerm{"coalesce(" + a.text + ", " + b.text + ")", integer, func(row []string) modelNumber {
			first, n := a.of(row), b.of(row)
			if first.amount != nil {
				return first
			}
			n.failed = n.failed || first.failed
			return n
		}}
	}
	op := "+-*/%"[kind-2 : kind-1]
	return modelTerm{"(" + a.text + " " + op + " " + b.text + ")", integer, func(row []string) modelNumber {
		return modelArithmetic(op, a.of(row), b.of(row), integer)
	}}
}

// modelAssign returns the text of a column's new value, and whether it has one.
func modelAssign(column int, n modelNumber) (string, bool) {
	if n.failed || n.amount == nil {
		return null, !n.failed
	}
	least, greatest := readModelNumber(exactColumns[column].values[0]), readModelNumber(exactColumns[column].values[1])
	return n.amount.FloatString(least.scale), roundedTo(n.amount, least.scale).Cmp(n.amount) == 0 &&
		n.amount.Cmp(least.amount) >= 0 && n.amount.Cmp(greatest.amount) <= 0
}

func TestArithmeticAgreesWithModel(t *testing.T) {
	const count = 6
	rapid.Check(t, func(t *rapid.T) {
		rows, columns, fields := make([][]string, count), make([][]string, len(exactColumns)), []string{}
		for c, column := range exactColumns {
			fields = append(fields, "abcde"[c:c+1]+" "+column.typ)
			columns[c] = rapid.SliceOfN(rapid.SampledFrom(column.values), count, count).Draw(t, "values")
			for r := range rows {
				rows[r] = append(rows[r], columns[c][r])
			}
		}
		b := batchOf(t, strings.Join(fields, ", "), columns...)
		for range 20 {
			terms := []modelTerm{drawTerm(t, 3), drawTerm(t, 1)}
			p, err := Parse(terms[0].text+" <= "+terms[1].text, b.Schema)
			if err != nil {
				t.Fatal(err)
			}
			for r, digit := range matches(p, b) {
				x, y := terms[0].of(rows[r]).amount, terms[1].of(rows[r]).amount
				if want := x != nil && y != nil && x.Cmp(y) <= 0; (digit == '1') != want || want && !p.MayMatch(rangesOf(b, r, r+1)) {
					t.Fatalf("%s gives %c for %v, or prunes it", p, digit, rows[r])
				}
			}

			targets := rapid.Permutation([]int{0, 1, 2, 3, 4}).Draw(t, "targets")[:2]
			text := fmt.Sprintf("%c = %s, %c = %s", 'a'+targets[0], terms[0].text, 'a'+targets[1], terms[1].text)
			selected := rapid.SliceOfN(rapid.Bool(), count, count).Draw(t, "selected")
			want, fails := slices.Clone(rows), make([]bool, count)
			for r, row := range rows {
				changed := slices.Clone(row)
				for i, target := range targets {
					value, ok := modelAssign(target, terms[i].of(row))
					changed[target], fails[r] = value, fails[r] || !ok
				}
				if selected[r] && !fails[r] {
					want[r] = changed
				}
			}
			u, err := ParseUpdate([]string{text}, b.Schema)
			if err != nil {
				if slices.Contains(fails, false) {
					t.Fatalf("%v, though some row would take it", err)
				}
				continue
			}
			out, failure := u.Apply(b, selected)
			for c := range columns {
				for r, got := range textsOf(out, c) {
					if got != want[r][c] {
						t.Fatalf("%s turns column %d of %v into %s, want %s", text, c, rows[r], got, want[r][c])
					}
				}
			}
			remove(selected, invert(fails))
			if first := slices.Index(selected, true); failure == nil && first >= 0 || failure != nil && failure.Row != first {
				t.Fatalf("%s fails with %v, want row %d", text, failure, first)
			}
		}
	})
}

func invert(rows []bool) []bool {
	inverted := slices.Repeat([]bool{true}, len(rows))
	remove(inverted, rows)
	return inverted
}
