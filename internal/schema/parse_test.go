package schema

import (
	"slices"
	"strings"
	"testing"
)

func TestParseKey(t *testing.T) {
	got, err := ParseKey(` score DESC,"a ""b""" asc nulls last, desc,@user-id`)
	want := Key{{Name: "score", Descending: true}, {Name: `a "b"`}, {Name: "desc"}, {Name: "@user-id"}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	long := "c"
	for i := range MaxKeyColumns {
		long += ",c" + strings.Repeat("x", i+1)
	}
	for text, want := range map[string]string{
		"":              "key: expected a column name at the end",
		"a,":            "key: expected a column name at the end",
		"a down":        `key: expected asc, desc or a comma at "down"`,
		`"a`:            "key: expected a closing quote at the end",
		`a,"a" desc`:    `column "a" appears twice in the key`,
		"a nulls first": `key column "a": nulls always sort last; leave out NULLS FIRST`,
		long:            "the key has more columns than the limit of 32",
	} {
		if _, err := ParseKey(text); err == nil || err.Error() != want {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestParseColumns(t *testing.T) {
	for text, want := range map[string]string{
		"id BIGINT NOT NULL, n varchar(20) null, d double precision": "id int64 not null, n string, d float64",
		"a timestamp, b timestamp(3) with time zone, c timetz(ns)":   "a timestamp(us), b timestamptz(ms), c timetz(ns)",
		"p numeric(10), f fixed(3), n null, `x y` int[][]":           `p decimal(10,0), f fixed(3), n null, "x y" list<list<int32>>`,
		"m map(text, struct<not list<int8 not null>> not null)":      "m map<string, struct<not list<int8 not null>> not null>",
	} {
		if s, err := ParseColumns(text); err != nil || s.String() != want {
			t.Errorf("%q gives %v, %v; want %s", text, s, err, want)
		}
	}
	for text, want := range map[string]string{
		"id":                                  `expected a type for "id" at the end`,
		"id intt":                             `"intt" is not a type`,
		"a int b int":                         `expected a comma or NOT NULL at "b int"`,
		"a int, a int":                        `column "a" appears twice`,
		"a decimal":                           "as in decimal(10,2)",
		"a decimal(77,0)":                     "precision of 1 to 76",
		"a timestamp(s)":                      `"s" is not a unit`,
		"a list<int":                          `expected ">" at the end`,
		"a " + strings.Repeat("list<", 1e5):   "deeper than the limit of 64",
		"a int" + strings.Repeat("[]", 1e5):   "deeper than the limit of 64",
		strings.Repeat("a int,", 2*MaxLeaves): "more columns than the limit",
	} {
		if _, err := ParseColumns(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gives %v, want %s", text, err, want)
		}
	}
}

func FuzzParseColumnsAndKey(f *testing.F) {
	f.Add(`a map<string, struct<"b c" decimal(10,2) not null, d timestamptz(ns)[]>>, n null`)
	f.Add(`a desc, "b""" asc`)
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := ParseColumns(text); err == nil {
			if again, err := ParseColumns(s.String()); err != nil || !again.Equal(s) {
				t.Errorf("%s reads back as %s, %v", s, again, err)
			}
		}
		if key, err := ParseKey(text); err == nil {
			if again, err := ParseKey(key.String()); err != nil || !slices.Equal(again, key) {
				t.Errorf("%s reads back as %s, %v", key, again, err)
			}
		}
	})
}
