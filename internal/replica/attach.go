package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/attach"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// detachTries is how often a detach starts over because the partition was merged or changed under it.
const detachTries = 5

// Attach takes in Parquet files from the prefixes that the operator has allowed. Each is added once.
func (r *Replica) Attach(ctx context.Context, name string, req report.AttachRequest) (report.Attached, error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return report.Attached{}, err
	}
	if len(req.Sources) == 0 {
		return report.Attached{}, fault.Invalid.Errorf("an attach needs at least one source")
	}
	return attach.Job{
		Sources: r.sources, State: state, TempDir: r.TempDir(),
		Insert: func(ctx context.Context, f attach.File) (report.Inserted, error) {
			return t.ingester.Insert(ctx, ingest.Request{Input: f.Input, Attachment: f.Attachment, Copy: f.Copy, Offered: f.Offered, Delete: f.Deletes})
		},
	}.Run(ctx, req.Sources)
}

// Detach merges a partition, copies its objects to a folder outside the table, and only then takes its rows out of the
// table. Rows that are inserted meanwhile may stay.
func (r *Replica) Detach(ctx context.Context, w Write, req report.DetachRequest) (report.Detached, error) {
	t, state, err := r.current(ctx, w.Table)
	if err != nil {
		return report.Detached{}, err
	}
	if req.Partition == "" {
		return report.Detached{}, fault.Invalid.Errorf("a detach needs a partition; in a table without partitions it is called all")
	}
	receipt, err := ingest.NewReceipt(cmp.Or(w.Key, oplog.NewID()), "detach", strings.NewReader(req.Partition))
	if err != nil {
		return report.Detached{}, err
	}
	for try := 1; ; try++ {
		if first, ok := state.Receipt(receipt.Token); ok {
			if err := ingest.SameWrite(w.Key, receipt, first); err != nil {
				return report.Detached{}, err
			}
			return r.detached(ctx, first.Result)
		}
		if err != nil && (!errors.Is(err, fault.Conflict) || try > detachTries) {
			return report.Detached{}, err
		}
		err = r.tryDetach(ctx, t, parts.Partition(req.Partition), receipt)
		state = t.log.State()
	}
}

func (r *Replica) tryDetach(ctx context.Context, t *table, partition parts.Partition, receipt parts.Receipt) error {
	goals, err := mergeGoals(t.log.State(), report.MergeRequest{Partition: string(partition)})
	if err != nil {
		return err
	}
	goals[0].Rewrite.Before = t.log.State().Definition().Layout // so that all the files have the same columns
	if err := r.reach(ctx, t, slices.Clone(goals)); err != nil {
		return err
	}
	state, release := t.log.Pin()
	defer release()
	merged := state.Set(partition).Beneath(goals[0].Blocks)
	if len(merged) == 0 {
		return partition.NotFound()
	}
	// Each try has its own folder, so that one in doubt can never be mixed with the next.
	receipt.Result = fmt.Sprintf("%s/%s/%s-%s", attach.DetachedFolder, t.Name, partition, oplog.NewID())
	var keys []string
	ctx = t.log.Metered(ctx)
	for i, o := range merged[0].Objects {
		keys = append(keys, fmt.Sprintf("%s/part-%06d.parquet", receipt.Result, i))
		// The store copies whatever is there, and nothing checks it afterwards.
		if err = t.materializer.Intact(ctx, o); err != nil {
			break
		}
		if err = r.store.Copy(ctx, keys[i], r.store, objstore.Info{Key: t.StoreKey(o.Key), Size: o.Bytes}); err != nil {
			break
		}
	}
	if errors.Is(err, errors.ErrUnsupported) {
		err = fault.OverLimit.Errorf("an object of the partition is larger than the 5 GiB that the store can copy; nothing was detached")
	}
	if err == nil {
		_, err = t.append(ctx, parts.Entry{Detach: &parts.Detach{Name: merged[0].Name, Folder: receipt.Result}, Receipts: []parts.Receipt{receipt}})
	}
	if err != nil && !errors.Is(err, oplog.ErrOutcomeUnknown) {
		cleaning, cancel := context.WithTimeout(context.WithoutCancel(ctx), appendTimeout)
		defer cancel()
		_ = r.store.Delete(cleaning, keys...) // the first error is the one to report
	}
	return err
}

func (r *Replica) detached(ctx context.Context, folder string) (report.Detached, error) {
	result := report.Detached{Folder: r.store.URL(folder), Files: []string{}}
	for info, err := range r.store.List(ctx, folder) {
		if err != nil {
			return result, err
		}
		result.Files = append(result.Files, r.store.URL(info.Key))
	}
	return result, nil
}
