package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sinter-io/sinter/internal/simulate"
	"github.com/sinter-io/sinter/parts"
)

const maxWorkloadFile = 1 << 20

func (a *app) simulate() *cobra.Command {
	w := simulate.Reference()
	workload := workloadFlags(&w)
	var set, compare []string
	cmd := &cobra.Command{
		Use:   "simulate [FILE]",
		Short: "Work out what a workload would write and cost, with no data",
		Long: "Runs the real scheduler and upload rules in virtual time. Sizes are stored bytes, and the defaults are the\n" +
			"reference stream. FILE is a JSON object with the names of these flags, which the command line overrides:\n" +
			`  {"rate": "20MB", "duration": "1h", "keys": "ascending", "settings": {"upload_max_age": "5m"}}`,
		Example: "  sinter simulate --compare volatile=off\n  sinter simulate --rate 1GB --batch-size 8MB --replicas 100 --duration 1h",
		Args:    positional,
		RunE: func(cmd *cobra.Command, args []string) error {
			base := map[string]string{}
			if len(args) > 0 {
				if err := readWorkload(args[0], workload, base); err != nil {
					return fmt.Errorf("%s: %w", args[0], err)
				}
			}
			if err := w.Check(); err != nil {
				return usageError{err}
			}
			variants, err := settingVariants(base, set, compare)
			if err != nil {
				return err
			}
			// A run makes much garbage and keeps little.
			defer debug.SetGCPercent(debug.SetGCPercent(400))
			results := make([]simulate.Result, len(variants))
			for i, settings := range variants {
				bar := a.progress("simulating", w.Duration.Milliseconds()+1, false)
				results[i], err = simulate.Run(cmd.Context(), w, settings, func(now time.Duration) { _ = bar.Set64(now.Milliseconds()) })
				if _ = bar.Finish(); err != nil {
					return err
				}
			}
			return show(a, results, func(p *page) { describeSimulations(p, w, compare, results) })
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.AddFlagSet(workload)
	flags.StringArrayVar(&set, "set", nil, "a table setting as `NAME=VALUE`; repeatable")
	flags.StringArrayVar(&compare, "compare", nil, "run again with these `NAME=VALUE,...` changed, and show it alongside; repeatable")
	return cmd
}

func workloadFlags(w *simulate.Workload) *pflag.FlagSet {
	flags := pflag.NewFlagSet("workload", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.DurationVar(&w.Duration, "duration", w.Duration, "how long batches arrive")
	flags.Var((*size)(&w.Rate), "rate", "bytes inserted a second, over all replicas")
	flags.Var((*size)(&w.BatchSize), "batch-size", "the bytes of one insert")
	flags.Var((*size)(&w.RowSize), "row-size", "the bytes of one row")
	flags.Float64Var(&w.MergedSize, "merged-size", w.MergedSize, "what rows take once merged, as a `share` of their inserted size")
	flags.StringVar((*string)(&w.Keys), "keys", string(w.Keys), "the key `pattern`: ascending, interleaved or random")
	flags.Float64Var(&w.LateShare, "late", w.LateShare, "the `share` of rows that are late, with ascending keys")
	flags.DurationVar(&w.LateBy, "late-by", w.LateBy, "how late they are at most")
	flags.Float64Var(&w.DeleteShare, "deletes", w.DeleteShare, "the `share` of rows that are deleted by key, at random")
	flags.DurationVar(&w.DeleteEvery, "delete-every", w.DeleteEvery, "the time between deletes")
	flags.IntVar(&w.Partitions, "partitions", w.Partitions, "how many partitions each batch is spread over")
	flags.DurationVar(&w.PartitionEvery, "partition-every", w.PartitionEvery, "begin new partitions this often, as hour(ts) does (default never)")
	flags.IntVar(&w.Replicas, "replicas", w.Replicas, "how many replicas there are")
	flags.Var((*size)(&w.MergeSpeed), "merge-speed", "bytes a second that one merge writes")
	flags.Var((*size)(&w.UploadSpeed), "upload-speed", "bytes a second that one replica uploads")
	flags.Var((*size)(&w.MemtableSize), "memtable-size", "as for serve")
	flags.DurationVar(&w.MemtableWait, "memtable-wait", w.MemtableWait, "as for serve")
	flags.BoolVar(&w.Settle, "settle", w.Settle, "settle the table after the last batch")
	flags.Uint64Var(&w.Seed, "seed", w.Seed, "for what is left to chance")
	return flags
}

// readWorkload sets the flags that a file names and the command line does not, and reads the file's settings.
func readWorkload(path string, flags *pflag.FlagSet, settings map[string]string) error {
	file, err := os.Open(path)
	if err != nil {
		return errors.Unwrap(err)
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxWorkloadFile+1))
	if err != nil {
		return err
	}
	if len(data) > maxWorkloadFile {
		return errors.New("a workload file can have at most 1 MiB")
	}
	var fields, given map[string]json.RawMessage
	if err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &fields); err != nil {
		return fmt.Errorf(`a workload is a JSON object such as {"rate": "20MB"}: %w`, err)
	}
	text := func(value json.RawMessage) (s string) {
		if json.Unmarshal(value, &s) != nil {
			return string(value) // a number or a boolean is spelled as on the command line
		}
		return s
	}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		switch flag := flags.Lookup(strings.ReplaceAll(name, "_", "-")); {
		case name == "settings":
			err = json.Unmarshal(fields[name], &given)
		case flag == nil:
			return fmt.Errorf("%.60q is not part of a workload; `sinter simulate --help` lists the names", name)
		case !flag.Changed:
			err = flag.Value.Set(text(fields[name]))
		}
		if err != nil {
			return fmt.Errorf("%s cannot be %.60s: %w", name, fields[name], err)
		}
	}
	for name, value := range given {
		settings[name] = text(value)
	}
	return nil
}

