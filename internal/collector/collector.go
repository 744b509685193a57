// Package collector deletes from the store what is of no more use: retired objects once they are past retention,
// orphans behind a fence, and the folders of dropped tables.
package collector

import (
	"context"
	"errors"
	"hash/fnv"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const (
	interval = limit.CollectInterval
	// One replica collects for a table, to save requests. After this long the others step in.
	overdue = time.Minute
	// After a failure, a store that is down is not asked again at once.
	failurePause = 10 * time.Second
)

// Collector deletes the retired objects and orphans of one table.
type Collector struct {
	Self    parts.Replica
	Cluster *oplog.Cluster
	Lease   *oplog.Lease
	Roster  *oplog.Roster
	Log     *oplog.Log
	Store   *objstore.Store
	Logger  *slog.Logger
	// Metadata picks the orphans among the files below metadata/. It may fence those that are stale.
	Metadata func(ctx context.Context, listed []objstore.Info, stale func(objstore.Info) bool, dryRun bool) ([]objstore.Info, error)

	pace  pace
	mu    sync.Mutex
	floor parts.Position // as last published
}

// expired returns the oldest retirements, as far as they are past retention.
func expired(state *parts.State, retired []parts.Retirement, now time.Time) []parts.Retirement {
	keep := state.Settings().Retention
	// Without retention there is nothing to wait for, even if the entry's replica has a clock that is ahead.
	if i := slices.IndexFunc(retired, func(r parts.Retirement) bool { return keep > 0 && now.Sub(r.Time) < keep }); i >= 0 {
		return retired[:i]
	}
	return retired
}

func last(retired []parts.Retirement) parts.Position {
	if len(retired) == 0 {
		return 0
	}
	return retired[len(retired)-1].Position
}

// through returns the retirements up to a position.
func through(retired []parts.Retirement, position parts.Position) []parts.Retirement {
	if i := slices.IndexFunc(retired, func(r parts.Retirement) bool { return r.Position > position }); i >= 0 {
		return retired[:i]
	}
	return retired
}

// publishFloor tells the other replicas which retirements no read here can need: those past retention, and not pinned.
func (c *Collector) publishFloor(now time.Time) parts.Position {
	c.mu.Lock()
	defer c.mu.Unlock()
	state := c.Log.State()
	if passed := c.Log.Release(last(expired(state, state.Retired(), now))); passed != c.floor {
		c.floor = passed
		c.Lease.SetFloor(c.Log.Table().ID, passed)
	}
	return c.floor
}

// due reports whether this replica should ask the others for their floors.
func (c *Collector) due(state *parts.State, floor parts.Position, now time.Time) bool {
	ready := through(expired(state, state.Collectable(), now), floor)
	return len(ready) > 0 && c.Log.Stopped() == nil && c.Log.CheckpointIsCheap(last(ready)) &&
		(c.hasTurn(0) || now.Sub(ready[0].Time)-state.Settings().Retention >= overdue)
}

// floors returns how far each live replica has let go of what was retired.
func (c *Collector) floors(ctx context.Context, now time.Time) (map[parts.Replica]parts.Position, error) {
	own := c.publishFloor(now)
	floors, err := c.Cluster.Floors(ctx, c.Log.Table().ID)
	if err == nil {
		floors[c.Self] = own
	}
	return floors, err
}

// collect deletes what is past retention and has been let go by every replica. It returns the floors that it went by.
func (c *Collector) collect(ctx context.Context, state *parts.State, now time.Time) (floors map[parts.Replica]parts.Position, err error) {
	if floors, err = c.floors(ctx, now); err != nil {
		return nil, err
	}
	ready := through(expired(state, state.Collectable(), now), slices.Min(slices.Collect(maps.Values(floors))))
	if len(ready) == 0 {
		return floors, nil
	}
	table := c.Log.Table()
	var keys, traces []string
	for _, r := range ready {
		traces = append(traces, r.Trace)
		for _, key := range r.Garbage() {
			keys = append(keys, table.StoreKey(key))
		}
	}
	ctx, span := telemetry.StartShared(ctx, "collect", traces, telemetry.Table(table.Name))
	defer func() { telemetry.End(span, err) }()
	// Recovery begins at the latest state in the store, which must not need these objects.
	if err := c.Log.Checkpoint(ctx, last(ready)); err != nil {
		return nil, err
	}
	// A crash between the two steps leaves the marks, and the deletes are repeated.
	if err := c.Store.Delete(ctx, keys...); err != nil {
		return nil, err
	}
	if _, err := c.append(ctx, parts.Entry{Collect: &parts.Collect{Through: last(ready)}}); errors.Is(err, fault.Conflict) {
		return floors, nil // another replica was as quick
	} else if err != nil {
		return nil, err
	}
	telemetry.Deleted(ctx, "retired", len(keys), sizeOf(discarded(ready)))
	c.Logger.InfoContext(ctx, "collected", "objects", len(keys))
	return floors, nil
}

func (c *Collector) append(ctx context.Context, entry parts.Entry) (*parts.State, error) {
	ctx, cancel := context.WithTimeout(ctx, failurePause)
	defer cancel()
	return c.Log.Append(ctx, entry)
}

func (c *Collector) hash() uint64 {
	h := fnv.New32a()
	_, _ = h.Write([]byte(c.Log.Table().ID)) // a hash takes everything
	return uint64(h.Sum32())
}

// hasTurn reports whether the table falls to this replica in a round.
func (c *Collector) hasTurn(round uint64) bool {
	members := c.Roster.Members()
	return len(members) > 0 && members[(c.hash()+round)%uint64(len(members))].Name == c.Self
}
