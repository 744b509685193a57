package predicate

import (
	"cmp"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// truth is SQL's logic as numbers: AND is the least, OR the greatest and NOT the negative.
type truth int

const no, unknown, yes truth = -1, 0, 1

func truthOf(b bool) truth {
	if b {
		return yes
	}
	return no
}

// The model's columns are numbers, but for the last. Its floats are exact in binary.
const modelColumns = "a int8, b int64, c uint64, d decimal(5,2), e decimal(40,3), f float32, g float64, s string"

var modelValues = [][]string{
	{null, "-128", "-1", "0", "1", "2"},
	{null, "-9223372036854775808", "0", "1", "9007199254740993", "9223372036854775807"},
	{null, "0", "2", "9223372036854775808", "18446744073709551615"},
	{null, "-1", "-0.25", "0", "1.5", "1.51"},
	{null, "-1e30", "-0.25", "1.5", "1.501", "9223372036854775808"},
	{null, "-Infinity", "-0", "0", "1.5", "NaN"},
	{null, "-0.25", "2", "9007199254740992", "9223372036854775808", "Infinity", "NaN"},
	{null, "", "a", "ab", "aba", "b", "Ab", "é", "aéb", "%"},
}

var modelLiterals = []string{null, "-1e30", "-1", "-0.25", "-0.125", "0", "1", "1.5", "1.5078125", "2",
	"9007199254740992", "9223372036854775808", "18446744073709551616", "'Infinity'", "'-Infinity'", "'NaN'"}

func compareModelNumbers(a, b string) int {
	rank := map[string]int{"-Infinity": -1, "Infinity": 1, "NaN": 2}
	if rank[a] != 0 || rank[b] != 0 {
		return cmp.Compare(rank[a], rank[b])
	}
	x, _ := new(big.Rat).SetString(a)
	y, _ := new(big.Rat).SetString(b)
	return x.Cmp(y)
}

type modelValue struct {
	text string
	of   func(row []string) string
}

type modelCondition struct {
	text string
	of   func(row []string) truth
}

func drawColumn(t *rapid.T) modelValue {
	c := rapid.IntRange(0, 6).Draw(t, "column")
	return modelValue{"abcdefg"[c : c+1], func(row []string) string { return row[c] }}
}

func drawValue(t *rapid.T) modelValue {
	if rapid.IntRange(0, 3).Draw(t, "kind") == 3 {
		return drawColumn(t)
	}
	text := rapid.SampledFrom(modelLiterals).Draw(t, "literal")
	return modelValue{text, func([]string) string { return strings.Trim(text, "'") }}
}

func compared(a modelValue, op string, b modelValue) modelCondition {
	return modelCondition{a.text + op + b.text, func(row []string) truth {
		if a.of(row) == null || b.of(row) == null {
			return unknown
		}
		return truthOf(strings.ContainsRune(op, rune("<=>"[compareModelNumbers(a.of(row), b.of(row))+1])))
	}}
}

func drawLike(t *rapid.T) modelCondition {
	pattern := rapid.StringMatching(`[abé%_]{0,4}`).Draw(t, "pattern")
	op, flags := "LIKE", ""
	if rapid.Bool().Draw(t, "fold") {
		op, flags = "ILIKE", "(?i)"
	}
	re := regexp.MustCompile(flags + "^" + strings.NewReplacer("%", ".*", "_", ".").Replace(pattern) + "$")
	return modelCondition{fmt.Sprintf("s %s '%s'", op, pattern), func(row []string) truth {
		if row[7] == null {
			return unknown
		}
		return truthOf(re.MatchString(row[7]))
	}}
}

func drawCondition(t *rapid.T, depth int) modelCondition {
	switch kind := rapid.IntRange(0, min(4+4*depth, 8)).Draw(t, "condition"); kind {
	case 0, 1:
		a, b := drawColumn(t), drawValue(t)
		if kind == 1 {
			a, b = b, a
		}
		return compared(a, rapid.SampledFrom([]string{"=", "<>", "<", "<=", ">", ">="}).Draw(t, "op"), b)
	case 2:
		c, a, b := drawColumn(t), drawValue(t), drawValue(t)
		return modelCondition{fmt.Sprintf("%s IN (%s, %s)", c.text, a.text, b.text), func(row []string) truth {
			return max(compared(c, "=", a).of(row), compared(c, "=", b).of(row))
		}}
	case 3:
		return drawLike(t)
	case 4:
		c := drawColumn(t)
		return modelCondition{c.text + " IS NULL", func(row []string) truth { return truthOf(c.of(row) == null) }}
	case 5:
		a := drawCondition(t, depth-1)
		return modelCondition{"(" + a.text + ") IS FALSE", func(row []string) truth { return truthOf(a.of(row) == no) }}
	case 6:
		a, b := drawCondition(t, depth-1), drawCondition(t, depth-1)
		return modelCondition{"(" + a.text + " AND " + b.text + ")", func(row []string) truth { return min(a.of(row), b.of(row)) }}
	case 7:
		a, b := drawCondition(t, depth-1), drawCondition(t, depth-1)
		return modelCondition{"(" + a.text + " OR " + b.text + ")", func(row []string) truth { return max(a.of(row), b.of(row)) }}
	default:
		a := drawCondition(t, depth-1)
		return modelCondition{"NOT " + a.text, func(row []string) truth { return -a.of(row) }}
	}
}

// TestAgreesWithModel checks Match against a plain evaluator, and that MayMatch never prunes a row that matches.
func TestAgreesWithModel(t *testing.T) {
	const count = 6
	rapid.Check(t, func(t *rapid.T) {
		rows, columns := make([][]string, count), make([][]string, len(modelValues))
		for c, values := range modelValues {
			columns[c] = rapid.SliceOfN(rapid.SampledFrom(values), count, count).Draw(t, "values")
			for r := range rows {
				rows[r] = append(rows[r], columns[c][r])
			}
		}
		b := batchOf(t, modelColumns, columns...)
		for range 20 {
			condition, want := drawCondition(t, 3), yes
			if rapid.Bool().Draw(t, "negated") {
				condition.text, want = "NOT "+condition.text, no
			} else if inner := condition; rapid.Bool().Draw(t, "complement") {
				condition = modelCondition{"(" + inner.text + ") IS NOT TRUE", func(row []string) truth { return truthOf(inner.of(row) != yes) }}
			}
			p, err := Parse(condition.text, b.Schema)
			if err != nil {
				t.Fatalf("%s: %v", condition.text, err)
			}
			got := matches(p, b)
			for r, row := range rows {
				if (got[r] == '1') != (condition.of(row) == want) {
					t.Fatalf("%s gives %c for %v", condition.text, got[r], row)
				}
				ranges := rangesOf(b, rapid.IntRange(0, r).Draw(t, "from"), r+1)
				forgotten := &ranges[rapid.IntRange(0, len(ranges)-1).Draw(t, "forgotten")]
				forgotten.HasMin, forgotten.HasMax = forgotten.HasMin && r%2 == 0, forgotten.HasMax && r%3 == 0
				if got[r] == '1' && (!p.MayMatch(ranges) || !p.MayMatch(nil)) {
					t.Fatalf("%s prunes %v", condition.text, row)
				}
			}
		}
	})
}
