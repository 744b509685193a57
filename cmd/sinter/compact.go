package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
)

const defaultCompactMemory = 512 << 20

type compactFlags struct {
	orderBy, out string
	settings     []string
	s3           objstore.Config
	limits       merge.Limits
}

// compactResult is what compact prints as JSON.
type compactResult struct {
	Sources     int             `json:"sources"`
	SourceBytes int64           `json:"source_bytes"`
	Rows        int64           `json:"rows"`
	Bytes       int64           `json:"bytes"`
	Objects     []report.Object `json:"objects"`
	Seconds     float64         `json:"seconds"`
}

func (a *app) compact() *cobra.Command {
	var f compactFlags
	cmd := &cobra.Command{
		Use:   "compact SRC... --order-by KEY --out DIR",
		Short: "Merge Parquet files into sorted ones",
		Long: "Merges Parquet files, sorted or not, into objects with disjoint keys whose names sort in key order.\n" +
			"A source is a file, a folder, a glob or any of these as an s3:// URL; it is never changed. Columns are matched by name.\n" +
			"Without --order-by the rows are joined in the order given. The results appear only once all are written.",
		Example: "  sinter compact batches/ --order-by service,ts --out merged/\n" +
			"  sinter compact 's3://lake/raw/2026-*' --order-by id --out s3://lake/merged --set target_object_size=512MiB",
		Args: positional,
		RunE: func(cmd *cobra.Command, args []string) error { return a.runCompact(cmd.Context(), f, args) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.orderBy, "order-by", "", "the `key`, such as service,ts or 'score desc,id'")
	flags.StringVar(&f.out, "out", "", "a `folder` or s3:// URL that has no Parquet files yet")
	flags.StringArrayVar(&f.settings, "set", nil, "target_object_size or compression, as `NAME=VALUE`; repeatable")
	flags.Var((*size)(&f.limits.Memory), "memory-limit", "the memory to work in (default 512MiB)")
	flags.IntVar(&f.limits.Threads, "threads", 0, "threads to use (default all cores)")
	flags.StringVar(&f.limits.TempDir, "temp-dir", "", "where to sort what does not fit in memory (default the system's temporary `folder`)")
	registerS3(flags, &f.s3)
	_ = cmd.MarkFlagRequired("out") // the flag exists
	return cmd
}

func (f compactFlags) job() (job merge.CompactJob, err error) {
	if strings.TrimSpace(f.orderBy) != "" {
		if job.Key, err = schema.ParseKey(f.orderBy); err != nil {
			return job, usagef("--order-by: %w", err)
		}
	}
	settings, err := localSettings(f.settings)
	if err != nil {
		return job, err
	}
	if f.limits.Threads < 0 || f.out == "" {
		return job, usagef("--threads cannot be negative, nor --out empty")
	}
	job.Codec, job.ObjectSize, job.Limits = object.Codec(settings.Compression), settings.TargetObjectSize, f.limits
	memory, err := memoryLimit(f.limits.Memory, defaultCompactMemory)
	job.Limits.Memory = memory / 2 // the rest is for the garbage collector
	return job, errors.Join(err, checkS3(f.s3))
}

func (a *app) runCompact(ctx context.Context, f compactFlags, patterns []string) (err error) {
	began := time.Now()
	job, err := f.job()
	if err != nil {
		return err
	}
	if job.Sources, err = findSources(ctx, patterns, f.s3); err != nil {
		return err
	}
	target, err := openTarget(ctx, f.out, f.s3, f.limits.TempDir)
	if err != nil {
		return err
	}
	defer func() { within(shutdownTimeout, func(ctx context.Context) { target.close(ctx, err) }) }()

	bar := a.progress("merging", -1, false)
	job.Create, job.Progress = target.create, func(done, total int64) {
		if bar.GetMax64() != total {
			bar.ChangeMax64(total)
		}
		_ = bar.Set64(done)
	}
	outputs, err := merge.Compact(ctx, job)
	_ = bar.Finish()
	if err != nil {
		return err
	}
	result := compactResult{Sources: len(job.Sources)}
	if result.Objects, err = target.publish(ctx, outputs); err != nil {
		return err
	}
	for _, source := range job.Sources {
		result.SourceBytes += source.Size
	}
	for _, o := range result.Objects {
		result.Rows, result.Bytes = result.Rows+o.Rows, result.Bytes+o.Bytes
	}
	result.Seconds = time.Since(began).Seconds()
	return show(a, result, func(p *page) {
		p.linef("Merged %s (%s) into %s (%s, %s) in %s, in %.1f s.", counted(result.Sources, "file"), byteSize(result.SourceBytes),
			counted(len(result.Objects), "object"), byteSize(result.Bytes), counted(result.Rows, "row"), f.out, result.Seconds)
	})
}
