package replica

import (
	"context"
	"errors"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

// Discard gives up an object that is damaged or missing, so that the rest of the table can be read and merged again.
// It refuses one that is sound.
func (r *Replica) Discard(ctx context.Context, w Write, req report.DiscardRequest) (report.Changed, error) {
	discard := &parts.Discard{Key: req.Object}
	return r.commit(ctx, w, parts.Entry{Discard: discard}, func(t *table, _ *parts.State) error {
		state, release := t.log.Pin()
		defer release()
		o, ok := state.FindObject(req.Object)
		if !ok {
			return fault.NotFound.Errorf("%.300q is not an object of table %q; `sinter verify %[2]s` lists those that are damaged", req.Object, t.Name)
		}
		discard.Key = o.Key
		switch err := t.verifyStored(ctx, state, o); {
		case err == nil:
			return fault.Invalid.Errorf("%s is sound, and nothing was discarded; `sinter delete` removes rows", o.Key)
		case !errors.Is(err, fault.Corrupt):
			return err
		}
		if view := t.materializer.View(state); o.Part != nil {
			rescues := func(p *parts.Part) bool { return p.Name.Covers(o.Part.Name) && view.Ready(p) && !p.Merge.Checked() }
			if slices.ContainsFunc(state.Set(o.Part.Name.Partition).Active(), rescues) {
				return fault.Conflict.Errorf("a merged part on a replica's disk may still have the rows of %s, and nothing was discarded; "+
					"run `sinter settle %s` to upload it, and then verify again", o.Key, t.Name)
			}
		}
		return nil
	})
}
