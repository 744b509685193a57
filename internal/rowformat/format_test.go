package rowformat

import (
	"errors"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
)

func TestFormatNames(t *testing.T) {
	for _, f := range []Format{Parquet, NDJSON, CSV, CSVExact, TSV, Arrow} {
		if must(ParseFormat(strings.ToUpper(string(f)))) != f || must(FromContentType(f.ContentType())) != f {
			t.Errorf("%s does not read back", f)
		}
	}
	if f, err := FromContentType("Application/JSON ; charset=utf-8"); f != NDJSON {
		t.Errorf("JSON is %q, %v", f, err)
	}
	if _, err := FromContentType(Table.ContentType()); !errors.Is(err, fault.Invalid) {
		t.Errorf("plain text gives %v", err)
	}
	if _, err := ParseFormat("xml"); !errors.Is(err, fault.Invalid) {
		t.Errorf("xml gives %v", err)
	}
}

func TestDetect(t *testing.T) {
	for _, c := range []struct {
		name, head string
		format     Format
		refusal    string
	}{
		{name: "misnamed.json", head: "PAR1\x15", format: Parquet},
		{name: "damaged.PARQUET", head: "junk", format: Parquet},
		{name: "app.log", head: byteOrderMark + "\n {\"a\"", format: NDJSON},
		{head: "\xfe\xff\x00{\x00", format: NDJSON},
		{head: "", format: NDJSON},
		{name: "a.json", head: "\x1f\x8b\x08", refusal: "a.json is compressed with gzip"},
		{name: "a\x1b.csv", head: "id", format: CSV},
		{name: "a\x1b.csv", head: "PK\x03\x04", refusal: `a\x1b.csv is a zip archive`},
		{name: "a.TSV.gz", head: "id", format: TSV},
		{head: "PARENT,name\n", format: CSV},
		{head: "ORCID\n1\n", format: CSV},
		{head: "\xff\xff\xff\xff\x10", format: Arrow},
		{head: "ARROW1\x00\x00", format: Arrow},
		{head: "Dear reader\n", refusal: "the input is not Parquet"},
		{head: "\x00\x01,", refusal: "the input is not Parquet"},
	} {
		f, err := Detect(c.name, []byte(c.head))
		if f != c.format || c.refusal != "" && (!errors.Is(err, fault.Invalid) || !strings.HasPrefix(err.Error(), c.refusal)) {
			t.Errorf("%q starting with %q is %q, %v", c.name, c.head, f, err)
		}
	}
}
