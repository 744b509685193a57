package collector

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// grace is how long an object that nothing refers to is taken for that of a write under way. It only spares writers
// from writing again: the fence is what makes a sweep safe.
const grace = time.Hour

// sweep is one pass over a table's folder. Its keys are in that folder, but for those of unfinished writes.
type sweep struct {
	*Collector
	report.GCRequest
	folder string // with its slash

	// What is in the store, and not known to be in use.
	suspects, metadata []objstore.Info
	unfinished         []objstore.Unfinished
	unlisted           error // why the store does not tell of unfinished writes

	// What is made of it.
	orphans, recent, foreign []objstore.Info
	abandoned                []objstore.Unfinished
}

// sweep deletes the table's orphans. It writes nothing, to the log or the store, unless it has found some.
func (c *Collector) sweep(ctx context.Context, req report.GCRequest) (s *sweep, err error) {
	s = &sweep{Collector: c, GCRequest: req, folder: c.Log.Table().StoreKey("")}
	ctx, span := telemetry.Start(ctx, "sweep", telemetry.Table(c.Log.Table().Name))
	defer func() {
		span.SetAttributes(attribute.Int("sinter.orphans", len(s.orphans)), telemetry.Bytes(sizeOf(s.orphans)))
		telemetry.End(span, err)
	}()
	for _, step := range []func(context.Context) error{s.list, s.sort, s.sortMetadata, s.delete} {
		if err := step(ctx); err != nil {
			return s, err
		}
	}
	return s, nil
}

// list leaves out what is known to be in use, so that memory follows the garbage.
func (s *sweep) list(ctx context.Context) (err error) {
	known := referencesOf(s.Log.State(), nil)
	var checkpoints []objstore.Info
	for info, err := range s.Store.List(ctx, s.folder) {
		if err != nil {
			return err
		}
		switch info.Key = strings.TrimPrefix(info.Key, s.folder); {
		case strings.HasPrefix(info.Key, "metadata/"):
			s.metadata = append(s.metadata, info)
		case strings.HasPrefix(info.Key, oplog.CheckpointFolder+"/"):
			if _, ok := oplog.HoldsState(info.Key); ok {
				checkpoints = append(checkpoints, info)
			}
		case !known.keys[info.Key]:
			s.suspects = append(s.suspects, info)
		}
	}
	// Whoever writes a checkpoint deletes those before it, but one of them may have landed later.
	s.orphans = checkpoints[:max(len(checkpoints)-1, 0)]
	// This takes a permission of its own, and not every store can do it. The objects are swept all the same.
	if s.unfinished, err = s.Store.ListUnfinished(ctx, s.folder); err != nil && !errors.Is(err, fault.Unavailable) && ctx.Err() == nil {
		s.unlisted, err = err, nil
	}
	return err
}

func (s *sweep) asObject(u objstore.Unfinished) objstore.Info {
	return objstore.Info{Key: strings.TrimPrefix(u.Key, s.folder), Modified: u.Began}
}

func (s *sweep) stale(info objstore.Info) bool { return s.Now || time.Since(info.Modified) >= grace }

// sort fences if that is called for, and then judges each suspect.
func (s *sweep) sort(ctx context.Context) error {
	if len(s.suspects)+len(s.unfinished) == 0 {
		return nil
	}
	refs, err := s.references(ctx)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(s.suspects, func(info objstore.Info) bool { return refs.judge(info.Key) == ahead }); i >= 0 {
		return oplog.Behind(s.Store.URL(s.folder + s.suspects[i].Key))
	}
	before, err := s.fenceWanted(ctx, refs)
	if err == nil && before > 0 {
		refs, err = s.fence(ctx, refs, before)
	}
	if err != nil {
		return err
	}
	for _, info := range s.suspects {
		switch refs.judge(info.Key) {
		case orphan:
			s.orphans = append(s.orphans, info)
		case unfenced:
			s.recent = append(s.recent, info)
		case foreign:
			s.foreign = append(s.foreign, info)
		case used, ahead:
		}
	}
	for _, u := range s.unfinished {
		// One for an object that is in use was begun by a request whose reply was lost.
		if v := refs.judge(s.asObject(u).Key); u.Key == "" || v == orphan || v == used {
			s.abandoned = append(s.abandoned, u)
		}
	}
	return nil
}

