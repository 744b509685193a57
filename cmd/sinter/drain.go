package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/report"
)

func (a *app) drain() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:   "drain REPLICA",
		Short: "Have a replica upload what it holds, and take no more merges",
		Long: "Returns once the replica's disk can be thrown away without any merge being done again.\n" +
			"It goes on serving inserts and scans, and takes merges again after a restart.",
		Example: "  sinter drain sinter-2",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if err := c.Drain(cmd.Context(), args[0]); err != nil {
			return err
		}
		return show(a, report.Named{Name: args[0]}, func(p *page) { p.linef("Replica %s holds no parts, and takes no more.", args[0]) })
	})
}
