package recovery

import (
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/parts"
)

// piece is an object with one row of a write of so many. Each letter is a request's key; - has none, and + is a file.
func piece(write string, total int64, requests string) *newer {
	p := ingest.Provenance{Write: write, Rows: 1, Total: total, Unkeyed: strings.Count(requests, "-"), Files: strings.Count(requests, "+")}
	for _, key := range strings.Trim(requests, "-+") {
		p.Receipts = append(p.Receipts, parts.Receipt{Token: string(key)})
	}
	return &newer{provenance: p}
}

func TestEachRequestIsOfferedAtMostOnce(t *testing.T) {
	for name, c := range map[string]struct {
		objects []*newer
		want    string
	}{
		"two writes":               {[]*newer{piece("1", 1, "a"), piece("2", 1, "-")}, "insert insert"},
		"two tries":                {[]*newer{piece("1", 1, "a"), piece("2", 1, "a")}, "repeat insert"},
		"the table has it":         {[]*newer{piece("1", 1, "z")}, "repeat"},
		"tried together, then not": {[]*newer{piece("1", 1, "ab"), piece("2", 1, "a"), piece("3", 1, "b")}, "repeat insert insert"},
		"only one was repeated":    {[]*newer{piece("1", 1, "ab"), piece("2", 1, "a")}, "mixed insert"},
		"beside one with no key":   {[]*newer{piece("1", 1, "z-")}, "mixed"},
		"two partitions":           {[]*newer{piece("1", 2, "a"), piece("2", 1, "b"), piece("1", 2, "a")}, "insert insert insert"},
		"the last try was cut":     {[]*newer{piece("1", 2, "a"), piece("1", 2, "a"), piece("2", 2, "a")}, "insert insert unfinished"},
		"chunks":                   {[]*newer{piece("1", 0, "a"), piece("1", 2, "a"), piece("2", 0, "b")}, "insert insert unfinished"},
		"a piece is damaged":       {[]*newer{piece("1", 2, "a"), {kind: Damaged}}, "damaged damaged"},
		"attached":                 {[]*newer{piece("1", 1, "++"), piece("2", 1, "a+"), {kind: Merge}}, "attached mixed merge"},
	} {
		judge(c.objects, func(token string) bool { return token == "z" })
		var got []string
		for _, o := range c.objects {
			got = append(got, string(o.kind))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestCommandQuotesItsURL(t *testing.T) {
	for text, want := range map[string]string{"s3://a/b-1_c.d": "s3://a/b-1_c.d", "file:///a b/$(x)'y": `'file:///a b/$(x)'\''y'`} {
		if got := shellWord(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
