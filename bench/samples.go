package main

import (
	"context"
	"flag"
	"fmt"
	"path/filepath"
	"strings"
)

func runSamples(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("samples", flag.ContinueOnError)
	w := workspaceFlags(flags)
	operands, err := parse(flags, args, "DIR")
	if err != nil {
		return err
	}
	dir, err := filepath.Abs(operands[0])
	if err != nil {
		return err
	}
	files, err := parquetFiles(dir)
	if err != nil {
		return err
	}
	if len(files) == 0 {
		return fmt.Errorf("there is no *.parquet file in %s", dir)
	}
	if err := w.open(ctx); err != nil {
		return err
	}
	defer w.close()
	server, err := w.startReplica(ctx, "alone")
	if err != nil {
		return err
	}
	defer server.kill()

	r := newReport()
	r.section("%d files, compared with what DuckDB reads from the original", len(files))
	r.row("file", "key", "compact", "insert and scan")
	for i, file := range files {
		s := sample{w: w, file: file, table: fmt.Sprintf("sample_%d", i)}
		s.run(ctx, r, server)
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return r.finish()
}

// sample is one file on its ways through Sinter.
type sample struct {
	w           *workspace
	file, table string
	by          key // nil if it has no flat column, in which case the rows must keep their order
}

func (s sample) run(ctx context.Context, r *report, server *replica) {
	name := filepath.Base(s.file)
	keyName := "-"
	if columns, err := s.w.columns(ctx, readParquet(s.file)); err == nil {
		if s.by = firstFlat(columns); s.by != nil {
			keyName = s.by[0]
		}
	}
	compacted, compactErr := s.compact(ctx)
	scanned, scanErr := s.insertAndScan(ctx, server)

	// Where DuckDB fails on the original, all that can be had is that it reads the same from both results.
	original, note := []string{s.file}, ""
	if _, err := s.w.digest(ctx, readParquet(s.file)); err != nil {
		original, note = compacted, "DuckDB cannot read the original; the two results are compared with each other"
	}
	if compactErr == nil {
		compactErr = s.check(ctx, compacted, original)
	}
	if scanErr == nil && original != nil {
		scanErr = s.check(ctx, scanned, original)
	}
	r.row(name, keyName, r.verdict(name+", compact", compactErr), r.verdict(name+", insert and scan", scanErr), note)
}

// firstFlat picks the first column that can be a key.
func firstFlat(columns []column) key {
	for _, c := range columns {
		kind, _, _ := strings.Cut(c.typ, "(")
		switch kind {
		case "STRUCT", "MAP", "VARIANT", "GEOMETRY", "INTERVAL", `"NULL"`:
		default:
			if !strings.HasSuffix(c.typ, "]") {
				return key{c.name}
			}
		}
	}
	return nil
}

// withKey adds the sample's key, if it has one, to a command line.
func (s sample) withKey(args ...string) []string {
	if s.by == nil {
		return args
	}
	return append(args, "--order-by", s.by.String())
}

func (s sample) compact(ctx context.Context) ([]string, error) {
	out := s.w.path(s.table)
	if _, err := s.w.run(ctx, s.withKey("compact", s.file, "--out", out)...); err != nil {
		return nil, err
	}
	return parquetFiles(out)
}

func (s sample) insertAndScan(ctx context.Context, server *replica) ([]string, error) {
	out := s.w.path(s.table + ".parquet")
	create := s.withKey("create", s.table)
	if s.by == nil {
		create = append(create, "--unordered")
	}
	for _, args := range [][]string{
		create,
		{"insert", s.table, s.file},
		{"scan", s.table, "--format", "parquet", "--out", out},
	} {
		if _, err := s.w.run(ctx, append(args, "--server", server.url)...); err != nil {
			return nil, err
		}
	}
	return []string{out}, nil
}

func (s sample) check(ctx context.Context, got, want []string) error {
	if err := s.w.checkValues(ctx, got, want, s.by == nil); err != nil || s.by == nil {
		return err
	}
	return s.w.checkRun(ctx, got, s.by)
}
