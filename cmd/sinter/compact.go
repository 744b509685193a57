package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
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
	inputFlags
	orderBy, out string
	columns      string
	overwrite    bool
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
		Short: "Merge Parquet, CSV, JSON or Arrow files into sorted Parquet files",
		Long: "Merges files, sorted or not, into Parquet objects with disjoint keys whose names sort in key order.\n" +
			"Without --order-by the rows are joined in the order given. Columns are matched by name.\n\n" +
			"A source is a file, a folder, a glob, any of these as an s3:// URL, or - for standard input; it is never changed.\n" +
			"It may be in any format that insert reads.\n\n" +
			"--out may lie inside a source folder. It is then not read, and gets a file " + originFile + " with checksums of\n" +
			"its sources, which takes one more pass over them. A later run into another --out leaves those results out while all\n" +
			"these sources are there unchanged, reads them once none is there, and refuses in between. --overwrite replaces\n" +
			"such results only while all their sources are read again unchanged. In any other --out it replaces them unchecked.\n\n" +
			"The results appear only once all are written. While they are being put in place, and after a crash at that moment,\n" +
			"--out has a file " + incompleteMarker + " that makes readers fail.",
		Example: "  sinter compact batches/ --order-by service,ts --out merged/\n" +
			"  sinter compact 'exports/**/*.csv.gz' --null n/a --columns 'zip string' --order-by zip --out merged/\n" +
			"  sinter compact 's3://lake/raw/2026-*' --order-by id --out s3://lake/merged --set target_object_size=512MiB",
		Args: positional,
		RunE: func(cmd *cobra.Command, args []string) error { return a.runCompact(cmd.Context(), f, args) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.orderBy, "order-by", "", "the `key`, such as service,ts or 'score desc,id'")
	flags.StringVar(&f.out, "out", "", "a `folder` or s3:// URL that has no Parquet files yet")
	flags.BoolVar(&f.overwrite, "overwrite", false, "replace the results of an earlier compact in --out, whose rows are then gone")
	flags.StringArrayVar(&f.settings, "set", nil, "target_object_size or compression, as `NAME=VALUE`; repeatable")
	flags.Var((*size)(&f.limits.Memory), "memory-limit", "the memory to work in (default 512MiB)")
	flags.IntVar(&f.limits.Threads, "threads", 0, "threads to use (default all cores)")
	flags.StringVar(&f.limits.TempDir, "temp-dir", "", "where to convert sources, and to sort what does not fit in memory (default the system's temporary `folder`)")
	registerS3(flags, &f.s3)
	flags.StringVar(&f.columns, "columns", "", "types for columns of CSV and JSON sources, as a `list` such as 'zip string' (default: detected)")
	f.register(flags)
	flags.SortFlags = false
	_ = cmd.MarkFlagRequired("out") // the flag exists
	return cmd
}

func (f compactFlags) job() (job merge.CompactJob, err error) {
	if strings.TrimSpace(f.orderBy) != "" {
		if job.Key, err = schema.ParseKey(f.orderBy); err != nil {
			return job, usagef("--order-by: %w", err)
		}
	}
	for _, pair := range f.settings {
		name, _, ok := strings.Cut(pair, "=")
		if name = strings.TrimSpace(name); ok && name != "target_object_size" && name != "compression" {
			return job, usagef("--set %.60q means nothing to compact, which takes target_object_size and compression", name)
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

func (f compactFlags) converter() (c *converter, err error) {
	c = &converter{threads: cmp.Or(f.limits.Threads, runtime.GOMAXPROCS(0))}
	if f.columns != "" {
		if c.given, err = schema.ParseColumns(f.columns); err != nil {
			return nil, usagef("--columns: %w", err)
		}
	}
	c.format, c.options, err = f.parse()
	return c, err
}

// compactSources returns the files to read, and tells the target of them if it keeps their list.
func (a *app) compactSources(ctx context.Context, finder sourceFinder, patterns []string) (sources []object.Source, err error) {
	found, err := finder.find(ctx, patterns)
	if err != nil {
		return nil, err
	}
	selected, err := selectSources(ctx, found, finder.s3)
	if err != nil {
		return nil, err
	}
	t := finder.target
	if err := selected.refuseLoss(ctx, t, finder.s3); err != nil {
		return nil, err
	}
	for _, r := range selected.earlier {
		if r.leftOut {
			a.notef("Leaving out the results in %s: the files that they were made from are among the sources.", r.folder)
		}
	}
	for _, f := range selected.read() {
		sources = append(sources, f.source)
	}
	// This comes before the merge, so that a file that is rewritten after the merge has read it does not pass for merged.
	if t.keepsOrigin() {
		t.origin, err = selected.origin(t.place)
	}
	return sources, err
}

func (a *app) runCompact(ctx context.Context, f compactFlags, patterns []string) (err error) {
	began := time.Now()
	job, err := f.job()
	if err != nil {
		return err
	}
	c, err := f.converter()
	if err != nil {
		return err
	}
	if c.scratch, err = os.MkdirTemp(f.limits.TempDir, "sinter-compact-"); err != nil {
		return fmt.Errorf("cannot make a temporary folder: %w; give another --temp-dir", err)
	}
	defer func() { _ = os.RemoveAll(c.scratch) }()
	target := &target{out: f.out, overwrite: f.overwrite}
	defer func() { within(shutdownTimeout, func(ctx context.Context) { target.close(ctx, err) }) }()
	if err := target.open(ctx, f.s3, c.scratch); err != nil {
		return err
	}
	sources, err := a.compactSources(ctx, sourceFinder{f.s3, a.stdin, c.scratch, target}, patterns)
	if err != nil {
		return err
	}
	reading, finish := a.liveProgress("reading", int64(len(sources)), false)
	c.done = func() { _ = reading.Add(1) }
	job.Sources, err = c.convert(ctx, sources)
	if finish(); err != nil {
		return err
	}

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
	result := compactResult{Sources: len(sources)}
	if result.Objects, err = target.publish(ctx, outputs); err != nil {
		return err
	}
	for _, source := range sources {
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
