package rowformat

import (
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// with sets options from a query string.
func with(in Input, query string) Input {
	in.Options = must(ParseOptions(must(url.ParseQuery(query))))
	return in
}

const (
	cleanCSV     = "user_id,name,price,day,ok\n1,Zoë,1234.5,2026-04-03,true\n2,\"a,\"\"b\"\"\",0.25,2026-04-13,false\n"
	cleanColumns = "user_id int64, name string, price float64, day date, ok bool"
	cleanRows    = `{"user_id":1,"name":"Zoë","price":1234.5,"day":"2026-04-03","ok":true}` + "\n" +
		`{"user_id":2,"name":"a,\"b\"","price":0.25,"day":"2026-04-13","ok":false}` + "\n"
)

func edited(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanCSV) }

func savedFiles() map[string]string {
	header, rows, _ := strings.Cut(cleanCSV, "\n")
	return map[string]string{
		"clean":            cleanCSV,
		"mark":             byteOrderMark + cleanCSV,
		"UTF-16 LE":        must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(cleanCSV)),
		"UTF-16 BE":        must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(cleanCSV)),
		"UTF-16, no mark":  must(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(cleanCSV)),
		"Windows-1252":     must(charmap.Windows1252.NewEncoder().String(cleanCSV)),
		"CRLF":             edited("\n", "\r\n"),
		"CR":               edited("\n", "\r"),
		"no last line end": strings.TrimSuffix(cleanCSV, "\n"),
		"semicolons":       edited("a,", "a,", ",", ";", "1234.5", "1.234,5", ".", ","),
		"tabs":             edited("a,", "a,", ",", "\t"),
		"pipes":            edited("a,", "a,", ",", "|"),
		"sep line":         "sep=;\n" + edited("a,", "a,", ",", ";"),
		"title":            "Sales report\n" + cleanCSV,
		"padded title":     "Sales report,,,,\nExported,2026-05-01,,,\n,,,,\n" + cleanCSV,
		"group labels":     "Who,,What,,\n" + cleanCSV,
		"comment":          "# made by hand, twice\n" + cleanCSV,
		"empty rows":       "\n" + edited("\n", "\n,,,,\n \n\n"),
		"empty column":     edited("\n", ",\n"),
		"rows end in ,":    header + "\n" + strings.ReplaceAll(rows, "\n", ",\n"),
		"spaces":           edited("a,", "a,", ",", ", ", "\n", " \n"),
		"joined":           edited("true\n", "true\n"+byteOrderMark+header+"\n"),
		"groups":           edited("1234.5", `"1,234.50"`),
		"day first":        edited("2026-04-03", "03/04/2026", "2026-04-13", "13/04/2026"),
		"month first":      edited("2026-04-03", "4/3/2026", "2026-04-13", "4/13/2026"),
		"dotted":           edited("2026-04-03", "3.4.2026", "2026-04-13", "13.04.2026"),
		"month names":      edited("2026-04-03", "3-Apr-2026", "2026-04-13", `"April 13, 2026"`),
		"yes and no":       edited("true", "Yes", "false", "NO"),
	}
}

func TestCSVAsPeopleSaveIt(t *testing.T) {
	s := columns(cleanColumns)
	for name, text := range savedFiles() {
		t.Run(name, func(t *testing.T) {
			in := inputOf(CSV, text)
			if got := convert(t, in, s, NDJSON); got != cleanRows {
				t.Errorf("the rows are\n%s", got)
			}
			if got := convert(t, inputOf(TSV, text), s, NDJSON); got != cleanRows {
				t.Errorf("called TSV, the rows are\n%s", got)
			}
			if got, err := in.Infer(t.Context()); err != nil || !got.Equal(s) {
				t.Errorf("the schema is %v, %v", got, err)
			}
		})
	}
}

