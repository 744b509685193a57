package revise_test

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/predicate"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// TestAgreesWithAListOfRows uses few keys and tiny batches, so that the rows and deletes of one key span batches.
func TestAgreesWithAListOfRows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		columns, err := schema.ParseColumns("k int64, v int64, serial int64")
		m := &machine{
			table:      table{t: t, state: parts.Empty(), limits: merge.Limits{Threads: 1, BatchRows: rapid.SampledFrom([]int{1, 2, 3, 7, 100}).Draw(t, "batch")}},
			upsert:     rapid.Bool().Draw(t, "upsert"),
			descending: rapid.Bool().Draw(t, "descending"),
		}
		m.ok(err)
		m.ok(m.try(parts.Entry{Create: &parts.Definition{Key: schema.Key{{Name: "k", Descending: m.descending}}, Schema: columns, Upsert: m.upsert}}))
		t.Repeat(map[string]func(*rapid.T){
			"insert": m.insert, "insert more": m.insert, "delete keys": m.deleteKeys, "delete more keys": m.deleteKeys, "mutate": m.mutate,
			"propose": m.propose, "merge": m.merge, "merge tombstones": m.joinTombstones, "retire": m.retire, "": m.check,
		})
	})
}

// machine keeps a table beside the rows that it should have, oldest first.
type machine struct {
	table
	upsert, descending bool
	rows               []row
	serial             int64
}

// drawRows draws rows whose keys are close together, so that some objects lie apart.
func (m *machine) drawRows(t *rapid.T, most int) []row {
	base := rapid.Int64Range(null, 12).Draw(t, "base")
	rows := make([]row, rapid.IntRange(1, most).Draw(t, "rows"))
	for i := range rows {
		m.serial++
		rows[i] = row{base + rapid.Int64Range(0, 5).Draw(t, "k"), rapid.Int64Range(null, 4).Draw(t, "v"), m.serial}
	}
	return rows
}

func withoutKeys(rows []row, keys ...row) []row {
	return slices.DeleteFunc(rows, func(r row) bool { return slices.ContainsFunc(keys, func(key row) bool { return key[0] == r[0] }) })
}

func (m *machine) insert(t *rapid.T) {
	var part []row
	for _, r := range m.drawRows(t, 12) {
		if m.upsert {
			m.rows, part = withoutKeys(m.rows, r), withoutKeys(part, r)
		}
		m.rows, part = append(m.rows, r), append(part, r)
	}
	objects := []parts.Object{m.write(m.state.Definition().Schema, part)}
	m.ok(m.try(parts.Entry{Insert: &parts.Insert{Blocks: [][]parts.NewPart{{{Partition: "all", Objects: objects}}}}}))
}

func (m *machine) deleteKeys(t *rapid.T) {
	keys := m.drawRows(t, 3)
	m.ok(m.try(parts.Entry{Delete: &parts.Delete{Objects: []parts.Object{m.write(m.state.Definition().KeyFields(), keys)}}}))
	m.rows = withoutKeys(m.rows, keys...)
}

func drawCondition(t *rapid.T) (text string, holds func(row) bool) {
	k, v := rapid.Int64Range(0, 17).Draw(t, "k"), rapid.Int64Range(0, 5).Draw(t, "v")
	switch rapid.IntRange(0, 4).Draw(t, "condition") {
	case 0:
		return fmt.Sprint("v = ", v), func(r row) bool { return r[1] == v }
	case 1:
		return fmt.Sprintf("k BETWEEN %d AND %d", k, k+v), func(r row) bool { return k <= r[0] && r[0] <= k+v }
	case 2:
		return fmt.Sprintf("k >= %d AND v >= %d", k, v), func(r row) bool { return r[0] >= k && r[1] >= v }
	case 3:
		return fmt.Sprintf("k < %d", k), func(r row) bool { return r[0] != null && r[0] < k }
	}
	return "k IS NULL OR v IS NULL", func(r row) bool { return r[0] == null || r[1] == null }
}

