package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/iceberg"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// gap is the least by which a rebuilt log skips ahead. The lost one may have had entries that left nothing in the store.
const gap = 1_000_000

const surveyTries = 3

// findings is what the store holds.
type findings struct {
	tables, leftOut []*table
	dropped         []parts.Table
}

// table is what its folder holds.
type table struct {
	parts.Table
	state      *parts.State // the latest that can be read, or nil
	source     string       // the key of that
	unreadable []string

	reached        parts.Position
	icebergVersion int64
	objects        int // of rows and tombstones
	missing        []string
	newer          []*newer
}

func (t *table) resumes() parts.Position { return (t.reached/gap + 2) * gap }

// rows counts those in the objects of its state.
func (t *table) rows() (n int64) {
	for set := range t.state.Sets() {
		for _, p := range set.Normal {
			n += p.Size.Rows
		}
	}
	return n
}

func (r *run) survey(ctx context.Context) (found findings, err error) {
	stored, dropped, err := r.rebuild.Tables(ctx)
	if err != nil {
		return found, err
	}
	found.dropped = dropped
	for _, id := range stored {
		var t *table
		// Until the store has been taken from it, an old cluster may replace a state between the listing and the read.
		for try := 1; t == nil || (err != nil || len(t.missing) > 0) && try <= surveyTries; try++ {
			t = &table{Table: id}
			err = r.surveyTable(ctx, t)
		}
		if err != nil {
			return found, fmt.Errorf("table %q: %w", id.Name, err)
		}
		// Two have one name only if the store was down when the first was dropped.
		other := slices.IndexFunc(found.tables, func(o *table) bool { return o.Name == t.Name })
		if other >= 0 && t.state != nil && t.state.Created().After(found.tables[other].state.Created()) {
			t, found.tables[other] = found.tables[other], t
		}
		if other >= 0 || t.state == nil {
			found.leftOut = append(found.leftOut, t)
		} else {
			found.tables = append(found.tables, t)
		}
	}
	slices.SortFunc(found.tables, func(a, b *table) int { return strings.Compare(a.Name, b.Name) })
	return found, nil
}

func (r *run) surveyTable(ctx context.Context, t *table) error {
	objects := map[string]objstore.Info{} // by their keys in the folder
	var states []string
	for info, err := range r.store.List(ctx, t.Folder()) {
		if err != nil {
			return err
		}
		key := strings.TrimPrefix(info.Key, t.StoreKey(""))
		if r.rebuild.Wrote(key) {
			continue
		}
		t.reached = max(t.reached, oplog.PositionOf(t.Table, info))
		var version int64
		if _, isState := oplog.HoldsState(key); isState {
			states = append(states, key)
		} else if _, named := parts.Began(key); named && strings.HasSuffix(key, ".parquet") {
			objects[key] = info
		} else if _, err := fmt.Sscanf(key, iceberg.Folder+"/v%d.", &version); err == nil && key == iceberg.MetadataKey(version) {
			t.icebergVersion = max(t.icebergVersion, version)
		}
	}
	t.objects = len(objects)
	if err := r.readLatest(ctx, t, states); err != nil || t.state == nil {
		return err
	}
	for o := range t.state.Objects() {
		if objects[o.Key].Size != o.Bytes {
			t.missing = append(t.missing, r.store.URL(t.StoreKey(o.Key)))
		}
	}
	for key := range t.state.Keys() {
		delete(objects, key)
	}
	for key, info := range objects {
		// One from behind the fence can never have been committed, or was offered by an earlier recovery.
		if began, _ := parts.Began(key); began >= t.state.Fence() {
			t.newer = append(t.newer, &newer{Info: info, began: began, deletes: strings.HasPrefix(key, "tombstones/")})
		}
	}
	slices.SortFunc(t.newer, func(a, b *newer) int {
		return cmp.Or(cmp.Compare(a.began, b.began), a.Modified.Compare(b.Modified), strings.Compare(a.Key, b.Key))
	})
	if err := r.readFooters(ctx, t); err != nil {
		return err
	}
	judge(t.newer, func(token string) bool {
		_, ok := t.state.Receipt(token)
		return ok
	})
	t.doubtMerges()
	return nil
}

// readLatest takes the state with the highest position. Whether its own entry was committed does not matter: every
// state that is written is one that the log has had.
func (r *run) readLatest(ctx context.Context, t *table, keys []string) error {
	position := func(key string) parts.Position {
		p, _ := oplog.HoldsState(key)
		return p
	}
	slices.SortFunc(keys, func(a, b string) int { return cmp.Or(cmp.Compare(position(b), position(a)), strings.Compare(a, b)) })
	for _, key := range keys {
		state, err := r.rebuild.ReadState(ctx, t.Table, key)
		if errors.Is(err, fault.Corrupt) {
			t.unreadable = append(t.unreadable, err.Error())
			continue
		}
		t.state, t.source = state, t.StoreKey(key)
		return err
	}
	return nil
}
