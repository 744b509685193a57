package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) discard() *cobra.Command {
	var opts client.ChangeOptions
	var yes bool
	cmd := a.remote(&cobra.Command{
		Use:   "discard TABLE OBJECT --yes",
		Short: "Give up an object that is damaged or missing",
		Long: "Takes an object that `sinter verify` names out of the table, so that the rest can be read and merged again.\n" +
			"Its rows are lost, and in an upsert table older rows of their keys come back. If it is a tombstone, rows that it\n" +
			"deleted may come back. An object that is sound is refused. What is left of the file is deleted after retention.",
		Example: "  sinter discard logs 000000000042-k7qm2xw4r5t6y3zb.parquet --yes",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if !yes {
			return usagef("this gives up the rows of the object for good; pass --yes to go ahead, or put a copy of it back instead")
		}
		changed, err := c.Discard(cmd.Context(), args[0], client.DiscardRequest{Object: args[1]}, opts)
		if err != nil {
			return err
		}
		return a.showChange("Discarded", changed)
	})
	cmd.Flags().BoolVar(&yes, "yes", false, "confirm that its rows are to be given up")
	registerKey(cmd.Flags(), &opts.IdempotencyKey)
	return cmd
}
