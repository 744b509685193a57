package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/rowformat"
)

type insertFlags struct {
	definitionFlags
	create      bool
	format, key string
}

// insertResult is what insert prints as JSON.
type insertResult struct {
	Rows       int64  `json:"rows"`
	Files      int    `json:"files"`
	Duplicates int    `json:"duplicates"` // files that an earlier run with the same idempotency key had inserted
	Position   uint64 `json:"position"`
}

func (a *app) insert() *cobra.Command {
	var f insertFlags
	cmd := a.remote(&cobra.Command{
		Use:   "insert TABLE FILE...",
		Short: "Insert Parquet or NDJSON files",
		Long: "Each file is one insert: all its rows go in, or none. A folder stands for the files in it, and - for standard input.\n" +
			"The command retries safely, and returns once the rows are durable.",
		Example: "  sinter insert logs batch-*.parquet --create --order-by service,ts\n  zcat events.ndjson.gz | sinter insert events -",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		return a.runInsert(cmd.Context(), c, f, args[0], args[1:])
	})
	f.register(cmd)
	cmd.Flags().BoolVar(&f.create, "create", false, "create the table if it is missing")
	cmd.Flags().StringVar(&f.format, "format", "", "parquet or ndjson (default by contents and name)")
	cmd.Flags().StringVar(&f.key, "idempotency-key", "", "makes running the same command again insert only what is missing")
	return cmd
}

func (a *app) runInsert(ctx context.Context, c *client.Client, f insertFlags, table string, patterns []string) error {
	if f.given() && !f.create {
		return usagef("--order-by and the other flags that define a table need --create")
	}
	paths, err := findFiles(patterns, isDataFile)
	if err != nil {
		return err
	}
	if f.create {
		if err := ensureTable(ctx, c, table, f.definitionFlags); err != nil {
			return err
		}
	}
	var result insertResult
	bar := a.progress("inserting", int64(len(paths)), false)
	defer func() { _ = bar.Finish() }()
	for i, path := range paths {
		opts := client.InsertOptions{IdempotencyKey: f.key}
		if f.key != "" && i > 0 {
			opts.IdempotencyKey = fmt.Sprintf("%s/%d", f.key, i)
		}
		inserted, err := a.insertFile(ctx, c, table, path, f.format, opts)
		if path == stdinPath {
			path = "standard input"
		}
		if err != nil && i > 0 {
			return fmt.Errorf("%s: %w\nwhat came before it is inserted: %s, %s", path, err, counted(i, "file"), counted(result.Rows, "row"))
		} else if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		result.Rows, result.Files, result.Position = result.Rows+inserted.Rows, i+1, max(result.Position, inserted.Position)
		if inserted.Duplicate {
			result.Duplicates++
		}
		_ = bar.Add(1)
	}
	_ = bar.Finish()
	return show(a, result, func(p *page) {
		p.linef("Inserted %s from %s into %s.", counted(result.Rows, "row"), counted(result.Files, "file"), table)
		if result.Duplicates > 0 {
			p.linef("Of these, %s had been inserted before under the same key.", counted(result.Duplicates, "file"))
		}
	})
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
	if have, failed := c.Describe(ctx, table); failed == nil && slices.Equal(have.OrderBy, definition.OrderBy) {
		return nil
	}
	return err
}

func (a *app) insertFile(ctx context.Context, c *client.Client, table, path, given string, opts client.InsertOptions) (client.Inserted, error) {
	file, size, err := a.openSeekable(path)
	if err != nil {
		return client.Inserted{}, err
	}
	defer func() { _ = file.Close() }()
	format, err := rowformat.ParseFormat(given)
	if given == "" {
		head := make([]byte, 512)
		n, _ := file.ReadAt(head, 0) // a short file is fine, and one that cannot be read fails below
		format, err = rowformat.Detect(path, head[:n])
	} else if err != nil {
		err = usagef("--format: %w", err)
	}
	if err != nil {
		return client.Inserted{}, err
	}
	opts.ContentType = format.ContentType()
	return c.Insert(ctx, table, file, size, opts)
}

// openSeekable opens a file so that it can be sent more than once. A pipe is first copied to a temporary file.
func (a *app) openSeekable(path string) (*os.File, int64, error) {
	source := a.stdin
	if path != stdinPath {
		f, err := os.Open(path)
		if err != nil {
			return nil, 0, err
		}
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			return f, info.Size(), nil
		}
		defer func() { _ = f.Close() }()
		source = f
	}
	f, err := os.CreateTemp("", "sinter-insert-")
	if err != nil {
		return nil, 0, err
	}
	_ = os.Remove(f.Name()) // it lives until it is closed
	size, err := io.Copy(f, source)
	if err != nil {
		return nil, 0, errors.Join(err, f.Close())
	}
	return f, size, nil
}
