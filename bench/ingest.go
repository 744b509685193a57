package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	maxLookupPercent = 1
	storeLatency     = 30 * time.Millisecond
)

// ingest is a run of the benchmarks of insert and scan.
type ingest struct {
	w             *workspace
	r             *report
	files         []string
	want          digest
	runs, senders int
}

func runIngest(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("ingest", flag.ContinueOnError)
	w := workspaceFlags(flags)
	count := countFlag(flags, "batches", streamBatches, "insert `N` batches")
	runs := countFlag(flags, "runs", 3, "take the median of `N` runs")
	senders := countFlag(flags, "senders", 4, "besides one insert at a time, try `N` at a time")
	only := flags.String("only", "", "run one half: inserts or reads")
	driver := flags.String("driver", "aws", "the S3 driver for the reads: aws or minio")
	if _, err := parse(flags, args); err != nil {
		return err
	}
	if *only != "" && *only != "inserts" && *only != "reads" {
		return usageError("--only takes inserts or reads, not %q", *only)
	}
	files, err := batches(*count).generate(ctx)
	if err != nil {
		return err
	}
	if err := w.open(ctx); err != nil {
		return err
	}
	defer w.close()
	want, err := w.digest(ctx, readParquet(files...))
	if err != nil {
		return err
	}
	b := ingest{w: w, r: newReport(), files: files, want: want, runs: *runs, senders: *senders}
	if *only != "reads" {
		if err := b.inserts(ctx); err != nil {
			return err
		}
	}
	if *only != "inserts" {
		if err := b.reads(ctx, *driver); err != nil {
			return err
		}
	}
	return b.r.finish()
}

// inserts compares one replica on a directory store with DuckDB.
func (b ingest) inserts(ctx context.Context) error {
	ways := []struct {
		autoMerge string
		senders   int
		costs     []cost
		wrong     error
	}{
		{autoMerge: "off", senders: 1},
		{autoMerge: "off", senders: b.senders},
		{autoMerge: "on", senders: 1},
		{autoMerge: "on", senders: b.senders},
	}
	var duckRuns []cost
	for run := range b.runs {
		progress("inserts, run %d of %d", run+1, b.runs)
		c, err := b.sortEachInDuckDB(ctx)
		if err != nil {
			return err
		}
		duckRuns = append(duckRuns, c)
		for i := range ways {
			way := &ways[i]
			r, err := b.w.startReplica(ctx, "alone")
			if err != nil {
				return err
			}
			c, err := b.fill(ctx, r, settings{"auto_merge": way.autoMerge}, way.senders)
			if err == nil && run == 0 {
				_, way.wrong = b.scanAndCheck(ctx, r, "", b.want)
			}
			r.destroy()
			if err != nil {
				return err
			}
			way.costs = append(way.costs, c)
		}
	}

	r, duckDB := b.r, medianCost(duckRuns)
	rate := func(c cost) string { return fmt.Sprintf("%.0f rows/s", float64(b.want.rows)/c.Wall.Seconds()) }
	r.section("%d batches, unpaced, into one replica on a directory store; median of %d", len(b.files), b.runs)
	r.costs()
	r.cost("DuckDB, sorting and writing each", duckDB, rate(duckDB))
	names := make([]string, len(ways))
	for i, way := range ways {
		names[i] = fmt.Sprintf("auto_merge=%s, %d at a time", way.autoMerge, way.senders)
		c := medianCost(way.costs)
		r.cost(names[i], c, rate(c), r.verdict(names[i], way.wrong))
	}
	r.flush()
	for i, way := range ways {
		name, speed := "speed against DuckDB, "+names[i], ratio(duckDB.Wall, medianCost(way.costs).Wall)
		if way.autoMerge == "off" {
			r.atLeast(name, "%.2fx", speed, 1)
		} else {
			r.figure(name, fmt.Sprintf("%.2fx", speed))
		}
	}
	r.flush()
	return ctx.Err()
}

