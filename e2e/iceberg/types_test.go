package iceberg

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
)

func filter[T iceberg.LiteralType](column string, value T) iceberg.BooleanExpression {
	return iceberg.EqualTo(iceberg.Reference(column), value)
}

// wantFiles requires that bounds and partition values leave so many objects to read.
func wantFiles(s server, from *table.Table, where iceberg.BooleanExpression, want int) {
	s.t.Helper()
	if tasks, err := from.Scan(table.WithRowFilter(where)).PlanFiles(s.t.Context()); len(tasks) != want || err != nil {
		s.t.Errorf("%v reads %d objects, want %d: %v", where, len(tasks), want, err)
	}
}

// Each type gets three objects, with one value, another, and a null. A filter must find just the one.
func TestTypesBoundsAndPartitions(t *testing.T) {
	long := strings.Repeat("é", 200)
	first := serve(t, nil)
	for i, c := range []struct {
		column, partitions string
		given, read        [2]string
		literal            any // of the first value, if it is not what is read
	}{
		{"bool", "v", [2]string{"true", "false"}, [2]string{"true", "false"}, true},
		{"int8", "v", [2]string{"-128", "5"}, [2]string{"-128", "5"}, int64(-128)},
		{"uint16", "", [2]string{"65535", "5"}, [2]string{"65535", "5"}, int64(65535)},
		{"int64", "v", [2]string{"-9007199254740993", "256"}, [2]string{"-9007199254740993", "256"}, int64(-9007199254740993)},
		{"float32", "", [2]string{"-1.5", "2"}, [2]string{"-1.5", "2"}, -1.5},
		{"float64", "", [2]string{"0.1", "2"}, [2]string{"0.1", "2"}, 0.1},
		{"decimal(9,2)", "v", [2]string{"-1.28", "1.28"}, [2]string{"-1.28", "1.28"}, nil},
		{"decimal(38,2)", "v", [2]string{"327.68", "-0.01"}, [2]string{"327.68", "-0.01"}, nil},
		{"string", "v", [2]string{`"` + long + `a"`, `"` + long + `b"`}, [2]string{long + "a", long + "b"}, nil},
		{"string", "v", [2]string{`""`, `"a/b"`}, [2]string{"", "a/b"}, nil},
		{"string", "", [2]string{`"` + long + `"`, `"a"`}, [2]string{long, "a"}, nil},
		{"enum", "", [2]string{`"on"`, `"off"`}, [2]string{"on", "off"}, nil},
		{"json", "", [2]string{`[1]`, `[2]`}, [2]string{"[1]", "[2]"}, nil},
		{"bytes", "v", [2]string{`"AP8="`, `"AQ=="`}, [2]string{"AP8=", "AQ=="}, []byte{0, 255}},
		{"bson", "", [2]string{`"AP8="`, `"AQ=="`}, [2]string{"AP8=", "AQ=="}, []byte{0, 255}},
		{"fixed(2)", "", [2]string{`"AP8="`, `"AQE="`}, [2]string{"AP8=", "AQE="}, []byte{0, 255}},
		{"uuid", "v", [2]string{`"f0000000-0000-0000-0000-000000000001"`, `"10000000-0000-0000-0000-000000000002"`},
			[2]string{"f0000000-0000-0000-0000-000000000001", "10000000-0000-0000-0000-000000000002"}, nil},
		{"date", "month(v)", [2]string{`"1969-12-31"`, `"2026-03-01"`}, [2]string{"1969-12-31", "2026-03-01"}, nil},
		{"date", "hour(v)", [2]string{`"1969-12-31"`, `"2026-03-01"`}, [2]string{"1969-12-31", "2026-03-01"}, nil},
		{"time(us)", "v", [2]string{`"23:59:59.999999"`, `"00:00:00.000001"`}, [2]string{"23:59:59.999999", "00:00:00.000001"}, nil},
		{"timestamp(ms)", "day(v)", [2]string{`"1969-12-31T23:59:59.999"`, `"2026-03-01T00:00:00"`},
			[2]string{"1969-12-31T23:59:59.999", "2026-03-01T00:00:00"}, nil},
		{"timestamptz(us)", "hour(v)", [2]string{`"2026-03-01T04:59:59.999999Z"`, `"2026-03-01T05:00:00Z"`},
			[2]string{"2026-03-01T04:59:59.999999Z", "2026-03-01T05:00:00Z"}, nil},
		{"timestamptz(ms)", "v", [2]string{`"2026-03-01T04:59:59.999Z"`, `"1960-03-01T05:00:00Z"`},
			[2]string{"2026-03-01T04:59:59.999Z", "1960-03-01T05:00:00Z"}, nil},
		{"struct<a list<int32>, b map<string, int64>>", "", [2]string{`{"a":[1,null],"b":{"k":2}}`, `{}`},
			[2]string{`{"a":[1,null],"b":[{"key":"k","value":2}]}`, `{"a":null,"b":null}`}, nil},
	} {
		t.Run(c.column+" by "+c.partitions, func(t *testing.T) {
			s, name := first, fmt.Sprint("t", i)
			s.t = t
			s.create(name, "--unordered", "--columns", "id int32, v "+c.column, "--partition-by", c.partitions, "--set", "auto_merge=off")
			for id, value := range []string{c.given[0], c.given[1], "null"} {
				s.insert(name, fmt.Sprintf(`{"id":%d,"v":%s}`, id, value))
				s.run("settle", name) // so that manifests are read back and joined
			}
			loaded := s.wantRows(name, "0 "+c.read[0], "1 "+c.read[1], "2 (null)")
			if strings.HasPrefix(c.column, "struct") {
				return
			}
			where := filter("v", c.read[0])
			switch v := c.literal.(type) {
			case bool:
				where = filter("v", v)
			case int64:
				where = filter("v", v)
			case float64:
				where = filter("v", v)
			case []byte:
				where = filter("v", v)
			}
			wantFiles(s, loaded, where, 1)
			wantFiles(s, loaded, iceberg.IsNull(iceberg.Reference("v")), 1)
			if spec := loaded.Spec(); spec.IsUnpartitioned() != (c.partitions == "") {
				t.Errorf("the partition spec is %v", spec)
			}
		})
	}
}

func TestWhatIcebergLacksIsRefused(t *testing.T) {
	s := serve(t, nil)
	s.run("create", "t", "--unordered", "--columns", "n uint64")
	s.insert("t", `{"n":18446744073709551615}`)
	s.refuses("make it decimal(20,0)", "alter", "t", "--set", "iceberg=on")
	s.run("alter", "t", "--widen-column", "n decimal(20,0)", "--set", "iceberg=on", "--set", "add_columns=on")
	s.run("settle", "t")
	s.wantRows("t", "18446744073709551615")

	s.refuses("Iceberg lacks", "alter", "t", "--add-column", "v list<uint32>")
	if err := s.post("t", `{"n":1,"at":"2026-01-01T00:00:00.123456789Z"}`); err == nil || !strings.Contains(err.Error(), "Iceberg lacks") {
		t.Errorf("a new column of nanoseconds: %v", err)
	}
}
