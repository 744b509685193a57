package main

import (
	"context"
	"flag"
	"fmt"
	"os"
)

const maxTextSlowdown = 1.5

// The columns of the log rows, as each side spells them. Both are told the types, so that both parse the same.
const (
	sinterColumns = "id int64, ts timestamp, service string, host string, level string, trace_id string, " +
		"user_id int64, status int32, latency_ms float64, message string"
	duckColumns = "{id: 'BIGINT', ts: 'TIMESTAMP', service: 'VARCHAR', host: 'VARCHAR', level: 'VARCHAR', trace_id: 'VARCHAR', " +
		"user_id: 'BIGINT', status: 'INTEGER', latency_ms: 'DOUBLE', message: 'VARCHAR'}"
)

// textFormat is a format of text, with DuckDB's options for writing it and its function for reading it.
type textFormat struct{ name, options, reader string }

var textFormats = []textFormat{
	{"ndjson", "FORMAT json", "read_json(%s, format = 'newline_delimited', columns = %s)"},
	{"csv", "FORMAT csv, HEADER", "read_csv(%s, header = true, auto_detect = false, columns = %s)"},
}

func runText(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("text", flag.ContinueOnError)
	w := workspaceFlags(flags)
	rows := countFlag(flags, "rows", 1_000_000, "insert a file of `N` log rows")
	runs := countFlag(flags, "runs", 3, "take the median of `N` runs")
	if _, err := parse(flags, args); err != nil {
		return err
	}
	if err := w.open(ctx); err != nil {
		return err
	}
	defer w.close()
	r := newReport()
	for _, format := range textFormats {
		if err := format.run(ctx, w, r, *rows, *runs); err != nil {
			return fmt.Errorf("%s: %w", format.name, err)
		}
	}
	return r.finish()
}

func (f textFormat) run(ctx context.Context, w *workspace, r *report, rows, runs int) error {
	source, file, sorted := fmt.Sprintf("logs(0, %d)", rows), w.path("logs."+f.name), w.path("sorted.parquet")
	if err := w.exec(ctx, fmt.Sprintf("COPY (FROM %s) TO %s (%s)", source, literal(file), f.options)); err != nil {
		return err
	}
	defer func() { _ = os.Remove(file) }()
	size, err := totalSize(file)
	if err != nil {
		return err
	}
	var duckRuns, sinterRuns []cost
	var wrong error
	for run := range runs {
		progress("%s, run %d of %d", f.name, run+1, runs)
		c, err := measureDuckDB(ctx, copyTo("FROM "+fmt.Sprintf(f.reader, literal(file), duckColumns)+" ORDER BY "+byService.String(), sorted))
		if err != nil {
			return err
		}
		if c.Output, err = totalSize(sorted); err != nil {
			return err
		}
		duckRuns = append(duckRuns, c)

		t, err := w.newTable(ctx, "text", byService, settings{"auto_merge": "off"}, "--columns", sinterColumns)
		if err != nil {
			return err
		}
		if c, err = t.measureInsert(ctx, file); err == nil && run == 0 {
			wrong = t.checkStored(ctx, source)
		}
		if t.destroy(); err != nil {
			return err
		}
		sinterRuns = append(sinterRuns, c)
	}

	duckDB, sinter := medianCost(duckRuns), medianCost(sinterRuns)
	r.section("%d log rows as %s of %s, ordered by service and time; median of %d", rows, megabytes(size), f.name, runs)
	r.costs()
	r.cost("DuckDB, into one sorted file", duckDB)
	r.cost("sinter insert, into sorted parts", sinter, r.verdict(f.name, wrong))
	r.flush()
	r.atMost("time against DuckDB", "%.2fx", ratio(sinter.Wall, duckDB.Wall), maxTextSlowdown)
	r.flush()
	return ctx.Err()
}

// measureInsert returns the cost of `sinter insert`, and of the replica since it started.
func (t *table) measureInsert(ctx context.Context, file string) (cost, error) {
	c, err := measure(ctx, t.w.sinter, "insert", tableName, file, "--server", t.url)
	if err != nil {
		return cost{}, err
	}
	server, err := t.usage()
	if err != nil {
		return cost{}, err
	}
	claimed, err := t.stats(ctx)
	return cost{Wall: c.Wall, CPU: c.CPU + server.CPU, Peak: c.Peak + server.Peak, Output: claimed.InsertedBytes}, err
}
