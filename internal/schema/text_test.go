package schema

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"math/big"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
)

func typeNamed(t testing.TB, name string) Type {
	t.Helper()
	s, err := ParseColumns("c " + name)
	if err != nil {
		t.Fatal(err)
	}
	return s[0].Type
}

func TestTextOfValues(t *testing.T) {
	for _, c := range []struct{ typ, text, layout, printed string }{
		{"bool", "TRUE", "01", "true"},
		{"int8", "-128", "80ffffff", "-128"},
		{"int32", "+1.20e2", "78000000", "120"},
		{"int64", "-9223372036854775808", "0000000000000080", "-9223372036854775808"},
		{"uint32", "4294967295", "ffffffff", "4294967295"},
		{"uint64", "18446744073709551615", "ffffffffffffffff", "18446744073709551615"},
		{"uint8", "-0e999999999999999999999", "00000000", "0"},
		{"float16", "0.1", "662e", "0.1"},
		{"float16", "65519", "ff7b", "65500"},
		{"float16", "6e-8", "0100", "6e-08"},
		{"float32", "-inf", "000080ff", "-Infinity"},
		{"float64", "nan", "000000000000f87f", "NaN"},
		{"float64", "-0", "0000000000000080", "-0"},
		{"decimal(5,2)", "-.5", "ceffffff", "-0.50"},
		{"decimal(2,2)", "0.990", "63000000", "0.99"},
		{"decimal(18,0)", "1200e-2", "0c00000000000000", "12"},
		{"decimal(20,1)", "-25.6", "ffffffffffffffff00", "-25.6"},
		{"bytes", "AP8=", "00ff", "AP8="},
		{"uuid", "00112233445566778899AABBCCDDEEFF", "00112233445566778899aabbccddeeff", "00112233-4455-6677-8899-aabbccddeeff"},
		{"date", "1969-12-31 00:00:00", "ffffffff", "1969-12-31"},
		{"date", "5881580-07-11", "ffffff7f", "+5881580-07-11"},
		{"time(ms)", "00:00:01,5", "dc050000", "00:00:01.500"},
		{"timetz(ms)", "00:30+01", "c0e40a05", "23:30:00Z"},
		{"timestamptz(ms)", "1970-01-01 05:30:01+0530", "e803000000000000", "1970-01-01T00:00:01Z"},
		{"timestamp", "1969-12-31T23:59:59.9999990000Z", "ffffffffffffffff", "1969-12-31T23:59:59.999999"},
		{"timestamp(ns)", "1677-09-21T00:12:43.145224192", "0000000000000080", "1677-09-21T00:12:43.145224192"},
		{"int96", "1970-01-01T00:00:00.000000001", "01000000000000008c3d2500", "1970-01-01T00:00:00.000000001"},
		{"interval", "P1Y2M1WT1M0.5S", "0e0000000700000054ec0000", "P14M7DT60.500S"},
	} {
		typ := typeNamed(t, c.typ)
		value, err := typ.AppendValue(nil, []byte(c.text))
		if err != nil || hex.EncodeToString(value) != c.layout {
			t.Errorf("%s %q is %x, %v; want %s", typ, c.text, value, err, c.layout)
		} else if got := string(typ.AppendText(nil, value)); got != c.printed {
			t.Errorf("%s %q prints as %q, want %q", typ, c.text, got, c.printed)
		}
		buffer, text := make([]byte, 0, 64), []byte(c.text)
		if n := testing.AllocsPerRun(5, func() { _, _ = typ.AppendValue(buffer, text) }); n > 0 {
			t.Errorf("%s %q takes %v allocations", typ, c.text, n)
		}
	}
}

