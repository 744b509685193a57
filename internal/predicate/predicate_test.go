package predicate

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

const null = "NULL"

// batchOf builds a batch from the text of each column's values.
func batchOf(t interface{ Fatal(...any) }, columns string, values ...[]string) *schema.Batch {
	s, err := schema.ParseColumns(columns)
	if err != nil {
		t.Fatal(err)
	}
	b := schema.NewBatch(s)
	for c, texts := range values {
		b.Rows = len(texts)
		for _, text := range texts {
			if text == null {
				b.Vectors[c].AppendNull(0, 0)
				continue
			}
			value, err := s[c].Type.AppendValue(nil, []byte(text))
			if err != nil {
				t.Fatal(err)
			}
			b.Vectors[c].Append(value, 0)
		}
	}
	return b
}

// matches has a 1 for each row that matches, and a 0 for each other.
func matches(p *Predicate, b *schema.Batch) string {
	var vectors []*schema.Vector
	for _, c := range p.Columns() {
		vectors = append(vectors, &b.Vectors[c])
	}
	keep, digits := make([]bool, b.Rows), []byte(strings.Repeat("0", b.Rows))
	p.Match(vectors, b.Rows, keep)
	for i := range keep {
		if keep[i] {
			digits[i] = '1'
		}
	}
	return string(digits)
}

// rangesOf returns the tightest ranges of some rows.
func rangesOf(b *schema.Batch, from, to int) []schema.Range {
	ranges := make([]schema.Range, len(b.Schema))
	for c, f := range b.Schema {
		r := schema.Range{NoNulls: true, AllNull: true}
		for row := from; row < to && !f.Type.Nested(); row++ {
			if b.Vectors[c].IsNull(row) {
				r.NoNulls = false
				continue
			}
			value := b.Vectors[c].Value(row)
			if r.AllNull || f.Type.Compare(value, r.Min) < 0 {
				r.Min = value
			}
			if r.AllNull || f.Type.Compare(value, r.Max) > 0 {
				r.Max = value
			}
			r.AllNull, r.HasMin, r.HasMax = false, true, true
		}
		ranges[c] = r
	}
	return ranges
}

func sample(t testing.TB) *schema.Batch {
	return batchOf(t, `n int32, u uint64, f float32, d decimal(30,2), s string, ok bool, ts timestamptz(ms), date date,
		"Id x" uuid, raw bytes, at time, old int96, span interval, nothing null, Ab int64, aB float64, tags list<string>`,
		[]string{"-1", "1", "2", null},
		[]string{"0", "9223372036854775808", "18446744073709551615", "1"},
		[]string{"-0", "0.1", "NaN", "Infinity"},
		[]string{"-1", "1.01", "1000000000000000000000000000", null},
		[]string{"it's", "50%_é", "ÉCOLE", null},
		[]string{"true", "false", null, "true"},
		[]string{"1969-12-31T23:59:59.999", "2026-01-01", "2026-01-01T00:00:00.001", null},
		[]string{"1970-01-01", "2026-01-01", "2026-01-01", "2026-01-02"},
		[]string{strings.Repeat("0", 32), strings.Repeat("f", 32), null, null},
		[]string{"YWI=", "AP8=", "", null},
		[]string{"00:00", "12:00:00.000001", "23:59", null},
		[]string{"0001-01-01", "2026-01-01", "9999-01-01", null},
		[]string{"P1D", "P1M", null, null},
		[]string{null, null, null, null},
		[]string{"9007199254740993", "9007199254740992", "9223372036854775807", "0"},
		[]string{"9007199254740992", "9007199254740992", "9223372036854775807", "NaN"},
	)
}

