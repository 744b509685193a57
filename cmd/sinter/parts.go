package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) parts() *cobra.Command {
	var opts client.PartsOptions
	cmd := a.remote(&cobra.Command{
		Use:   "parts TABLE",
		Short: "List a table's active parts, as one replica sees them",
		Long: "A normal part is in the store. A materialized one is on the disk of the replica that answers.\n" +
			"A volatile one is a merge that the log has agreed on, and that is not on this disk.",
		Example: "  sinter parts logs --all",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		list, err := c.Parts(cmd.Context(), args[0], opts)
		if err != nil {
			return err
		}
		return show(a, list, func(p *page) {
			p.row("NAME", "STATE", "ROWS", "SIZE", "OBJECTS", "HOLDER")
			for _, part := range list {
				if !part.Active {
					part.State += ", covered"
				}
				p.row(part.Name, part.State, number(part.Rows), byteSize(part.Bytes), number(len(part.Objects)), part.Holder)
			}
		})
	})
	cmd.Flags().BoolVar(&opts.All, "all", false, "add the parts that others cover")
	return cmd
}
