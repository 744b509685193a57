package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/simulation/outcome"
)

const (
	seedsPerProcess = 25
	// stuck is how long a seed may take. Nothing in the world's process could interrupt a loop that never blocks.
	stuck = 10 * time.Minute
)

type seeds struct{ first, last uint64 }

// runner runs the world's binary.
type runner struct {
	binary  string
	bug     string
	verbose bool
	workers int
}

// run passes the outcome of each seed to more, one at a time and in no fixed order, until that returns false.
func (r runner) run(ctx context.Context, all seeds, more func(outcome.Outcome) bool) error {
	running, enough := context.WithCancel(ctx)
	defer enough()
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(max(r.workers, 1))
	for first := all.first; first <= all.last && running.Err() == nil; first += seedsPerProcess {
		group.Go(func() (err error) {
			for left := (seeds{first, min(first+seedsPerProcess-1, all.last)}); left.first <= left.last && running.Err() == nil && err == nil; {
				err = r.process(running, left, func(o outcome.Outcome) {
					mu.Lock()
					defer mu.Unlock()
					if left.first = o.Seed + 1; running.Err() == nil && !more(o) {
						enough()
					}
				})
			}
			if running.Err() != nil {
				return nil
			}
			return err
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

// process runs seeds up to the first that fails.
func (r runner) process(ctx context.Context, some seeds, report func(outcome.Outcome)) error {
	disks, err := os.MkdirTemp("/dev/shm", "simulation")
	if err != nil {
		if disks, err = os.MkdirTemp("", "simulation"); err != nil {
			return err
		}
	}
	defer func() { _ = os.RemoveAll(disks) }()
	cmd := exec.CommandContext(ctx, r.binary, "-dir", disks, fmt.Sprint("-first=", some.first), fmt.Sprint("-last=", some.last), fmt.Sprint("-v=", r.verbose))
	// Nothing else of the environment gets in: no credentials, and no endpoint for traces.
	cmd.Env = []string{bugVariable + "=" + r.bug, "TZ=UTC"}
	var crash strings.Builder
	if cmd.Stderr = &crash; r.verbose {
		cmd.Stderr = os.Stdout
	}
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return err
	}
	watchdog := time.AfterFunc(stuck, func() { _ = cmd.Process.Signal(syscall.SIGQUIT) }) // it may have just ended
	defer watchdog.Stop()
	failed := false
	for lines := json.NewDecoder(out); ; some.first++ {
		var o outcome.Outcome
		if lines.Decode(&o) != nil {
			break
		}
		watchdog.Reset(stuck)
		failed = o.Failure != ""
		report(o)
	}
	if err := cmd.Wait(); err != nil && !failed {
		report(outcome.Outcome{Seed: some.first, Failure: fmt.Sprintf("the process ended with %v\n%.3000s", err, &crash)})
	}
	return nil
}
