package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// column is a column as DuckDB sees it.
type column struct{ name, typ string }

// columns lists the columns of a table expression.
func (d *duck) columns(ctx context.Context, table string) ([]column, error) {
	rows, err := d.QueryContext(ctx, "SELECT column_name, column_type FROM (DESCRIBE FROM "+table+")")
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	var columns []column
	for rows.Next() {
		var c column
		if err := rows.Scan(&c.name, &c.typ); err != nil {
			return nil, err
		}
		columns = append(columns, c)
	}
	return columns, rows.Err()
}

func sameColumns(got, want []column) error {
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			return fmt.Errorf("column %d is %q %s, want %q %s", i+1, got[i].name, got[i].typ, want[i].name, want[i].typ)
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("%d columns, want %d", len(got), len(want))
	}
	return nil
}

// digest stands for a set of rows, whatever their order.
type digest struct {
	columns []column
	rows    int64
	sum     string // of the rows' hashes; unlike an XOR, it notices a row that is there three times
}

func (d *duck) digest(ctx context.Context, table string) (digest, error) {
	columns, err := d.columns(ctx, table)
	if err != nil {
		return digest{}, err
	}
	got := digest{columns: columns}
	// The outer hash mixes the columns' hashes well, so that values swapped between rows do not cancel out.
	err = d.QueryRowContext(ctx, "SELECT count(*), coalesce(sum(hash(hash(*COLUMNS(*)))), 0)::VARCHAR FROM "+table).
		Scan(&got.rows, &got.sum)
	return got, err
}

// checkRows reports how the rows of some files differ from the wanted ones.
func (d *duck) checkRows(ctx context.Context, files []string, want digest) error {
	if len(files) == 0 {
		return errors.New("there are no Parquet files")
	}
	got, err := d.digest(ctx, readParquet(files...))
	if err != nil {
		return err
	}
	if err := sameColumns(got.columns, want.columns); err != nil {
		return err
	}
	if got.rows != want.rows {
		return fmt.Errorf("%d rows, want %d", got.rows, want.rows)
	}
	if got.sum != want.sum {
		return errors.New("the number of rows is right, but their values differ")
	}
	return nil
}

// checkRun reports why some files, in the order given, are not a sorted run: each in key order, and each wholly
// above the one before.
func (d *duck) checkRun(ctx context.Context, files []string, by key) error {
	terms := make([]string, len(by))
	for i, name := range by {
		terms[i] = identifier(name) + ", 'ASC NULLS LAST'"
	}
	var below []byte
	for _, file := range files {
		var descents int64
		var least, greatest []byte
		err := d.QueryRowContext(ctx, fmt.Sprintf(`
			SELECT count(*) FILTER (k < previous), min(k), max(k)
			FROM (SELECT k, lag(k) OVER (ORDER BY n) AS previous
			      FROM (SELECT create_sort_key(%s) AS k, file_row_number AS n FROM %s))`,
			strings.Join(terms, ", "), readParquet(file))).Scan(&descents, &least, &greatest)
		switch {
		case err != nil:
			return err
		case descents > 0:
			return fmt.Errorf("%s is out of key order at %d rows", filepath.Base(file), descents)
		case least == nil:
			continue
		case below != nil && bytes.Compare(least, below) <= 0:
			return fmt.Errorf("the keys of %s are not all above those of the file before it", filepath.Base(file))
		}
		below = slices.Clone(greatest)
	}
	return nil
}

// checkCompacted reports why a folder is not the wanted rows as a sorted run whose names are in key order.
func (d *duck) checkCompacted(ctx context.Context, dir string, by key, want digest) error {
	files, err := parquetFiles(dir)
	if err != nil {
		return err
	}
	if err := d.checkRows(ctx, files, want); err != nil {
		return err
	}
	return d.checkRun(ctx, files, by)
}

// checkValues compares two sets of files value by value. It compares their text, in which -0 is not 0. With
// ordered set, the rows must also come in the same order.
func (d *duck) checkValues(ctx context.Context, got, want []string, ordered bool) error {
	if len(got) == 0 {
		return errors.New("there are no Parquet files")
	}
	gotColumns, err := d.columns(ctx, readParquet(got...))
	if err != nil {
		return err
	}
	wantColumns, err := d.columns(ctx, readParquet(want...))
	if err != nil {
		return err
	}
	if err := sameColumns(gotColumns, wantColumns); err != nil {
		return err
	}
	values := "SELECT COLUMNS(*)::VARCHAR"
	if ordered {
		values += ", row_number() OVER ()"
	}
	var missing, extra int64
	err = d.QueryRowContext(ctx, fmt.Sprintf(`
		WITH got AS (%[1]s FROM %[2]s), want AS (%[1]s FROM %[3]s)
		SELECT (SELECT count(*) FROM (FROM want EXCEPT ALL FROM got)),
		       (SELECT count(*) FROM (FROM got EXCEPT ALL FROM want))`,
		values, readParquet(got...), readParquet(want...))).Scan(&missing, &extra)
	if err == nil && missing+extra > 0 {
		err = fmt.Errorf("%d rows are missing and %d should not be there", missing, extra)
	}
	return err
}
