// Simulation runs whole clusters of the product's own replicas under seeded faults, and checks the guarantees at every
// step. docs/testing.md says what it does to them.
//
//	go run ./simulation -seeds 1-10000
//	go run ./simulation -seeds 4711 -v
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sinter-io/sinter/simulation/outcome"
)

func main() {
	text := flag.String("seeds", "1-300", "a seed, or a range of them")
	var r runner
	flag.BoolVar(&r.verbose, "v", false, "print every call, entry and log line")
	flag.IntVar(&r.workers, "workers", runtime.NumCPU(), "how many seeds run at once")
	flag.StringVar(&r.bug, "bug", "", "plant one of these bugs: "+strings.Join(slices.Sorted(maps.Keys(bugs())), ", "))
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := soak(ctx, r, *text)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "simulation:", err)
		os.Exit(1)
	}
}

func parseSeeds(text string) (seeds, error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, badFirst := strconv.ParseUint(from, 10, 63)
	last, badLast := strconv.ParseUint(to, 10, 63)
	if badFirst != nil || badLast != nil || last < first {
		return seeds{}, fmt.Errorf("-seeds is %q; give a seed or a range, such as 1-10000", text)
	}
	return seeds{first, last}, nil
}

func soak(ctx context.Context, r runner, text string) error {
	all, err := parseSeeds(text)
	if err != nil {
		return err
	}
	if _, known := bugs()[r.bug]; r.bug != "" && !known {
		return fmt.Errorf("there is no bug %q; -h lists those there are", r.bug)
	}
	dir, err := os.MkdirTemp("", "simulation")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if r.binary, err = build(ctx, dir, r.bug != ""); err != nil {
		return err
	}
	var sum tally
	began := time.Now()
	err = r.run(ctx, all, func(o outcome.Outcome) bool {
		if sum.add(o); o.Failure != "" {
			fmt.Printf("seed %d fails: %s\n", o.Seed, o.Failure)
		}
		return true
	})
	for _, what := range slices.Sorted(maps.Keys(sum.counts)) {
		fmt.Printf("%10d  %s\n", sum.counts[what], what)
	}
	fmt.Printf("%d seeds passed and %d failed: %.0f simulated hours in %s\n", sum.passed, sum.failed, sum.seconds/3600, time.Since(began).Round(time.Second))
	if err == nil && sum.failed > 0 {
		err = errors.New("to replay a failure, run again with its seed and -v")
	}
	return err
}

// tally adds up outcomes.
type tally struct {
	passed, failed int
	seconds        float64
	counts         map[string]int
}

func (t *tally) add(o outcome.Outcome) {
	if t.seconds += o.Seconds; o.Failure == "" {
		t.passed++
	} else {
		t.failed++
	}
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	for what, n := range o.Counts {
		t.counts[what] += n
	}
}
