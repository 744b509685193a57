package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) alter() *cobra.Command {
	var req client.AlterRequest
	var opts client.ChangeOptions
	var settings, renames []string
	cmd := a.remote(&cobra.Command{
		Use:   "alter TABLE",
		Short: "Change a table's columns or settings",
		Long: "Takes effect at once and rewrites nothing. The steps apply together or not at all, in this order:\n" +
			"drop, rename, widen, add, set. A column that is dropped and added again is empty.",
		Example: "  sinter alter logs --add-column 'region string' --widen-column 'status int64'\n" +
			"  sinter alter logs --set ttl=ts+30d --set compression=default",
	}, func(cmd *cobra.Command, c *client.Client, args []string) (err error) {
		if req.Settings, err = parseAssignments("set", settings); err != nil {
			return err
		}
		if req.RenameColumns, err = parseAssignments("rename-column", renames); err != nil {
			return err
		}
		changed, err := c.Alter(cmd.Context(), args[0], req, opts)
		if err != nil {
			return err
		}
		return a.showChange("Altered", changed)
	})
	flags := cmd.Flags()
	flags.StringArrayVar(&settings, "set", nil, "a setting as `NAME=VALUE`, or NAME=default")
	flags.StringArrayVar(&req.AddColumns, "add-column", nil, "a nullable column as `'NAME TYPE'`")
	flags.StringArrayVar(&req.DropColumns, "drop-column", nil, "a column's `NAME`")
	flags.StringArrayVar(&renames, "rename-column", nil, "`OLD=NEW`")
	flags.StringArrayVar(&req.WidenColumns, "widen-column", nil, "a column and a type that holds all its values, as `'NAME TYPE'`")
	registerKey(flags, &opts.IdempotencyKey)
	cmd.MarkFlagsOneRequired("set", "add-column", "drop-column", "rename-column", "widen-column")
	return cmd
}
