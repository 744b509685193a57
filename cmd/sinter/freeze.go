package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) freeze() *cobra.Command {
	var opts client.FreezeOptions
	cmd := a.remote(&cobra.Command{
		Use:     "freeze [TABLE]",
		Short:   "Flush memtables now",
		Long:    "Writes the rows that are waiting in memtables, which acknowledges their inserts. By default on every replica.",
		Example: "  sinter freeze\n  sinter freeze logs --replica sinter-1",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if len(args) > 0 {
			opts.Table = args[0]
		}
		frozen, err := c.Freeze(cmd.Context(), opts)
		if err != nil {
			return err
		}
		return show(a, frozen, func(p *page) {
			p.linef("Flushed %s on %s.", counted(frozen.Rows, "row"), counted(len(frozen.Replicas), "replica"))
		})
	})
	cmd.Flags().StringVar(&opts.Replica, "replica", "", "only on this replica")
	cmd.Flags().StringVar(&opts.Partition, "partition", "", "only memtables that have rows for this partition")
	return cmd
}
