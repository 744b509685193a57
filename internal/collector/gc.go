package collector

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

const (
	// floorWait is how long a gc waits for reads to end. It outlasts the lease of a replica that has just died.
	floorWait = 10 * time.Second
	floorPoll = 100 * time.Millisecond
	maxURLs   = 1000
)

// GC collects and sweeps at once, and says what it had to leave.
func (c *Collector) GC(ctx context.Context, req report.GCRequest) (report.Collected, error) {
	ctx = c.Log.Metered(ctx)
	t := &tally{c: c, result: report.Collected{URLs: []string{}, Kept: []report.Kept{}}}
	if err := c.collectNow(ctx, t, req.DryRun); err != nil {
		return report.Collected{}, err
	}
	found, err := c.sweep(ctx, req)
	if err != nil {
		return report.Collected{}, err
	}
	t.deleted(&t.result.Orphans, found.orphans)
	if t.result.Unfinished = len(found.abandoned); found.unlisted != nil {
		t.result.Kept = append(t.result.Kept, report.Kept{Reason: "unlisted", Detail: "unfinished uploads cannot be listed: " + found.unlisted.Error()})
	}
	t.kept("recent", found.recent, "they may belong to writes that are under way; --now sweeps them")
	if len(found.foreign) > 0 {
		t.kept("foreign", found.foreign, "Sinter did not name them, and so does not delete them; the first is "+t.url(found.foreign[0]))
	}
	return t.result, nil
}

// collectNow collects what is past retention, waiting a while for the replicas that still read it.
func (c *Collector) collectNow(ctx context.Context, t *tally, dryRun bool) error {
	state, err := c.Log.Sync(ctx)
	if err == nil {
		err = c.Log.Stopped()
	}
	if err != nil {
		return err
	}
	began, retired := time.Now(), state.Retired()
	old, due := expired(state, retired, began), expired(state, state.Collectable(), began)
	gone, readers := due, []string(nil)
	for len(due) > 0 && !dryRun {
		floors, err := c.collect(ctx, c.Log.State(), time.Now())
		if err != nil {
			return err
		}
		if left := c.Log.State().Retired(); len(left) > 0 {
			gone = through(due, left[0].Position-1)
		} else {
			gone = due
		}
		if len(gone) == len(due) || time.Since(began) >= floorWait {
			readers = behind(floors, last(due))
			break
		}
		if !wait(ctx, floorPoll) {
			return ctx.Err()
		}
	}
	t.deleted(&t.result.Retired, discarded(gone))
	t.kept("reads", discarded(due[len(gone):]), fmt.Sprintf("after %s, reads may still need them on %s; they go once those end",
		floorWait, strings.Join(readers, ", ")))
	t.kept("iceberg", discarded(old[len(due):]), "Iceberg snapshots list them until iceberg_retention has passed")
	t.kept("retention", discarded(retired[len(old):]), "they were retired within the retention of "+state.Settings().Text()["retention"])
	return nil
}

// behind names the replicas whose floor is below a position.
func behind(floors map[parts.Replica]parts.Position, position parts.Position) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(floors)) {
		if floors[name] < position {
			names = append(names, string(name))
		}
	}
	return names
}

func discarded(retired []parts.Retirement) (objects []objstore.Info) {
	for _, r := range retired {
		for _, o := range r.Discarded() {
			objects = append(objects, objstore.Info{Key: o.Key, Size: o.Bytes})
		}
	}
	return objects
}

// tally builds the result of a gc, from keys in the table's folder.
type tally struct {
	c      *Collector
	result report.Collected
}

func (t *tally) url(o objstore.Info) string { return t.c.Store.URL(t.c.Log.Table().StoreKey(o.Key)) }

func (t *tally) deleted(amount *report.Amount, objects []objstore.Info) {
	amount.Objects, amount.Bytes = amount.Objects+len(objects), amount.Bytes+sizeOf(objects)
	for _, o := range objects[:min(len(objects), maxURLs-len(t.result.URLs))] {
		t.result.URLs = append(t.result.URLs, t.url(o))
	}
}

func (t *tally) kept(reason string, objects []objstore.Info, detail string) {
	if len(objects) > 0 {
		t.result.Kept = append(t.result.Kept, report.Kept{Reason: reason, Objects: len(objects), Bytes: sizeOf(objects), Detail: detail})
	}
}

func sizeOf(objects []objstore.Info) (bytes int64) {
	for _, o := range objects {
		bytes += o.Size
	}
	return bytes
}
