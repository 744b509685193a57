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
	keep, digits := make([]bool, b.Rows), []byte(strings.Repeat("0", b.Rows))
	p.MatchBatch(b, keep)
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
	b := batchOf(t, `n int32, u uint64, f float32, d decimal(30,2), s string, ok bool, ts timestamptz(ms), date date,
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
	for tags := &b.Vectors[len(b.Vectors)-1]; tags.Len() < 2*b.Rows; {
		tags.Append([]byte("a"), 0)
		tags.Append([]byte("b"), 1)
	}
	return b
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

	"n + 1 > 2": "0010", "-n = 1": "1000", "(n + 1) * 2 = n + 3": "0100", "u + 1 > 18446744073709551615": "0010",
	"2 / (n - 1) IS NULL": "0101", "NOT 2 / (n - 1) > 0": "1000", "coalesce(2 / (n - 1), 7) = 7": "0101",
	"n % 2 IN (0, -1)": "1010", "n * 1 NOT IN (1, NULL)": "0000", "n * 1 NOT IN (1, u)": "1010", "n IN (1 + 1, 1 / 0)": "0010",
	"d * 100 BETWEEN n AND 100 + n": "0100", "Ab + 0 > aB": "1000", "coalesce(f, 1) = 0.1": "0100", "abs(f) IN (0.1, 'NaN')": "0110",
	"s || '!' = 'it''s!'": "1000", "lower(s) LIKE 'é%'": "0010", "s LIKE '%' || 'E'": "0010", "'xÉCOLE' ILIKE '_' || lower(s)": "0010",
	"s NOT LIKE s || '!' ESCAPE '!'": "0000", "(n = 1) = ok": "0000", "(n > 0) IS NULL": "0001", "coalesce(ok, true)": "1011",
	"ts + INTERVAL '1 millisecond' = date": "1000", "date > DATE '2026-02-01' - INTERVAL '1 month'": "0001",
	"date + span = '2026-02-01'": "0100", "CASE WHEN n > 1 THEN true WHEN ok THEN n < 0 END": "1010", "ts + NULL IS NULL": "1111",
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
		"n > 4 * 5": false, "n IN (3 * 3, 21)": false, "s LIKE 'b' || 'a%'": false, "n + 1 > 99": true, "n + 1 > 0 AND m = 1": false,
		"(n < 21) IS NOT TRUE": false, "(n < 20) IS NOT TRUE": true, "(n > 9 AND m IN (20)) IS NOT TRUE": false,
		"(e < 'x') IS NOT TRUE": true, "(n NOT IN (1, NULL)) IS NOT TRUE": true, "(n / 0 > 1) IS NOT TRUE": true,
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
			"":                                   "predicate, at the end: expected a column or a value",
			"s = 'é' n":                          `predicate, at character 9: expected AND, OR or the end, not "n"`,
			`s = "abc"`:                          `at character 5: there is no column "abc" (text goes in single quotes)`,
			`N = 1 AND "N" = 1`:                  `no column "N"`,
			"ab = 1":                             `could be column "Ab" or "aB"`,
			"tags.x = 1":                         `column "tags" is a list`,
			"s = 'a":                             "never closed",
			"(ok":                                `expected ")"`,
			"n":                                  "not a condition",
			"n--1 > 0":                           "comments are not allowed",
			"n + 1":                              "a number is not a condition",
			"s || n = ''":                        "|| needs text, not a number",
			"ts - date > 0":                      "takes only + or - and an interval",
			"n + INTERVAL '1 day' > 0":           "date or timestamp, not a number",
			"ts + INTERVAL '1 eon' > ts":         "is not an interval such as",
			"span = INTERVAL '1 day'":            "spell it like",
			"CAST(n AS list<int32>) = 1":         "needs a flat type",
			"CAST(n AS date) = date":             "a number cannot be cast to date",
			"round(d, n) = 1":                    "constant number of digits",
			"abs(n, 1) = 1":                      `expected ")"`,
			"n + 1 IN (true)":                    "expected a number",
			"CASE WHEN ok THEN 1 ELSE s END = 1": "expected a number, not text",
			"n = 10s":                            `"10s" is not a number`,
			"n = '\x1b'":                         `"\x1b" is not a number`,
			"s = 1":                              "put the value in single quotes",
			"s = n":                              `cannot be compared with "n", which is an int32`,
			"ts > 'yesterday'":                   "is not a date or timestamp such as",
			"date = DATE '2026-02-30'":           "is not a date",
			"s + 1 > 2":                          "+ needs numbers, not text",
			"ts < now()":                         `no function "now"`,
			"n LIKE '1%'":                        "column of text",
			"s LIKE 'a!' ESCAPE '!'":             "ends with its escape",
			"s LIKE 'a' ESCAPE ''":               "exactly one character",
			"span < 'P1D'":                       "has no order",
			"(n = 1) = n":                        "expected a boolean, not a number",
			"n IN ()":                            "expected a column or a value",
			"ok = 2":                             `"2" is not a bool`,
			`"Id x" = 'f'`:                       `"f" is not a uuid`,
			"n = 1; DROP TABLE t":                `not ";"`,
			"n = -":                              "expected a column or a value",
			"raw = X'f'":                         "hexadecimal",
			"n BETWEEN 1 OR 2":                   `expected "AND"`,
			"s LIKE (n = 1)":                     "text in single quotes",
			"nothing = 1 AND 'a' = 1.5":          "make one side a column",
		},
		fault.OverLimit: {
			"0 < n" + strings.Repeat("+n", 1e5):                                        "more terms than the limit",
			strings.Repeat("- ", 1e4) + "n":                                            "deeper than the limit of 100",
			strings.Repeat("CASE ", 1e4):                                               "deeper than the limit of 100",
			strings.Repeat("(", 90) + "ok" + strings.Repeat(" BETWEEN ok AND ok)", 90): "more terms than the limit",
			strings.Repeat("(", 1e5):                                                   "deeper than the limit of 100",
			strings.Repeat("NOT ", 1e4):                                                "deeper than the limit of 100",
			strings.Repeat(" ", MaxLength+1):                                           "more than the limit",
			"n = 1e999999999999999999999":                                              "exponent beyond the limit",
			"n = " + strings.Repeat("9", 2000):                                         "longer than the limit",
			"s LIKE '" + strings.Repeat("%", 5000) + "'":                               "longer than the limit",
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
	for text := range sampleUpdates {
		f.Add(text)
	}
	b := sample(f)
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := ParseUpdate([]string{text}, b.Schema); err == nil {
			checkRowByRow(t, u, b)
		} else if !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.OverLimit) {
			t.Fatalf("%v has no class", err)
		}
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
	for _, text := range []string{"n >= 2", "s IN ('a', 'b')", "s LIKE '%CO%'", "n * 2 + 1 > 3"} {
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