func TestCSVHeadersAndOptions(t *testing.T) {
	for _, c := range []struct{ query, text string }{
		{"", edited("user_id,name", " User ID ,NAME")},
		{"", edited("user_id", "userId")},
		{"", "ok,day,price,name,user_id\n1,2026-04-03,1234.5,Zoë,1\n0,2026-04-13,.25,\"a,\"\"b\"\"\",2\n"},
		{"no-header", edited("user_id,name,price,day,ok\n", "")},
		{"skip-rows=2", "a,b,c,d,e\n\"f,g,h,i,j\n" + cleanCSV},
		{"delimiter=^", edited("a,", "a,", ",", "^")},
		{"date-order=dmy", edited("2026-04-03", "03/04/26")},
		{"decimal=comma", edited("1234.5", `"1.234,5"`, "0.25", `"0,250"`)},
		{"encoding=macintosh", must(charmap.Macintosh.NewEncoder().String(cleanCSV))},
	} {
		if got := convert(t, with(inputOf(CSV, c.text), c.query), columns(cleanColumns), NDJSON); got != cleanRows {
			t.Errorf("%q with %q gives\n%s", c.text, c.query, got)
		}
	}
}

func TestCSVValues(t *testing.T) {
	for _, c := range []struct{ typ, query, cell, want string }{
		{"string", "", ``, `null`},
		{"string not null", "", ``, `""`},
		{"string", "", `""`, `""`},
		{"string", "", ` NULL `, `" NULL "`},
		{"string", "", `5" nails`, `"5\" nails"`},
		{"string", "", "\"a\r\nb\"", `"a\r\nb"`},
		{"string", "null=-&null=NA", `NA`, `null`},
		{"string", "encoding=shift_jis", must(japanese.ShiftJIS.NewEncoder().String("表")), `"表"`},
		{"string", "", "5 \x80 \x93caf\xe9\x94 Gr\xf6\xdfe", `"5 € “café” Größe"`},
		{"int32", "", ` NULL`, `null`},
		{"int32", "", `\N`, `null`},
		{"int32", "", `""`, `null`},
		{"int32", "", "−1\u00a0234", `-1234`},
		{"int32", "", `"1,234,567"`, `1234567`},
		{"int32", "decimal=comma", `1.000`, `1000`},
		{"decimal(9,3)", "", `1.234`, `1.234`},
		{"decimal(9,3)", "", `1'234.5`, `1234.500`},
		{"float64", "", `"1,5E+3"`, `1500.0`},
		{"bool", "", `Y`, `true`},
		{"bool", "", `off`, `false`},
		{"date", "", `2026/4/3`, `"2026-04-03"`},
		{"date", "", `20260403`, `"2026-04-03"`},
		{"date", "", `03/03/2026`, `"2026-03-03"`},
		{"date", "date-order=mdy", `03/04/69`, `"1969-03-04"`},
		{"time(ms)", "", `12:05 AM`, `"00:05:00"`},
		{"time(ms)", "", "1:05:09.5\u202fp.m.", `"13:05:09.500"`},
		{"timestamp", "", `4/13/2026 9:05 PM`, `"2026-04-13T21:05:00"`},
		{"timestamptz", "", `"Mon, 13 Apr 2026 09:05:00 GMT"`, `"2026-04-13T09:05:00Z"`},
		{"timestamptz", "", `13/Apr/2026:09:05:00 -0700`, `"2026-04-13T16:05:00Z"`},
		{"timestamptz", "", `2026-04-13 09:05:00.5 +0000 UTC`, `"2026-04-13T09:05:00.500Z"`},
		{"timestamptz", "", `20260413T090500Z`, `"2026-04-13T09:05:00Z"`},
		{"timestamptz", "epoch=ms", `1700000000123`, `"2023-11-14T22:13:20.123Z"`},
		{"timestamptz(ms)", "epoch=ns", `-1e6`, `"1969-12-31T23:59:59.999Z"`},
		{"list<date>", "", `"[""2026-01-01"", null]"`, `["2026-01-01",null]`},
	} {
		in := with(inputOf(CSV, "n,c\n1,"+c.cell+"\n"), c.query)
		if got := convert(t, in, columns("n int8, c "+c.typ), NDJSON); got != `{"n":1,"c":`+c.want+"}\n" {
			t.Errorf("%s as %s gives %s, want %s", c.cell, c.typ, got, c.want)
		}
	}
}

