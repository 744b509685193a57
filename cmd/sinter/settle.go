package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) settle() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:   "settle TABLE",
		Short: "Wait until a table is merged and wholly in the store",
		Long: "Returns once the policies have nothing more to do for the rows inserted so far, and those are all in normal parts.\n" +
			"Rows that arrive meanwhile are not waited for.",
		Example: "  sinter settle logs && sinter files logs",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		stop := a.watchMerges(cmd.Context(), c, args[0])
		stats, err := c.Settle(cmd.Context(), args[0])
		if stop(); err != nil {
			return err
		}
		return show(a, stats, func(p *page) {
			p.linef("Table %s has settled: %s, %s, in %s.", args[0], counted(stats.Rows, "row"), byteSize(stats.Bytes), counted(stats.ActiveParts, "part"))
		})
	})
}
