package replica_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The model is a table as a list of rows in the order of their inserts. Every value is a whole number, which a column
// spells in its own type.

const days = 100 // that a timestamp may lie in

// firstDay puts every timestamp half a day from the cutoff of any ttl.
var firstDay = time.Now().UTC().Truncate(time.Second).Add(-days*24*time.Hour + 12*time.Hour)

type column struct {
	id         int
	name, kind string
	notNull    bool
	spread     int64 // its values are below this
	descending bool
}

// row has a value for the id of each column that is not null.
type row map[int]int64

type model struct {
	columns   []column
	key       []int // ids
	partition int   // an id, or 0
	upsert    bool
	rows      []row // never changed in place, so that a copy of the model keeps its past
}

func (c column) String() string {
	if c.notNull {
		return c.name + " " + c.kind + " not null"
	}
	return c.name + " " + c.kind
}

func (c column) numeric() bool { return c.kind != "string" && c.kind != "timestamp" }

func (c column) draw(r *rand.Rand) int64 {
	if c.numeric() && c.kind != "int32" && r.IntN(8) == 0 {
		return 1<<40 + r.Int64N(3) // it would not have fitted before the column was widened
	}
	return r.Int64N(c.spread)
}

func (c column) spell(v int64, quote string) string {
	switch c.kind {
	case "string":
		return fmt.Sprintf("%s%04d-%s%s", quote, v, valueOf(int(v)), quote)
	case "timestamp":
		return quote + firstDay.AddDate(0, 0, int(v)).Format("2006-01-02T15:04:05") + quote
	}
	return strconv.FormatInt(v, 10)
}

// plainly takes out the ways in which a scan may spell a value otherwise.
func (c column) plainly(raw json.RawMessage) string {
	text := strings.Trim(string(raw), `"`)
	if f, err := strconv.ParseFloat(text, 64); err == nil && c.numeric() {
		return strconv.FormatFloat(f, 'f', -1, 64)
	} else if c.kind == "timestamp" {
		text = strings.TrimSuffix(strings.TrimSuffix(strings.Replace(text, " ", "T", 1), "Z"), ".000000")
	}
	return cmp.Or(text, "null")
}

func (r row) spell(c column, quote string) string {
	if v, ok := r[c.id]; ok {
		return c.spell(v, quote)
	}
	return "null"
}

func ndjson(columns []column, list []row) string {
	var text strings.Builder
	for _, r := range list {
		fields := make([]string, len(columns))
		for i, c := range columns {
			fields[i] = strconv.Quote(c.name) + ":" + r.spell(c, `"`)
		}
		text.WriteString("{" + strings.Join(fields, ",") + "}\n")
	}
	return text.String()
}

func (m *model) column(id int) column {
	return m.columns[slices.IndexFunc(m.columns, func(c column) bool { return c.id == id })]
}

func compareBy(id int, descending bool, a, b row) int {
	x, hasX := a[id]
	y, hasY := b[id]
	switch {
	case hasX && !hasY:
		return -1
	case hasY && !hasX:
		return 1
	case descending:
		return cmp.Compare(y, x)
	}
	return cmp.Compare(x, y)
}

func (m *model) compareKeys(a, b row) (order int) {
	for _, id := range m.key {
		order = cmp.Or(order, compareBy(id, m.column(id).descending, a, b))
	}
	return order
}

func (m *model) remove(gone func(row) bool) { m.rows = slices.DeleteFunc(slices.Clone(m.rows), gone) }

func (m *model) insert(list []row) {
	for _, r := range list {
		if m.upsert {
			m.remove(func(old row) bool { return m.compareKeys(old, r) == 0 })
		}
		m.rows = append(slices.Clip(m.rows), r)
	}
}

func (m *model) update(where condition, change func(row)) {
	m.rows = slices.Clone(m.rows)
	for i, r := range m.rows {
		if where.holds(r) {
			m.rows[i] = maps.Clone(r)
			change(m.rows[i])
		}
	}
}

func (m *model) scan(where condition) []row {
	list := slices.DeleteFunc(slices.Clone(m.rows), func(r row) bool { return !where.holds(r) })
	slices.SortStableFunc(list, func(a, b row) int { return cmp.Or(compareBy(m.partition, false, a, b), m.compareKeys(a, b)) })
	return list
}

// truth is ordered so that AND is the least of two, and OR the greatest.
type truth int

const no, unknown, yes truth = -1, 0, 1

type condition struct {
	text string
	test func(row) truth
}

var always = condition{"true", func(row) truth { return yes }}

func (c condition) holds(r row) bool { return c.test(r) == yes }

func truthOf(b bool) truth { return map[bool]truth{false: no, true: yes}[b] }

func (m *model) condition(r *rand.Rand, depth int) condition {
	if depth > 0 {
		a, b := m.condition(r, r.IntN(depth)), m.condition(r, r.IntN(depth))
		return pick(r,
			condition{"(" + a.text + " AND " + b.text + ")", func(r row) truth { return min(a.test(r), b.test(r)) }},
			condition{"(" + a.text + " OR " + b.text + ")", func(r row) truth { return max(a.test(r), b.test(r)) }},
			condition{"(" + a.text + " AND NOT (" + b.text + "))", func(r row) truth { return min(a.test(r), -b.test(r)) }})
	}
	c := pick(r, m.columns...)
	x := c.draw(r)
	y := x + r.Int64N(c.spread/4+1)
	on := func(text string, test func(v int64) bool) condition {
		return condition{c.name + " " + text, func(r row) truth {
			if v, ok := r[c.id]; ok {
				return truthOf(test(v))
			}
			return unknown
		}}
	}
	first, second := c.spell(x, "'"), c.spell(y, "'")
	return pick(r,
		on("< "+first, func(v int64) bool { return v < x }),
		on(">= "+second, func(v int64) bool { return v >= y }),
		on("= "+first, func(v int64) bool { return v == x }),
		on("IN ("+first+", "+second+")", func(v int64) bool { return v == x || v == y }),
		on("BETWEEN "+first+" AND "+second, func(v int64) bool { return x <= v && v <= y }),
		condition{c.name + " IS NULL", func(r row) truth { _, ok := r[c.id]; return truthOf(!ok) }})
}

func pick[T any](r *rand.Rand, among ...T) T { return among[r.IntN(len(among))] }
