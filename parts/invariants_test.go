package parts_test

import (
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// healthy has all_1_2_1 uploaded, and all_3_4_1 volatile over its two sources.
func healthy() *parts.State {
	s := created(nil)
	apply := func(e parts.Entry) { s = must(s.Apply(&e)) }
	propose := func(a, b string) {
		sources := []parts.Name{must(parts.ParseName(a)), must(parts.ParseName(b))}
		apply(parts.Entry{AddVolatile: &parts.AddVolatile{Merge: parts.Merge{Sources: sources, Seen: s.Position(), Holder: "r1"}}})
	}
	for _, key := range []string{"o1", "o2", "o3", "o4", "o5"} {
		apply(parts.Entry{Insert: insertOf("all", object(key, 10))})
	}
	propose("all_1_1_0", "all_2_2_0")
	second := object("m2", 13)
	second.Bounds.Min = []byte{2}
	apply(parts.Entry{UpsertPart: &parts.UpsertPart{Name: must(parts.ParseName("all_1_2_1")), Added: s.Position(), Objects: []parts.Object{object("m1", 7), second}}})
	propose("all_3_3_0", "all_4_4_0")
	return s
}

func TestCheckerFindsPlantedFaults(t *testing.T) {
	check := func(snapshot string) error {
		s, err := parts.DecodeState([]byte(snapshot))
		if err != nil {
			return err
		}
		return s.Check()
	}
	snapshot := string(must(healthy().Encode()))
	if err := check(snapshot); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct{ old, planted, says string }{
		"a partial overlap":         {`"name":"all_5_5_0"`, `"name":"all_4_5_1"`, "neither covers the other"},
		"a part given twice":        {`"name":"all_5_5_0"`, `"name":"all_4_4_0"`, "neither covers the other"},
		"a part under a normal one": {`"name":"all_1_2_1"`, `"name":"all_1_4_2"`, "under the normal part all_1_4_2"},
		"a lost source":             {`"sources":["all_3_3_0"`, `"sources":["all_3_3_7"`, "has lost its source"},
		"lost rows":                 {`"size":{"rows":20,"bytes":0`, `"size":{"rows":21,"bytes":0`, "beneath it have 20"},
		"another partition's part":  {`"name":"all_5_5_0"`, `"name":"b_5_5_0"`, "does not belong"},
		"a backward range":          {`"name":"all_5_5_0"`, `"name":"all_6_5_0"`, "does not belong"},
		"an object in two parts":    {`"key":"o5"`, `"key":"o4"`, "is in both"},
		"live garbage":              {`"key":"o5"`, `"key":"o1"`, "o1 was retired"},
		"objects out of order":      {`"min":"Ag=="`, `"min":"AA=="`, "not in key order"},
	} {
		t.Run(name, func(t *testing.T) {
			if !strings.Contains(snapshot, c.old) {
				t.Fatalf("%s is not in %s", c.old, snapshot)
			}
			wantError(t, check(strings.Replace(snapshot, c.old, c.planted, 1)), fault.Corrupt, c.says)
		})
	}
}

func TestStoredFormatsAreStrict(t *testing.T) {
	entry := must((&parts.Entry{Settle: &parts.Settle{}}).Encode())
	for name, c := range map[string]struct {
		data   []byte
		decode func([]byte) error
	}{
		"entry":    {entry, func(data []byte) error { _, err := parts.DecodeEntry(data); return err }},
		"snapshot": {must(healthy().Encode()), func(data []byte) error { _, err := parts.DecodeState(data); return err }},
	} {
		t.Run(name, func(t *testing.T) {
			_, rest, _ := strings.Cut(string(c.data), ",") // after the format
			wantError(t, c.decode([]byte(`{"format":999,"novelty":1,`+rest)), fault.TooNew, "upgrade Sinter")
			wantError(t, c.decode([]byte(`{"format":1,"novelty":1,`+rest)), fault.Corrupt, "novelty")
			wantError(t, c.decode([]byte(`{`+rest)), fault.Corrupt, "no format version")
			wantError(t, c.decode(c.data[:len(c.data)/2]), fault.Corrupt, "damaged")
		})
	}
}

func TestMalformedEntriesAreRefused(t *testing.T) {
	_, err := parts.Empty().Apply(&parts.Entry{Settle: &parts.Settle{}})
	wantError(t, err, fault.Invalid, "must begin by creating")
	twice := insertOf("all", object("x", 1))
	twice.Blocks[0] = append(twice.Blocks[0], twice.Blocks[0]...)
	for says, e := range map[string]parts.Entry{
		"does 0 things":        {},
		"does 2 things":        {Settle: &parts.Settle{}, Truncate: &parts.Truncate{}},
		"all_6_6_0 is empty":   {Insert: insertOf("all")},
		"given twice":          {Insert: twice},
		"sources and a holder": {AddVolatile: &parts.AddVolatile{}},
		"needs keys":           {Delete: &parts.Delete{}},
		"nothing to alter":     {Alter: &parts.Alter{}},
	} {
		_, err := healthy().Apply(&e)
		wantError(t, err, fault.Invalid, says)
	}
}
