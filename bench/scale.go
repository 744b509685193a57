package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

// The targets for ten times the rows.
const (
	maxTimeGrowth   = 12
	maxMemoryGrowth = 1.5
)

// largeRows is files of 64 rows of 1 MiB, whose ids interleave. An eighth of each row is random.
func largeRows() dataset {
	return dataset{name: "large-rows", files: mergeInputs, query: func(file int) string {
		return fmt.Sprintf(`
			SELECT id, repeat(string_agg(md5((id * 4096 + j)::VARCHAR), '' ORDER BY j), 8) AS body
			FROM range(%d, %d, %d) a(id), range(4096) b(j) GROUP BY id ORDER BY id`, file, 64*mergeInputs, mergeInputs)
	}}
}

// manyColumns is files of 10,000 rows and 1,000 columns of four kinds, whose ids interleave.
func manyColumns() dataset {
	kinds := []string{
		"(hash(id * 1009 + %d) %% 1000000)::BIGINT",
		"(hash(id * 1009 + %d) %% 100000) / 100",
		"'value-' || (hash(id * 1009 + %d) %% 200)",
		"nullif(hash(id * 1009 + %d) %% 10, 0)::INTEGER",
	}
	columns := []string{"id"}
	for c := 1; c < 1000; c++ {
		columns = append(columns, fmt.Sprintf(kinds[c%len(kinds)]+" AS c%[1]d", c))
	}
	return dataset{name: "many-columns", files: mergeInputs, query: func(file int) string {
		return fmt.Sprintf("SELECT %s FROM range(%d, %d, %d) t(id)",
			strings.Join(columns, ", "), file, 10_000*mergeInputs, mergeInputs)
	}}
}

type scaleCase struct {
	name, title string
	by          key
	inputs      []dataset // if there are two, the second has ten times the rows
}

func scaleCases(rows int) []scaleCase {
	return []scaleCase{
		{"sorted", "Ten times the rows, sorted inputs", byService,
			[]dataset{logs(mergeInputs, rows, byService), logs(mergeInputs, 10*rows, byService)}},
		{"unsorted", "Ten times the rows, unsorted inputs", byService,
			[]dataset{logs(mergeInputs, rows, nil), logs(mergeInputs, 10*rows, nil)}},
		{"large-rows", "Rows of 1 MiB", byID, []dataset{largeRows()}},
		{"many-columns", "1,000 columns", byID, []dataset{manyColumns()}},
		{"many-inputs", "4,000 inputs", byService, []dataset{logs(4000, 1000, byService)}},
	}
}

func runScale(ctx context.Context, args []string) error {
	const names = "sorted, unsorted, large-rows, many-columns or many-inputs"
	flags := flag.NewFlagSet("scale", flag.ContinueOnError)
	w := workspaceFlags(flags)
	only := flags.String("only", "", "run one case: "+names)
	runs := countFlag(flags, "runs", 3, "take the median of `N` runs")
	rows := countFlag(flags, "rows", mergeInputRows, "the `rows` of each input before they are multiplied by ten")
	limit := countFlag(flags, "memory-limit", 512, "Sinter's memory limit, in `MiB`")
	if _, err := parse(flags, args); err != nil {
		return err
	}
	cases := slices.DeleteFunc(scaleCases(*rows), func(c scaleCase) bool { return *only != "" && c.name != *only })
	if len(cases) == 0 {
		return usageError("there is no case %q; use %s", *only, names)
	}
	if err := w.open(ctx); err != nil {
		return err
	}
	defer w.close()
	r := newReport()
	for _, c := range cases {
		if err := c.run(ctx, w, r, *runs, *limit); err != nil {
			return fmt.Errorf("case %s: %w", c.name, err)
		}
	}
	return r.finish()
}

func (c scaleCase) run(ctx context.Context, w *workspace, r *report, runs, limitMiB int) error {
	out := w.path("merged")
	defer func() { _ = os.RemoveAll(out) }()
	r.section("%s, by %s; median of %d", c.title, strings.Join(c.by, ","), runs)
	r.flush()
	r.costs()
	var medians []cost
	var peak int64
	for _, data := range c.inputs {
		inputs, err := data.generate(ctx)
		if err != nil {
			return err
		}
		want, err := w.digest(ctx, readParquet(inputs...))
		if err != nil {
			return err
		}
		name := fmt.Sprintf("%d rows", want.rows)
		costs := make([]cost, runs)
		for i := range costs {
			costs[i], err = w.compact(ctx, inputs, c.by, out, "--memory-limit", fmt.Sprintf("%dMiB", limitMiB))
			if err != nil {
				// The other cases may well work, and are worth seeing.
				r.check(c.name+", "+name, err)
				return ctx.Err()
			}
			peak = max(peak, costs[i].Peak)
		}
		medians = append(medians, medianCost(costs))
		r.cost(name, medianCost(costs), r.verdict(c.name+", "+name, w.checkCompacted(ctx, out, c.by, want)))
	}
	r.flush()
	if len(medians) == 2 {
		r.atMost("time grows", "%.2fx", ratio(medians[1].Wall, medians[0].Wall), maxTimeGrowth)
		r.atMost("memory grows", "%.2fx", ratio(medians[1].Peak, medians[0].Peak), maxMemoryGrowth)
	}
	r.atMost("peak memory of any run", "%.0f MiB", float64(peak)/(1<<20), float64(limitMiB))
	r.flush()
	return ctx.Err()
}
