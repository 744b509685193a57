package rowformat

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

type failer interface{ Fatal(...any) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func inputOf(f Format, text string) Input {
	return Input{Format: f, Name: "events." + string(f), Data: strings.NewReader(text), Size: int64(len(text))}
}

func readAll(in Input, s schema.Schema) (batches []*schema.Batch, _ error) {
	for b, err := range in.Batches(context.Background(), s) {
		if err != nil {
			return nil, err
		}
		batches = append(batches, b)
	}
	return batches, nil
}

// convert reads an input and writes it in a format.
func convert(t failer, in Input, s schema.Schema, to Format) string {
	batches, err := readAll(in, s)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	w := must(NewWriter(&out, to, s))
	for _, b := range batches {
		if err := w.Write(b); err != nil {
			t.Fatal(err)
		}
		for _, v := range b.Vectors {
			clear(v.Data) // a writer must not need it any more
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func columns(text string) schema.Schema { return must(schema.ParseColumns(text)) }

func TestNDJSONSpellings(t *testing.T) {
	const clean = `{"id":1,"s":"é😀/\n","d":1.50}` + "\n" + `{"id":null,"s":null,"d":2.00}` + "\n"
	s := columns("id int64, s string, d decimal(5,2)")
	for name, text := range map[string]string{
		"clean":     clean,
		"marks":     byteOrderMark + strings.Replace(clean, "\n", "\n"+byteOrderMark, 1),
		"CRLF":      "\r\n" + strings.ReplaceAll(clean, "\n", "\r\n \t\r\n"),
		"UTF-16 LE": must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"UTF-16 BE": must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"loose":     ` { "d" : "1.5" , "\u0073":"\u00e9\ud83d\ude00\/\n", "id": 1.0 } ` + "\n" + `{"d":2e0}`,
	} {
		if got := convert(t, inputOf(NDJSON, text), s, NDJSON); got != clean {
			t.Errorf("%s gives %s", name, got)
		}
	}
}

func TestNDJSONLevels(t *testing.T) {
	s := columns("a list<struct<m map<int32, bool>>>")
	b := must(readAll(inputOf(NDJSON, `{}
		{"a":[]}
		{"a":[null,{},{"m":{}},{"m":{"1":null,"2":true}}]}
		{"a":[{"m":[{"key":3,"value":false}]}]}`), s))[0]
	reps := []uint8{0, 0, 0, 1, 1, 1, 2, 0}
	for leaf, defs := range [][]uint8{{0, 1, 2, 3, 4, 5, 5, 5}, {0, 1, 2, 3, 4, 5, 6, 6}} {
		if v := b.Vectors[leaf]; b.Rows != 4 || !slices.Equal(v.Def, defs) || !slices.Equal(v.Rep, reps) {
			t.Errorf("leaf %d of %d rows has levels %v and %v", leaf, b.Rows, v.Def, v.Rep)
		}
	}
}

func TestNDJSONRefused(t *testing.T) {
	s := columns("status int32 not null, s string, ts timestamp, o struct<l list<uint8 not null>>, m map<int32, bool>, j json")
	manyKeys := ""
	for i := range 40 {
		manyKeys += fmt.Sprintf(`"%d":true,`, i)
	}
	for line, want := range map[string]string{
		`{"status":"n/a"}`:                    `, column "status": "n/a" is not an int32`,
		`{"status":"5"}`:                      `, column "status": "5" is not an int32 but a string`,
		`{"status":2147483648}`:               `, column "status": "2147483648" is out of range for an int32`,
		`{"status":1.5}`:                      `, column "status": "1.5" cannot be an int32 without rounding`,
		`{"status":null}`:                     `, column "status": the value is null, but`,
		`{"s":""}`:                            `, column "status": the value is missing, but`,
		`{"status":1,"status":1}`:             `, column "status": the field appears twice`,
		`{"Status":1}`:                        `: there is no column "Status"; the columns are "status", "s"`,
		`{"s":5}`:                             `, column "s": the number "5" is not a string`,
		`{"ts":[1]}`:                          `, column "ts": the array "[1]" is not a timestamp(us)`,
		`{"o":{"x":1}}`:                       `, column "o": there is no field "x"`,
		`{"o":{"l":[1,-1]}}`:                  `, column "o.l[]": "-1" is out of range for a uint8`,
		`{"m":{"1":true,"01":true}}`:          `, column "m": the key "01" appears twice`,
		`{"m":{` + manyKeys + `"30":true}}`:   `, column "m": the key "30" appears twice`,
		"{\"s\":\"caf\xe9\"}":                 `, column "s": the text at byte 10 is not valid UTF-8: "\xe9"`,
		`{"s":"\ud800x"}`:                     `, column "s": \ud800 is half of a character`,
		"{\"s\":\"\x1b[2J\"}":                 `, column "s": broken JSON at byte 7: expected an escape for the control character at "\x1b[2J`,
		`{"s":"cut`:                           `, column "s": broken JSON: the line ends before a closing quote`,
		`{"j":{"a":NaN}}`:                     `, column "j": broken JSON at byte 11: expected a value`,
		`{"status":01}`:                       `: broken JSON at byte 12: expected a comma or }`,
		`{"status":1,}`:                       `: broken JSON at byte 13: expected a name`,
		`{"status":1},{"status":2}`:           `: broken JSON at byte 13: expected the end of the line`,
		`[{"status":1},{"status":"x"}]`:       `, object 2, column "status": "x" is not an int32`,
		`[{"status":1}`:                       `: broken JSON: the input ends before the ]`,
		`[{"status":1},]`:                     `: "]" is not a JSON object`,
		`[{"status":1} {"status":1}]`:         `: broken JSON: expected a comma or ]`,
		`[1]`:                                 `: "1]" is not a JSON object`,
		`{"status":1,"ts":1700000000}`:        `, column "ts": "1700000000" is not a timestamp(us) but a number; if it counts from 1970, give its unit with --epoch`,
		`{"status":1,"ts":"03/04/2026"}`:      `, column "ts": "03/04/2026" could be 2026-04-03 or 2026-03-04; pass --date-order`,
		`status,s`:                            `: "status,s" is not a JSON object`,
		`{"status":1,"ts":"2026-02-30 1:00"}`: `, column "ts": "2026-02-30 1:00" is not a timestamp(us)`,
	} {
		_, err := readAll(inputOf(NDJSON, "{\"status\":1}\n\n"+line), s)
		if !errors.Is(err, fault.Invalid) || !strings.HasPrefix(err.Error(), "events.ndjson line 3"+want) {
			t.Errorf("%q gives %v, want %s", line, err, want)
		}
	}
	halfCharacter := "\xff\xfe{\x00\"\x00s\x00\"\x00:\x00\"\x00\x00\xd8\"\x00}\x00"
	if _, err := readAll(inputOf(NDJSON, halfCharacter), s[1:]); !errors.Is(err, fault.Invalid) {
		t.Errorf("broken UTF-16 gives %v", err)
	}
}

type endlessLine struct{}

func (endlessLine) ReadAt(p []byte, _ int64) (int, error) {
	return copy(p, bytes.Repeat([]byte{' '}, len(p))), nil
}

func TestNDJSONLimits(t *testing.T) {
	s := columns("j json, l list<fixed(1000000)>")
	for want, in := range map[string]Input{
		"line 1 is longer than the limit of 64 MiB": {Format: NDJSON, Data: endlessLine{}, Size: 1 << 40},
		"deeper than the limit of 512":              inputOf(NDJSON, `{"j":`+strings.Repeat("[", 1e6)),
	} {
		if _, err := readAll(in, s); !errors.Is(err, fault.OverLimit) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	d := newJSONDecoder(s)
	d.root.slotSize = MaxRowSize - 3e6 // as if the row were nearly full already
	if err := d.row([]byte(`{"l":[null,null,null,null]}`)); !errors.Is(err, fault.OverLimit) {
		t.Errorf("a row that swells gives %v", err)
	}
}

func TestNDJSONCutShortOrCancelled(t *testing.T) {
	in := inputOf(NDJSON, strings.Repeat("{\"a\":1}\n", 1e5))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := in.Infer(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled read gives %v", err)
	}
	in.Size++
	if _, err := readAll(in, columns("a int8")); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("data shorter than its size gives %v", err)
	}
}

func TestNDJSONLargeInput(t *testing.T) {
	text := strings.Repeat(`{"s":"`+strings.Repeat("x", 500)+"\"}\n", 20_000) + `{"s":"` + strings.Repeat("y", 6<<20) + "\"}\n"
	in, s := inputOf(NDJSON, text), columns("s string")
	if batches := must(readAll(in, s)); len(batches) != 3 || batches[0].Size() > batchSize {
		t.Errorf("there are %d batches, the first of %d bytes", len(batches), batches[0].Size())
	}
	if convert(t, in, s, NDJSON) != text {
		t.Error("the rows changed")
	}
	for b, err := range in.Batches(t.Context(), s) {
		must(b, err)
		break // the runtime panics if the sequence goes on
	}
}

func TestInfer(t *testing.T) {
	for values, want := range map[string]string{
		`null`:       "string",
		`true|null`:  "bool",
		`1|-2`:       "int64",
		`1|2.5|1e30`: "float64",
		`1|"NaN"`:    "float64",
		`"NaN"`:      "string",
		`"007"|"1"`:  "string",
		`9223372036854775807|-9223372036854775808`:   "int64",
		`1|9223372036854775808`:                      "uint64",
		`-1|9223372036854775808`:                     "decimal(38,0)",
		strings.Repeat("9", 39):                      "decimal(76,0)",
		`9007199254740992|0.10000000000000000555`:    "float64",
		`"2026-01-31"|null`:                          "date",
		`"2026-01-31"|"2026-02-31"`:                  "string",
		`"2026-01-31"|"2026-01-31T00:00:00"`:         "string",
		`"2026-01-31 12:00:00.123456"`:               "timestamp(us)",
		`"2026-01-31T12:00Z"|"2026-01-31 12:00-05"`:  "timestamptz(us)",
		`"2026-01-31T12:00Z"|"2026-01-31T12:00"`:     "string",
		`"2026-01-31 12:00:00.1234567"`:              "timestamp(ns)",
		`"2026-01-31 12:00:00.1234567891"`:           "string",
		`"0001-01-01 00:00"|"2026-01-31 12:00:00.1"`: "timestamp(us)",

		`"0001-01-01 00:00"|"2026-01-31 12:00:00.1234567"`: "string",

		`[]|[[1],null]`:             "list<list<int64>>",
		`{"b":1}|{"a":[],"b":null}`: "struct<b int64, a list<string>>",
		`{}`:                        "json",
		`{"":1}`:                    "json",
		`1|"1"`:                     "json",
		`[1,{}]`:                    "list<json>",
		strings.Repeat("[", 70) + strings.Repeat("]", 70): strings.Repeat("list<", 63) + "json" + strings.Repeat(">", 63),
	} {
		in := inputOf(NDJSON, `{"c":`+strings.ReplaceAll(values, "|", "}\n{\"c\":")+"}")
		s, err := in.Infer(t.Context())
		if err != nil || s.String() != "c "+want {
			t.Errorf("%s gives %v, %v; want %s", values, s, err, want)
		} else if _, err := readAll(in, s); err != nil {
			t.Errorf("%s does not fit %s: %v", values, s, err)
		}
	}
	for _, text := range []string{"", "\n \n", "{}\n"} {
		if s, err := inputOf(NDJSON, text).Infer(t.Context()); s != nil || err != nil {
			t.Errorf("%q gives %v, %v", text, s, err)
		}
	}
}

func TestInferManyNames(t *testing.T) {
	var top, nested strings.Builder
	for i := range schema.MaxLeaves + 1 {
		fmt.Fprintf(&top, "{\"k%d\":1}\n", i)
		fmt.Fprintf(&nested, "{\"o\":{\"k%d\":1}}\n", i)
	}
	if _, err := inputOf(NDJSON, top.String()).Infer(t.Context()); !errors.Is(err, fault.OverLimit) {
		t.Errorf("too many columns give %v", err)
	}
	if s, err := inputOf(NDJSON, nested.String()).Infer(t.Context()); err != nil || s.String() != "o json" {
		t.Errorf("too many fields give %.50s, %v", s, err)
	}
}

func TestInferRefused(t *testing.T) {
	for text, want := range map[string]string{
		"{\"a\":0.5}\n{\"a\":9007199254740993}": `line 2, column "a": the column would be a float64, which cannot hold "9007199254740993" exactly; create the table with --columns`,
		`{"a":{"b":[1234567890.1234567891]}}`:   `column "a.b[]": the column would be a float64`,
		`{"a":9007199254740993.0}`:              `cannot hold "9007199254740993.0"`,
		`{"a":1e999}`:                           `cannot hold "1e999"`,
		`{"a":1e-999}`:                          `cannot hold "1e-999"`,
		`{"a":1,"a":1}`:                         `column "a": the field appears twice`,
		`{"":1}`:                                "must be 1 to 1024 bytes",
		`{"a":tru}`:                             `column "a": broken JSON at byte 6`,
	} {
		if _, err := inputOf(NDJSON, text).Infer(t.Context()); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %s", text, err, want)
		}
	}
}

// FuzzJSONScanner holds the scanner to encoding/json, which differs only in letting bad characters pass.
func FuzzJSONScanner(f *testing.F) {
	for _, seed := range []string{`{"a":[1,-0.5e+3,true,null,{}]}`, `"long enough \u00e9\ud83d\ude00 é \\ \""`, `[1,]`, `-`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		s := jsonScanner{line: text}
		raw, err := s.raw()
		if err = errors.Join(err, s.endRow()); errors.Is(err, fault.OverLimit) || err != nil && strings.Contains(err.Error(), "half of") {
			return
		}
		if valid := json.Valid(text) && utf8.Valid(text); valid != (err == nil) {
			t.Fatalf("valid is %v, but the error is %v", valid, err)
		}
		var want, again string
		if err == nil && raw[0] == '"' {
			got := must((&jsonScanner{line: raw}).text())
			err = errors.Join(json.Unmarshal(raw, &want), json.Unmarshal(appendJSONString(nil, got), &again))
			if err != nil || string(got) != want || again != want {
				t.Fatalf("read %q and wrote %q, want %q; %v", got, again, want, err)
			}
		}
	})
}

// FuzzNDJSON checks that an inferred schema holds its input, and that whatever is read can be written and read again.
func FuzzNDJSON(f *testing.F) {
	f.Add("{\"a\":1,\"b\":[{\"c\":\"2026-01-01\"},null]}\n{\"a\":2.5,\"m\":{\"1\":[true]}}")
	f.Add("[{\"a\":\n1},{}]{}{}")
	f.Add("\xff\xfe{\x00}\x00")
	fixed := columns("a float32, b list<struct<c date>>, m map<int8, list<bool>>")
	f.Fuzz(func(t *testing.T, text string) {
		in := inputOf(NDJSON, text)
		var schemas []schema.Schema
		if s, _ := in.Infer(t.Context()); s != nil {
			schemas = append(schemas, s)
		}
		if _, err := readAll(in, fixed); err == nil {
			schemas = append(schemas, fixed)
		}
		for _, s := range schemas {
			once := convert(t, in, s, NDJSON)
			if twice := convert(t, inputOf(NDJSON, once), s, NDJSON); twice != once {
				t.Fatalf("%s became %s", once, twice)
			}
		}
	})
}

func logRows() string {
	var text strings.Builder
	for i := range 20_000 {
		h := uint64(i) * 0x9e3779b97f4a7c15
		fmt.Fprintf(&text, `{"id":%d,"ts":"2026-01-01 00:00:%02d.%06d","service":"svc-%d","host":"host-%d.eu-west.internal",`+
			`"level":"INFO","trace_id":"%032x","user_id":%d,"status":200,"latency_ms":%d.%02d,"message":"GET /api/v2/orders/%d `+
			`upstream=10.1.2.7:8443 request completed and the response was written to the client without any retry `+
			`agent=\"Mozilla/5.0 (X11; Linux x86_64)\""}`+"\n", i, i%60, h%1e6, h%50, h%2000, h, h%1e7, h%2000, h%97, h%1e6)
	}
	return text.String()
}

func BenchmarkNDJSON(b *testing.B) {
	in := inputOf(NDJSON, logRows())
	s := must(in.Infer(b.Context()))
	batches := must(readAll(in, s))
	run := func(name string, work func()) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(in.Size)
			b.ReportAllocs()
			for b.Loop() {
				work()
			}
		})
	}
	run("infer", func() { must(in.Infer(b.Context())) })
	run("read", func() { must(readAll(in, s)) })
	for _, f := range []Format{NDJSON, CSV, Arrow} {
		run("write "+string(f), func() {
			w := must(NewWriter(io.Discard, f, s))
			for _, batch := range batches {
				must(0, w.Write(batch))
			}
			must(0, w.Close())
		})
	}
}
