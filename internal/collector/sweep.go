package collector

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// grace is how long an object that nothing refers to is taken for that of a write under way. It only spares writers
// from writing again: the fence is what makes a sweep safe.
const grace = time.Hour

// swept is what a sweep found, by keys in the table's folder.
type swept struct {
	orphans, recent, foreign []objstore.Info
}

// sweep deletes the table's orphans: all of them if now is set, and otherwise those that are cheap to be sure of.
// It appends nothing unless it has found something to fence.
func (c *Collector) sweep(ctx context.Context, now, dryRun bool) (found swept, err error) {
	table := c.Log.Table()
	ctx, span := telemetry.Start(ctx, "sweep", telemetry.Table(table.Name))
	defer func() { telemetry.End(span, err) }()

	suspects, err := c.suspects(ctx)
	if err != nil || len(suspects) == 0 {
		return found, err
	}
	refs, err := c.references(ctx, suspects)
	if err != nil {
		return found, err
	}
	var fence parts.Position
	for _, info := range suspects {
		if began, _ := parts.Began(info.Key); began > refs.state.Position() {
			return found, oplog.Behind(c.Store.URL(table.StoreKey(info.Key)))
		}
		if began, _ := parts.Began(info.Key); refs.judge(info.Key) == unfenced && (now || time.Since(info.Modified) >= grace) {
			fence = max(fence, began+1)
		}
	}
	if fence > 0 {
		if refs, err = c.fence(ctx, refs, fence, suspects, dryRun); err != nil {
			return found, err
		}
	}
	var keys []string
	for _, info := range suspects {
		switch refs.judge(info.Key) {
		case orphan:
			found.orphans, keys = append(found.orphans, info), append(keys, table.StoreKey(info.Key))
		case unfenced:
			found.recent = append(found.recent, info)
		case foreign:
			found.foreign = append(found.foreign, info)
		case used:
		}
	}
	if dryRun || len(keys) == 0 {
		return found, nil
	}
	if err := c.Store.Delete(ctx, keys...); err != nil {
		return found, err
	}
	c.Logger.InfoContext(ctx, "swept", "orphans", len(keys))
	return found, nil
}

// selfKept reports whether a key is in a folder whose writer deletes what is old in it.
func selfKept(key string) bool {
	return strings.HasPrefix(key, "metadata/") || strings.HasPrefix(key, oplog.CheckpointFolder+"/")
}

// suspects lists the table's folder, but for what is known to be in use, so that memory follows the garbage.
func (c *Collector) suspects(ctx context.Context) (suspects []objstore.Info, err error) {
	folder, known := c.Log.Table().Folder(), referencesOf(c.Log.State(), nil)
	for info, err := range c.Store.List(ctx, folder) {
		if err != nil {
			return nil, err
		}
		if info.Key = strings.TrimPrefix(info.Key, folder+"/"); !known.keys[info.Key] && !selfKept(info.Key) {
			suspects = append(suspects, info)
		}
	}
	return suspects, nil
}

// references reads what the log refers to now, as far as it bears on these keys.
func (c *Collector) references(ctx context.Context, suspects []objstore.Info) (references, error) {
	state, err := c.Log.Sync(ctx)
	if err == nil {
		err = c.Log.Stopped() // a state that cannot be trusted must not decide what is deleted
	}
	var stored []string
	if err == nil && slices.ContainsFunc(suspects, func(info objstore.Info) bool { return strings.HasSuffix(info.Key, ".entry.zst") }) {
		stored, err = c.Log.StoredEntries(ctx)
	}
	if err != nil {
		return references{}, err
	}
	return referencesOf(state, stored), nil
}

// fence appends a fence, or in a dry run imagines one, and returns the references after it.
func (c *Collector) fence(ctx context.Context, refs references, before parts.Position, suspects []objstore.Info, dryRun bool) (_ references, err error) {
	entry := parts.Entry{Fence: &parts.Fence{Before: before}}
	if dryRun {
		refs.state, err = refs.state.Apply(&entry)
		return refs, err
	}
	if _, err := c.append(ctx, entry); err != nil {
		return references{}, err
	}
	return c.references(ctx, suspects)
}
