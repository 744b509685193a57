package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) create() *cobra.Command {
	var flags definitionFlags
	var ifMissing bool
	cmd := a.remote(&cobra.Command{
		Use:   "create TABLE --order-by KEY",
		Short: "Create a table",
		Example: "  sinter create logs --order-by service,ts --partition-by 'day(ts)'\n" +
			"  sinter create users --order-by id --columns 'id int64 not null, name string' --set retention=24h",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		definition, err := flags.definition()
		if err != nil {
			return err
		}
		created, err := c.Create(cmd.Context(), args[0], definition)
		if err != nil {
			return err
		}
		if created.Existed && !ifMissing {
			return fmt.Errorf("table %q already exists, with this definition; pass --if-not-exists to accept that", args[0])
		}
		return show(a, created, func(p *page) {
			if created.Existed {
				p.linef("Table %s exists already.", created.Name)
			} else {
				p.linef("Created table %s.", created.Name)
			}
		})
	})
	flags.register(cmd)
	cmd.Flags().BoolVar(&ifMissing, "if-not-exists", false, "succeed if the table exists with the same definition")
	return cmd
}