func TestTextRefused(t *testing.T) {
	for _, c := range []struct{ typ, text, want string }{
		{"int32", "n/a", `"n/a" is not an int32`},
		{"int32", "", `"" is not an int32`},
		{"int32", "1e", "is not"},
		{"int32", "1.5", "without rounding"},
		{"int8", "128", `"128" is out of range for an int8`},
		{"uint64", "-1", "out of range"},
		{"uint64", "18446744073709551616", "out of range"},
		{"int64", "1e99999999999999999999", "out of range"},
		{"float32", "1e39", "out of range"},
		{"float16", "65520", "out of range"},
		{"float64", "0x1p3", "is not"},
		{"decimal(4,2)", "1.005", "without rounding"},
		{"decimal(4,2)", "100", "out of range"},
		{"string", "a\xff\x1b", `"a\xff\x1b" is not a string: it is not valid UTF-8`},
		{"json", "{", "is not a json value"},
		{"fixed(3)", "AP8=", "wrong length"},
		{"uuid", "00112233-4455-6677-8899+aabbccddeeff", "is not a uuid"},
		{"date", "1900-02-29", "is not a date"},
		{"date", "2024-01-01T00:00:01", "without rounding"},
		{"date", "5881580-07-12", "out of range"},
		{"time", "24:00:01", "is not"},
		{"timestamp(ms)", "2024-01-01T00:00:00.0001", "without rounding"},
		{"timestamp(ns)", "2024-01-01T00:00:00.0000000001", "without rounding"},
		{"timestamp(ns)", "2262-04-11T23:47:16.854775808", "out of range"},
		{"timestamp", "2016-12-31T23:59:60Z", "is not"},
		{"timestamp", "1700000000", "is not"},
		{"interval", "P1D2M", "is not an interval"},
		{"bool", strings.Repeat("é", 100), `"` + strings.Repeat("é", 30) + `"... is not a bool`},
	} {
		out, err := typeNamed(t, c.typ).AppendValue([]byte("kept"), []byte(c.text))
		if !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), c.want) || string(out) != "kept" {
			t.Errorf("%s %q gives %q, %v; want %q", c.typ, c.text, out, err, c.want)
		}
	}
}

func TestEveryHalfRoundTrips(t *testing.T) {
	half := Type{Kind: Float16}
	for bits := range 1 << 16 {
		value := binary.LittleEndian.AppendUint16(nil, uint16(bits))
		got, err := half.AppendValue(nil, half.AppendText(nil, value))
		if err != nil || !bytes.Equal(got, value) && !(math.IsNaN(LoadFloat(got)) && math.IsNaN(LoadFloat(value))) {
			t.Fatalf("%x comes back as %x, %v", value, got, err)
		}
	}
}

func TestTimestampTextAgreesWithTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		typ := Type{Kind: Timestamp, Unit: rapid.SampledFrom([]Unit{Millis, Micros, Nanos}).Draw(t, "unit"), UTC: true}
		n := rapid.Int64().Draw(t, "n")
		value, per := binary.LittleEndian.AppendUint64(nil, uint64(n)), typ.Unit.PerSecond()
		zone := time.FixedZone("", 60*rapid.IntRange(-1439, 1439).Draw(t, "offset"))
		theirs := time.Unix(n/per, n%per*(1e9/per)).In(zone).Format(time.RFC3339Nano)
		for _, text := range []string{theirs, string(typ.AppendText(nil, value))} {
			if got, err := typ.AppendValue(nil, []byte(text)); err != nil || !bytes.Equal(got, value) {
				t.Fatalf("%s is %x, %v; want %x", text, got, err, value)
			}
		}
	})
}

func TestDecimalTextAgreesWithBig(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`-?[0-9]{1,40}(\.[0-9]{0,30})?(e-?[0-9]{1,2})?`).Draw(t, "text")
		typ := Type{Kind: Decimal, Precision: rapid.IntRange(1, MaxPrecision).Draw(t, "precision")}
		typ.Scale = rapid.IntRange(0, typ.Precision).Draw(t, "scale")
		exact, _ := new(big.Rat).SetString(text)
		shift, _ := new(big.Rat).SetString("1" + strings.Repeat("0", typ.Scale))
		unscaled := shift.Mul(shift, exact)
		fits := unscaled.IsInt() && len(strings.TrimPrefix(unscaled.Num().String(), "-")) <= typ.Precision
		value, err := typ.AppendValue(nil, []byte(text))
		if fits != (err == nil) {
			t.Fatalf("fits is %v, but the error is %v", fits, err)
		}
		if want := exact.FloatString(typ.Scale); fits && string(typ.AppendText(nil, value)) != want {
			t.Fatalf("prints as %s, want %s", typ.AppendText(nil, value), want)
		}
	})
}

func FuzzAppendValue(f *testing.F) {
	s, err := ParseColumns(`a bool, b int8, c uint64, d float16, e float32, f float64, g decimal(9,9), h decimal(76,3),
		i json, j bytes, k fixed(2), l uuid, m date, n timetz(ms), o time(ns), p timestamptz, q int96, r interval`)
	if err != nil {
		f.Fatal(err)
	}
	for _, seed := range []string{"1", "-1.5e3", "-0044-03-15T12:00:00.5+01:00", "24:00", "P1YT2.5S", "AP8=", "[{}]"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, c := range s {
			value, err := c.Type.AppendValue(nil, text)
			if err != nil {
				continue
			}
			again, err := c.Type.AppendValue(nil, c.Type.AppendText(nil, value))
			if width := c.Type.Width(); err != nil || !bytes.Equal(again, value) || width > 0 && len(value) != width {
				t.Fatalf("%s %q is %x, then %x, %v", c.Type, text, value, again, err)
			}
		}
	})
}
