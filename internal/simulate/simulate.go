// Package simulate runs the real scheduler, conflict rule and state of a table over a described workload, in virtual
// time and with no data. What the workers would do with rows and with the store is modelled.
//
// The same workload and settings always give the same result.
package simulate

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"time"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// expansion is raw over stored bytes, as in the reference stream.
const expansion = 6

// maxSettleTicks ends a run whose scheduler never comes to rest.
const maxSettleTicks = 1_000_000

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// simulation is one run. Times in it count from its start.
type simulation struct {
	Workload
	settings  parts.Settings
	random    *rand.Rand
	state     *parts.State
	now, tick time.Duration

	source
	cluster
	ledger
	result Result
}

// Run simulates a workload on a table with these settings. It tells progress, if not nil, of the virtual time.
func Run(ctx context.Context, w Workload, settings map[string]string, progress func(time.Duration)) (Result, error) {
	s, err := newSimulation(w, settings)
	if err != nil {
		return Result{}, err
	}
	for settling := 0; settling < maxSettleTicks; {
		if err := ctx.Err(); err != nil {
			return Result{}, err
		}
		next, done, err := s.step()
		if err != nil {
			return Result{}, fmt.Errorf("at %s of the simulation: %w", s.now, err)
		}
		if done {
			return s.finish(), s.state.Check()
		}
		if s.now < w.Duration {
			s.now = min(max(next, s.now+s.tick), w.Duration)
		} else {
			s.now, settling = max(next, s.now+s.tick), settling+1
		}
		if progress != nil {
			progress(min(s.now, w.Duration))
		}
	}
	return Result{}, fault.OverLimit.Errorf("the table has not settled after %s; raise the speeds, or do not settle it", s.now)
}

func newSimulation(w Workload, settings map[string]string) (*simulation, error) {
	if err := w.Check(); err != nil {
		return nil, err
	}
	parsed, err := parts.ParseSettings(settings)
	if err != nil {
		return nil, err
	}
	if parsed.TTL.Column != "" || parsed.RegularizeBy == "time" {
		return nil, fault.Invalid.Errorf("the simulator's table has no time column; leave out ttl and regularize_by=time")
	}
	columns, err := schema.ParseColumns("key int64")
	if err != nil {
		return nil, err
	}
	s := &simulation{
		Workload: w, settings: parsed, random: rand.New(rand.NewPCG(w.Seed, 0)), state: parts.Empty(),
		tick: w.leastTick(), cluster: newCluster(w.Replicas),
		result: Result{Settings: map[string]string{}, Policies: map[string]Work{}, Uploads: map[string]Work{}},
	}
	maps.Copy(s.result.Settings, settings)
	return s, s.append(parts.Entry{Create: &parts.Definition{Key: schema.Key{{Name: "key"}}, Schema: columns, Settings: settings}})
}

// step does all that is due by now, and returns when something next may be.
func (s *simulation) step() (next time.Duration, done bool, err error) {
	for _, do := range []func() error{s.finishJobs, s.insert, s.delete, s.askToSettle} {
		if err := do(); err != nil {
			return 0, false, err
		}
	}
	s.observe()

	view := parts.NewView(s.state, s.replicas[0].Name, s.copies())
	decision := scheduler.Plan(scheduler.Input{View: view, Replicas: s.replicas, Now: epoch.Add(s.now)})
	planned := s.state.Position()
	if err := s.act(decision); err != nil {
		return 0, false, err
	}
	acted := s.state.Position() != planned
	if err := s.keepBooks(); err != nil {
		return 0, false, err
	}

	next = min(decision.Wake.Sub(epoch), s.nextWrite(), s.nextJob(), s.nextSample())
	if acted {
		next = s.now
	}
	for _, since := range s.waiting {
		if since+limit.Patience > s.now {
			next = min(next, since+limit.Patience)
		}
	}
	atRest := !acted && len(s.jobs) == 0 && len(decision.Unsettled) == 0
	return next, s.now >= s.Duration && (atRest || !s.Settle), nil
}

func (s *simulation) askToSettle() error {
	if !s.Settle || s.asked || s.now < s.Duration {
		return nil
	}
	s.asked = true
	return s.append(parts.Entry{Settle: &parts.Settle{}})
}

// append applies an entry as the log would, and counts it.
func (s *simulation) append(e parts.Entry) error {
	if err := s.apply(e); err != nil {
		return err
	}
	s.countEntry(entrySize(&e))
	return nil
}

func (s *simulation) apply(e parts.Entry) error {
	e.Time, e.Writes = epoch.Add(s.now), s.unreported
	if err := conflict.Check(s.state, &e); err != nil {
		return err
	}
	next, err := s.state.Apply(&e)
	if err == nil {
		s.state, s.unreported = next, parts.Writes{}
	}
	return err
}
