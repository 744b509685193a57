package parts_test

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

func batchOf(typ string, values ...[]byte) *schema.Batch {
	b := schema.NewBatch(must(schema.ParseColumns("c " + typ)))
	for _, value := range values {
		if b.Rows++; value == nil {
			b.Vectors[0].AppendNull(0, 0)
		} else {
			b.Vectors[0].Append(value, 0)
		}
	}
	return b
}

func partitionOf(by parts.Partitioning, typ string, value []byte) (name parts.Partition) {
	for only := range must(by.Split(batchOf(typ, value), 1)) {
		name = only
	}
	return name
}

var safeName = regexp.MustCompile(`^[\w~-][\w.~-]{0,127}$`)

// checkPartition holds the partition of a value to being safe, to reading back from a part's name, and to a range
// that has the value.
func checkPartition(t *rapid.T, by parts.Partitioning, typ string, value []byte) parts.Partition {
	partition := partitionOf(by, typ, value)
	if !safeName.MatchString(string(partition)) {
		t.Fatalf("%q is not safe in a path", partition)
	}
	name := parts.Name{Partition: partition, Range: parts.Range{Min: 1, Max: 20}, Level: 3, Version: parts.Block(rapid.IntRange(0, 1).Draw(t, "version"))}
	if got, err := parts.ParseName(name.String()); got != name {
		t.Fatalf("%s reads back as %#v, %v", name, got, err)
	}
	key := func(value []byte) []byte { return schema.Key{{Name: "c"}}.Encoder(batchOf(typ, value))(nil, 0) }
	r := by.Range(batchOf(typ).Schema[0].Type, partition)
	if r.AllNull != (value == nil) || r.NoNulls == r.AllNull ||
		r.HasMin && bytes.Compare(key(append([]byte{}, r.Min...)), key(value)) > 0 ||
		r.HasMax && bytes.Compare(key(append([]byte{}, r.Max...)), key(value)) < 0 {
		t.Fatalf("the range of %s is %+v, which lacks %v", partition, r, value)
	}
	return partition
}

func TestDistinctTextsHaveDistinctSafePartitions(t *testing.T) {
	pieces := []string{"_", "1", "_1", ".", "/", "~", "~5F", "null", "empty", "a", "é", " ", "\x00", "-", "@", "[", strings.Repeat("x", 126)}
	text := rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 4), func(p []string) string { return strings.Join(p, "") })
	by := parts.Partitioning{Column: "c"}
	rapid.Check(t, func(t *rapid.T) {
		taken := map[parts.Partition]bool{checkPartition(t, by, "string", nil): true}
		for _, value := range rapid.SliceOfNDistinct(text, 1, 30, rapid.ID).Draw(t, "values") {
			partition := checkPartition(t, by, "string", append([]byte{}, value...))
			if taken[partition] {
				t.Fatalf("%q shares the partition %s", value, partition)
			}
			taken[partition] = true
		}
	})
}

func TestPartitionRangesEncloseTheirValues(t *testing.T) {
	times := []string{"date", "timestamp(ms)", "timestamptz(us)", "timestamp(ns)"}
	others := []string{"int8", "int64", "uint64", "float32", "float64", "decimal(18,3)"}
	for _, typ := range append(others, times...) {
		t.Run(typ, rapid.MakeCheck(func(t *rapid.T) {
			by := parts.Partitioning{Column: "c"}
			if strings.HasPrefix(typ, "time") || typ == "date" {
				by.Period = rapid.SampledFrom([]string{"", "hour", "day", "month"}).Draw(t, "period")
			}
			for _, n := range rapid.SliceOfN(rapid.Int64(), 10, 10).Draw(t, "values") {
				checkPartition(t, by, typ, binary.LittleEndian.AppendUint64(nil, uint64(n))[:batchOf(typ).Vectors[0].Width])
			}
		}))
	}
}

func TestPeriodsAreNamedInUTC(t *testing.T) {
	justBefore1970 := bytes.Repeat([]byte{0xff}, 8)
	for text, want := range map[string]parts.Partition{"hour(c)": "1969-12-31T23", "DAY( c )": "1969-12-31", `month("c")`: "1969-12", "": "all"} {
		if got := partitionOf(must(parts.ParsePartitioning(text)), "timestamptz(ms)", justBefore1970); got != want {
			t.Errorf("%s gives %s, want %s", text, got, want)
		}
	}
	for _, text := range []string{"year(c)", "a,b", "c desc", "day()"} {
		_, err := parts.ParsePartitioning(text)
		wantError(t, err, fault.Invalid, "cannot partition by")
	}
	_, err := parts.Partitioning{Column: "c"}.Split(batchOf("string", []byte("a"), []byte("b"), nil), 2)
	wantError(t, err, fault.OverLimit, "more than 2 partitions")
}

func TestBadNamesAreRefused(t *testing.T) {
	for _, text := range []string{"", "all", "all_1_2", "_1_2_3", "a/b_1_2_3", "all_1_2_x", "all_1_99999999999999999999_0"} {
		_, err := parts.ParseName(text)
		wantError(t, err, fault.Invalid, "not a part's name")
	}
	for _, text := range []string{"", "..", "-x", "a/b", "a b", "a\n", "é", strings.Repeat("a", 129)} {
		wantError(t, parts.CheckName("table", text), fault.Invalid, "cannot name a table")
	}
}
