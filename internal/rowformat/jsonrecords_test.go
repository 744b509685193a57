package rowformat

import (
	"strings"
	"testing"
)

func TestJSONFramings(t *testing.T) {
	const a, b = `{"n":1,"s":"}{\"\\"}`, `{"n":2,"s":"]"}`
	pretty := func(object string) string {
		return "{\r\n  " + strings.Replace(object[1:len(object)-1], ",", ",\r\n  ", 1) + "\r\n}"
	}
	s := columns("n int64, s string")
	for _, text := range []string{
		"[" + a + "," + b + "]",
		byteOrderMark + "[\n  " + a + ",\n  " + b + "\n]\n",
		"[" + pretty(a) + ", " + pretty(b) + "]",
		"[]\n[" + a + "]\n[" + b + "]",
		a + b,
		a + " " + b,
		pretty(a) + "\n" + pretty(b),
		a + "\n" + pretty(b),
	} {
		in := inputOf(NDJSON, text)
		if got := convert(t, in, s, NDJSON); got != a+"\n"+b+"\n" {
			t.Errorf("%s gives %s", text, got)
		}
		if got, err := in.Infer(t.Context()); err != nil || !got.Equal(s) {
			t.Errorf("%s has the schema %v, %v", text, got, err)
		}
	}
	_, err := readAll(with(inputOf(NDJSON, "[\n"+pretty(a)+",\n{\n\"n\": true\n}]"), "first-line=101"), s)
	if want := `events.ndjson line 107, column "n": the boolean "true" is not an int64`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestLogShippers(t *testing.T) {
	const want = `{"date":"2018-05-30T09:39:52.000681Z","log":"a"}` + "\n" + `{"date":"2018-05-30T09:39:53Z","log":"b"}` + "\n"
	for name, body := range map[string]string{
		"Fluent Bit, json":               `[{"date":1527673192.000681,"log":"a"},{"date":1527673193.0,"log":"b"}]`,
		"Fluent Bit, json_stream":        `{"date":1527673192.000681,"log":"a"}{"date":1527673193.000,"log":"b"}`,
		"Fluent Bit, json_lines":         `{"date":1527673192.0006809,"log":"a"}` + "\n" + `{"date":1527673193.0,"log":"b"}` + "\n",
		"Fluent Bit, java_sql_timestamp": `[{"date":"2018-05-30 09:39:52.000681","log":"a"},{"date":"2018-05-30 09:39:53.000000","log":"b"}]`,
		"Vector":                         `[{"date":"2018-05-30T09:39:52.000681Z","log":"a"},{"date":"2018-05-30T09:39:53Z","log":"b"}]`,
	} {
		for _, mediaType := range []string{"application/json", "application/x-ndjson"} {
			in := inputOf(must(FromContentType(mediaType)), body)
			if got := convert(t, in, columns("date timestamptz, log string"), NDJSON); got != want {
				t.Errorf("%s as %s gives %s", name, mediaType, got)
			}
		}
	}
}

func TestJSONOptions(t *testing.T) {
	in := with(inputOf(NDJSON, "{\"n\":\"n/a\",\"t\":1700000000,\"d\":\"3/4/2026\",\"s\":\"caf\xe9\"}"),
		"null=n/a&epoch=s&date-order=dmy&encoding=cp1252")
	got := convert(t, in, columns("n int8, t timestamp, d date, s string"), NDJSON)
	if want := `{"n":null,"t":"2023-11-14T22:13:20","d":"2026-04-03","s":"café"}` + "\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
