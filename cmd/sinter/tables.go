package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) tables() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "tables",
		Short:   "List the tables",
		Example: "  sinter tables --json",
	}, func(cmd *cobra.Command, c *client.Client, _ []string) error {
		tables, err := c.Tables(cmd.Context())
		if err != nil {
			return err
		}
		return show(a, tables, func(p *page) {
			p.row("NAME", "ROWS", "SIZE", "PARTS", "ORDER BY", "PARTITION BY")
			for _, t := range tables {
				p.row(t.Name, number(t.Rows), byteSize(t.Bytes), number(t.ActiveParts), strings.Join(t.OrderBy, ","), t.PartitionBy)
			}
		})
	})
}
