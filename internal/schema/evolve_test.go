package schema

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
)

func evolveSchema(t *testing.T, columns string, ids ...FieldID) Schema {
	t.Helper()
	s, err := ParseColumns(columns)
	if err != nil {
		t.Fatal(err)
	}
	for i, id := range ids {
		s[i].ID = id
	}
	return s
}

func TestWidensAndKeepsKeys(t *testing.T) {
	const refused, widens, keeps = 0, 1, 2
	for pair, want := range map[string]int{
		"int8>int64": keeps, "uint32>int64": keeps, "uint32>int32": refused, "int8>uint64": refused, "int64>int32": refused,
		"uint8>float16": widens, "int16>float16": refused, "int32>float32": refused, "uint32>float64": widens,
		"int64>float64": refused, "int64>decimal(19,0)": keeps, "uint64>decimal(19,0)": refused, "int8>decimal(5,2)": widens,
		"float16>float64": keeps, "float64>float32": refused, "decimal(9,2)>decimal(40,2)": keeps,
		"decimal(9,2)>decimal(10,3)": widens, "decimal(9,2)>decimal(9,3)": refused, "decimal(9,2)>decimal(20,1)": refused,
		"enum>string": keeps, "json>string": keeps, "string>json": refused, "bytes>string": refused, "null>uuid": keeps,
		"timestamp(ms)>timestamp(ns)": refused, "date>date": keeps, "int32>string": refused,
	} {
		s := evolveSchema(t, "a "+strings.Replace(pair, ">", ", b ", 1))
		if w, k := s[0].Type.Widens(s[1].Type), s[0].Type.KeepsKeys(s[1].Type); w != (want >= widens) || k != (want == keeps) {
			t.Errorf("%s: widens %v, keeps keys %v", pair, w, k)
		}
	}
}

