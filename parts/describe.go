package parts

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
)

func (d *Definition) describe() (kind, detail string) {
	detail = "order by " + d.Key.String()
	if len(d.Key) == 0 {
		detail = "unordered"
	}
	if d.PartitionBy.Column != "" {
		detail += ", partition by " + d.PartitionBy.String()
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
		MergeOf(c.Sources), counted(int64(len(c.Sources)), "part"), c.Policy, c.Holder)
}

func (c *TakeVolatile) describe() (kind, detail string) {
	return "take-vpart", fmt.Sprintf("%s from %s", c.Name, c.From)
}

func (c *DropVolatile) describe() (kind, detail string) { return "drop-vpart", c.Name.String() }

func (c *UpsertPart) describe() (kind, detail string) {
	return "upsert-part", fmt.Sprintf("%s, %s in %s (%s)",
		c.Name, Total(c.Objects), counted(int64(len(c.Objects)), "object"), c.Reason)
}

func (c *Settle) describe() (kind, detail string) {
	if c.Partition == "" {
		return "settle", "every partition"
	}
	return "settle", "partition " + string(c.Partition)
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
