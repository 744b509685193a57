package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"time"
)

// policyPatience is how long the policies get to do their work unasked.
const policyPatience = 2 * time.Minute

// policies is a run of the benchmarks that show what the merge policies write.
type policies struct {
	w      *workspace
	r      *report
	shrink int // divides the rows and the object sizes
}

type policyCase struct {
	name string
	run  func(policies, context.Context) error
}

func runPolicies(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("policies", flag.ContinueOnError)
	w := workspaceFlags(flags)
	only := flags.String("only", "", "run one case: overlap, lineitem, late, progressive, ascending or memory")
	shrink := countFlag(flags, "shrink", 1, "divide the rows and object sizes by `N`, at most 20, for a quick try")
	if _, err := parse(flags, args); err != nil {
		return err
	}
	cases := slices.DeleteFunc([]policyCase{
		{"overlap", policies.overlap}, {"lineitem", policies.lineitem}, {"late", policies.late},
		{"progressive", policies.progressive}, {"ascending", policies.ascending}, {"memory", policies.memory},
	}, func(c policyCase) bool { return *only != "" && c.name != *only })
	if len(cases) == 0 {
		return usageError("there is no case %q; use overlap, lineitem, late, progressive, ascending or memory", *only)
	}
	if *shrink > 20 {
		return usageError("--shrink can be at most 20")
	}
	if err := w.open(ctx); err != nil {
		return err
	}
	defer w.close()
	b := policies{w: w, r: newReport(), shrink: *shrink}
	if *shrink > 1 {
		b.r.row("(the targets are set for the full size, without --shrink)")
	}
	for _, c := range cases {
		progress("%s", c.name)
		if err := c.run(b, ctx); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		b.r.flush()
	}
	return b.r.finish()
}

// start makes a dataset, and an empty table for it.
func (b policies) start(ctx context.Context, data dataset, by key, set settings) (*table, []string, error) {
	files, err := data.generate(ctx)
	if err != nil {
		return nil, nil, err
	}
	t, err := b.w.newTable(ctx, "policies", by, set)
	return t, files, err
}

// objectSize spells a target_object_size that is small enough for a short run to have many large objects.
func (b policies) objectSize(kibibytes int) string { return fmt.Sprintf("%dKiB", kibibytes/b.shrink) }

func (b policies) scaled(set settings) {
	b.r.row("(target_object_size is scaled down to " + set["target_object_size"] + ")")
}

func (b policies) overlap(ctx context.Context) error {
	// Merges are off while the parts arrive, so that all 16 are there to choose from.
	set := settings{"target_object_size": b.objectSize(4096), "auto_merge": "off"}
	t, files, err := b.start(ctx, logs(16, 100_000/b.shrink, byUser), byUser, set)
	if err != nil {
		return err
	}
	defer t.destroy()
	if err := t.load(ctx, files...); err != nil {
		return err
	}
	start := time.Now()
	if err := t.do(ctx, "alter", "--set", "auto_merge=on"); err != nil {
		return err
	}
	parts, err := t.awaitParts(ctx, func(parts []part) bool { return len(parts) == 1 && parts[0].State == "normal" })
	if err != nil {
		return err
	}
	took := time.Since(start)
	objects, err := t.objects(ctx)
	if err != nil {
		return err
	}
	claimed, err := t.stats(ctx)
	if err != nil {
		return err
	}
	r := b.r
	r.section("%d large parts that overlap fully, left alone once auto_merge is on", len(files))
	b.scaled(set)
	r.atMost("parts", "%.0f", float64(len(parts)), 1)
	r.atLeast("overlap merges", "%.0f", float64(claimed.Policies["overlap"].Merges), 1)
	r.figure("time", seconds(took))
	r.figure("written / inserted", fmt.Sprintf("%.2fx", ratio(claimed.StoreWriteBytes, claimed.InsertedBytes)))
	r.check("a scan has the rows sent", t.checkScan(ctx, readParquet(files...)))
	if len(parts) == 1 {
		r.check(fmt.Sprintf("its %d objects are a sorted run", len(objects)), b.w.checkRun(ctx, pathsOf(objects), byUser))
	}
	return ctx.Err()
}

// awaitParts returns the active parts once they are as wanted, or as they are when patience runs out.
func (t *table) awaitParts(ctx context.Context, wanted func([]part) bool) ([]part, error) {
	for deadline := time.Now().Add(policyPatience); ; {
		parts, err := t.parts(ctx)
		if err != nil || wanted(parts) || time.Now().After(deadline) {
			return parts, err
		}
		_ = pause(ctx, 100*time.Millisecond) // if the context has ended, the next request says so
	}
}

