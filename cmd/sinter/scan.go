package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
)

func (a *app) scan() *cobra.Command {
	var opts client.ScanOptions
	var columns, out string
	var limit uint64
	cmd := a.remote(&cobra.Command{
		Use:   "scan TABLE",
		Short: "Read a table's rows",
		Long: "Prints rows in key order within each partition, as of one log position that has every acknowledged write.\n\n" +
			"With --format csv, text that begins with =, +, - or @ gets a ' in front, so that a spreadsheet does not run it\n" +
			"as a formula. Use --format csv-exact for the exact bytes.",
		Example: "  sinter scan logs --where \"status >= 500 AND service IN ('a','b')\" --columns ts,message --limit 20\n" +
			"  sinter scan logs --out logs.parquet",
	}, func(cmd *cobra.Command, c *client.Client, args []string) (err error) {
		format, err := a.scanFormat(opts.Format, out)
		if err != nil {
			return err
		}
		if opts.Columns, err = schema.SplitNames(columns); err != nil {
			return usagef("--columns: %w", err)
		}
		if opts.Format = string(format); cmd.Flags().Changed("limit") {
			opts.Limit = new(int64(min(limit, 1<<62)))
		}
		rows, err := c.Scan(cmd.Context(), args[0], opts)
		if err != nil {
			return err
		}
		defer func() { _ = rows.Close() }()
		if out == "" || out == "-" {
			_, err = io.Copy(a.stdout, rows)
			return err
		}
		bar := a.progress("scanning", -1, true)
		defer func() { _ = bar.Finish() }()
		err = writeWhole(out, io.TeeReader(rows, bar))
		if failed := new(fs.PathError); errors.As(err, &failed) { // it may name the temporary file
			return fmt.Errorf("cannot write %s: %w", out, failed.Err)
		}
		return err
	})
	flags := cmd.Flags()
	flags.StringVar(&opts.Where, "where", "", "a SQL `predicate`")
	flags.StringVar(&opts.At, "at", "", "read as of a log `position`, a time, or a time ago such as -10m, within retention")
	flags.StringVar(&columns, "columns", "", "only these columns, as a comma-separated `list`")
	flags.Uint64Var(&limit, "limit", 0, "at most this many rows")
	flags.StringVar(&opts.Format, "format", "", "table, csv, csv-exact, tsv, ndjson, parquet or arrow (default table, or by the name of --out)")
	flags.StringVar(&out, "out", "", "write to this `file`, which appears only once it is complete; .gz and .zst are compressed")
	return cmd
}

func (a *app) scanFormat(given, out string) (format rowformat.Format, err error) {
	named, _ := byName(out)
	switch {
	case given != "":
		if format, err = rowformat.ParseFormat(given); err != nil {
			return "", usagef("--format: %w", err)
		}
	case named != "":
		format = named
	case a.json:
		format = rowformat.NDJSON
	default:
		format = rowformat.Table
	}
	if (format == rowformat.Parquet || format == rowformat.Arrow) && (out == "" || out == "-") && isTerminal(a.stdout) {
		return "", usagef("%s is binary, and standard output is a terminal; give --out, or redirect it", format)
	}
	return format, nil
}

// writeWhole replaces a file only once all of its contents have arrived. A device or pipe is written as it is.
func writeWhole(path string, contents io.Reader) error {
	_, compression := byName(path)
	mode := fs.FileMode(0o666)
	old, err := os.Stat(path)
	if err == nil {
		// /dev/stdout leads to a file that the shell has open, which must not be replaced.
		target, err := filepath.EvalSymlinks(path)
		if err != nil || !old.Mode().IsRegular() || strings.HasPrefix(path, "/dev/") || strings.HasPrefix(path, "/proc/") {
			f, err := os.Create(path)
			if err != nil {
				return err
			}
			return errors.Join(compress(f, contents, compression), f.Close())
		}
		path, mode = target, old.Mode().Perm()
	}
	f, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".sinter-"+rand.Text()+".partial"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err = errors.Join(compress(f, contents, compression), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name()) // the first error is the one to report
	}
	return err
}

// compress copies contents. After a failure it leaves the stream without its end, so that it does not look complete.
func compress(w io.Writer, contents io.Reader, compression string) (err error) {
	var packed io.WriteCloser
	switch compression {
	case "gzip":
		packed = gzip.NewWriter(w)
	case "zstd":
		if packed, err = zstd.NewWriter(w, zstd.WithEncoderConcurrency(1)); err != nil {
			return err
		}
	default:
		_, err = io.Copy(w, contents)
		return err
	}
	if _, err := io.Copy(packed, contents); err != nil {
		return err
	}
	return packed.Close()
}
