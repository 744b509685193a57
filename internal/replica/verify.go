package replica

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

const concurrentChecks = 4

// Verify checks a table's invariants, and reads every normal object and every part that is materialized here.
func (r *Replica) Verify(ctx context.Context, name string) (report.Verified, error) {
	t, _, err := r.current(ctx, name)
	if err != nil {
		return report.Verified{}, err
	}
	state, release := t.log.Pin()
	defer release()
	v := &verifier{t: t, state: state, result: report.Verified{Position: uint64(state.Position()), Problems: []string{}}}
	v.note(t.log.Stopped())
	v.note(state.Check())

	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(concurrentChecks)
	for set := range state.Sets() {
		for _, p := range set.Normal {
			v.result.Parts++
			v.result.Objects += len(p.Objects)
			v.result.Rows += p.Size.Rows
			v.result.Bytes += p.Size.Bytes
			for _, o := range p.Objects {
				checks.Go(func() error {
					_, err := v.check(ctx, "part "+p.Name.String(), v.state.Definition().Schema, o, t.materializer.Stored(o))
					return err
				})
			}
		}
		for _, p := range set.Volatile {
			checks.Go(func() error { return v.checkLocal(ctx, p) })
		}
	}
	for _, c := range state.Changes() {
		for _, o := range c.Objects {
			checks.Go(func() error {
				_, err := v.check(ctx, fmt.Sprintf("the tombstone at position %d", c.Added), state.Definition().KeyFields(), o, t.materializer.Stored(o))
				return err
			})
		}
	}
	if err := checks.Wait(); err != nil {
		return report.Verified{}, err
	}
	slices.Sort(v.result.Problems)
	v.result.OK = len(v.result.Problems) == 0
	return v.result, nil
}

type verifier struct {
	t     *table
	state *parts.State

	mu     sync.Mutex
	result report.Verified
}

func (v *verifier) note(problem error) {
	if problem != nil {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.result.Problems = append(v.result.Problems, problem.Error())
	}
}

// check notes and returns what is wrong with an object. Its error is for a check that could not be made.
func (v *verifier) check(ctx context.Context, owner string, columns schema.Schema, o parts.Object, source object.Source) (damage, err error) {
	want := object.Summary{Rows: o.Rows, Bytes: o.Bytes, RawBytes: o.RawBytes, Bounds: o.Bounds, Checksum: o.Checksum}
	err = object.Verify(ctx, source, columns, v.state.Definition().Key, want)
	if err == nil || errors.Is(err, fault.Unavailable) || ctx.Err() != nil {
		return nil, err
	}
	v.note(fmt.Errorf("%s: %w", owner, err))
	return err, nil
}

// checkLocal checks a volatile part if it is materialized here. A damaged one is reported, and then made again.
func (v *verifier) checkLocal(ctx context.Context, p *parts.Part) (err error) {
	manifest, dir, release, ok := v.t.materializer.Acquire(p)
	if !ok {
		return nil
	}
	var damage error
	defer func() { release(damage) }()
	for _, o := range manifest.Objects {
		if manifest.Carries(o) {
			continue
		}
		var source object.Source
		if source, damage = object.FileSource(filepath.Join(dir, o.Key)); damage != nil {
			v.note(fmt.Errorf("part %s: %w", p.Name, damage))
			return nil
		}
		if damage, err = v.check(ctx, "part "+p.Name.String(), v.state.Definition().Schema, o, source); damage != nil || err != nil {
			return err
		}
	}
	return nil
}
