package main

import (
	"context"
	"fmt"
	"time"
)

const (
	memoryLimitMegabytes = 512
	wideRowBytes         = 64 << 10
)

// memory merges wide rows on a replica with little memory. No cgroup holds the replica to its limit, so the measure is
// its peak: above the limit, a cgroup would have killed it.
func (b policies) memory(ctx context.Context) error {
	// Each file is 25 MB of text that compresses to half, and its keys interleave with those of all the others.
	const rows = 384
	data := dataset{name: "wide-rows", files: max(48/b.shrink, 4), query: func(file int) string {
		return fmt.Sprintf(`SELECT hash(i) AS id, string_agg(md5(i || '-' || j), '' ORDER BY j) AS body
			FROM range(%d, %d) t(i), range(%d) u(j) GROUP BY i`, file*rows, (file+1)*rows, wideRowBytes/32)
	}}
	files, err := data.generate(ctx)
	if err != nil {
		return err
	}
	replica, err := b.w.startReplica(ctx, "memory", "--memory-limit", fmt.Sprint(memoryLimitMegabytes, "MB"))
	if err != nil {
		return err
	}
	defer replica.destroy()
	t := &table{replica: replica, w: b.w}
	if err := t.create(ctx, byID, nil); err != nil {
		return err
	}
	start := time.Now()
	if err := t.loadSettled(ctx, files...); err != nil {
		return err
	}
	if err := t.do(ctx, "merge"); err != nil {
		return err
	}
	took := time.Since(start)
	used, err := t.usage()
	if err != nil {
		return err
	}
	claimed, err := t.stats(ctx)
	if err != nil {
		return err
	}
	r := b.r
	r.section("%d rows of 64 KiB (%s stored) inserted, settled and merged into one part, with --memory-limit %dMB",
		len(files)*rows, megabytes(claimed.InsertedBytes), memoryLimitMegabytes)
	r.atMost("peak memory", "%.0f MB", float64(used.Peak)/1e6, memoryLimitMegabytes)
	r.figure("merges", fmt.Sprint(claimed.MergesByReplica[t.name]))
	r.figure("time", seconds(took))
	r.check("the objects hold the rows sent", t.checkStored(ctx, readParquet(files...)))
	r.check("they are a sorted run", t.checkOneRun(ctx, byID))
	return ctx.Err()
}
