package main

import (
	"fmt"
	"path"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) parts() *cobra.Command {
	var opts client.PartsOptions
	var objects bool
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
			p.row("NAME", "STATE", "ROWS", "SIZE", "RAW", "OBJECTS", "HOLDER", "KEYS")
			for _, part := range list {
				if !part.Active {
					part.State += ", covered"
				}
				p.row(part.Name, part.State, number(part.Rows), byteSize(part.Bytes), byteSize(part.RawBytes), number(len(part.Objects)),
					part.Holder, keyRange(part.Objects))
				for i := 0; objects && i < len(part.Objects); i++ {
					o := part.Objects[i]
					p.row("  "+path.Base(o.URL), "", number(o.Rows), byteSize(o.Bytes), "", "", "", keyRange(part.Objects[i:i+1]))
				}
			}
		})
	})
	cmd.Flags().BoolVar(&opts.All, "all", false, "add the parts that others cover")
	cmd.Flags().BoolVar(&objects, "objects", false, "add a line for each object")
	return cmd
}

func keyRange(objects []client.Object) string {
	if len(objects) == 0 || objects[0].Zonemap.MinOrder == "" {
		return ""
	}
	return fmt.Sprintf("%.48s .. %.48s", objects[0].Zonemap.Min, objects[len(objects)-1].Zonemap.Max)
}