// fenceWanted returns the least fence behind which the stale suspects are, or 0 if none is needed. Unless the sweep is
// to take everything, it stays short of the long writes under way, which it might otherwise overtake again and again.
func (s *sweep) fenceWanted(ctx context.Context, refs references) (before parts.Position, err error) {
	candidates := slices.Clone(s.suspects)
	for _, u := range s.unfinished {
		candidates = append(candidates, s.asObject(u))
	}
	candidates = slices.DeleteFunc(candidates, func(info objstore.Info) bool { return refs.judge(info.Key) != unfenced || !s.stale(info) })
	var writing []parts.Position
	if len(candidates) > 0 && !s.Now {
		writing, err = s.Cluster.Writing(ctx, s.Log.Table().ID)
	}
	for _, info := range candidates {
		if began, _ := parts.Began(info.Key); len(writing) == 0 || began < slices.Min(writing) {
			before = max(before, began+1)
		}
	}
	return before, err
}

// references reads what the log refers to now, as far as it bears on the suspects.
func (s *sweep) references(ctx context.Context) (references, error) {
	state, err := s.Log.Sync(ctx)
	if err == nil {
		err = s.Log.Stopped() // a state that cannot be trusted must not decide what is deleted
	}
	var stored []string
	if err == nil && slices.ContainsFunc(s.suspects, func(info objstore.Info) bool { return strings.HasSuffix(info.Key, ".entry.zst") }) {
		stored, err = s.Log.StoredEntries(ctx)
	}
	if err != nil {
		return references{}, err
	}
	return referencesOf(state, stored), nil
}

// fence appends a fence, or in a dry run imagines one, and returns the references after it.
func (s *sweep) fence(ctx context.Context, refs references, before parts.Position) (_ references, err error) {
	entry := parts.Entry{Fence: &parts.Fence{Before: before}}
	if s.DryRun {
		refs.state, err = refs.state.Apply(&entry)
		return refs, err
	}
	if _, err := s.append(ctx, entry); err != nil {
		return references{}, err
	}
	return s.references(ctx)
}

func (s *sweep) sortMetadata(ctx context.Context) error {
	if len(s.metadata) == 0 || s.Metadata == nil || s.Log.Stopped() != nil {
		return nil
	}
	orphans, err := s.Metadata(ctx, s.metadata, s.stale, s.DryRun)
	if err == nil {
		s.orphans = append(s.orphans, orphans...)
	}
	return err
}

func (s *sweep) delete(ctx context.Context) error {
	if s.DryRun || len(s.orphans)+len(s.abandoned) == 0 {
		return nil
	}
	keys := make([]string, len(s.orphans))
	for i, info := range s.orphans {
		keys[i] = s.folder + info.Key
	}
	if err := s.Store.Delete(ctx, keys...); err != nil {
		return err
	}
	telemetry.Deleted(ctx, "orphan", len(keys), sizeOf(s.orphans))
	if err := abort(ctx, s.Store, s.abandoned); err != nil {
		return err
	}
	s.Logger.InfoContext(ctx, "swept", "orphans", len(keys), "bytes", sizeOf(s.orphans), "unfinished", len(s.abandoned))
	return nil
}

func abort(ctx context.Context, store *objstore.Store, unfinished []objstore.Unfinished) error {
	for _, u := range unfinished {
		if err := store.Abort(ctx, u); err != nil {
			return err
		}
		telemetry.Deleted(ctx, "unfinished", 1, 0)
	}
	return nil
}
