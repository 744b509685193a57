package main

import (
	"context"
	"fmt"
	"math"
	"strings"
)

const (
	maxLateShare      = 0.2
	progressiveRounds = 4
	// A round takes whole objects, so it cannot be an exact quarter.
	progressiveSlack = 0.05
)

// late compares what the disorder policy writes for late rows with a full merge.
func (b policies) late(ctx context.Context) error {
	// Every fifth row of the last twentieth is held back, and comes with the last batch.
	const count = 40
	rows := 50_000 / b.shrink
	late := fmt.Sprintf("(id >= %d AND id %% 5 = 0)", count*rows*19/20)
	timed := func(first, n int) string {
		return fmt.Sprintf("SELECT * REPLACE (TIMESTAMP '2026-01-01' + to_microseconds(id * 500) AS ts) FROM logs(%d, %d)", first, n)
	}
	data := dataset{name: fmt.Sprintf("late-%d", rows), files: count + 1, query: func(file int) string {
		if file < count {
			return timed(file*rows, rows) + " WHERE NOT " + late
		}
		return timed(0, (count+1)*rows) + fmt.Sprintf(" WHERE id >= %d OR %s", count*rows, late)
	}}
	by, set := key{"ts"}, settings{"target_object_size": b.objectSize(4096), "late_data": "inplace"}
	t, files, err := b.start(ctx, data, by, set)
	if err != nil {
		return err
	}
	defer t.destroy()

	var uploaded [3]int64
	var lateChecked error
	var after stats
	for i, step := range []func() error{
		func() error { return t.loadSettled(ctx, files[:count]...) },
		func() error { return t.loadSettled(ctx, files[count]) },
		func() error {
			lateChecked = t.checkOneRun(ctx, by)
			return t.do(ctx, "merge", "--full")
		},
	} {
		if err := step(); err != nil {
			return err
		}
		if after, err = t.stats(ctx); err != nil {
			return err
		}
		uploaded[i] = after.UploadedBytes
	}
	r, inplace, full := b.r, uploaded[1]-uploaded[0], uploaded[2]-uploaded[1]
	r.section("A settled table in time order gets a batch with late rows: 1%% of all rows, from the last 5%% of its time")
	b.scaled(set)
	r.figure("written with late_data=inplace", megabytes(inplace))
	r.figure("written by merge --full", megabytes(full))
	r.target("inplace / full", fmt.Sprintf("%.3f", ratio(inplace, full)), fmt.Sprint("under ", maxLateShare), ratio(inplace, full) < maxLateShare)
	r.atLeast("disorder merges", "%.0f", float64(after.Policies["disorder"].Merges), 1)
	r.check("after inplace, no two objects overlap", lateChecked)
	r.check("the objects hold the rows sent", t.checkStored(ctx, readParquet(files...)))
	return ctx.Err()
}

// checkOneRun reports why all of a table's objects, in whatever parts, do not make up one sorted run.
func (t *table) checkOneRun(ctx context.Context, by key) error {
	objects, err := t.objects(ctx)
	if err != nil {
		return err
	}
	var ordered string
	err = t.w.QueryRowContext(ctx, fmt.Sprintf(`
		SELECT string_agg(filename, chr(10) ORDER BY least)
		FROM (SELECT filename, min(row(%s)) AS least FROM %s GROUP BY filename)`, by, readParquet(pathsOf(objects)...))).Scan(&ordered)
	if err != nil {
		return err
	}
	return t.w.checkRun(ctx, strings.Split(ordered, "\n"), by)
}

func (b policies) progressive(ctx context.Context) error {
	set := settings{"target_object_size": b.objectSize(2048), "progressive_merge_num": fmt.Sprint(progressiveRounds)}
	t, files, err := b.start(ctx, logs(16, 100_000/b.shrink, byUser), byUser, set)
	if err != nil {
		return err
	}
	defer t.destroy()
	if err := t.load(ctx, files...); err != nil {
		return err
	}
	if err := t.do(ctx, "merge"); err != nil {
		return err
	}
	if err := t.do(ctx, "alter", "--set", "compression=snappy"); err != nil {
		return err
	}
	first, err := t.objects(ctx)
	if err != nil {
		return err
	}
	r := b.r
	r.section("%d major merges with progressive_merge_num=%[1]d, after %d objects went from zstd to snappy", progressiveRounds, len(first))
	b.scaled(set)
	before := first
	for round := range progressiveRounds {
		if err := t.do(ctx, "merge", "--major"); err != nil {
			return err
		}
		after, err := t.objects(ctx)
		if err != nil {
			return err
		}
		share := ratio(bytesOf(gone(before, after)), bytesOf(first))
		r.target(fmt.Sprint("rewritten in round ", round+1), fmt.Sprintf("%.0f%%", 100*share), "20% to 30%",
			math.Abs(share-1.0/progressiveRounds) <= progressiveSlack)
		before = after
	}
	var old float64
	err = b.w.QueryRowContext(ctx, "SELECT count(DISTINCT file_name)::DOUBLE FROM parquet_metadata("+fileList(pathsOf(before))+
		") WHERE compression = 'ZSTD'").Scan(&old)
	if err != nil {
		return err
	}
	r.atMost("objects with the old codec", "%.0f", old, 0)
	r.check("the objects hold the rows sent", t.checkStored(ctx, readParquet(files...)))
	return ctx.Err()
}