func TestCSVRefused(t *testing.T) {
	s := columns("n int32 not null, f float64, d date, s string, ts timestamp")
	for text, want := range map[string]string{
		"n,f\n1,n/a\n":                       `line 2, column "f": "n/a" is not a float64; pass --null n/a to read it as null`,
		"n,s\n1,\"a\nb\"\n\nx,c\n":           `line 5, column "n": "x" is not an int32`,
		"n,s\n,a\n":                          `line 2, column "n": the value is empty, but`,
		"n,d\n1,03/04/2026\n":                `line 2, column "d": "03/04/2026" could be 2026-04-03 or 2026-03-04; pass --date-order dmy or --date-order mdy`,
		"n,d\n1,13/04/2026\n1,04/13/2026\n":  `line 3, column "d": "04/13/2026" is not a date in dmy order`,
		"n,d\n1,13/04/26\n":                  `line 2, column "d": "13/04/26" does not show which number is the year`,
		"n,d\n1,31/02/2026\n":                `line 2, column "d": "31/02/2026" is not a date`,
		"n;f\n1;1.234\n":                     `line 2, column "f": "1.234" could be 1.234 or 1234; pass --decimal point or --decimal comma`,
		"n,f\n1,\"1,234\"\n":                 `line 2, column "f": "1,234" could be 1234 or 1.234; pass --decimal`,
		"n,f\n1,1.234\n1,\"1,5\"\n":          `line 3, column "f": "1,5" is not a number with a decimal point`,
		"n\tf\n1.000\t1,5\n":                 `line 2, column "n": "1.000" could be 1.000 or 1000; pass --decimal`,
		"n,ts\n1,1700000000\n":               `line 2, column "ts": "1700000000" is not a timestamp(us) but a number`,
		"n,s\n1,\xcf\xf0\xe8\xe2\xe5\xf2\n":  `line 2, column "s": "\xcf\xf0\xe8\xe2\xe5\xf2" is not valid UTF-8; name its encoding with --encoding`,
		"n,s\n1,Wa\xb3\xeasa\n":              `line 2, column "s": "Wa\xb3\xeasa" is not valid UTF-8`,
		"n,s\n1,é\n1,caf\xe9\n":              `line 3, column "s": "caf\xe9" is not valid UTF-8`,
		"n,s\n1,caf\xe9\n1,é\n":              `line 3, column "s": "é" is UTF-8, but earlier lines are not`,
		"n,s\n1,\"a\n2,b\n":                  `line 2, column "s": the quote that begins`,
		"n,s\n1,\"a\"b\n":                    `line 2, column "s": "\"a\"b" goes on after its closing quote`,
		"n,s\n1,a\n2\n":                      `line 3, column "s": the row "2" ends after 1 of the 2 fields`,
		"n,s\n1,a\n2,b,c\n":                  `line 3: "c" is field 3, but line 1 has only 2`,
		"n,N\n1,2\n":                         `line 1: the header has both "n" and "N"`,
		"s\na\n":                             `line 1, column "n": the column is missing`,
		"1,2\n3,4\n":                         `line 1: "1" looks like a value, not the name of a column; pass --no-header`,
		"x,y\nz,w\n":                         `line 1: the header "x,y" names none of the columns`,
		"a,b;c\n1,2;3\n":                     `line 1: "a,b;c" could be cut at commas or at semicolons; pass --delimiter`,
		"\x1f\x8b\x08\x00":                   `is compressed with gzip`,
		"n,s\n" + strings.Repeat(",", 30000): `line 2: there are more columns than the limit`,
	} {
		_, err := readAll(inputOf(CSV, text), s)
		if !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.OverLimit) || !strings.HasPrefix(err.Error(), "events.csv "+want) {
			t.Errorf("%.60q gives %v, want %s", text, err, want)
		}
	}
}

