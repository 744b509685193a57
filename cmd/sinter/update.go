package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) update() *cobra.Command {
	var req client.UpdateRequest
	var opts client.ChangeOptions
	cmd := a.remote(&cobra.Command{
		Use:   "update TABLE --set 'COL = EXPR' --where PREDICATE",
		Short: "Set columns of the rows that match a predicate",
		Long: "Every read sees the new values at once. The objects are rewritten in the background, which `sinter stats` shows.\n" +
			"Key and partition columns cannot be updated. An update that fails on any row is refused whole.",
		Example: "  sinter update logs --set \"level = 'ERROR'\" --set 'latency_ms = latency_ms * 1000' --where 'status >= 500'",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		changed, err := c.Update(cmd.Context(), args[0], req, opts)
		if err != nil {
			return err
		}
		return a.showChange("Updated", changed)
	})
	cmd.Flags().StringArrayVar(&req.Set, "set", nil, "an assignment, as `'COL = EXPR'`; repeatable")
	cmd.Flags().StringVar(&req.Where, "where", "", "a SQL `predicate`; true for every row")
	registerKey(cmd.Flags(), &opts.IdempotencyKey)
	_, _ = cmd.MarkFlagRequired("set"), cmd.MarkFlagRequired("where") // the flags exist
	return cmd
}
