package schema_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/schema"
)

func columnList(t *testing.T, text string) schema.Schema {
	t.Helper()
	s, err := schema.ParseColumns(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// wordRows makes a row of each list of words: its length, its first word or null, and the list itself.
func wordRows(s schema.Schema, rows [][]string) *schema.Batch {
	b := schema.NewBatch(s)
	for _, words := range rows {
		b.Rows++
		b.Vectors[0].Append([]byte{byte(len(words)), 0, 0, 0}, 0)
		if len(words) == 0 {
			b.Vectors[1].AppendNull(0, 0)
			b.Vectors[2].AppendNull(1, 0)
			continue
		}
		b.Vectors[1].Append([]byte(words[0]), 0)
		for i, word := range words {
			b.Vectors[2].Append([]byte(word), uint8(min(i, 1)))
		}
	}
	return b
}

func TestKeptRowsAreCopiedWhole(t *testing.T) {
	s := columnList(t, "n int32 not null, first string, words list<string>")
	key := schema.Key{{Name: "first", Descending: true}, {Name: "n"}}
	rapid.Check(t, func(t *rapid.T) {
		rows := rapid.SliceOf(rapid.SliceOfN(rapid.StringN(0, 3, -1), 0, 3)).Draw(t, "rows")
		keep := rapid.SliceOfN(rapid.Bool(), len(rows), len(rows)).Draw(t, "keep")
		src, got := wordRows(s, rows), wordRows(s, rows)
		got.Reset()
		got.AppendRows(src, schema.Spans(nil, keep)...)
		var kept [][]string
		for i, words := range rows {
			if !keep[i] {
				continue
			}
			if !bytes.Equal(key.Encoder(src)(nil, i), key.Encoder(got)(nil, len(kept))) {
				t.Fatalf("row %d has another key in the copy", i)
			}
			kept = append(kept, words)
		}
		if want := wordRows(s, kept); fmt.Sprint(got.Rows, got.Vectors) != fmt.Sprint(want.Rows, want.Vectors) || got.Size() != want.Size() {
			t.Fatalf("got %v, want %v", got.Vectors, want.Vectors)
		}
	})
}

func TestLeavesHaveParquetLevels(t *testing.T) {
	s := columnList(t, "id int64 not null, m map<string, list<int32>>, s struct<a bool, b date not null>").WithIDs()
	var got []string
	for _, leaf := range s.Leaves() {
		got = append(got, fmt.Sprintf("#%d in %d: def %d rep %d", leaf.ID, leaf.Column, leaf.MaxDef, leaf.MaxRep))
	}
	want := []string{"#1 in 0: def 0 rep 0", "#4 in 1: def 2 rep 1", "#6 in 1: def 5 rep 2", "#7 in 2: def 2 rep 0", "#8 in 2: def 1 rep 0"}
	if !slices.Equal(got, want) || s.FirstLeaf(2) != 3 {
		t.Errorf("got %q and a first leaf of %d", got, s.FirstLeaf(2))
	}
}

func TestValidateNamesTheFault(t *testing.T) {
	text := schema.Type{Kind: schema.String}
	one := func(t schema.Type) schema.Schema { return schema.Schema{{Name: "c", Type: t}} }
	deep, wide := text, schema.Schema{}
	for range schema.MaxDepth {
		deep = schema.Type{Kind: schema.List, Fields: one(deep)}
	}
	for i := range schema.MaxLeaves + 1 {
		wide = append(wide, schema.Field{Name: fmt.Sprint(i), Type: text})
	}
	for says, s := range map[string]schema.Schema{
		"at least one column": nil,
		"appears twice":       slices.Concat(one(text), one(text)),
		"bytes of UTF-8":      {{Name: "\xff", Type: text}},
		"nest deeper":         one(deep),
		"more columns":        wide,
		"a scale no greater":  one(schema.Type{Kind: schema.Decimal, Precision: 2, Scale: 3}),
		"is not a unit":       one(schema.Type{Kind: schema.Timestamp}),
		"at least one field":  one(schema.Type{Kind: schema.Struct}),
		"this version knows":  one(schema.Type{Kind: "novelty"}),
	} {
		if err := s.Validate(); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
	for _, atLimit := range []schema.Schema{deep.Fields, wide[1:]} {
		if err := atLimit.Validate(); err != nil {
			t.Error(err)
		}
	}
}

func TestQuotedNamesSplitBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfN(rapid.StringOf(rapid.RuneFrom([]rune(`a," é`))), 1, 5).Draw(t, "names")
		var quoted []string
		for _, name := range names {
			quoted = append(quoted, schema.QuoteAlways(name))
		}
		list := strings.Join(quoted, " , ")
		if got, err := schema.SplitNames(list); !slices.Equal(got, names) {
			t.Fatalf("%s splits into %q, %v", list, got, err)
		}
		if _, err := schema.SplitNames(list + `,"`); err == nil {
			t.Fatal("an open quote was accepted")
		}
	})
}
