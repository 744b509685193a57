package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) truncate() *cobra.Command {
	var req client.TruncateRequest
	var opts client.ChangeOptions
	var yes bool
	cmd := a.remote(&cobra.Command{
		Use:     "truncate TABLE --yes",
		Short:   "Remove every row of a table or partition",
		Long:    "The table keeps its columns and settings. For its retention, `sinter scan --at` can still read the rows.",
		Example: "  sinter truncate logs --partition 2026-01-01 --yes",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if !yes {
			return usagef("this removes rows of %q; pass --yes to go ahead", args[0])
		}
		if cmd.Flags().Changed("partition") && req.Partition == "" {
			return usagef("--partition is empty; leave it out to truncate the whole table")
		}
		changed, err := c.Truncate(cmd.Context(), args[0], req, opts)
		if err != nil {
			return err
		}
		return a.showChange("Truncated", changed)
	})
	cmd.Flags().StringVar(&req.Partition, "partition", "", "only this partition")
	cmd.Flags().BoolVar(&yes, "yes", false, "confirm that the rows are to be removed")
	registerKey(cmd.Flags(), &opts.IdempotencyKey)
	return cmd
}
