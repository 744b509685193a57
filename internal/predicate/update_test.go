package predicate

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

func everyRow(b *schema.Batch) []bool { return slices.Repeat([]bool{true}, b.Rows) }

func textsOf(b *schema.Batch, column int) []string {
	v, texts := &b.Vectors[b.Schema.FirstLeaf(column)], slices.Repeat([]string{null}, b.Rows)
	for row := range texts {
		if !v.IsNull(row) {
			texts[row] = string(b.Schema[column].Type.AppendText(nil, v.Value(row)))
		}
	}
	return texts
}

func mustParseUpdate(t testing.TB, s schema.Schema, texts ...string) *Update {
	t.Helper()
	u, err := ParseUpdate(texts, s)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func rowsOf(b *schema.Batch, from, to int) *schema.Batch {
	rows := schema.NewBatch(b.Schema)
	rows.AppendRows(b, schema.Span{From: from, To: to})
	return rows
}

// checkRowByRow checks that an update does to each row of a batch what it does to that row alone.
func checkRowByRow(t *testing.T, u *Update, b *schema.Batch) {
	whole, _ := u.Apply(b, everyRow(b))
	for row := range b.Rows {
		alone, _ := u.Apply(rowsOf(b, row, row+1), []bool{true})
		if !reflect.DeepEqual(rowsOf(alone, 0, 1), rowsOf(whole, row, row+1)) {
			t.Fatalf("row %d depends on its batch", row)
		}
	}
}

// sampleUpdates gives the target's values after each update of the sample, and after "!" the first failure.
var sampleUpdates = map[string]string{
	"n = n * 10 - 1":               "-11|9|19|NULL",
	"n = 7 / (n - 1)":              "-3|1|7|NULL!division by zero",
	"n = n * 2000000000":           "-2000000000|2000000000|2|NULL!out of range",
	"n = d":                        "-1|1|2|NULL!would have to be rounded",
	"n = coalesce(n, 1 / (u - 1))": "-1|1|2|NULL!division by zero",
	"n = CASE n WHEN 1 THEN 0 ELSE 4 / (n - 1) END": "-2|0|4|NULL",
	"n = CAST(f AS int32)":                          "0|0|2|NULL!out of range",
	"u = u - 1":                                     "0|9223372036854775807|18446744073709551614|0!out of range",
	"Ab = Ab * Ab / Ab":                             "9007199254740993|9007199254740992|9223372036854775807|0!division by zero",
	"d = round(d * 1.5, 2)":                         "-1.50|1.52|1500000000000000000000000000.00|NULL",
	"d = d * 10":                                    "-10.00|10.10|1000000000000000000000000000.00|NULL!out of range",
	"d = f":                                         "0.00|0.10|1000000000000000000000000000.00|NULL!out of range",
	"f = f * 2":                                     "-0|0.2|NaN|Infinity",
	"f = aB * 1e20":                                 "9.0071994e+35|9.0071994e+35|NaN|NaN!out of range",
	"aB = aB * 1e290":                               "9.007199254740993e+305|9.007199254740993e+305|9223372036854776000|NaN!overflows",
	"s = upper(s) || '-' || s":                      "IT'S-it's|50%_É-50%_é|ÉCOLE-ÉCOLE|NULL",
	"s = raw":                                       "ab|50%_é||NULL!not valid UTF-8",
	"s = CAST(ts + span AS string)":                 "1970-01-01T23:59:59.999Z|2026-02-01T00:00:00Z|NULL|NULL",
	"raw = 'ab' || x'00'":                           "YWIA|YWIA|YWIA|YWIA",
	"ok = n > 0":                                    "false|true|true|NULL",
	"date = CAST(ts AS date)":                       "1969-12-31|2026-01-01|2026-01-01|NULL",
	"date = ts":                                     "1970-01-01|2026-01-01|2026-01-01|NULL!would have to be rounded",
	"date = date - INTERVAL '1 day'":                "1969-12-31|2025-12-31|2025-12-31|2026-01-01",
	"ts = ts + INTERVAL '2 months'":                 "1970-02-28T23:59:59.999Z|2026-03-01T00:00:00Z|2026-03-01T00:00:00.001Z|NULL",
	"old = old - INTERVAL '1 hour'":                 "0000-12-31T23:00:00|2025-12-31T23:00:00|9998-12-31T23:00:00|NULL",
	"at = '01:02:03'":                               "01:02:03|01:02:03|01:02:03|01:02:03",
	"span = 'P2D'":                                  "P0M2DT0S|P0M2DT0S|P0M2DT0S|P0M2DT0S",
	"tags = NULL":                                   "NULL|NULL|NULL|NULL",
}

func TestApply(t *testing.T) {
	b := sample(t)
	for text, want := range sampleUpdates {
		u := mustParseUpdate(t, b.Schema, text)
		out, failure := u.Apply(b, everyRow(b))
		values, cause, fails := strings.Cut(want, "!")
		if got := strings.Join(textsOf(out, u.Targets()[0]), "|"); got != values {
			t.Errorf("%s gives %s, want %s", text, got, values)
		}
		if fails != (failure != nil) || fails && !strings.Contains(failure.Err.Error(), cause) {
			t.Errorf("%s fails with %v, want %q", text, failure, cause)
		}
	}
	if !reflect.DeepEqual(b, sample(t)) {
		t.Error("the batch was changed")
	}
}

func TestConstantExpressions(t *testing.T) {
	b := batchOf(t, "s string", []string{""})
	for text, want := range map[string]string{
		"1 + 2 * 3 - 4": "3", "10 - 2 - 3": "5", "-7 / 2": "-3", "-7 % 3": "-1", "7.5 % -2": "1.5", "- -2": "2",
		"0.1 + 0.20": "0.30", "1.50 * 1.5": "2.250", "2 / 3.0": "0.66666666666666667", "1e2 / 8": "12.5000000000000000",
		"-9223372036854775808 / -1": "9223372036854775808", "-9223372036854775808 % -1": "0", "NULL / 0": null,
		"4294967296 * -4294967296": "-18446744073709551616", "abs(-9223372036854775808)": "9223372036854775808",
		"round(-2.5)": "-3", "round(1.005, 2)": "1.01", "CAST(2.5 AS int8)": "3", "CAST(CAST(2.5 AS double) AS int8)": "2",
		"CAST(0.1 AS double) + 0.2": "0.30000000000000004", "CAST(0.1 AS float16)": "0.1", "CAST(-7.5 AS double) % 2": "-1.5",
		"CAST('1' || '2' AS int32) + 1": "13", "'a' || NULL": null, "coalesce(NULL, 2, 1 / 0)": "2", "lower('ÀB')": "àb",
		"CASE WHEN NULL THEN 1 END": null, "CASE 2 WHEN 1 THEN 'a' WHEN 2 THEN 'b' END": "b", "DATE '2026-01-31'": "2026-01-31",
		"DATE '2024-01-31' + INTERVAL '1 month'":                  "2024-02-29T00:00:00",
		"DATE '2024-02-29' - INTERVAL '1 year 1 day'":             "2023-02-27T00:00:00",
		"INTERVAL '90 minutes' + TIMESTAMP '1969-12-31 23:00:00'": "1970-01-01T00:30:00",
	} {
		out, failure := mustParseUpdate(t, b.Schema, "s = CAST("+text+" AS string)").Apply(b, everyRow(b))
		if got := textsOf(out, 0)[0]; got != want || failure != nil {
			t.Errorf("%s is %s (%v), want %s", text, got, failure, want)
		}
	}
}

func TestFailedRowStaysWhole(t *testing.T) {
	b := sample(t)
	b.Schema[0].Nullable, b.Vectors[0] = false, batchOf(t, "n int32 not null", []string{"5", "6", "7", "8"}).Vectors[0]
	u := mustParseUpdate(t, b.Schema, "tags = NULL, u = n", "n = CASE WHEN ok THEN u END")
	if !slices.Equal(u.Targets(), []int{0, 1, 16}) || !slices.Equal(u.Columns(), []int{0, 1, 5}) {
		t.Errorf("writes %v and reads %v", u.Targets(), u.Columns())
	}
	var group sync.WaitGroup
	for range 2 {
		group.Go(func() {
			out, failure := u.Apply(b, []bool{true, false, true, true})
			got := strings.Join(slices.Concat(textsOf(out, 0), textsOf(out, 1)), " ")
			if got != "0 6 7 1 5 9223372036854775808 18446744073709551615 8" {
				t.Errorf("got %s", got)
			}
			if tags := out.Vectors[16]; string(tags.Data) != "abab" || !bytes.Equal(tags.Rep, []uint8{0, 0, 1, 0, 1, 0}) {
				t.Errorf("got %+v", tags)
			}
			if &out.Vectors[2].Data[0] != &b.Vectors[2].Data[0] {
				t.Error("an untouched vector was copied")
			}
			const want = `column "n" (int32) cannot be set to "CASE WHEN ok THEN u END" where "ok" is NULL and ` +
				`"u" is 18446744073709551615: the column cannot be null`
			if failure == nil || failure.Row != 2 || failure.Err.Error() != want || !errors.Is(failure.Err, fault.Invalid) {
				t.Errorf("got %+v", failure)
			}
		})
	}
	group.Wait()
}

func TestFloatBitsAreTheSameEverywhere(t *testing.T) {
	b := batchOf(t, "x float64, inf float64, a float64, b float32, c float16",
		[]string{"0.1"}, []string{"Infinity"}, []string{"1"}, []string{"1"}, []string{"1"})
	out, _ := mustParseUpdate(t, b.Schema, "x = x * 10 - 1, a = inf - inf, b = -(inf * 0), c = inf / inf").Apply(b, everyRow(b))
	// A fused multiply-add would leave 2^-54 in x.
	for column, want := range map[int][]byte{0: make([]byte, 8), 2: {6: 0xf8, 0x7f}, 3: {2: 0xc0, 0x7f}, 4: {0, 0x7e}} {
		if got := out.Vectors[column].Data; !bytes.Equal(got, want) {
			t.Errorf("%s is %x, want %x", b.Schema[column].Name, got, want)
		}
	}
}

func TestTextIsBounded(t *testing.T) {
	b := batchOf(t, "s string", []string{strings.Repeat("x", MaxGrowth), strings.Repeat("x", MaxGrowth+1)})
	out, failure := mustParseUpdate(t, b.Schema, "s = s || s").Apply(b, everyRow(b))
	if failure == nil || failure.Row != 1 || !errors.Is(failure.Err, errTooLong) || len(out.Vectors[0].Data) != 3*MaxGrowth+1 {
		t.Errorf("got %d bytes and %v", len(out.Vectors[0].Data), failure)
	}
	p, err := Parse("s"+strings.Repeat("||s", MaxTextLength/MaxGrowth)+" IS NULL", b.Schema)
	if err != nil || matches(p, b) != "11" {
		t.Errorf("text beyond the limit is not null: %v", err)
	}
}

func TestUpdateRefused(t *testing.T) {
	s := batchOf(t, "n int8 not null, d decimal(4,2), s string, j json, x fixed(2), f float32, ts timestamp(ms), l list<bool>").Schema
	for text, want := range map[string]string{
		"":                                "expected a column to set",
		"n = 1,":                          `assignment "n = 1,", at the end: expected a column to set`,
		"n 1":                             `expected "="`,
		"n = 1 s = 'a'":                   "expected a comma or the end",
		"m = 1":                           `no column "m"`,
		"n = 1, N = 2":                    `at character 8: column "n" is set twice`,
		"n = 100 + 28":                    `column "n" (int8) cannot be set to "100 + 28": the value is out of range`,
		"n = NULL":                        "cannot be null",
		"n = 1 / 0":                       "division by zero",
		"n = 1e999 * 1e999":               "overflows",
		"n = s":                           "is an int8 and cannot be set to text",
		"n = 'x'":                         "is not a number",
		"d = 1.005":                       "use round() or CAST",
		"d = 100":                         "out of range",
		"s = 1":                           "cannot be set to a number",
		"s = l":                           "cannot read lists",
		"j = '{'":                         "is not a json",
		"x = 'abc'":                       "wrong length",
		"f = 1e39":                        "out of range",
		"l = true":                        "can only be set to NULL",
		"ts = '2026-01-01 00:00:00.0001'": "would have to be rounded",
		"ts = DATE '2026-01-01' + INTERVAL '9000000 years'": "overflows",
	} {
		if _, err := ParseUpdate([]string{text}, s); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
	for _, texts := range [][]string{nil, {"n = 1", "n = 2"}} {
		if _, err := ParseUpdate(texts, s); !errors.Is(err, fault.Invalid) {
			t.Errorf("%q gives %v", texts, err)
		}
	}
	for _, size := range []int{MaxGrowth + 1, MaxLength} {
		if _, err := ParseUpdate([]string{"s = '" + strings.Repeat("x", size) + "'"}, s); !errors.Is(err, fault.OverLimit) {
			t.Errorf("%d bytes give %v", size, err)
		}
	}
}

func manyRows(t testing.TB) *schema.Batch {
	b := batchOf(t, "n int64, f float64, d decimal(12,2), s string", []string{"7"}, []string{"0.5"}, []string{"1.25"}, []string{"abc"})
	for b.Rows < 1<<13 {
		b.AppendRows(b, schema.Span{To: b.Rows})
	}
	return b
}

var commonUpdates = []string{"n = n * 2 + 1", "f = f * 1.5 + n", "d = round(d * 1.1, 2)", "s = upper(s) || '!'"}

func TestApplyDoesNotAllocateForEachRow(t *testing.T) {
	b := manyRows(t)
	u, selected := mustParseUpdate(t, b.Schema, commonUpdates...), everyRow(b)
	if n := testing.AllocsPerRun(2, func() { u.Apply(b, selected) }); n > 100 {
		t.Errorf("%v allocations for %d rows", n, b.Rows)
	}
}

func BenchmarkApply(b *testing.B) {
	rows := manyRows(b)
	for _, text := range commonUpdates {
		u, selected := mustParseUpdate(b, rows.Schema, text), everyRow(rows)
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				u.Apply(rows, selected)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*rows.Rows), "ns/row")
		})
	}
}
