package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
)

// The reference stream and its targets.
const (
	streamBatches  = 500
	streamReplicas = 3

	maxBehind           = 2 * time.Second
	maxWriteRatio       = 2.15
	maxWriteRequests    = 700
	maxFinalParts       = 6
	maxActiveParts      = 32
	maxReplicaMegabytes = 800
	maxStatsError       = 0.01
	maxSimulationError  = 0.1
)

func runStream(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("stream", flag.ContinueOnError)
	w := workspaceFlags(flags)
	count := countFlag(flags, "batches", streamBatches, "send `N` batches")
	kill := flags.Bool("kill", false, "kill one replica midway and wipe its disk")
	scan := flags.Bool("scan", false, "check scans on each replica in turn during the stream")
	scanRest := flags.Duration("scan-rest", 2*time.Second, "the rest between two scans")
	driver := flags.String("driver", "aws", "the S3 driver: aws or minio")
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
	want, err := w.digest(ctx, readParquet(files...))
	if err != nil {
		return err
	}
	c, err := w.startCluster(ctx, *driver)
	if err != nil {
		return err
	}
	defer c.close()
	replicas := make([]*replica, streamReplicas)
	for i := range replicas {
		if replicas[i], err = c.join(ctx, fmt.Sprintf("r%d", i+1)); err != nil {
			return err
		}
		defer replicas[i].kill()
	}

	s := &stream{sender: newSender(replicas, files), cluster: c, set: set, before: c.proxy.traffic()}
	if err := replicas[0].create(ctx, byService, set); err != nil {
		return fmt.Errorf("creating the table: %w", err)
	}
	progress("sending %d batches over %s", *count, time.Duration(*count)*batchInterval)
	var scanner sync.WaitGroup
	done := make(chan struct{})
	if *scan {
		scanner.Go(func() { s.scanUntil(ctx, done, *scanRest) })
	}
	err = s.run(ctx, *kill)
	close(done)
	scanner.Wait()
	if err != nil {
		return err
	}

	r := newReport()
	r.section("%d batches of %d rows, five a second, to %d replicas; driver %s %s",
		*count, batchRows, streamReplicas, *driver, strings.Join(set.args(), " "))
	if *count != streamBatches || len(set) > 0 || *kill || *scan {
		r.row("(the targets are set for the plain run, without flags)")
	}
	if err := s.report(ctx, r, want); err != nil {
		return err
	}
	return r.finish()
}

// stream is one run of the reference stream.
type stream struct {
	*sender
	cluster          *cluster
	set              settings
	before           traffic // what the replicas' start cost
	behind, settling time.Duration
}

func (s *stream) run(ctx context.Context, kill bool) (err error) {
	if s.behind, err = s.send(ctx, kill); err != nil {
		return err
	}
	progress("settling")
	start := time.Now()
	if err := s.living()[0].settle(ctx); err != nil {
		return fmt.Errorf("settling: %w", err)
	}
	s.settling = time.Since(start)
	return nil
}

func (s *stream) report(ctx context.Context, r *report, want digest) error {
	asked := s.living()[0]
	claimed, counted, err := s.writes(ctx, asked)
	if err != nil {
		return err
	}
	parts, err := asked.parts(ctx)
	if err != nil {
		return err
	}
	usages := make([]cost, len(s.replicas))
	for i, replica := range s.replicas {
		if replica == s.killed {
			usages[i] = s.killedUsage
		} else if usages[i], err = replica.usage(); err != nil {
			return err
		}
	}
	progress("checking the result")
	objects, err := s.cluster.fetch(ctx, asked, s.cluster.w.path("objects"))
	if err != nil {
		return err
	}
	size, err := totalSize(slices.Collect(maps.Values(objects))...)
	if err != nil {
		return err
	}

	r.section("Pace")
	r.atMost("behind schedule at the end", "%.2f s", s.behind.Seconds(), maxBehind.Seconds())
	r.figure("insert latency, median", milliseconds(quantile(s.latencies, 0.5)))
	r.figure("insert latency, 99th percentile", milliseconds(quantile(s.latencies, 0.99)))
	r.figure("insert latency, worst", milliseconds(slices.Max(s.latencies)))
	r.figure("inserts retried", fmt.Sprint(s.retries))
	r.figure("settle", seconds(s.settling))

	r.section("Store, counted at the proxy: %s written for a final %s in %d objects; %s read in %d requests; %d deletes",
		megabytes(counted.writeBytes), megabytes(size), len(objects), megabytes(counted.readBytes), counted.reads, counted.deletes)
	r.atMost("written / final size", "%.3fx", ratio(counted.writeBytes, size), maxWriteRatio)
	r.atMost("write requests", "%.0f", float64(counted.writes), maxWriteRequests)
	r.figure("inserted / final size", fmt.Sprintf("%.3fx", ratio(claimed.InsertedBytes, size)))
	s.compare(r, "bytes by `stats`", claimed.StoreWriteBytes, counted.writeBytes)
	s.compare(r, "requests by `stats`", claimed.StoreWriteRequests, counted.writes)

	if err := s.simulate(ctx, r, counted); err != nil {
		return err
	}

	r.section("Active parts")
	r.atMost("at the peak", "%.0f", float64(s.peakParts), maxActiveParts)
	r.atMost("after settle", "%.0f", float64(len(parts)), maxFinalParts)

	r.section("Replicas")
	var cpu time.Duration
	for i, replica := range s.replicas {
		name := replica.name
		if replica == s.killed {
			name += " (killed)"
		}
		r.atLeast(name+" merges", "%.0f", float64(claimed.MergesByReplica[replica.name]), 1)
		r.atMost(name+" peak memory", "%.0f MB", float64(usages[i].Peak)/1e6, maxReplicaMegabytes)
		r.figure(name+" CPU", seconds(usages[i].CPU))
		cpu += usages[i].CPU
	}
	r.figure("CPU of all", seconds(cpu))

	s.check(ctx, r, parts, objects, want)
	if claimed.Rows != want.rows {
		r.check("rows by `stats`", fmt.Errorf("%d, want %d", claimed.Rows, want.rows))
	}
	return ctx.Err()
}

