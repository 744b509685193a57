package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

func (a *app) insert() *cobra.Command {
	var s sender
	var table definitionFlags
	var create bool
	cmd := a.remote(&cobra.Command{
		Use:   "insert TABLE FILE...",
		Short: "Insert Parquet, JSON, CSV or Arrow files",
		Long: "Each file is one insert: all its rows go in, or none. It may be compressed with gzip or zstd.\n" +
			"A folder stands for the files in it, ** in a glob for any folders, and - for standard input.\n" +
			"A pipe is sent as it comes, in stretches; after Ctrl-C the whole rows that had come are still sent.\n" +
			"The command retries safely, and returns once the rows are durable.",
		Example: "  sinter insert logs batch-*.parquet --create --order-by service,ts\n  tail -f events.ndjson | sinter insert events -",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		if table.given() && !create {
			return usagef("--order-by and the other flags that define a table need --create")
		}
		if err := s.check(); err != nil {
			return err
		}
		paths, err := findFiles(args[1:])
		guessed := false
		if err == nil && create {
			guessed, err = ensureTable(cmd.Context(), c, args[0], table, func() (schema.Schema, error) { return s.columnsOf(cmd.Context(), paths[0]) })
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
			if guessed {
				showColumns(cmd.Context(), c, args[0], p)
			}
		})
	})
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVar(&create, "create", false, "create the table if it is missing")
	table.register(cmd)
	s.register(cmd.Flags())
	return cmd
}

// showColumns lists the columns that a first insert gave, since one stray value makes a column of numbers text.
func showColumns(ctx context.Context, c *client.Client, name string, p *page) {
	table, _ := c.Describe(ctx, name) // the rows are in, whatever becomes of this
	const most = 30
	var columns []string
	for _, column := range table.Columns[:min(len(table.Columns), most)] {
		columns = append(columns, schema.QuoteName(column.Name)+" "+column.Type)
	}
	if len(table.Columns) > most {
		columns = append(columns, "and "+number(len(table.Columns)-most)+" more")
	}
	if len(columns) > 0 {
		p.linef("Its columns are %s.", strings.Join(columns, ", "))
	}
}

// ensureTable creates a table unless it exists, and reports whether its columns are yet to come from an insert. One
// that exists must have the key and partitions that were asked for. first gives the columns of the first file.
func ensureTable(ctx context.Context, c *client.Client, table string, flags definitionFlags, first func() (schema.Schema, error)) (bool, error) {
	definition, err := flags.definition()
	if err != nil {
		return false, err
	}
	by, err := parts.ParsePartitioning(definition.PartitionBy)
	if err != nil {
		return false, usageError{err}
	}
	// A misspelt key must not leave a table behind, which would refuse the corrected command too.
	if _, err := c.Describe(ctx, table); err != nil && !hasStatus(err, http.StatusNotFound) {
		return false, err
	} else if err != nil && definition.Columns == "" {
		d := parts.Definition{PartitionBy: by, Upsert: definition.Upsert, Settings: definition.Settings}
		d.Key, _ = schema.ParseKey(flags.orderBy) // it has been read before, or is empty
		if d.Schema, err = first(); err == nil && d.Schema != nil {
			_, err = d.Check()
		}
		if err != nil {
			return false, fmt.Errorf("%w; the table was not created", err)
		}
	}
	created, err := c.Create(ctx, table, definition)
	if !hasStatus(err, http.StatusConflict) {
		return len(created.Columns) == 0, err
	}
	have, failed := c.Describe(ctx, table)
	samePartitions := definition.PartitionBy == "" || have.PartitionBy == by.String()
	if failed == nil && slices.Equal(have.OrderBy, definition.OrderBy) && samePartitions && (have.Upsert || !definition.Upsert) {
		return len(have.Columns) == 0, nil
	}
	return false, err
}

func hasStatus(err error, status int) bool {
	refusal := new(client.Error)
	return errors.As(err, &refusal) && refusal.Status == status
}

// columnsOf returns the columns that a file would give a table, or nil for a pipe, which can be read only once.
func (s *sender) columnsOf(ctx context.Context, path string) (schema.Schema, error) {
	format, options, err := s.parse()
	if _, size := storedSizes([]string{path}); size < 0 || err != nil {
		return nil, err
	}
	in, err := openInput(ctx, path, nil, format)
	if err != nil {
		return nil, naming(path, err)
	}
	defer in.close()
	body, err := in.seekable("")
	if err != nil {
		return nil, naming(path, err)
	}
	return rowformat.Input{Format: in.format, Name: path, Data: body, Size: body.Size(), Options: options}.Infer(ctx)
}