func (b policies) lineitem(ctx context.Context) error {
	// Each round of order keys is one large file and then four small ones. There is about one row for each key.
	const filesInRound = 5
	by, round := key{"l_orderkey", "l_linenumber"}, 300_000/b.shrink
	begins := func(file int) int {
		return file/filesInRound*round + round*[filesInRound]int{0, 20, 21, 22, 23}[file%filesInRound]/24
	}
	data := dataset{
		name: fmt.Sprintf("lineitem-in-order-%d", b.shrink), files: 20 * filesInRound,
		setup: fmt.Sprintf("CALL dbgen(sf = %g)", 1/float64(b.shrink)),
		query: func(file int) string {
			return fmt.Sprintf("FROM lineitem WHERE l_orderkey > %d AND l_orderkey <= %d ORDER BY %s", begins(file), begins(file+1), by)
		},
	}
	set := settings{"target_object_size": b.objectSize(4096)}
	t, files, err := b.start(ctx, data, by, set)
	if err != nil {
		return err
	}
	defer t.destroy()
	var large []storedObject
	for i, file := range files {
		if err := t.load(ctx, file); err != nil {
			return err
		}
		if i%filesInRound != 0 {
			continue
		}
		// If the file's object has been merged away already, the zero value stands for it, and is missed at the end.
		var rows int64
		if err := b.w.QueryRowContext(ctx, "SELECT count(*) FROM "+readParquet(file)).Scan(&rows); err != nil {
			return err
		}
		objects, err := t.objects(ctx)
		if err != nil {
			return err
		}
		var own storedObject
		if n := len(objects); n > 0 && objects[n-1].rows == rows {
			own = objects[n-1]
		}
		large = append(large, own)
	}
	if err := t.settle(ctx); err != nil {
		return err
	}
	objects, err := t.objects(ctx)
	if err != nil {
		return err
	}
	claimed, err := t.stats(ctx)
	if err != nil {
		return err
	}
	r := b.r
	r.section("TPC-H lineitem in key order: %d large files with %d small ones between, %s in all",
		len(large), len(files)-len(large), megabytes(claimed.InsertedBytes))
	b.scaled(set)
	r.atMost("overlap merges", "%.0f", float64(claimed.Policies["overlap"].Merges), 0)
	r.atMost("large objects rewritten", "%.0f", float64(len(gone(large, objects))), 0)
	r.figure("objects after settle", fmt.Sprint(len(objects)))
	r.figure("written / inserted", fmt.Sprintf("%.2fx", ratio(claimed.StoreWriteBytes, claimed.InsertedBytes)))
	r.check("the objects hold the rows sent", t.checkStored(ctx, readParquet(files...)))
	r.check("they are a sorted run", b.w.checkRun(ctx, pathsOf(objects), by))
	return ctx.Err()
}

// ascending is a case that MatrixOne has published: it merged 29.02 GiB for a table of 6.18 GiB.
func (b policies) ascending(ctx context.Context) error {
	rows := 1_000_000 / b.shrink
	data := dataset{name: fmt.Sprintf("ascending-%d", rows), files: 100, query: func(file int) string {
		return fmt.Sprintf("SELECT i AS a, i AS b, repeat('constant', 5) AS c FROM range(%d, %d) t(i)", file*rows, (file+1)*rows)
	}}
	t, files, err := b.start(ctx, data, key{"a"}, nil)
	if err != nil {
		return err
	}
	defer t.destroy()
	if err := t.loadSettled(ctx, files...); err != nil {
		return err
	}
	objects, err := t.objects(ctx)
	if err != nil || len(objects) == 0 {
		return errors.Join(err, errors.New("found no objects"))
	}
	// The retention keeps every object that was written, and each holds all the rows between its ends.
	var most float64
	err = b.w.QueryRowContext(ctx, `
		WITH objects AS (SELECT min(stats_min_value::BIGINT) AS first, max(stats_max_value::BIGINT) AS last
		                 FROM parquet_metadata(`+literal(filepath.Join(filepath.Dir(objects[0].path), "*.parquet"))+`)
		                 WHERE path_in_schema = 'a' GROUP BY file_name)
		SELECT max((SELECT count(*) FROM objects other WHERE o.first BETWEEN other.first AND other.last))::DOUBLE FROM objects o`).Scan(&most)
	if err != nil {
		return err
	}
	claimed, err := t.stats(ctx)
	if err != nil {
		return err
	}
	r := b.r
	r.section("%d rows of two ascending integers and a constant string, in %d batches, with default settings", len(files)*rows, len(files))
	r.atMost("times that a row is written, at most", "%.0f", most, 2)
	r.figure("written", fmt.Sprintf("%s for a final %s in %d objects", megabytes(claimed.StoreWriteBytes), megabytes(bytesOf(objects)), len(objects)))
	r.check("the objects hold the rows sent", t.checkStored(ctx, readParquet(files...)))
	return ctx.Err()
}
