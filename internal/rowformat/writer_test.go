package rowformat

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

func TestTextOutputs(t *testing.T) {
	s := columns(`n float64, "=s" string, l list<string>`)
	const rows = `{"n":-1.0,"=s":"=1+1","l":["a","b"]}
{"n":"NaN","=s":"","l":[]}
{"n":null,"=s":"日本\u001b\u202e\n","l":null}
`
	for f, want := range map[Format]string{
		NDJSON:   rows,
		CSV:      "n,'=s,l\n-1,'=1+1,\"[\"\"a\"\",\"\"b\"\"]\"\nNaN,\"\",[]\n,\"日本\x1b\u202e\n\",\n",
		CSVExact: "n,=s,l\n-1,=1+1,\"[\"\"a\"\",\"\"b\"\"]\"\nNaN,\"\",[]\n,\"日本\x1b\u202e\n\",\n",
		Table: `   n  =s                l
----  ----------------  ---------
  -1  =1+1              ["a","b"]
 NaN                    []
NULL  日本\x1b\u202e\n  NULL
`,
	} {
		if got := convert(t, inputOf(NDJSON, rows), s, f); got != want {
			t.Errorf("%s is\n%s\nwant\n%s", f, got, want)
		}
	}
	for f, want := range map[Format]string{NDJSON: "", CSV: "n,'=s,l\n", Table: "n  =s  l\n-  --  -\n"} {
		if got := convert(t, inputOf(NDJSON, ""), s, f); got != want {
			t.Errorf("%s without rows is %q, want %q", f, got, want)
		}
	}
}

func TestCSVGuardsEveryFormula(t *testing.T) {
	rows := `{"s":"+1"}|{"s":"-1"}|{"s":"@a"}|{"s":"\ta"}|{"s":"\ra"}|{"s":"a;=1"}`
	got := convert(t, inputOf(NDJSON, strings.ReplaceAll(rows, "|", "\n")), columns("s string"), CSV)
	if want := "s\n'+1\n'-1\n'@a\n\"'\ta\"\n\"'\ra\"\n\"a;=1\"\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTableKeepsLateLongCells(t *testing.T) {
	rows := strings.Repeat(`{"s":"a","n":1}`+"\n", measuredRows) + `{"s":"longer","n":2}`
	got := convert(t, inputOf(NDJSON, rows), columns("s string, n int8"), Table)
	if want := "s  n\n-  -\n" + strings.Repeat("a  1\n", measuredRows) + "longer  2\n"; got != want {
		t.Errorf("the table ends in %q", got[len(got)-30:])
	}
}

func TestEscapeTerminal(t *testing.T) {
	got := EscapeTerminal("é\t\x00\x7f\u009b\u2066\u2028\xff'\uFFFD")
	if want := `é\t\x00\x7f\u009b\u2066\u2028\xff'` + "\uFFFD"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestNDJSONStaysValidWhateverIsStored(t *testing.T) {
	b := schema.NewBatch(columns("j json, s string"))
	for _, value := range []string{"{\n\"a\": 1}", "{\xff"} {
		b.Vectors[0].Append([]byte(value), 0)
		b.Vectors[1].Append([]byte(value), 0)
		b.Rows++
	}
	var out strings.Builder
	w := must(NewWriter(&out, NDJSON, b.Schema))
	want := `{"j":{ "a": 1},"s":"{\n\"a\": 1}"}` + "\n{\"j\":\"{\uFFFD\",\"s\":\"{\uFFFD\"}\n"
	if err := errors.Join(w.Write(b), w.Close()); err != nil || out.String() != want {
		t.Errorf("got %s, %v; want %s", out.String(), err, want)
	}
}

type closedPipe struct{}

func (closedPipe) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestWritersReportFailure(t *testing.T) {
	s := columns("n int64")
	b := must(readAll(inputOf(NDJSON, `{"n":1}`), s))[0]
	for _, f := range []Format{NDJSON, CSV, Table, Arrow, Parquet} {
		w, err := NewWriter(closedPipe{}, f, s)
		if err == nil {
			err = errors.Join(w.Write(b), w.Close())
		}
		if !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("%s gives %v", f, err)
		}
	}
}

func TestArrowRefusesWhatItCannotHold(t *testing.T) {
	for list, row := range map[string]string{"c int96": `{"c":"9999-12-31"}`, "c interval": `{"c":"P3000000000D"}`} {
		s := columns(list)
		err := must(NewWriter(io.Discard, Arrow, s)).Write(must(readAll(inputOf(NDJSON, row), s))[0])
		if !errors.Is(err, fault.Invalid) || !strings.HasPrefix(err.Error(), `column "c"`) {
			t.Errorf("%s gives %v", row, err)
		}
	}
}
