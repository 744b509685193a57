package parts_test

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

func TestSettingsReadBackFromTheirText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		unit := rapid.SampledFrom([]time.Duration{1, time.Second, time.Minute, time.Hour, 24 * time.Hour}).Draw(t, "unit")
		duration := time.Duration(rapid.IntRange(0, 99_999).Draw(t, "count")) * unit
		size := rapid.Int64Range(1<<10, 1<<40).Draw(t, "size")
		column := rapid.SampledFrom([]string{"ts", `"a+b"`, `"x ""y"""`}).Draw(t, "column")
		s := must(parts.ParseSettings(map[string]string{
			"retention": duration.String(), "target_object_size": fmt.Sprint(size), "ttl": column + "+" + duration.String(),
			"volatile": fmt.Sprint(rapid.Bool().Draw(t, "switch")), "dead_row_share": fmt.Sprint(rapid.Float64Range(0, 1).Draw(t, "share")),
		}))
		if s.Retention != duration || s.TTL.After != duration || s.TargetObjectSize != size {
			t.Fatalf("read as %+v", s)
		}
		if again, err := parts.ParseSettings(s.Text()); err != nil || !reflect.DeepEqual(again, s) {
			t.Fatalf("%v reads back as %+v, %v", s.Text(), again, err)
		}
	})
}

func TestBadSettingsAreRefused(t *testing.T) {
	for _, c := range [][3]string{
		{"colour", "red", "the settings are"},
		{"volatile", "maybe", "on or off"},
		{"compression", "brotli", "one of zstd"},
		{"max_merge_parts", "1", "from 2 to"},
		{"max_merge_parts", "2.5", "whole number"},
		{"target_object_size", "1,5MiB", "such as 128MiB"},
		{"target_object_size", "128", "from 1KiB"},
		{"target_object_size", "2TiB", "to 1TiB"},
		{"small_object_size", "1GiB", "above target_object_size"},
		{"dead_row_share", "NaN", "from 0 to 1"},
		{"retention", "-1s", "at least 0s"},
		{"retention", "5", "such as 30s"},
		{"retention", "999999d", "such as 30s"},
		{"merge_interval", "1ms", "at least 10ms"},
		{"ttl", "30d", "such as ts+30d"},
		{"ttl", "ts+-1h", "such as ts+30d"},
		{"ttl", "v+1h", "date or timestamp"},
	} {
		_, err := definition(map[string]string{c[0]: c[1]}).Check()
		wantError(t, err, fault.Invalid, c[2])
	}
	for name := range must(parts.ParseSettings(nil)).Text() {
		_, err := parts.ParseSettings(map[string]string{name: "?"})
		wantError(t, err, fault.Invalid, name)
	}
}
