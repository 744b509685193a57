package parts

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/sinter-io/sinter/internal/schema"
)

func (d *Definition) describe() (kind, detail string) {
	detail = "order by " + d.Key.String()
	if len(d.Key) == 0 {
		detail = "unordered"
	}
	if d.PartitionBy.Column != "" {
		detail += ", partition by " + d.PartitionBy.String()
	}
	if d.Upsert {
		detail += ", upsert"
	}
	return "create", detail
}

func (c *Insert) describe() (kind, detail string) {
	var total Size
	count := 0
	for _, block := range c.Blocks {
		count += len(block)
		for _, p := range block {
			total = total.Plus(Total(p.Objects))
		}
	}
	return "insert", fmt.Sprintf("%s in %s", total, counted(int64(count), "part"))
}

func (c *AddVolatile) describe() (kind, detail string) {
	if len(c.Sources) == 0 {
		return "add-vpart", "no sources"
	}
	return "add-vpart", fmt.Sprintf("%s from %s by policy %s, held by %s",
		c.Result(), counted(int64(len(c.Sources)), "part"), c.Policy, c.Holder)
}

func (c *TakeVolatile) describe() (kind, detail string) {
	return "take-vpart", fmt.Sprintf("%s from %s", c.Name, c.From)
}

func (c *DropVolatile) describe() (kind, detail string) { return "drop-vpart", c.Name.String() }

func (c *UpsertPart) describe() (kind, detail string) {
	return "upsert-part", fmt.Sprintf("%s, %s in %s (%s)",
		c.Name, Total(c.Objects), counted(int64(len(c.Objects)), "object"), c.Reason)
}

func (c *Settle) describe() (kind, detail string) { return "settle", c.Partition.phrase() }

func (c *Truncate) describe() (kind, detail string) { return "truncate", c.Partition.phrase() }

func (p Partition) phrase() string {
	if p == "" {
		return "every partition"
	}
	return "partition " + string(p)
}

func (c *Delete) describe() (kind, detail string) {
	return "delete", counted(Total(c.Objects).Rows, "key")
}

func (m *Mutation) describe() (kind, detail string) { return "mutate", m.String() }

func (m *Mutation) String() string {
	switch {
	case m.Expiry:
		return "expire where " + m.Where
	case len(m.Set) == 0:
		return "delete where " + m.Where
	}
	return "update set " + strings.Join(m.Set, ", ") + " where " + m.Where
}

func (c *MergeTombstones) describe() (kind, detail string) {
	return "merge-tombstones", fmt.Sprintf("%d into one of %s", len(c.Sources), counted(Total(c.Objects).Rows, "key"))
}

func (c *RetireChanges) describe() (kind, detail string) {
	return "retire-changes", fmt.Sprintf("the tombstones and mutations added at %v", c.Changes)
}

func (c *Alter) describe() (kind, detail string) {
	var steps []string
	for _, name := range c.Drop {
		steps = append(steps, "drop "+schema.QuoteName(name))
	}
	for _, old := range slices.Sorted(maps.Keys(c.Rename)) {
		steps = append(steps, "rename "+schema.QuoteName(old)+" to "+schema.QuoteName(c.Rename[old]))
	}
	if len(c.Widen) > 0 {
		steps = append(steps, "widen "+c.Widen.String())
	}
	if len(c.Add) > 0 {
		steps = append(steps, "add "+c.Add.String())
	}
	for _, name := range slices.Sorted(maps.Keys(c.Set)) {
		steps = append(steps, "set "+name+"="+c.Set[name])
	}
	return "alter", strings.Join(steps, "; ")
}

func (c *Collect) describe() (kind, detail string) {
	return "collect", fmt.Sprintf("objects retired up to position %d", c.Through)
}

func (c *Snapshot) describe() (kind, detail string) {
	return "snapshot", fmt.Sprintf("the state at position %d", c.Position)
}

func (s Size) String() string {
	return counted(s.Rows, "row") + ", " + humanize.IBytes(uint64(s.Bytes))
}

func counted(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return humanize.Comma(n) + " " + noun + "s"
}

func joinNames(names []Name) string {
	texts := make([]string, len(names))
	for i, n := range names {
		texts[i] = n.String()
	}
	return strings.Join(texts, ", ")
}
