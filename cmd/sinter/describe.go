package main

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) describe() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "describe TABLE",
		Short:   "Show a table's key, columns and settings",
		Example: "  sinter describe logs",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		t, err := c.Describe(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return show(a, t, func(p *page) { describeTable(p, t) })
	})
}

func describeTable(p *page, t client.Table) {
	p.row("table", t.Name)
	p.row("order by", cmp.Or(strings.Join(t.OrderBy, ","), "nothing: rows keep the order of their inserts"))
	if t.Upsert {
		p.row("upsert", "the newest row of each key counts")
	}
	p.row("partition by", cmp.Or(t.PartitionBy, "nothing"))
	p.row("holds", counted(t.Rows, "row")+", "+byteSize(t.Bytes)+", in "+counted(t.ActiveParts, "part"))
	p.row("created", timestamp(t.Created)+" UTC")
	p.row("folder", t.URL)
	p.row()
	if len(t.Columns) == 0 {
		p.linef("The first insert will give the columns.")
	} else {
		p.row("COLUMN", "TYPE")
	}
	for _, column := range t.Columns {
		if !column.Nullable {
			column.Type += " not null"
		}
		p.row(column.Name, column.Type)
	}
	p.row()
	p.row("SETTING", "VALUE")
	for _, name := range slices.Sorted(maps.Keys(t.Settings)) {
		p.row(name, t.Settings[name])
	}
}
