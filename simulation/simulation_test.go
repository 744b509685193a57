package main

import (
	"maps"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/simulation/outcome"
)

func newRunner(t *testing.T, bugs bool) runner {
	t.Helper()
	if os.Getenv("SINTER_TEST_FULL") == "" {
		t.Skip("the simulation compiles every dependency a second time; scripts/test runs it")
	}
	binary, err := build(t.Context(), t.TempDir(), bugs)
	if err != nil {
		t.Fatal(err)
	}
	return runner{binary: binary, workers: runtime.NumCPU()}
}

func TestSeeds(t *testing.T) {
	r, all := newRunner(t, false), seeds{1, 300}
	var sum tally
	traces := map[uint64]uint64{}
	err := r.run(t.Context(), all, func(o outcome.Outcome) bool {
		if sum.add(o); o.Failure != "" {
			t.Errorf("`go run ./simulation -seeds %d -v` replays this: %s", o.Seed, o.Failure)
		}
		traces[o.Seed] = o.Trace
		return true
	})
	if err != nil || len(traces) != int(all.last) {
		t.Fatalf("%d seeds ran: %v", len(traces), err)
	}

	t.Run("reach the hard cases", func(t *testing.T) {
		for _, what := range []string{
			"acknowledged write", "repeated write", "write with an unknown outcome", "scan", "failed scan", "drop",
			"call to etcd fails, and lands late", "call to store works, and loses its reply", "call to peer hangs", "disk call fails",
			"crash, and the disk is wiped", "unsynced file torn", "merge cut short by a crash", "local damage found", "write to a full disk",
			"pause", "replica lost for good", "read from a peer", "upload resumed", "entry kept in the store",
			"entry take-vpart", "entry drop-vpart", "entry fence", "entry snapshot", "entry merge-tombstones", "entry checksum", "entry publish",
		} {
			if sum.counts[what] == 0 {
				t.Errorf("no seed came to %q", what)
			}
		}
	})

	// Alone in its process, a seed finds no pool or table as the seeds before it had left them.
	t.Run("replay", func(t *testing.T) {
		for seed := uint64(12); seed <= all.last; seed += 12 {
			err := r.run(t.Context(), seeds{seed, seed}, func(o outcome.Outcome) bool {
				if o.Trace != traces[seed] || o.Trace == traces[seed-1] {
					t.Errorf("seed %d left the trace %x and then %x; seed %d left %x", seed, traces[seed], o.Trace, seed-1, traces[seed-1])
				}
				return true
			})
			if err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestPlantedBugsAreCaught(t *testing.T) {
	r := newRunner(t, true)
	signs := map[string]string{
		"no-conflict-check":                 "broken invariant",
		"upload-deleted-on-unknown-outcome": "needs it",
		"insert-deleted-on-unknown-outcome": "needs it",
		"tombstone-dropped-early":           "rows and should have",
		"sweep-without-fence":               "which is not in the store",
		"acknowledged-before-the-entry":     "was acknowledged, but is not in the log",
	}
	for bug := range maps.Keys(bugs()) {
		t.Run(bug, func(t *testing.T) {
			r.bug = bug
			var caught outcome.Outcome
			err := r.run(t.Context(), seeds{1, 1000}, func(o outcome.Outcome) bool {
				if signs[bug] != "" && strings.Contains(o.Failure, signs[bug]) {
					caught = o
				}
				return caught.Failure == ""
			})
			if err != nil || caught.Failure == "" {
				t.Fatalf("no seed failed with %q: %v", signs[bug], err)
			}
			t.Logf("seed %d: %s", caught.Seed, caught.Failure)

			r.bug = ""
			err = r.run(t.Context(), seeds{caught.Seed, caught.Seed}, func(o outcome.Outcome) bool {
				if o.Failure != "" {
					t.Errorf("seed %d fails without the bug too: %s", o.Seed, o.Failure)
				}
				return true
			})
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestAPatchThatNoLongerFitsIsRefused(t *testing.T) {
	for _, old := range []string{"no such text in the file", "func "} {
		if err := (overlay{}).apply(".", []patch{{"build.go", old, ""}}); err == nil || !strings.Contains(err.Error(), "up to date") {
			t.Errorf("a patch of %q gave %v", old, err)
		}
	}
	if err := (overlay{}).plantBugs(".."); err != nil {
		t.Error(err)
	}
}
