package main

import (
	"context"
	"flag"
	"fmt"
	"net/url"
	"time"
)

const (
	neighbours           = 1000
	maxTombstoneSlowdown = 1.3
)

func runChanges(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("changes", flag.ContinueOnError)
	w := workspaceFlags(flags)
	count := countFlag(flags, "batches", streamBatches, "fill the table with `N` batches")
	runs := countFlag(flags, "runs", 3, "take the median of `N` scans")
	set := settingsFlag(flags)
	if _, err := parse(flags, args); err != nil {
		return err
	}
	files, err := batches(*count).generate(ctx)
	if err != nil {
		return err
	}
	if err := w.open(ctx); err != nil {
		return err
	}
	defer w.close()
	t, err := w.newTable(ctx, "changes", byID, set)
	if err != nil {
		return err
	}
	defer t.destroy()
	progress("filling and settling the table")
	if err := t.loadSettled(ctx, files...); err != nil {
		return err
	}
	// From here on, no merge may take a tombstone away unasked.
	if err := t.do(ctx, "alter", "--set", "auto_merge=off"); err != nil {
		return err
	}

	first := *count * batchRows * 2 / 5
	b := changes{table: t, r: newReport(), files: files, stretch: fmt.Sprintf("id BETWEEN %d AND %d", first, first+neighbours-1)}
	if err := b.deleteNeighbours(ctx); err != nil {
		return err
	}
	if err := b.scanUnderTombstones(ctx, *runs); err != nil {
		return err
	}
	return b.r.finish()
}

// changes is a run of the benchmarks of deletes, on the reference table ordered by id.
type changes struct {
	*table
	r       *report
	files   []string
	stretch string // picks the neighbouring keys
}

// deleteKeys deletes by key the rows of a table expression.
func (b changes) deleteKeys(ctx context.Context, rows string) error {
	file := b.w.path("keys.parquet")
	if err := b.w.exec(ctx, copyTo("SELECT id FROM "+rows, file)); err != nil {
		return err
	}
	return b.do(ctx, "delete", "--keys", file)
}

func (b changes) deleteNeighbours(ctx context.Context) error {
	before, err := b.objects(ctx)
	if err != nil {
		return err
	}
	if err := b.deleteKeys(ctx, rowsWhere(b.files, b.stretch)); err != nil {
		return err
	}
	start := time.Now()
	if err := b.do(ctx, "merge"); err != nil {
		return err
	}
	took := time.Since(start)
	after, err := b.objects(ctx)
	if err != nil {
		return err
	}
	r, written := b.r, bytesOf(gone(after, before))
	r.section("Deleting %d neighbouring keys from %s in %d objects, ordered by id, and merging", neighbours, megabytes(bytesOf(before)), len(before))
	r.atMost("objects rewritten", "%.0f", float64(len(gone(before, after))), 1)
	r.figure("written", fmt.Sprintf("%s, %.0f%% of the table", megabytes(written), 100*ratio(written, bytesOf(before))))
	r.figure("merge", seconds(took))
	r.check("the objects hold the other rows", b.checkStored(ctx, rowsWhere(b.files, "NOT "+b.stretch)))
	return ctx.Err()
}

func (b changes) scanUnderTombstones(ctx context.Context, runs int) error {
	const scattered = "hash(id) % 100 = 0"
	formats := []string{"arrow", "parquet"}
	clean, err := b.timeScans(ctx, formats, runs)
	if err != nil {
		return err
	}
	if err := b.deleteKeys(ctx, rowsWhere(b.files, "NOT "+b.stretch, scattered)); err != nil {
		return err
	}
	under, err := b.timeScans(ctx, formats, runs)
	if err != nil {
		return err
	}
	claimed, err := b.stats(ctx)
	if err != nil {
		return err
	}
	r := b.r
	r.section("Full scans, clean and with %d scattered rows of %d under tombstones; median of %d", claimed.TombstoneKeys, claimed.Rows, runs)
	for i, format := range formats {
		r.figure("to "+format+", clean", seconds(clean[i]))
		r.figure("to "+format+", under tombstones", seconds(under[i]))
		r.atMost("to "+format+", slowdown", "%.2fx", ratio(under[i], clean[i]), maxTombstoneSlowdown)
	}
	r.check("a scan has the other rows", b.checkScan(ctx, rowsWhere(b.files, "NOT "+b.stretch, "NOT "+scattered)))
	return ctx.Err()
}

// timeScans returns the median time of a full scan to each format.
func (b changes) timeScans(ctx context.Context, formats []string, runs int) (medians []time.Duration, err error) {
	for _, format := range formats {
		progress("scanning to %s", format)
		times := make([]time.Duration, runs)
		for i := range times {
			start := time.Now()
			if err := b.scan(ctx, url.Values{"format": {format}}, nil); err != nil {
				return nil, err
			}
			times[i] = time.Since(start)
		}
		medians = append(medians, quantile(times, 0.5))
	}
	return medians, nil
}