var sampleMatches = map[string]string{
	"n = 1": "0100", "N <> 1": "1010", "1 < n": "0010", "n > 1.5": "0010", "n <= 1.5": "1100", "n = 1.5": "0000",
	"n != 1.5": "1110", "n < 1e30": "1110", "n > -1e30": "1110", "n >= -.5": "0110", "n = '2'": "0010", "n < 'NaN'": "1110",
	"u > 9223372036854775807": "0110", "u > -1": "1111", "u = 18446744073709551616": "0000", "u > n": "1110",
	"f = 0": "1000", "f = 0.1": "0100", "f = 'nan'": "0010", "f > 1e300": "0011", "f > -1e300": "1111",
	"f IN (0, 'NaN')": "1010", "f = f": "1111", "f > d": "1010",
	"d = 1.010": "0100", "d > 1.005": "0110", "d < -0.999": "1000", "d = n": "1000", "d >= 1e27": "0010",
	`Ab > "aB"`: "1000", `Ab = aB`: "0100", `Ab < aB`: "0011",
	"n IN (1, 2.0, 3.5)": "0110", "n NOT IN (1)": "1010", "n NOT IN (1, NULL)": "0000", "n IN (1, NULL)": "0100",
	"n NOT IN (0.5)": "1110", "1 IN (n, u)": "0101", "n BETWEEN -1 AND 1 AND ok": "1000", "n NOT BETWEEN NULL AND 1": "0010",
	"ok": "1001", "NOT ok": "0100", "ok = FALSE": "0100", "ok = 1": "1001", "ok IS NOT TRUE": "0110", "ok IS FALSE": "0100",
	"n > 0 OR ok": "1111", "NOT (n > 0 AND ok)": "1100", "NOT (n > 1 OR ok)": "0100", "n = 2 OR n = 1 AND ok": "0010",
	"n IS NULL": "0001", "NOT n IS NULL": "1110", "n = NULL": "0000", "NOT NULL": "0000", "1 = 1.0": "1111", "false": "0000",
	"nothing IS NULL": "1111", "nothing <> 1": "0000", "nothing NOT IN (1)": "0000",
	"s = 'it''s'": "1000", "s > 'z'": "0010", "s LIKE '_COLE'": "0010", "s ILIKE 'éc%'": "0010", "s NOT LIKE '%t%'": "0110",
	"s LIKE '%!%!__' ESCAPE '!'": "0100", "s NOT LIKE NULL": "0000",
	"ts < '1970-01-01'": "1000", "ts > TIMESTAMP '2026-01-01 00:00:00.0005'": "0010", "ts = '2026-01-01T01:00+01:00'": "0100",
	"ts >= '2026-01-01 00:00:00.0000000001'": "0010", "ts = date": "0100", "date = DATE '2026-01-02'": "0001",
	"date < '2026-01-01 12:00'": "1110", "old >= ts": "0110", "old < '1600-01-01'": "1000", "at > TIME '12:00'": "0110",
	`"Id x" > '80000000-0000-0000-0000-000000000000'`: "0100", "raw = 'ab'": "1000", "raw = x'00FF'": "0100",
	"span = 'P1D'": "1000",
}

func TestMatch(t *testing.T) {
	b := sample(t)
	for text, want := range sampleMatches {
		p, err := Parse(text, b.Schema)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := matches(p, b); got != want {
			t.Errorf("%s matches %s, want %s", text, got, want)
		}
	}
}

func TestMayMatchPrunes(t *testing.T) {
	b := batchOf(t, "n int64, m int32, s string, e string",
		[]string{"10", "20"}, []string{"20", "20"}, []string{"bb", "d"}, []string{null, null})
	for text, want := range map[string]bool{
		"n < 10": false, "n <= 10": true, "n > 19.5": true, "n > 20": false, "n = 15.5": false, "NOT n >= 10": false,
		"n IN (9, 21)": false, "n IN (9, 15)": true, "m <> 20": false, "m NOT IN (1, 20)": false, "n NOT IN (10)": true,
		"n > m": false, "n >= m": true, "n IS NULL": false, "e IS NOT NULL": false, "e <> 'x'": false, "e IS NULL": true,
		"s LIKE 'ba%'": false, "s LIKE 'b%'": true, "s LIKE 'da_'": false, "s ILIKE 'B%'": true,
		"n = 1 OR s = 'c'": true, "n = 1 OR s = 'a'": false, "n = 15 AND s = 'a'": false, "n NOT BETWEEN 10 AND 20": false,
	} {
		p, err := Parse(text, b.Schema)
		if err != nil {
			t.Fatal(err)
		}
		if got := p.MayMatch(rangesOf(b, 0, b.Rows)); got != want {
			t.Errorf("%s may match: %v, want %v", text, got, want)
		}
	}
}

