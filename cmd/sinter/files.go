package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) files() *cobra.Command {
	var opts client.FilesOptions
	cmd := a.remote(&cobra.Command{
		Use:   "files TABLE",
		Short: "List the Parquet files that hold a table's rows",
		Long: "Lists the URL of each normal object, one a line, for any Parquet reader. Together they hold every row once.\n" +
			"A file stays in the store for the table's retention after a merge has replaced it.\n" +
			"Refuses while a reader would see deleted, outdated or superseded rows; `sinter merge` clears that.",
		Example: "  sinter files logs",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		urls, err := c.Files(cmd.Context(), args[0], opts)
		if err != nil {
			return err
		}
		return show(a, urls, func(p *page) {
			for _, url := range urls {
				p.row(url)
			}
		})
	})
	cmd.Flags().BoolVar(&opts.Raw, "raw", false, "list them even if they hold rows that a scan leaves out or changes")
	return cmd
}