func TestCSVInfer(t *testing.T) {
	for cells, want := range map[string]string{
		`|NULL`:                          "string",
		`1|-2||NULL`:                     "int64",
		`007|1`:                          "string",
		`+4930123|1`:                     "string",
		`555 123 456`:                    "string",
		`9007199254740993`:               "int64",
		`18446744073709551615`:           "uint64",
		`9007199254740993|0.5`:           "string",
		`9007199254740993.0`:             "string",
		`0.12345678901234567891`:         "string",
		`1|2.5|NaN`:                      "float64",
		`1.234`:                          "float64",
		`"1,2"|"3,10"`:                   "string",
		`"1,234"|"1,234,567"`:            "int64",
		`1|n/a`:                          "string",
		`10.1.2.7|1.2.10`:                "string",
		`1.2.10`:                         "string",
		`TRUE|false`:                     "bool",
		`NO`:                             "string",
		`20260403`:                       "int64",
		`12:30`:                          "string",
		`12:30:00|1:05 PM`:               "time(us)",
		`13/04/2026|04/13/2026`:          "string",
		`13/04/2026 9:00|1/4/2026 10:00`: "timestamp(us)",
		`2026-04-13 09:00:00+02`:         "timestamptz(us)",
		`03/04/2026`:                     `events.csv line 2, column "c": "03/04/2026" could be 2026-04-03 or 2026-03-04; pass --date-order dmy or --date-order mdy`,
		`1|"1,234"`:                      `events.csv line 3, column "c": "1,234" could be 1234 or 1.234; pass --decimal point or --decimal comma`,
	} {
		in := inputOf(CSV, "n,c\n1,"+strings.ReplaceAll(cells, "|", "\n1,"))
		s, err := in.Infer(t.Context())
		if err != nil {
			if err.Error() != want {
				t.Errorf("%s gives %v, want %s", cells, err, want)
			}
		} else if _, err := readAll(in, s); err != nil || s.String() != "n int64, c "+want {
			t.Errorf("%s gives %v, %v; want %s", cells, s, err, want)
		}
	}
	for text, want := range map[string]string{
		"":                          "",
		"a,b\n":                     "a string, b string",
		",a,b\n0,x,y\n1,x,y\n":      "column1 int64, a string, b string",
		"note\na;b\nc\nd\n":         "note string",
		"note\na|b\nc|d\n":          "note string",
		"a,b,c\nx,,\n\ny,z,w\n":     "a string, b string, c string",
		"n;f\n1.234;0,5\n":          "n int64, f float64",
		"a\tb\n\"x\" y\t\"z\"\n":    "a string, b string",
		"a,b\n1/2/2026,13/2/2026\n": "a date, b date",
	} {
		if s, err := inputOf(CSV, text).Infer(t.Context()); err != nil || s.String() != want {
			t.Errorf("%q gives %v, %v; want %s", text, s, err, want)
		}
	}
}

func TestCSVOnTheWayBack(t *testing.T) {
	s := columns(`"=s" string, n int8`)
	const rows = `{"=s":"=1","n":-1}` + "\n" + `{"=s":null,"n":null}` + "\n" + `{"=s":" a ","n":null}` + "\n" + `{"=s":"","n":null}` + "\n"
	spreadsheet := strings.NewReplacer("=1", "'=1", `{"=s":null,"n":null}`+"\n", "").Replace(rows)
	for f, want := range map[Format]string{CSVExact: rows, CSV: spreadsheet, TSV: spreadsheet} {
		if got := convert(t, inputOf(f, convert(t, inputOf(NDJSON, rows), s, f)), s, NDJSON); got != want {
			t.Errorf("%s gives\n%swant\n%s", f, got, want)
		}
	}
}

func TestUnknownColumns(t *testing.T) {
	wide, narrow := columns("a int64, extra int64 not null, b string"), columns("b string, a int64")
	for _, f := range []Format{NDJSON, CSV, TSV, Arrow, Parquet} {
		in := inputOf(f, convert(t, inputOf(NDJSON, `{"a":1,"extra":2,"b":"x"}`), wide, f))
		_, err := readAll(in, narrow)
		if !errors.Is(err, ErrUnknownColumn) || !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), `"extra"`) {
			t.Errorf("%s gives %v", f, err)
		}
		if got, err := in.Unknown(t.Context(), narrow); err != nil || !got.Equal(columns("extra int64")) {
			t.Errorf("%s has the unknown columns %v, %v", f, got, err)
		}
		if got, err := in.Unknown(t.Context(), wide); err != nil || got != nil {
			t.Errorf("%s has the unknown columns %v, %v; want none", f, got, err)
		}
		in.IgnoreUnknown = true
		if got := convert(t, in, narrow, NDJSON); got != `{"b":"x","a":1}`+"\n" {
			t.Errorf("%s without the unknown column is %s", f, got)
		}
	}
	got, err := inputOf(CSV, "Title\n B ,A,New,\nx,03/04/2026,1,\n").Unknown(t.Context(), narrow)
	if err != nil || got.String() != "New int64" {
		t.Errorf("a loose header has the unknown columns %v, %v", got, err)
	}
}