// drawEdgeValue favours the ends of a type's range.
func drawEdgeValue(t *rapid.T, of Type) []byte {
	var text string
	switch {
	case of.holdsInteger():
		least, greatest := of.integerLimits()
		text = rapid.SampledFrom([]string{fmt.Sprint(least), fmt.Sprint(greatest),
			fmt.Sprint(rapid.Int64Range(least, 0).Draw(t, "low")), fmt.Sprint(rapid.Uint64Max(greatest).Draw(t, "high"))}).Draw(t, "n")
	case of.Kind == Decimal:
		digits := rapid.StringMatching(fmt.Sprintf(`-?(9{%d}|[0-9]{1,%[1]d})`, of.Precision)).Draw(t, "digits")
		text = fmt.Sprintf("%se-%d", digits, of.Scale)
	case of.holdsText():
		text = rapid.StringMatching(`"[a-zé]*"`).Draw(t, "text")
	default:
		return rapid.SliceOfN(rapid.Byte(), of.Width(), of.Width()).Draw(t, "bytes")
	}
	value, err := of.AppendValue(nil, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestWideningLosesNothing(t *testing.T) {
	var types []Type
	for _, kind := range []Kind{Null, Int8, Int16, Int32, Int64, Uint8, Uint16, Uint32, Uint64, Float16, Float32, Float64,
		String, JSON, Enum, Bytes, UUID, Date} {
		types = append(types, Type{Kind: kind})
	}
	for _, precision := range []int{2, 3, 4, 5, 9, 10, 18, 19, 20, 21, 38, 76} {
		types = append(types, Type{Kind: Decimal, Precision: precision}, Type{Kind: Decimal, Precision: precision, Scale: 2})
	}
	rapid.Check(t, func(t *rapid.T) {
		key := Key{{Name: "k", Descending: rapid.Bool().Draw(t, "descending")}}
		for _, from := range types {
			b := NewBatch(Schema{{Name: "k", Type: from, Nullable: true}})
			if b.Rows = 1; from.Kind == Null {
				b.Vectors[0].AppendNull(0, 0)
			} else {
				b.Vectors[0].Append(drawEdgeValue(t, from), 0)
			}
			for _, to := range types {
				if !from.Widens(to) {
					continue
				}
				var wide Vector
				back := &Batch{Schema: b.Schema, Rows: 1, Vectors: make([]Vector, 1)}
				adapted, err := Adapt(b, Schema{{Name: "k", Type: to, Nullable: true}})
				if err = errors.Join(err, Convert(&wide, &b.Vectors[0], from, to)); err != nil {
					t.Fatalf("%s to %s: %v", from, to, err)
				}
				if !bytes.Equal(adapted.Vectors[0].Data, wide.Data) {
					t.Fatalf("%s to %s: adapted to %x, converted to %x", from, to, adapted.Vectors[0].Data, wide.Data)
				}
				want := key.Encode(nil, b, 0)
				if from.KeepsKeys(to) && !bytes.Equal(key.Encode(nil, adapted, 0), want) {
					t.Fatalf("%s to %s changes the key", from, to)
				}
				if from.Kind != Null && (Convert(&back.Vectors[0], &wide, to, from) != nil || !bytes.Equal(key.Encode(nil, back, 0), want)) {
					t.Fatalf("%s to %s and back changes the value", from, to)
				}
			}
		}
	})
}

func TestAdapt(t *testing.T) {
	b := NewBatch(evolveSchema(t, "l list<int32> not null, gone string, n int32 not null, s enum", 1, 2, 3, 4))
	b.Rows = 2
	b.Vectors[0].Append([]byte{1, 0, 0, 0}, 0)
	b.Vectors[0].AppendNull(1, 1)
	b.Vectors[0].AppendNull(0, 0)
	for range b.Rows {
		b.Vectors[1].Append([]byte("old"), 0)
		b.Vectors[2].Append([]byte{7, 0, 0, 0}, 0)
		b.Vectors[3].Append([]byte("x"), 0)
	}
	got, err := Adapt(b, evolveSchema(t, "renamed string, gone map<string, bool>, n int64, l list<int32>", 4, 5, 3, 1))
	if err != nil {
		t.Fatal(err)
	}
	want := []Vector{
		b.Vectors[3],
		{MaxDef: 2, MaxRep: 1, Data: []byte{}, Offsets: []uint32{0, 0, 0}, Def: []uint8{0, 0}, Rep: []uint8{0, 0}},
		{Width: 1, MaxDef: 3, MaxRep: 1, Data: []byte{0, 0}, Def: []uint8{0, 0}, Rep: []uint8{0, 0}},
		{Width: 8, MaxDef: 1, Data: []byte{7, 0, 0, 0, 0, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0}, Def: []uint8{1, 1}},
		{Width: 4, MaxDef: 3, MaxRep: 1, Data: b.Vectors[0].Data, Def: []uint8{3, 2, 1}, Rep: []uint8{0, 1, 0}},
	}
	if got.Rows != 2 || !reflect.DeepEqual(got.Vectors, want) {
		t.Errorf("got %+v\nwant %+v", got.Vectors, want)
	}
	if &got.Vectors[0].Data[0] != &b.Vectors[3].Data[0] || !bytes.Equal(b.Vectors[0].Def, []uint8{2, 1, 0}) {
		t.Error("the batch was copied or changed")
	}
	for column, id := range map[string]FieldID{"n int16": 3, "s enum not null": 4, "added int32 not null": 9, "l list<int64>": 1} {
		if _, err := Adapt(b, evolveSchema(t, column, id)); !errors.Is(err, fault.Invalid) {
			t.Errorf("%s gives %v", column, err)
		}
	}
	if unnumbered := evolveSchema(t, "a int32, b int32"); !errors.Is(adaptError(NewBatch(unnumbered), unnumbered), fault.Invalid) {
		t.Error("columns without ids were matched")
	}
}

func adaptError(b *Batch, to Schema) error {
	_, err := Adapt(b, to)
	return err
}

func TestWithIDsFrom(t *testing.T) {
	s := evolveSchema(t, "m map<string, int32>, n int32")
	got, next := s.WithIDsFrom(10)
	if got[1].ID != 11 || got[0].Type.Fields[0].ID != 12 || got.MaxID() != 13 || next != 14 || s.MaxID() != 0 {
		t.Errorf("got %+v and %d", got, next)
	}
}
