package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) log() *cobra.Command {
	var limit uint
	cmd := a.remote(&cobra.Command{
		Use:     "log TABLE",
		Short:   "Show the latest entries of a table's log",
		Long:    "Entries that are older than the last two snapshots have been trimmed, and do not show.",
		Example: "  sinter log logs --limit 20",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		entries, err := c.Log(cmd.Context(), args[0], int(limit))
		if err != nil {
			return err
		}
		return show(a, entries, func(p *page) {
			p.row("POSITION", "TIME (UTC)", "REPLICA", "ENTRY", "DETAIL")
			for _, e := range entries {
				p.row(fmt.Sprint(e.Position), timestamp(e.Time), e.Replica, e.Kind, e.Detail)
			}
		})
	})
	cmd.Flags().UintVar(&limit, "limit", 1000, "show at most this many")
	return cmd
}
