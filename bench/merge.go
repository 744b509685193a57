package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

// The shape of a reference merge, and the targets that all four share.
const (
	mergeInputs    = 16
	mergeInputRows = 250_000

	maxMergeMegabytes = 512
	maxSizeRatio      = 1.1
	floorAim          = 1.25
)

type referenceMerge struct {
	name    string
	inputs  dataset
	by      key
	speedup float64 // the target, against DuckDB
}

func referenceMerges() []referenceMerge {
	byShipDate := key{"l_shipdate", "l_orderkey"}
	return []referenceMerge{
		{"service", logs(mergeInputs, mergeInputRows, byService), byService, 2.5},
		{"user", logs(mergeInputs, mergeInputRows, byUser), byUser, 2},
		{"id", logs(mergeInputs, mergeInputRows, byID), byID, 5},
		{"lineitem", lineitem(mergeInputs, byShipDate), byShipDate, 2.5},
	}
}

type mergeOptions struct {
	runs       int
	floorLevel string
	set        settings
}

func runMerge(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("merge", flag.ContinueOnError)
	w := workspaceFlags(flags)
	only := flags.String("only", "", "run one merge: service, user, id or lineitem")
	runs := countFlag(flags, "runs", 3, "take the median of `N` runs")
	generate := flags.Bool("generate", false, "only generate the inputs")
	floorLevel := flags.String("floor-level", "fastest", "the floor's zstd `level`: fastest, default, better or best")
	set := settingsFlag(flags)
	if _, err := parse(flags, args); err != nil {
		return err
	}
	merges := slices.DeleteFunc(referenceMerges(), func(m referenceMerge) bool { return *only != "" && m.name != *only })
	if len(merges) == 0 {
		return usageError("there is no merge %q; use service, user, id or lineitem", *only)
	}
	inputs := make([][]string, len(merges))
	for i, m := range merges {
		var err error
		if inputs[i], err = m.inputs.generate(ctx); err != nil {
			return err
		}
	}
	if *generate {
		return nil
	}

	if err := w.open(ctx); err != nil {
		return err
	}
	defer w.close()
	r := newReport()
	for i, m := range merges {
		if err := m.run(ctx, w, r, inputs[i], mergeOptions{*runs, *floorLevel, set}); err != nil {
			return fmt.Errorf("merge %s: %w", m.name, err)
		}
	}
	return r.finish()
}

func (m referenceMerge) run(ctx context.Context, w *workspace, r *report, inputs []string, o mergeOptions) error {
	// This also brings the inputs into the page cache, so that whoever runs first is not at a loss.
	want, err := w.digest(ctx, readParquet(inputs...))
	if err != nil {
		return err
	}
	out := w.path("merged")
	// The three take turns, so that a slow minute of the machine falls on all of them.
	var sinterRuns, duckRuns, floorRuns []cost
	for range o.runs {
		sinter, err := w.compact(ctx, inputs, m.by, out, o.set.args()...)
		if err != nil {
			return err
		}
		duckDB, err := sortInDuckDB(ctx, inputs, m.by, w.path("duckdb.parquet"))
		if err != nil {
			return err
		}
		floor, err := measureFloor(ctx, inputs, o.floorLevel)
		if err != nil {
			return err
		}
		sinterRuns, duckRuns, floorRuns = append(sinterRuns, sinter), append(duckRuns, duckDB), append(floorRuns, floor)
	}
	sinter, duckDB, floor := medianCost(sinterRuns), medianCost(duckRuns), medianCost(floorRuns)
	size, err := totalSize(inputs...)
	if err != nil {
		return err
	}

	r.section("%s: %d rows by %s, %s in %d inputs; median of %d",
		m.name, want.rows, strings.Join(m.by, ","), megabytes(size), len(inputs), o.runs)
	r.costs()
	r.cost("Sinter", sinter)
	r.cost("DuckDB", duckDB)
	r.cost("codec floor (zstd "+o.floorLevel+")", floor)
	r.flush()
	r.atLeast("speed against DuckDB", "%.2fx", ratio(duckDB.Wall, sinter.Wall), m.speedup)
	r.atMost("peak memory", "%.0f MB", float64(sinter.Peak)/1e6, maxMergeMegabytes)
	r.atMost("output against DuckDB's", "%.3fx", ratio(sinter.Output, duckDB.Output), maxSizeRatio)
	r.row("time against the floor", fmt.Sprintf("%.2fx", ratio(sinter.Wall, floor.Wall)), fmt.Sprintf("aim: %.2fx", floorAim))
	r.check("rows and order", w.checkCompacted(ctx, out, m.by, want))
	r.flush()
	return ctx.Err()
}

func sortInDuckDB(ctx context.Context, inputs []string, by key, out string) (cost, error) {
	c, err := measureDuckDB(ctx, sortTo(inputs, by, out))
	if err != nil {
		return cost{}, err
	}
	if c.Output, err = totalSize(out); err != nil {
		return cost{}, err
	}
	return c, os.Remove(out)
}