// simulate adds the figures of `sinter simulate`, which is told nothing that this run has measured.
func (s *stream) simulate(ctx context.Context, r *report, counted traffic) error {
	duration := time.Duration(len(s.files)) * batchInterval
	out, err := s.cluster.w.run(ctx, append([]string{"simulate", "--json", "--duration", duration.String()}, s.set.args()...)...)
	if err != nil {
		return err
	}
	var runs [1]struct {
		Bytes     int64 `json:"store_write_bytes"`
		Requests  int64 `json:"store_write_requests"`
		PeakParts int   `json:"peak_active_parts"`
	}
	if err := json.Unmarshal(out, &runs); err != nil {
		return fmt.Errorf("reading what `simulate` printed: %w", err)
	}
	beside := func(name string, simulated, measured int64) {
		off := ratio(simulated, measured) - 1
		r.target(name, fmt.Sprintf("%d for %d, %+.1f%%", simulated, measured, 100*off), "within 10%", math.Abs(off) <= maxSimulationError)
	}
	r.section("`simulate`, for what was measured")
	beside("bytes written", runs[0].Bytes, counted.writeBytes)
	beside("write requests", runs[0].Requests, counted.writes)
	r.figure("active parts at the peak", fmt.Sprintf("%d for %d", runs[0].PeakParts, s.peakParts))
	return nil
}

// writes returns what the cluster says it wrote and what the proxy saw. Replicas learn each other's figures with a
// delay, so the two get a little time to become equal.
func (s *stream) writes(ctx context.Context, asked *replica) (stats, traffic, error) {
	for deadline := time.Now().Add(5 * time.Second); ; {
		claimed, err := asked.stats(ctx)
		counted := s.cluster.proxy.traffic().since(s.before)
		if err != nil || claimed.StoreWriteRequests == counted.writes || time.Now().After(deadline) {
			return claimed, counted, err
		}
		_ = pause(ctx, 250*time.Millisecond) // if the context has ended, the next request says so
	}
}

// compare adds a figure of the cluster's beside the proxy's. After a kill they need not agree, since the dead replica
// could not tell anyone of its last writes.
func (s *stream) compare(r *report, name string, claimed, counted int64) {
	both := fmt.Sprintf("%d of %d", claimed, counted)
	if s.killed != nil {
		r.figure(name, both)
		return
	}
	r.target(name, both, "within 1%", math.Abs(ratio(claimed, counted)-1) <= maxStatsError)
}

func (s *stream) check(ctx context.Context, r *report, parts []part, objects map[string]string, want digest) {
	w := s.cluster.w
	r.section("Results")
	r.check("`files` holds the rows sent", w.checkRows(ctx, slices.Collect(maps.Values(objects)), want))
	r.check("each part is a sorted run", w.checkParts(ctx, parts, objects))
	_, err := w.run(ctx, "verify", tableName, "--server", s.living()[0].url)
	r.check("`verify`", err)
	if n := len(s.scanTimes) + len(s.scanFaults); n > 0 {
		name := fmt.Sprintf("%d scans during the stream", n)
		if len(s.scanTimes) > 0 {
			name += ", median " + milliseconds(quantile(s.scanTimes, 0.5))
		}
		r.check(name, errors.Join(s.scanFaults...))
	}
	s.scanFaults = nil
	for _, replica := range s.living() {
		s.scan(ctx, replica)
	}
	r.check("a last scan on each replica", errors.Join(s.scanFaults...))
}

// checkParts reports why the parts of a settled table are not sorted runs of exactly the objects that were fetched.
func (d *duck) checkParts(ctx context.Context, parts []part, objects map[string]string) error {
	unused := maps.Clone(objects)
	for _, p := range parts {
		if p.State != "normal" {
			return fmt.Errorf("part %s is %s after settle", p.Name, p.State)
		}
		var files []string
		for _, o := range p.Objects {
			if unused[o.URL] == "" {
				return fmt.Errorf("part %s has %s, which `files` does not list or another part has too", p.Name, o.URL)
			}
			files = append(files, unused[o.URL])
			delete(unused, o.URL)
		}
		if err := d.checkRun(ctx, files, byService); err != nil {
			return fmt.Errorf("part %s: %w", p.Name, err)
		}
	}
	if len(unused) > 0 {
		return fmt.Errorf("`files` lists %d objects that are in no active part", len(unused))
	}
	return nil
}
