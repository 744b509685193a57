package replica

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/tombstone"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

func (d *decider) doChores(ctx context.Context, state *parts.State, chores scheduler.Chores) {
	quick := func(what string, entry parts.Entry) {
		_, err := d.t.append(ctx, entry)
		d.note(ctx, what, err)
	}
	if len(chores.Retire) > 0 {
		quick("retire changes", parts.Entry{RetireChanges: &parts.RetireChanges{Changes: chores.Retire}})
	}
	if chores.Expire != nil {
		quick("expire rows", parts.Entry{Mutate: chores.Expire})
	}
	if chores.EndMajor != nil {
		quick("end a major merge", parts.Entry{EndMajor: chores.EndMajor})
	}
	if chores.BeginMajor != "" {
		d.start(ctx, "begin a major merge", func() error {
			_, err := d.r.beginMajor(ctx, d.t, state.Major().Began, false, chores.BeginMajor)
			return err
		})
	}
	if len(chores.Tombstones) > 0 {
		merger := tombstone.Merger{Log: d.t.log, Store: d.r.store, Open: d.t.materializer.Stored, Limits: d.r.readLimits()}
		d.start(ctx, "merge tombstones", func() error { return merger.Merge(ctx, chores.Tombstones) })
	}
}

// errands is the slow work that a decider has under way, one of each kind at a time.
type errands struct {
	wg      sync.WaitGroup
	mu      sync.Mutex
	running map[string]error // by kind: nil, or the failure that it is pausing after
}

// start runs an errand unless one of its kind is running. The next decision shows whether it is still wanted.
func (d *decider) start(ctx context.Context, what string, errand func() error) {
	e := &d.errands
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, busy := e.running[what]; busy {
		return
	}
	if e.running == nil {
		e.running = map[string]error{}
	}
	e.running[what] = nil
	e.wg.Go(func() {
		err := errand()
		if d.note(ctx, what, err); err != nil && !errors.Is(err, fault.Conflict) {
			e.mu.Lock()
			e.running[what] = err
			e.mu.Unlock()
			d.t.poke()
			select {
			case <-ctx.Done():
			case <-time.After(2 * limit.Patience):
			}
		}
		e.mu.Lock()
		delete(e.running, what)
		e.mu.Unlock()
		d.t.poke()
	})
}

func (e *errands) problems(self parts.Replica) (problems []report.Problem) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for what, err := range e.running {
		if err != nil {
			problems = append(problems, report.Problem{Replica: string(self), Error: "cannot " + what + ": " + err.Error(), Lasting: errors.Is(err, fault.Corrupt)})
		}
	}
	slices.SortFunc(problems, func(a, b report.Problem) int { return strings.Compare(a.Error, b.Error) })
	return problems
}
