package schema_test

import (
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

func convertOne(value []byte, from, to schema.Type) ([]byte, error) {
	src, dst := schema.NewVector(schema.Leaf{Field: schema.Field{Type: from}, MaxDef: 1}), schema.Vector{}
	src.AppendNull(0, 0)
	src.Append(value, 0)
	if err := schema.Convert(&dst, &src, from, to); err != nil {
		return nil, err
	}
	return dst.Value(1), nil
}

func TestConvert(t *testing.T) {
	of := func(kind schema.Kind) schema.Type { return schema.Type{Kind: kind} }
	decimal := func(p, s int) schema.Type { return schema.Type{Kind: schema.Decimal, Precision: p, Scale: s} }
	stamp := func(unit schema.Unit) schema.Type { return schema.Type{Kind: schema.Timestamp, Unit: unit} }
	long := func(n int64) []byte { return binary.LittleEndian.AppendUint64(nil, uint64(n)) }
	short := func(n int64) []byte { return long(n)[:4] }
	double := func(f float64) []byte { return long(int64(math.Float64bits(f))) }
	for _, c := range []struct {
		from, to    schema.Type
		value, want []byte // nil if it does not fit
	}{
		{of(schema.Int64), of(schema.Int8), long(-128), short(-128)},
		{of(schema.Int64), of(schema.Int8), long(128), nil},
		{of(schema.Int32), of(schema.Uint64), short(-1), nil},
		{of(schema.Uint32), of(schema.Int64), short(-1), long(math.MaxUint32)},
		{of(schema.Uint64), of(schema.Int64), long(-1), nil},
		{of(schema.Int64), of(schema.Float64), long(1 << 60), double(1 << 60)},
		{of(schema.Int64), of(schema.Float64), long(1<<53 + 1), nil},
		{of(schema.Float64), of(schema.Int32), double(-7), short(-7)},
		{of(schema.Float64), of(schema.Int32), double(0.5), nil},
		{of(schema.Float64), of(schema.Float16), double(-1.5), []byte{0, 0xBE}},
		{of(schema.Float64), of(schema.Float32), double(0.1), nil},
		{of(schema.Int32), decimal(4, 2), short(-99), short(-9900)},
		{of(schema.Int32), decimal(4, 2), short(100), nil},
		{decimal(9, 2), decimal(12, 1), short(150), long(15)},
		{decimal(9, 2), decimal(12, 1), short(151), nil},
		{decimal(9, 0), decimal(19, 0), short(-2), append(slices.Repeat([]byte{0xFF}, 8), 0xFE)},
		{stamp(schema.Millis), stamp(schema.Nanos), long(-3), long(-3_000_000)},
		{stamp(schema.Millis), stamp(schema.Nanos), long(1 << 50), nil},
		{stamp(schema.Micros), stamp(schema.Millis), long(1001), nil},
		{of(schema.Date), stamp(schema.Millis), short(-1), long(-86_400_000)},
		{stamp(schema.Micros), of(schema.Int96), long(-1), append(long(86_399_999_999_000), short(2_440_587)...)},
		{of(schema.Bytes), of(schema.String), []byte("é"), []byte("é")},
		{of(schema.Bytes), of(schema.JSON), []byte{0xFF}, nil},
		{of(schema.Bytes), of(schema.UUID), []byte("short"), nil},
	} {
		got, err := convertOne(c.value, c.from, c.to)
		if fit, ok := errors.AsType[*schema.FitError](err); !slices.Equal(got, c.want) || c.want == nil && (!ok || fit.Slot != 1) {
			t.Errorf("%s %x as %s: got %x, %v; want %x", c.from, c.value, c.to, got, err, c.want)
		}
	}
	zoned := schema.Type{Kind: schema.Timestamp, Unit: schema.Micros, UTC: true}
	for _, pair := range [][2]schema.Type{{of(schema.String), of(schema.Int32)}, {stamp(schema.Micros), zoned}, {of(schema.Date), of(schema.Int32)}} {
		if schema.Convertible(pair[0], pair[1]) {
			t.Errorf("%s converts to %s", pair[0], pair[1])
		}
	}
}

func TestConversionsLoseNothing(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, from := range objecttest.LeafTypes {
		for _, to := range objecttest.LeafTypes {
			for i := 0; i < 100 && from.Kind != schema.Null && schema.Convertible(from, to) && schema.Convertible(to, from); i++ {
				value := objecttest.Value(r, from)
				converted, err := convertOne(value, from, to)
				if err != nil {
					continue
				}
				if back, err := convertOne(converted, to, from); err != nil || from.Compare(back, value) != 0 {
					t.Fatalf("%s %x as %s is %x, and comes back as %x, %v", from, value, to, converted, back, err)
				}
			}
		}
	}
}
