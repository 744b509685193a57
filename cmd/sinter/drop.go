package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/report"
)

func (a *app) drop() *cobra.Command {
	var yes bool
	cmd := a.remote(&cobra.Command{
		Use:     "drop TABLE --yes",
		Short:   "Remove a table and delete its objects",
		Example: "  sinter drop logs --yes",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if !yes {
			return usagef("this deletes every row of %q at once and for good; pass --yes to go ahead", args[0])
		}
		if err := c.Drop(cmd.Context(), args[0]); err != nil {
			return err
		}
		return show(a, report.Named{Name: args[0]}, func(p *page) { p.linef("Dropped table %s.", args[0]) })
	})
	cmd.Flags().BoolVar(&yes, "yes", false, "confirm that the rows are to be deleted")
	return cmd
}
