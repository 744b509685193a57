package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) delete() *cobra.Command {
	var s sender
	var keys []string
	var req client.DeleteRequest
	cmd := a.remote(&cobra.Command{
		Use:   "delete TABLE --keys FILE|--where PREDICATE",
		Short: "Delete rows by their keys, or by a predicate",
		Long: "Every read leaves the rows out at once. They leave the store with later merges, or at once with `sinter merge`,\n" +
			"and for good after the table's retention. FILE holds the key's columns, in any format that insert reads.",
		Example: "  sinter delete users --keys erased.csv\n  sinter delete logs --where \"level = 'DEBUG' AND ts < '2026-01-01'\"",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if len(keys) == 0 {
			changed, err := c.Delete(cmd.Context(), args[0], req, client.ChangeOptions{IdempotencyKey: s.key})
			if err != nil {
				return err
			}
			return a.showChange("Deleted", changed)
		}
		if err := s.check(); err != nil {
			return err
		}
		paths, err := findFiles(keys)
		if err != nil {
			return err
		}
		s.request = func(ctx context.Context, body io.ReaderAt, size int64, opts client.InsertOptions) (client.Inserted, error) {
			return c.DeleteKeys(ctx, args[0], body, size, opts)
		}
		if err := a.sendAll(cmd.Context(), &s, paths); err != nil {
			return err
		}
		return show(a, s.total, func(p *page) {
			p.linef("Deleted the rows of %s at position %d.", counted(s.total.Rows, "key"), s.total.Position)
			if s.total.Duplicates > 0 {
				p.linef("An earlier run with the same key had made %s of these.", counted(s.total.Duplicates, "request"))
			}
		})
	})
	cmd.Flags().StringArrayVar(&keys, "keys", nil, "a `file` of keys, or - for standard input; repeatable")
	cmd.Flags().StringVar(&req.Where, "where", "", "a SQL `predicate`")
	s.register(cmd.Flags())
	cmd.Flags().SortFlags = false
	cmd.MarkFlagsOneRequired("keys", "where")
	cmd.MarkFlagsMutuallyExclusive("keys", "where")
	return cmd
}