// settingVariants returns the settings of each run: those that were set, and then those with each comparison on top.
func settingVariants(base map[string]string, set, compare []string) (variants []map[string]string, err error) {
	given, err := parseAssignments("set", set)
	if err != nil {
		return nil, err
	}
	maps.Copy(base, given)
	variants = append(variants, base)
	for _, list := range compare {
		var pairs []string
		for piece := range strings.SplitSeq(list, ",") {
			if n := len(pairs); n > 0 && !strings.Contains(piece, "=") {
				pairs[n-1] += "," + piece // the value is itself a list, as that of policies
			} else {
				pairs = append(pairs, piece)
			}
		}
		if given, err = parseAssignments("compare", pairs); err != nil {
			return nil, err
		}
		variant := maps.Clone(base)
		maps.Copy(variant, given)
		variants = append(variants, variant)
	}
	for _, variant := range variants {
		if _, err := parts.ParseSettings(variant); err != nil {
			return nil, usageError{err}
		}
	}
	return variants, nil
}

func describeSimulations(p *page, w simulate.Workload, compared []string, results []simulate.Result) {
	type result = simulate.Result
	// A figure that is empty in every run is left out.
	row := func(name string, figure func(r result) string) {
		cells, wanted := []string{name}, false
		for _, r := range results {
			text := figure(r)
			cells, wanted = append(cells, cmp.Or(text, "-")), wanted || text != ""
		}
		if wanted {
			p.row(cells...)
		}
	}
	some := func(n int64, text string) string {
		if n == 0 {
			return ""
		}
		return text
	}
	writes := func(w parts.Writes) string {
		return some(w.Requests, byteSize(w.Bytes)+" in "+counted(w.Requests, "request"))
	}
	each := func(label, noun string, of func(r result) map[string]simulate.Work) {
		all := map[string]simulate.Work{}
		for _, r := range results {
			maps.Copy(all, of(r))
		}
		for _, name := range slices.Sorted(maps.Keys(all)) {
			row(label+name, func(r result) string {
				work := of(r)[name]
				return some(work.Count, byteSize(work.Bytes)+" in "+counted(work.Count, noun))
			})
		}
	}

	p.linef("%s a second in batches of %s for %s, with %s keys, to %s.",
		byteSize(w.Rate), byteSize(w.BatchSize), w.Duration, w.Keys, counted(w.Replicas, "replica"))
	p.linef("")
	if len(compared) > 0 {
		p.row(append([]string{"", "as set"}, compared...)...)
	}
	row("inserted", func(r result) string { return byteSize(r.InsertedBytes) })
	row("batches delayed", func(r result) string { return some(r.DelayedBatches, number(r.DelayedBatches)) })
	row("batches refused", func(r result) string { return some(r.RefusedBatches, number(r.RefusedBatches)) })
	row("store writes", func(r result) string { return writes(parts.Writes{Bytes: r.WriteBytes, Requests: r.WriteRequests}) })
	row("  inserts", func(r result) string { return writes(r.Inserts) })
	row("  merges", func(r result) string { return writes(r.Merges) })
	row("  tombstones", func(r result) string { return writes(r.Tombstones) })
	row("  metadata", func(r result) string { return writes(r.Metadata) })
	row("write amplification", func(r result) string { return fmt.Sprintf("%.2f", r.WriteAmplification) })
	row("cost of writes", func(r result) string {
		return fmt.Sprintf("$%.4f, or $%.2f a month", r.WriteDollars, r.WriteDollarsPerMonth)
	})
	row("cost of keeping the result", func(r result) string { return fmt.Sprintf("$%.2f a month", r.StorageDollarsPerMonth) })
	each("merged by ", "merge", func(r result) map[string]simulate.Work { return r.Policies })
	each("uploaded for ", "part", func(r result) map[string]simulate.Work { return r.Uploads })
	row("peak disk of a replica", func(r result) string { return byteSize(r.PeakDiskBytes) })
	row("etcd entries", func(r result) string { return fmt.Sprintf("%s, %.1f a second", number(r.Entries), r.EntriesPerSecond) })
	row("peak state size", func(r result) string { return byteSize(r.PeakStateBytes) })
	if w.Settle {
		row("time to settle", func(r result) string { return fmt.Sprintf("%.1f s", r.SettleSeconds) })
	}
	row("final size", func(r result) string { return byteSize(r.Final.Bytes) + " in " + counted(r.Final.Objects, "object") })
	counts := func(active, normal int64) string { return number(active) + " active, " + number(normal) + " normal" }
	for i := range results[0].Timeline {
		at := w.Duration * time.Duration(i+1) / time.Duration(len(results[0].Timeline))
		row("parts at "+at.String(), func(r result) string { return counts(r.Timeline[i].ActiveParts, r.Timeline[i].NormalParts) })
	}
	row("parts at the end", func(r result) string { return counts(r.Final.ActiveParts, r.Final.NormalParts) })
	row("parts at the peak", func(r result) string { return counts(r.PeakActiveParts, r.PeakNormalParts) })
}