func TestColumnsAreSortedAndDistinct(t *testing.T) {
	p, err := Parse("ok AND N > 0 AND s = '' AND n < 5", sample(t).Schema)
	if err != nil || !slices.Equal(p.Columns(), []int{0, 4, 5}) {
		t.Fatalf("got %v, %v", p, err)
	}
}

func TestRefused(t *testing.T) {
	s := sample(t).Schema
	for class, cases := range map[fault.Class]map[string]string{
		fault.Invalid: {
			"":                          "predicate, at the end: expected a column or a value",
			"s = 'é' n":                 `predicate, at character 9: expected AND, OR or the end, not "n"`,
			`s = "abc"`:                 `at character 5: there is no column "abc" (text goes in single quotes)`,
			`N = 1 AND "N" = 1`:         `no column "N"`,
			"ab = 1":                    `could be column "Ab" or "aB"`,
			"tags.x = 1":                `column "tags" is a list`,
			"s = 'a":                    "never closed",
			"(ok":                       `expected ")"`,
			"n":                         "not a condition",
			"n = 10s":                   `"10s" is not a number`,
			"n = '\x1b'":                `"\x1b" is not a number`,
			"s = 1":                     "put the value in single quotes",
			"s = n":                     `cannot be compared with "n", which is an int32`,
			"ts > 'yesterday'":          "is not a date or timestamp such as",
			"date = DATE '2026-02-30'":  "is not a date",
			"n + 1 > 2":                 "no arithmetic",
			"lower(s) = 'a'":            "cannot call functions",
			"n LIKE '1%'":               "column of text",
			"s LIKE 'a!' ESCAPE '!'":    "ends with its escape",
			"s LIKE 'a' ESCAPE ''":      "exactly one character",
			"span < 'P1D'":              "has no order",
			"(n = 1) = ok":              "cannot be used as a value",
			"n IN ()":                   "expected a column or a value",
			"ok = 2":                    `"2" is not a bool`,
			`"Id x" = 'f'`:              `"f" is not a uuid`,
			"n = 1; DROP TABLE t":       `not ";"`,
			"n = -":                     "expected a number",
			"raw = X'f'":                "hexadecimal",
			"n BETWEEN 1 OR 2":          `expected "AND"`,
			"s LIKE (n = 1)":            "text in single quotes",
			"nothing = 1 AND 'a' = 1.5": "make one side a column",
		},
		fault.OverLimit: {
			strings.Repeat("(", 1e5):                     "deeper than the limit of 100",
			strings.Repeat("NOT ", 1e4):                  "deeper than the limit of 100",
			strings.Repeat(" ", MaxLength+1):             "more than the limit",
			"n = 1e999999999999999999999":                "exponent beyond the limit",
			"n = " + strings.Repeat("9", 2000):           "longer than the limit",
			"s LIKE '" + strings.Repeat("%", 5000) + "'": "longer than the limit",
		},
	} {
		for text, want := range cases {
			if _, err := Parse(text, s); !errors.Is(err, class) || !strings.Contains(err.Error(), want) {
				t.Errorf("%.40q gives %v, want %s: %s", text, err, class, want)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range sampleMatches {
		f.Add(text)
	}
	b := sample(f)
	f.Fuzz(func(t *testing.T, text string) {
		p, err := Parse(text, b.Schema)
		if err != nil {
			if !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.OverLimit) {
				t.Fatalf("%v has no class", err)
			}
			return
		}
		for row, digit := range matches(p, b) {
			if digit == '1' && !p.MayMatch(rangesOf(b, row, row+1)) {
				t.Fatalf("row %d matches but is pruned", row)
			}
		}
	})
}

func BenchmarkMatch(b *testing.B) {
	rows := sample(b)
	rows.Schema, rows.Vectors = rows.Schema[:5], rows.Vectors[:5]
	for rows.Rows < 1<<14 {
		rows.AppendRows(rows, schema.Span{To: rows.Rows})
	}
	keep := make([]bool, rows.Rows)
	for _, text := range []string{"n >= 2", "s IN ('a', 'b')", "s LIKE '%CO%'"} {
		p, err := Parse(text, rows.Schema)
		if err != nil {
			b.Fatal(err)
		}
		vectors := []*schema.Vector{&rows.Vectors[p.Columns()[0]]}
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				p.Match(vectors, rows.Rows, keep)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*rows.Rows), "ns/row")
		})
	}
}
