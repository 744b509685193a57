package main

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	_ "github.com/duckdb/duckdb-go/v2"
)

//go:embed logs.sql
var logsSQL string

// duck is an in-memory DuckDB in this process.
type duck struct {
	*sql.DB
	spill string
}

// openDuck starts a DuckDB that knows the logs macro and never downloads an extension.
func openDuck(ctx context.Context) (*duck, error) {
	db, err := sql.Open("duckdb", "?autoinstall_known_extensions=false&autoload_known_extensions=false")
	if err != nil {
		return nil, err
	}
	spill, err := os.MkdirTemp("", "sinter-duckdb-")
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	d := &duck{DB: db, spill: spill}
	if err := d.exec(ctx, "SET temp_directory = "+literal(spill)+";\n"+logsSQL); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *duck) close() {
	_ = d.Close()
	_ = os.RemoveAll(d.spill)
}

func (d *duck) exec(ctx context.Context, statements string) error {
	_, err := d.ExecContext(ctx, statements)
	return err
}

// literal quotes text as an SQL string.
func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// identifier quotes a column name, for DuckDB and for Sinter alike.
func identifier(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// readParquet is the table expression for the rows of some files.
func readParquet(files ...string) string {
	return "read_parquet(" + fileList(files) + ", hive_partitioning = false)"
}

func fileList(files []string) string {
	quoted := make([]string, len(files))
	for i, file := range files {
		quoted[i] = literal(file)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// copyTo is the statement that writes a query's rows as zstd Parquet, with DuckDB's defaults otherwise.
func copyTo(query, file string) string {
	return fmt.Sprintf("COPY (%s) TO %s (FORMAT parquet, COMPRESSION zstd)", query, literal(file))
}

// sortTo is the statement with which DuckDB does the job of `sinter compact`.
func sortTo(inputs []string, by key, file string) string {
	return copyTo("FROM "+readParquet(inputs...)+" ORDER BY "+by.String(), file)
}

// runSQL runs each argument in turn, and prints the result of the last.
func runSQL(ctx context.Context, args []string) error {
	if len(args) == 0 || args[0] == "-h" || args[0] == "--help" {
		return usageError("usage: sql 'STATEMENT'...")
	}
	d, err := openDuck(ctx)
	if err != nil {
		return err
	}
	defer d.close()
	for _, statement := range args[:len(args)-1] {
		if err := d.exec(ctx, statement); err != nil {
			return err
		}
	}
	rows, err := d.QueryContext(ctx, args[len(args)-1])
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	names, err := rows.Columns()
	if err != nil {
		return err
	}
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(out, strings.Join(names, "\t"))
	values, targets, cells := make([]any, len(names)), make([]any, len(names)), make([]string, len(names))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		for i, value := range values {
			cells[i] = cell(value)
		}
		_, _ = fmt.Fprintln(out, strings.Join(cells, "\t"))
	}
	return errors.Join(rows.Err(), out.Flush())
}

func cell(value any) string {
	switch value := value.(type) {
	case nil:
		return "NULL"
	case []byte:
		return fmt.Sprintf("%q", value)
	default:
		return printable(fmt.Sprint(value))
	}
}