func TestOptions(t *testing.T) {
	want := Options{
		Nulls: []string{"", "NA"}, Delimiter: '\t', Decimal: Comma, DateOrder: MonthFirst, Encoding: "windows-1252",
		Header: NoHeader, SkipRows: 2, Epoch: "ms", FirstLine: 7,
	}
	got := with(Input{}, "null=&null=NA&delimiter=tab&decimal=,&date-order=MDY&encoding=latin1&header=false&no-header&"+
		"skip-rows=2&epoch=ms&first-line=7&other=1").Options
	if !reflect.DeepEqual(got, want) || !reflect.DeepEqual(must(ParseOptions(want.Values())), want) || len(Options{}.Values()) > 0 {
		t.Errorf("the options are %+v, and are spelled %v", got, want.Values())
	}
	for _, query := range []string{
		"delimiter=ab", `delimiter="`, "decimal=x", "date-order=ymd", "encoding=klingon", "header&no-header", "header=maybe",
		"skip-rows=-1", "epoch=h", "epoch=s&epoch=ms",
	} {
		if _, err := ParseOptions(must(url.ParseQuery(query))); !errors.Is(err, fault.Invalid) {
			t.Errorf("%s gives %v", query, err)
		}
	}
	if got := (Options{}).WithContentType("text/csv; charset=ISO-8859-2"); got.Encoding != "iso-8859-2" {
		t.Errorf("the charset gives %q", got.Encoding)
	}
}

// FuzzCSV checks that an inferred schema holds its input, and that what is read can be written and read again.
func FuzzCSV(f *testing.F) {
	for _, text := range savedFiles() {
		f.Add(text)
	}
	f.Add("0\n\x00,A\n,")
	fixed := columns("user_id uint8, name list<string>, price decimal(9,2), day timestamp, ok time")
	f.Fuzz(func(t *testing.T, text string) {
		in := inputOf(CSV, text)
		var schemas []schema.Schema
		if s, _ := in.Infer(t.Context()); s != nil {
			schemas = append(schemas, s)
		}
		if _, err := readAll(in, fixed); err == nil {
			schemas = append(schemas, fixed)
		}
		for _, s := range schemas {
			once := convert(t, in, s, CSVExact)
			if twice := convert(t, inputOf(CSVExact, once), s, CSVExact); twice != once {
				t.Fatalf("%q became %q", once, twice)
			}
		}
	})
}

// FuzzSpellings checks that whatever is respelled is a value, or is refused as bad input.
func FuzzSpellings(f *testing.F) {
	for _, seed := range []string{"1.234,5e3", "Mon, 13 Apr 2026 9:05 pm GMT+02", "3/4/26", "1527673192.0006809"} {
		f.Add([]byte(seed))
	}
	s := columns("a int8, b float32, c date, d timestamp(ms), e int96, f time, g bool")
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, c := range s {
			value, err := newSpeller(&c.Type, &Options{DateOrder: DayFirst, Epoch: "s"}).appendValue(nil, text)
			if err == nil && len(value) != c.Type.Width() || err != nil && !errors.Is(err, fault.Invalid) {
				t.Fatalf("%s gives %x, %v", c.Type, value, err)
			}
		}
	})
}

func BenchmarkInputs(b *testing.B) {
	rows := inputOf(NDJSON, logRows())
	s := must(rows.Infer(b.Context()))
	inputs := map[string]Input{"array": inputOf(NDJSON, "["+strings.ReplaceAll(strings.TrimSpace(logRows()), "\n", ",")+"]")}
	for _, f := range []Format{CSV, Arrow} {
		inputs[string(f)] = inputOf(f, convert(b, rows, s, f))
	}
	for _, name := range []string{"csv", "array", "arrow"} {
		in := inputs[name]
		for i, work := range []func(){func() { must(in.Infer(b.Context())) }, func() { must(readAll(in, s)) }} {
			b.Run(fmt.Sprint([]string{"infer ", "read "}[i], name), func(b *testing.B) {
				b.SetBytes(in.Size)
				b.ReportAllocs()
				for b.Loop() {
					work()
				}
			})
		}
	}
}
