package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) detach() *cobra.Command {
	var req client.DetachRequest
	var opts client.ChangeOptions
	cmd := a.remote(&cobra.Command{
		Use:   "detach TABLE --partition P",
		Short: "Move a partition out of a table, into plain Parquet files",
		Long: "Merges the partition so that no deleted or outdated row is left, copies it to a folder below detached/ in the store,\n" +
			"and then removes its rows from the table. Prints the URL of each file. Sinter never deletes them, and\n" +
			"`sinter attach` takes them in again.",
		Example: "  sinter detach logs --partition 2026-01-01",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		result, err := c.Detach(cmd.Context(), args[0], req, opts)
		if err != nil {
			return err
		}
		return show(a, result, func(p *page) {
			for _, url := range result.Files {
				p.row(url)
			}
		})
	})
	cmd.Flags().StringVar(&req.Partition, "partition", "", "the partition; in a table without partitions it is called all")
	registerKey(cmd.Flags(), &opts.IdempotencyKey)
	_ = cmd.MarkFlagRequired("partition") // the flag exists
	return cmd
}