func (m *machine) mutate(t *rapid.T) {
	where, holds := drawCondition(t)
	if rapid.Bool().Draw(t, "delete") {
		m.ok(m.try(parts.Entry{Mutate: &parts.Mutation{Where: where}}))
		m.rows = slices.DeleteFunc(m.rows, holds)
		return
	}
	// Applied twice or out of order, this gives another result.
	m.ok(m.try(parts.Entry{Mutate: &parts.Mutation{Where: where, Set: []string{"v = (coalesce(v, 3) + 1) % 6"}}}))
	for i, r := range m.rows {
		if holds(r) {
			if r[1] == null {
				r[1] = 3
			}
			m.rows[i][1] = (r[1] + 1) % 6
		}
	}
}

// propose is apart from merge, so that later changes come between the two.
func (m *machine) propose(t *rapid.T) {
	active := m.state.Set("all").Active()
	if len(active) == 0 {
		t.Skip()
	}
	from := rapid.IntRange(0, len(active)-1).Draw(t, "from")
	plan := parts.Merge{Seen: m.state.Position(), Version: m.state.LastChange(), Holder: "r"}
	for _, p := range active[from:rapid.IntRange(from+1, len(active)).Draw(t, "to")] {
		plan.Sources = append(plan.Sources, p.Name)
	}
	// In an upsert table the log refuses one that would uncover older rows.
	if err := m.try(parts.Entry{AddVolatile: &parts.AddVolatile{Merge: plan}}); !m.upsert || !errors.Is(err, fault.Conflict) {
		m.ok(err)
	}
}

func (m *machine) merge(t *rapid.T) {
	volatile := m.state.Set("all").Volatile
	if len(volatile) == 0 {
		t.Skip()
	}
	m.finish(volatile[rapid.IntRange(0, len(volatile)-1).Draw(t, "part")], rapid.SampledFrom([]int64{1, 100, 1 << 20}).Draw(t, "object size"),
		rapid.SampledFrom([]parts.LateData{"", parts.LateInPlace, parts.LateSqueeze}).Draw(t, "late"))
}

func (m *machine) joinTombstones(t *rapid.T) {
	some := slices.DeleteFunc(m.tombstones(), func(*parts.Change) bool { return rapid.Bool().Draw(t, "leave out") })
	if len(some) < 2 {
		t.Skip()
	}
	m.mergeTombstones(some)
}

func (m *machine) retire(*rapid.T) {
	for _, c := range m.state.Changes() {
		if m.state.Done(c) {
			m.ok(m.try(parts.Entry{RetireChanges: &parts.RetireChanges{Changes: []parts.Position{c.Added}}}))
		}
	}
}

func (m *machine) check(t *rapid.T) {
	m.ok(m.state.Check())
	m.compare([]int{0, 1, 2}, nil, func(row) bool { return true })
	where, holds := drawCondition(t)
	filter, err := predicate.Parse(where, m.state.Definition().Schema)
	m.ok(err)
	m.compare(rapid.SampledFrom([][]int{{2}, {2, 1}, {0}, {}}).Draw(t, "columns"), filter, holds)
}

func (m *machine) compare(columns []int, filter merge.Filter, holds func(row) bool) {
	rank := func(r row) int64 {
		if r[0] == null {
			return 1 << 62
		} else if m.descending {
			return -r[0]
		}
		return r[0]
	}
	var want []row
	for _, r := range slices.SortedStableFunc(slices.Values(m.rows), func(a, b row) int { return cmp.Compare(rank(a), rank(b)) }) {
		var shown row
		for _, column := range columns {
			shown[column] = r[column]
		}
		if holds(r) {
			want = append(want, shown)
		}
	}
	if got := m.scan(columns, filter); !slices.Equal(got, want) {
		m.t.Fatalf("columns %v where %v:\n got %v\nwant %v", columns, filter, got, want)
	}
}
