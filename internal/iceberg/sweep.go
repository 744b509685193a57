package iceberg

import (
	"context"
	"errors"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

var ownKey = regexp.MustCompile(`^` + Folder + `/(?:v(\d+)\.metadata\.json|(\d+)-(\d+)-\w+\.avro)$`)

// file is what the key of a metadata file, a manifest or a manifest list says. All is 0 for any other key.
type file struct {
	version  int64
	snapshot int64 // 0 for a metadata file
}

func parseKey(key string) (f file) {
	if match := ownKey.FindStringSubmatch(key); match != nil {
		f.version, _ = strconv.ParseInt(match[1]+match[2], 10, 64) // one that is too large stays ahead of every version
		f.snapshot, _ = strconv.ParseInt(match[3], 10, 64)
	}
	return f
}

// unused returns a function that tells, by its key in the table's folder, a file that neither this version nor a later
// one refers to.
func (p *Publisher) unused(ctx context.Context, pub parts.Publication) (func(key string) bool, error) {
	// The version before stays for a reader that has just read the hint.
	oldest, kept, inherited := pub.Version+1, map[int64]bool{}, map[string]bool{}
	if pub.Exists() {
		oldest = pub.Version - 1
	}
	if len(pub.Snapshots) > 0 {
		// Each later snapshot lists manifests of its own, and some of those of its parent.
		first := pub.Snapshots[0]
		manifests, err := read[manifest](ctx, p, listKey(first.Version, first.ID))
		if err != nil {
			return nil, err
		}
		for _, m := range manifests {
			inherited[path.Base(m.Path)] = true
		}
		for _, s := range pub.Snapshots {
			kept[s.ID] = true
		}
		oldest = min(oldest, first.Version)
	}
	return func(key string) bool {
		switch f := parseKey(key); {
		case f.version == 0:
			return false
		case f.snapshot == 0:
			return f.version < oldest
		default:
			return f.version <= pub.Version && !kept[f.snapshot] && !inherited[path.Base(key)]
		}
	}, nil
}

// sweep deletes the files that a new version has left unused.
func (p *Publisher) sweep(ctx context.Context, pub parts.Publication) error {
	if len(pub.Snapshots) > 0 && pub.Snapshots[0].Sequence == 1 {
		return nil // nothing has ever expired
	}
	unused, err := p.unused(ctx, pub)
	if err != nil {
		return err
	}
	var garbage []string
	for info, err := range p.Store.List(ctx, p.Log.Table().StoreKey(Folder)) {
		if err != nil {
			return err
		}
		if unused(strings.TrimPrefix(info.Key, p.Log.Table().StoreKey(""))) {
			garbage = append(garbage, info.Key)
		}
	}
	return p.Store.Delete(ctx, garbage...)
}

// Orphans picks the files that will never be used from a listing, whose keys are in the table's folder.
//
// Those of a publish that is still to be committed only count if one of them is stale. That publish is then fenced, by
// one that changes nothing and to which it loses.
func (p *Publisher) Orphans(ctx context.Context, listed []objstore.Info, stale func(objstore.Info) bool, dryRun bool) ([]objstore.Info, error) {
	state, err := p.Log.Sync(ctx)
	if err != nil {
		return nil, err
	}
	pub := state.Publication()
	if pub.Written < pub.Version { // the newest metadata file still names what has just expired
		return nil, nil
	}
	unused, err := p.unused(ctx, pub)
	if errors.Is(err, fault.NotFound) { // it has just expired, and whoever did that sweeps
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var orphans, drafts []objstore.Info
	for _, info := range listed {
		if f := parseKey(info.Key); f.version == pub.Version+1 && f.snapshot != 0 {
			drafts = append(drafts, info)
		} else if unused(info.Key) && (pub.Exists() || !state.Settings().Iceberg) { // after a recovery, the hint still leads to them
			orphans = append(orphans, info)
		}
	}
	if !slices.ContainsFunc(drafts, stale) {
		return orphans, nil
	}
	if !dryRun {
		err = p.append(ctx, parts.Entry{Publish: &parts.Publish{Previous: pub.Added}})
	}
	if errors.Is(err, fault.Conflict) { // a publish came first, and the files may be its own
		return orphans, nil
	}
	return append(orphans, drafts...), err
}
