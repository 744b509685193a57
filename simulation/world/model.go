//go:build simulation

package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const columns = "k int32 not null, p int32 not null, id int64 not null, v int64 not null, s string not null"

// row is one of a table that is ordered by k, or by p and k. No two rows that are sent have the same id.
type row struct{ k, p, id, v int64 }

func ndjson(rows []row) string {
	var text strings.Builder
	for _, r := range rows {
		// The text does not compress away, so that objects have some size.
		fmt.Fprintf(&text, `{"k":%d,"p":%d,"id":%d,"v":%d,"s":"%x"}`+"\n", r.k, r.p, r.id, r.v, uint64(r.id)*0x9e3779b97f4a7c15)
	}
	return text.String()
}

// shape is what a model needs to know of a table. A list of rows is in the order of a scan, and is never changed.
type shape struct {
	upsert, partitioned bool
	keys                int64 // k is below this
}

func (s shape) compare(a, b row) int {
	if s.partitioned {
		return cmp.Or(cmp.Compare(a.p, b.p), cmp.Compare(a.k, b.k))
	}
	return cmp.Compare(a.k, b.k)
}

func (s shape) insert(rows, added []row) []row {
	rows = slices.Concat(rows, added)
	slices.SortStableFunc(rows, s.compare)
	if s.upsert {
		slices.Reverse(rows)
		rows = slices.CompactFunc(rows, func(a, b row) bool { return s.compare(a, b) == 0 })
		slices.Reverse(rows)
	}
	return rows
}

func (s shape) deleteKeys(rows, keys []row) []row {
	return without(rows, func(r row) bool {
		return slices.ContainsFunc(keys, func(key row) bool { return s.compare(r, key) == 0 })
	})
}

func without(rows []row, gone func(row) bool) []row {
	return slices.DeleteFunc(slices.Clone(rows), gone)
}

// raise is an update that would show if it were applied twice.
func raise(rows []row, where condition, by int64) []row {
	rows = slices.Clone(rows)
	for i, r := range rows {
		if where.holds(r) {
			rows[i].v += by
		}
	}
	return rows
}

type condition struct {
	text  string
	holds func(row) bool
}

var always = condition{"", func(row) bool { return true }}

func (w *world) drawCondition(s shape) condition {
	from, v := w.Int64N(s.keys), w.Int64N(10)
	to := from + w.Int64N(s.keys/4+1)
	return pick(w,
		condition{fmt.Sprintf("k BETWEEN %d AND %d", from, to), func(r row) bool { return from <= r.k && r.k <= to }},
		condition{fmt.Sprintf("v = %d", v), func(r row) bool { return r.v == v }},
		condition{fmt.Sprintf("k >= %d AND v < %d", from, v), func(r row) bool { return r.k >= from && r.v < v }})
}

// drawRows often keeps the keys close together, so that objects lie apart and can be carried.
func (w *world) drawRows(s shape, n int) []row {
	rows, base, spread := make([]row, n), w.Int64N(s.keys), pick(w, s.keys/20+1, s.keys)
	for i := range rows {
		w.lastID++
		rows[i] = row{k: (base + w.Int64N(spread)) % s.keys, p: w.Int64N(2), id: w.lastID, v: w.Int64N(10)}
	}
	return rows
}

// difference describes the first line at which two scans differ.
func difference(got, want string) string {
	g, x := strings.Split(got, "\n"), strings.Split(want, "\n")
	i := 0
	for i < min(len(g), len(x))-1 && g[i] == x[i] {
		i++
	}
	return fmt.Sprintf("it has %d rows and should have %d; row %d is %q and should be %q", len(g)-1, len(x)-1, i, g[i], x[i])
}
