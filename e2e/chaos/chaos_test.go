package chaos

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the seed of the first run (default random)")
	soakFor   = flag.Duration("soak", 0, "start runs for this long, with the faults shuffled, varied and held longer")
	only      = flag.String("faults", "", "apply only the faults whose names match this `regexp`")
)

func TestFaults(t *testing.T) {
	compose, ctx := findCompose(t), runContext(t)
	wanted, err := regexp.Compile(*only)
	if err != nil {
		t.Fatal(err)
	}
	chosen := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return !wanted.MatchString(f.name) })
	if len(chosen) == 0 {
		t.Fatalf("no fault matches %q", *only)
	}
	images, seed := buildImages(ctx, t), *firstSeed
	if seed == 0 {
		seed = 1 + rand.Uint64N(1_000_000)
	}
	for began := time.Now(); ; seed++ {
		passed := t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			results, err := filepath.Abs(filepath.Join(root, "build", "chaos", fmt.Sprint(seed)))
			if err = errors.Join(err, os.MkdirAll(results, 0o755)); err != nil {
				t.Fatal(err)
			}
			t.Log("the logs go to", results)
			l := startLoad(startCluster(ctx, t, compose, images, results), seed)
			// What was recorded has to be right even if the cluster gets stuck.
			defer l.checkHistories()
			l.apply(chosen, rand.New(rand.NewPCG(seed, 0)), *soakFor > 0)
			l.settle()
			l.checkLogs()
		})
		if !passed || time.Since(began) >= *soakFor {
			return
		}
	}
}

func (l *load) apply(faults []fault, random *rand.Rand, soak bool) {
	if faults = slices.Clone(faults); soak {
		random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	}
	undisturbed := fault{"no fault", func(t *trial, _ string) {
		t.victim, t.soak = "", false
		t.endure(replicas)
	}}
	for _, f := range append([]fault{undisturbed}, faults...) {
		t := &trial{load: l, random: random, soak: soak, victim: replicas[random.IntN(len(replicas))], since: l.now()}
		began := time.Now()
		l.t.Logf("%s at %v: %s", began.UTC().Format(time.TimeOnly), t.since.Round(time.Second), f.name)
		f.apply(t, t.victim)
		t.recover()
		l.t.Logf("    over after %.1fs; on %s the longest write took %.1fs and the longest scan %.1fs",
			time.Since(began).Seconds(), strings.Join(without(replicas, t.victim), ", "), t.writeStall.Seconds(), t.scanStall.Seconds())
	}
}

// settle ends the load and requires that the tables come to rest, whole. Then every replica scans them once more.
func (l *load) settle() {
	l.stop()
	l.eventually("every replica to have a lease and room on its disk", func() error {
		members, err := fetch[[]member](l.ctx, http.MethodGet, l.urls[replicas[0]]+"/v1/replicas")
		if err == nil && (len(members) != len(replicas) || slices.ContainsFunc(members, func(m member) bool { return m.DiskShort })) {
			return fmt.Errorf("they are %+v", members)
		}
		return err
	})
	for i, t := range l.tables {
		url := l.urls[replicas[i]]
		l.eventually(t.name+" to settle", func() error {
			s, err := fetch[stats](l.ctx, http.MethodPost, url+t.path("/settle"))
			if l.vet(replicas[i], err); err == nil && s.VolatileParts+s.RetiredObjects+len(s.Problems) > 0 {
				return fmt.Errorf("it has %d volatile parts, %d retired objects and the problems %s", s.VolatileParts, s.RetiredObjects, s.Problems)
			}
			return err
		})
		l.eventually(t.name+" to be verified", func() error {
			verified, err := fetch[struct {
				OK       bool     `json:"ok"`
				Problems []string `json:"problems"`
			}](l.ctx, http.MethodPost, url+t.path("/verify"))
			if l.vet(replicas[i], err); err == nil && !verified.OK {
				l.t.Errorf("verify %s: %q", t.name, verified.Problems)
			}
			return err
		})
		for _, replica := range replicas {
			l.eventually("a last scan", func() error { return l.read(l.ctx, 0, replica, t) })
		}
	}
}

// checkLogs requires that no replica has logged an error or crashed, and that each has done its share of the work.
func (l *load) checkLogs() {
	total := map[string]int{}
	for _, replica := range replicas {
		counts := map[string]int{}
		for _, e := range l.events(replica, time.Time{}) {
			counts[e.Message]++
			total[e.Message]++
			if e.Level == "ERROR" || strings.HasPrefix(e.Message, "panic") || strings.HasPrefix(e.Message, "fatal") {
				l.t.Errorf("%s logged %+v", replica, e)
			}
		}
		if counts["materialized"] == 0 {
			l.t.Errorf("%s merged nothing", replica)
		}
	}
	l.t.Logf("%d merges, %d uploads, %d collections, %d takeovers", total["materialized"], total["uploaded"], total["collected"], total["took over a part"])
	if total["collected"] == 0 {
		l.t.Error("nothing was collected")
	}
}

func (l *load) checkHistories() {
	l.stop()
	for _, t := range l.tables {
		if err := t.check(filepath.Join(l.results, t.name+".html")); err != nil {
			l.t.Errorf("table %s: %v", t.name, err)
		}
		doubts := slices.DeleteFunc(slices.Clone(t.writes), func(w *write) bool { return w.ret != never })
		inDoubt := len(doubts)
		l.t.Logf("table %s: %d scans, %d acknowledged writes, and %d left in doubt, of which %d were applied",
			t.name, len(t.scans), len(t.writes)-inDoubt, inDoubt, inDoubt-len(slices.DeleteFunc(doubts, t.seen)))
	}
	l.t.Logf("%d retries met their own earlier write", l.repeats)
}
