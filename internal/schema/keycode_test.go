package schema_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

func randomRows(t *rapid.T) (*rand.Rand, *schema.Batch, schema.Key) {
	r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	s := objecttest.Schema(r)
	return r, objecttest.Batch(r, s, 30), objecttest.Key(r, s)
}

func TestEncodedKeysCompareAsRowsDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		_, b, key := randomRows(t)
		for i := range b.Rows {
			for j := range i {
				if got, want := bytes.Compare(key.Encode(nil, b, i), key.Encode(nil, b, j)), objecttest.CompareRows(key, b, i, b, j); got != want {
					t.Fatalf("rows %d and %d of (%s) by %s compare as %d, want %d", i, j, b.Schema, key, got, want)
				}
			}
		}
	})
}

func TestRangesEncloseTheirRows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, b, key := randomRows(t)
		b = objecttest.Sorted(b, key)
		for from := range b.Rows {
			to := min(from+r.IntN(4), b.Rows-1)
			first, last := key.Encode(nil, b, from), key.Encode(nil, b, to)
			bounds := schema.NewBounds(first, last)
			if bytes.Compare(bounds.Min, first) > 0 || bytes.Compare(bounds.Max, last) < 0 || len(bounds.Max) > schema.MaxBoundLength {
				t.Fatalf("%x do not enclose %x and %x", bounds, first, last)
			}
			for column, known := range key.Ranges(b.Schema, bounds) {
				v, of := &b.Vectors[b.Schema.FirstLeaf(column)], b.Schema[column].Type
				if len(last) < schema.MaxBoundLength && len(first) < schema.MaxBoundLength && b.Schema[column].Name == key[0].Name &&
					!v.IsNull(to) && (!known.HasMin || !known.HasMax || !known.NoNulls) {
					t.Fatalf("too little is known of a %s: %+v", of, known)
				}
				for row := from; row <= to && !of.Nested(); row++ {
					if v.IsNull(row) && known.NoNulls || !v.IsNull(row) && (known.AllNull ||
						known.HasMin && of.Compare(v.Value(row), known.Min) < 0 || known.HasMax && of.Compare(v.Value(row), known.Max) > 0) {
						t.Fatalf("%s value %x is outside %+v", of, v.Value(row), known)
					}
				}
			}
		}
	})
}

func TestEncodedKeysKeepTheirStoredForm(t *testing.T) {
	for _, c := range []struct {
		kind       schema.Kind
		descending bool
		value      string
		want       string
	}{
		{schema.Int32, false, "\xfe\xff\xff\xff", "\x01\x7f\xff\xff\xff\xff\xff\xff\xfe"},
		{schema.Int64, true, "\x01\x00\x00\x00\x00\x00\x00\x00", "\x01\x7f\xff\xff\xff\xff\xff\xff\xfe"},
		{schema.Float32, false, "\x00\x00\x80\x3f", "\x01\xbf\xf0\x00\x00\x00\x00\x00\x00"},
		{schema.Float16, false, "\x00\x80", "\x01\x80\x00\x00\x00\x00\x00\x00\x00"},
		{schema.Float16, false, "\x00\xfe", "\x01\xff\xff\xff\xff\xff\xff\xff\xff"},
		{schema.String, false, "a\x00b", "\x01a\x00\xffb\x00\x00"},
		{schema.String, true, "a", "\x01\x9e\xff\xff"},
		{schema.Bool, true, "", "\x03"},
	} {
		b := schema.NewBatch(schema.Schema{{Name: "k", Type: schema.Type{Kind: c.kind}, Nullable: true}})
		if c.value == "" {
			b.Vectors[0].AppendNull(0, 0)
		} else {
			b.Vectors[0].Append([]byte(c.value), 0)
		}
		if got := (schema.Key{{Name: "k", Descending: c.descending}}).Encode(nil, b, 0); string(got) != c.want {
			t.Errorf("%s %x encodes as %x, want %x", c.kind, c.value, got, c.want)
		}
	}
}

func TestWideningKeepsEncodedKeys(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, from := range objecttest.LeafTypes {
		for _, to := range objecttest.LeafTypes {
			if from.Kind == schema.Decimal && to.Kind == schema.Decimal {
				to.Scale = from.Scale
			}
			if wider, ok := schema.Wider(from, to); !ok || !wider.Equal(to) || !from.Orderable() {
				continue
			}
			narrow := objecttest.Batch(r, schema.Schema{{Name: "k", Type: from}}, 50)
			wide := schema.NewBatch(schema.Schema{{Name: "k", Type: to}})
			if err := schema.Convert(&wide.Vectors[0], &narrow.Vectors[0], from, to); err != nil {
				t.Fatalf("%s to %s: %v", from, to, err)
			}
			for row := range narrow.Rows {
				key := schema.Key{{Name: "k", Descending: row%2 == 0}}
				if a, b := key.Encode(nil, narrow, row), key.Encode(nil, wide, row); !bytes.Equal(a, b) {
					t.Fatalf("%s gives %x, but %s gives %x", from, a, to, b)
				}
			}
		}
	}
}
