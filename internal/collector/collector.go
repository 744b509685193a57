// Package collector deletes from the store what the log has marked: retired objects once they are past retention, and
// the folders of dropped tables.
package collector

import (
	"context"
	"errors"
	"hash/fnv"
	"log/slog"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const (
	interval = 500 * time.Millisecond
	// One replica collects for a table, to save requests. After this long the others step in.
	overdue = time.Minute
	// After a failure, a store that is down is not asked again at once.
	failurePause = 10 * time.Second
)

// Collector deletes the retired objects of one table.
type Collector struct {
	Self    parts.Replica
	Cluster *oplog.Cluster
	Lease   *oplog.Lease
	Roster  *oplog.Roster
	Log     *oplog.Log
	Store   *objstore.Store
	Logger  *slog.Logger

	floor parts.Position // as last published
}

// Run collects until the context ends.
func (c *Collector) Run(ctx context.Context) {
	for {
		pause := interval
		c.publishFloor(time.Now())
		if err := c.collect(ctx, time.Now()); err != nil && !errors.Is(err, fault.Conflict) && ctx.Err() == nil {
			c.Logger.Warn("cannot delete retired objects; will try again", "error", err)
			pause = failurePause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// publishFloor tells the other replicas which retirements no read here can need: those past retention, and not pinned.
func (c *Collector) publishFloor(now time.Time) {
	state := c.Log.State()
	var expired parts.Position
	for _, r := range state.Retired() {
		if now.Sub(r.Time) < state.Settings().Retention {
			break
		}
		expired = r.Position
	}
	passed := c.Log.Release(expired)
	if passed != c.floor {
		c.floor = passed
		c.Lease.SetFloor(c.Log.Table().ID, passed)
	}
}

func (c *Collector) collect(ctx context.Context, now time.Time) (err error) {
	state, table := c.Log.State(), c.Log.Table()
	retired, cutoff := state.Collectable(), now.Add(-state.Settings().Retention)
	if len(retired) == 0 || retired[0].Time.After(cutoff) || retired[0].Position > c.floor || c.Log.Stopped() != nil {
		return nil
	}
	if !c.myTurn() && cutoff.Sub(retired[0].Time) < overdue {
		return nil
	}
	floor, err := c.Cluster.Floor(ctx, table.ID)
	if err != nil {
		return err
	}
	var keys, traces []string
	var through parts.Position
	for _, r := range retired {
		if r.Time.After(cutoff) || r.Position > min(floor, c.floor) {
			break
		}
		through, traces = r.Position, append(traces, r.Trace)
		for _, key := range r.Garbage() {
			keys = append(keys, table.StoreKey(key))
		}
	}
	if through == 0 {
		return nil
	}
	ctx, span := telemetry.StartShared(ctx, "collect", traces, telemetry.Table(table.Name))
	defer func() { telemetry.End(span, err) }()
	// A crash between the two steps leaves the marks, and the deletes are repeated.
	if err := c.Store.Delete(ctx, keys...); err != nil {
		return err
	}
	if _, err := c.Log.Append(ctx, parts.Entry{Collect: &parts.Collect{Through: through}}); err != nil {
		return err
	}
	c.Logger.InfoContext(ctx, "collected", "objects", len(keys))
	return nil
}

func (c *Collector) myTurn() bool {
	members := c.Roster.Members()
	h := fnv.New32a()
	_, _ = h.Write([]byte(c.Log.Table().ID)) // a hash takes everything
	return len(members) > 0 && members[h.Sum32()%uint32(len(members))].Name == c.Self
}
