package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) insert() *cobra.Command {
	var s sender
	var table definitionFlags
	var create bool
	cmd := a.remote(&cobra.Command{
		Use:   "insert TABLE FILE...",
		Short: "Insert Parquet, JSON, CSV or Arrow files",
		Long: "Each file is one insert: all its rows go in, or none. It may be compressed with gzip or zstd.\n" +
			"A folder stands for the files in it, and - for standard input. A pipe is sent as it comes, in stretches.\n" +
			"The command retries safely, and returns once the rows are durable.",
		Example: "  sinter insert logs batch-*.parquet --create --order-by service,ts\n  tail -f events.ndjson | sinter insert events -",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if table.given() && !create {
			return usagef("--order-by and the other flags that define a table need --create")
		}
		paths, err := findFiles(args[1:], isDataFile)
		if err == nil && create {
			err = ensureTable(cmd.Context(), c, args[0], table)
		}
		if err != nil {
			return err
		}
		s.request = func(ctx context.Context, body io.ReaderAt, size int64, opts client.InsertOptions) (client.Inserted, error) {
			return c.Insert(ctx, args[0], body, size, opts)
		}
		if err := a.sendAll(cmd.Context(), &s, paths); err != nil {
			return err
		}
		return show(a, s.total, func(p *page) {
			p.linef("Inserted %s from %s into %s.", counted(s.total.Rows, "row"), counted(s.total.Files, "file"), args[0])
			if s.total.Duplicates > 0 {
				p.linef("An earlier run with the same key had made %s of these.", counted(s.total.Duplicates, "request"))
			}
		})
	})
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVar(&create, "create", false, "create the table if it is missing")
	table.register(cmd)
	s.register(cmd.Flags())
	return cmd
}

// ensureTable creates a table unless it exists. One that exists must have the key that was asked for.
func ensureTable(ctx context.Context, c *client.Client, table string, flags definitionFlags) error {
	definition, err := flags.definition()
	if err != nil {
		return err
	}
	_, err = c.Create(ctx, table, definition)
	if refusal := new(client.Error); !errors.As(err, &refusal) || refusal.Status != http.StatusConflict {
		return err
	}
	have, failed := c.Describe(ctx, table)
	if failed == nil && slices.Equal(have.OrderBy, definition.OrderBy) && (have.Upsert || !definition.Upsert) {
		return nil
	}
	return err
}