func (b ingest) sortEachInDuckDB(ctx context.Context) (cost, error) {
	dir := b.w.path("duckdb")
	if err := os.Mkdir(dir, 0o755); err != nil {
		return cost{}, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	outputs, statements := make([]string, len(b.files)), make([]string, len(b.files))
	for i, file := range b.files {
		outputs[i] = fmt.Sprintf("%s/%05d.parquet", dir, i)
		statements[i] = sortTo([]string{file}, byService, outputs[i])
	}
	c, err := measureDuckDB(ctx, statements...)
	if err != nil {
		return cost{}, err
	}
	c.Output, err = totalSize(outputs...)
	return c, err
}

// fill creates the table and inserts the batches as fast as the replica takes them.
func (b ingest) fill(ctx context.Context, r *replica, set settings, senders int) (cost, error) {
	if err := r.create(ctx, byService, set); err != nil {
		return cost{}, fmt.Errorf("creating the table: %w", err)
	}
	inserts, insertCtx := errgroup.WithContext(ctx)
	inserts.SetLimit(senders)
	start := time.Now()
	for batch, file := range b.files {
		inserts.Go(func() error {
			_, _, err := insert(insertCtx, []*replica{r}, batch, file)
			return err
		})
	}
	if err := inserts.Wait(); err != nil {
		return cost{}, err
	}
	wall := time.Since(start)
	c, err := r.usage()
	if err != nil {
		return cost{}, err
	}
	claimed, err := r.stats(ctx)
	c.Wall, c.Output = wall, claimed.InsertedBytes
	return c, err
}

// scanAndCheck returns how long a scan took, and why its rows are not the wanted ones.
func (b ingest) scanAndCheck(ctx context.Context, r *replica, where string, want digest) (time.Duration, error) {
	file := b.w.path("scan.parquet")
	defer func() { _ = os.Remove(file) }()
	start := time.Now()
	if err := r.scanToFile(ctx, where, file); err != nil {
		return 0, err
	}
	return time.Since(start), b.w.checkRows(ctx, []string{file}, want)
}

// reads measures a lookup and a full scan of the settled table on MinIO.
func (b ingest) reads(ctx context.Context, driver string) error {
	c, err := b.w.startCluster(ctx, driver)
	if err != nil {
		return err
	}
	defer c.close()
	progress("filling and settling the table")
	parts, err := b.settledTable(ctx, c)
	if err != nil {
		return err
	}
	var size int64
	for _, p := range parts {
		for _, o := range p.Objects {
			size += o.Bytes
		}
	}
	var service, ts string
	err = b.w.QueryRowContext(ctx, "SELECT service, ts::VARCHAR FROM logs(?::BIGINT, 1)", b.want.rows/2).Scan(&service, &ts)
	if err != nil {
		return err
	}
	lookup := fmt.Sprintf("service = %s AND ts = %s", literal(service), literal(ts))
	found, err := b.w.digest(ctx, "(FROM "+readParquet(b.files...)+" WHERE "+lookup+")")
	if err != nil {
		return err
	}

	r := b.r
	r.section("Reads of the settled table (%s in %d parts) from MinIO, each by a new replica; median of %d",
		megabytes(size), len(parts), b.runs)
	r.row("", "time", "with "+milliseconds(storeLatency)+" of latency", "requests", "read")
	lookupBytes, err := b.read(ctx, c, "lookup of one key", lookup, found)
	if err != nil {
		return err
	}
	if _, err := b.read(ctx, c, "full scan to Parquet", "", b.want); err != nil {
		return err
	}
	r.flush()
	r.atMost("share of the table that the lookup reads", "%.3f%%", 100*ratio(lookupBytes, size), maxLookupPercent)
	return ctx.Err()
}

func (b ingest) settledTable(ctx context.Context, c *cluster) ([]part, error) {
	writer, err := c.join(ctx, "writer")
	if err != nil {
		return nil, err
	}
	defer writer.destroy()
	if _, err := b.fill(ctx, writer, nil, b.senders); err != nil {
		return nil, err
	}
	if err := writer.settle(ctx); err != nil {
		return nil, fmt.Errorf("settling: %w", err)
	}
	return writer.parts(ctx)
}

// read adds a row for one scan, timed with and without latency, and returns the most bytes that it read. Each time
// a new replica runs it, so that no cache hides what comes from the store.
func (b ingest) read(ctx context.Context, c *cluster, name, where string, want digest) (int64, error) {
	var times [2][]time.Duration
	var most traffic
	var wrong error
	for run := range b.runs {
		for i, latency := range []time.Duration{0, storeLatency} {
			reader, err := c.join(ctx, fmt.Sprintf("%s-%d-%d", strings.Fields(name)[0], run, i))
			if err != nil {
				return 0, err
			}
			c.proxy.latency.Store(int64(latency))
			before := c.proxy.traffic()
			took, err := b.scanAndCheck(ctx, reader, where, want)
			used := c.proxy.traffic().since(before)
			c.proxy.latency.Store(0)
			reader.destroy()
			times[i] = append(times[i], took)
			if used.readBytes > most.readBytes {
				most = used
			}
			if err != nil {
				wrong = err
			}
		}
	}
	near, far := quantile(times[0], 0.5), quantile(times[1], 0.5)
	b.r.row(name, milliseconds(near), fmt.Sprintf("%s (%.2fx)", milliseconds(far), ratio(far, near)),
		fmt.Sprint(most.reads), fmt.Sprintf("%.3f MB", float64(most.readBytes)/1e6), b.r.verdict(name, wrong))
	return most.readBytes, nil
}
