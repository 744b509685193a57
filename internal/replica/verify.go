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
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

const concurrentChecks = 4

// Verify checks a table's invariants, and reads all that it needs: its normal objects and tombstones, its snapshot and
// stored entries, and the parts that are materialized here. What can be made again is reported, and then made again.
func (r *Replica) Verify(ctx context.Context, name string) (report.Verified, error) {
	return r.verify(ctx, name, false)
}

// VerifyReadOnly is [Replica.Verify] for a caller who may not write: it leaves the store and the log as they are.
func (r *Replica) VerifyReadOnly(ctx context.Context, name string) (report.Verified, error) {
	return r.verify(ctx, name, true)
}

func (r *Replica) verify(ctx context.Context, name string, readOnly bool) (report.Verified, error) {
	t, _, err := r.current(ctx, name)
	if err != nil {
		return report.Verified{}, err
	}
	state, release := t.log.Pin()
	defer release()
	v := &verifier{t: t, state: state, result: report.Verified{Position: uint64(state.Position()), Problems: []string{}, Damaged: []string{}}}
	v.note(t.log.Stopped())
	v.note(state.Check())

	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(concurrentChecks)
	checks.Go(func() error { return v.checkLog(ctx, readOnly) })
	for o := range state.Objects() {
		checks.Go(func() error { return v.checkStored(ctx, o) })
	}
	for set := range state.Sets() {
		for _, p := range set.Normal {
			v.result.Parts++
			v.result.Objects += len(p.Objects)
			v.result.Rows += p.Size.Rows
			v.result.Bytes += p.Size.Bytes
		}
		for _, p := range set.Volatile {
			checks.Go(func() error { return v.checkLocal(ctx, p) })
		}
	}
	if err := checks.Wait(); err != nil {
		return report.Verified{}, err
	}
	slices.Sort(v.result.Problems)
	slices.Sort(v.result.Damaged)
	v.result.OK = len(v.result.Problems) == 0
	return v.result, nil
}

// verifier's checks note what is wrong. Their errors are for a check that could not be made.
type verifier struct {
	t     *table
	state *parts.State

	mu     sync.Mutex
	result report.Verified
}

func (v *verifier) note(problem error, damaged ...string) {
	if problem != nil {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.result.Problems, v.result.Damaged = append(v.result.Problems, problem.Error()), append(v.result.Damaged, damaged...)
	}
}

func undecided(ctx context.Context, err error) bool {
	return errors.Is(err, fault.Unavailable) || ctx.Err() != nil
}

func (v *verifier) checkStored(ctx context.Context, o parts.Placed) error {
	switch err := v.t.verifyStored(ctx, v.state, o); {
	case err == nil || undecided(ctx, err):
		return err
	case errors.Is(err, fault.Corrupt):
		v.note(fmt.Errorf("%s: %w", o.Owner(), err), v.t.materializer.Stored(*o.Object).Name)
	default:
		v.note(fmt.Errorf("%s: %w", o.Owner(), err))
	}
	return nil
}

// verifyStored reads all of a live object. If it is damaged or missing, the error is [fault.Corrupt].
func (t *table) verifyStored(ctx context.Context, state *parts.State, o parts.Placed) error {
	source, d := t.materializer.Stored(*o.Object), state.Definition()
	// Reads go by the size in the log, and would not see bytes that were added. Other readers would.
	if err := t.materializer.Present(ctx, *o.Object); err != nil {
		return err
	}
	if o.Tombstone != nil {
		return object.Verify(ctx, source, d.KeyFields(), d.Key, summaryOf(*o.Object))
	}
	return verifyRows(ctx, d, *o.Object, source)
}

func summaryOf(o parts.Object) object.Summary {
	return object.Summary{Rows: o.Rows, Bytes: o.Bytes, RawBytes: o.RawBytes, Bounds: o.Bounds, Checksum: o.Checksum}
}

// verifyRows checks an object of a part, with all of its zonemap.
func verifyRows(ctx context.Context, d *parts.Definition, o parts.Object, source object.Source) error {
	err := object.Verify(ctx, source, d.Schema, d.Key, summaryOf(o))
	// The time ranges are in the units of the columns as they were then.
	if err != nil || o.Layout != d.Layout || !slices.ContainsFunc(d.Schema, func(f schema.Field) bool { return parts.HasTimeRange(f.Type) }) {
		return err
	}
	found, err := revise.Describe(ctx, d, o.Key, summaryOf(o), source)
	if err == nil && !slices.Equal(found.Times, o.Times) {
		return fault.Corrupt.Errorf("%s: its time ranges are not those of its zonemap", source.Name)
	}
	return err
}

// checkLocal checks a volatile part if it is materialized here.
func (v *verifier) checkLocal(ctx context.Context, p *parts.Part) error {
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
		source, err := object.FileSource(filepath.Join(dir, o.Key))
		if err == nil {
			err = verifyRows(ctx, v.state.Definition(), o, source)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		} else if damage = err; damage != nil {
			v.note(fmt.Errorf("part %s: %w; it is being made again", p.Name, damage))
			break
		}
	}
	return nil
}

// checkLog checks what a replica would need from the store to open the table. The state in memory can replace it all.
func (v *verifier) checkLog(ctx context.Context, readOnly bool) error {
	damage, err := v.t.log.VerifyStored(ctx)
	if err != nil || len(damage) == 0 {
		return err
	}
	outcome := "a new snapshot has taken its place"
	if readOnly {
		outcome = "keep this replica running, and verify with the token that may write, which takes a new snapshot"
	} else if err := v.t.log.Snapshot(ctx); err != nil {
		outcome = "keep this replica running and verify again, since no new snapshot could be taken: " + err.Error()
	}
	for _, err := range damage {
		v.note(fmt.Errorf("the log: %w; %s", err, outcome))
	}
	return nil
}
