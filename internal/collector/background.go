package collector

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

// pace says when things are done in the background. Tests quicken it.
type pace struct {
	sweep     time.Duration // between two sweeps of a table
	longWrite time.Duration // after this the other replicas are told of a write; it is well below grace
}

var defaultPace = pace{sweep: time.Hour, longWrite: time.Minute}

// Run collects and sweeps until the context ends.
func (c *Collector) Run(ctx context.Context) {
	ctx, c.pace = c.Log.Metered(ctx), cmp.Or(c.pace, defaultPace)
	var loops sync.WaitGroup
	defer loops.Wait()
	loops.Go(func() { c.keepSweeping(ctx) })
	loops.Go(func() { c.keepTelling(ctx) })
	c.keepCollecting(ctx)
}

func wait(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// keepTelling has a loop of its own, so that a store that is slow here holds no other replica up.
func (c *Collector) keepTelling(ctx context.Context) {
	var told parts.Position
	for ok := true; ok; ok = wait(ctx, interval) {
		c.publishFloor(time.Now())
		if began := c.Log.OldestWrite(time.Now().Add(-c.pace.longWrite)); began != told {
			told = began
			c.Lease.SetWriting(c.Log.Table().ID, began)
		}
	}
}

func (c *Collector) keepCollecting(ctx context.Context) {
	for pause := interval; wait(ctx, pause); {
		pause = interval
		if state, now := c.Log.State(), time.Now(); c.due(state, c.publishFloor(now), now) {
			if _, err := c.collect(ctx, state, now); err != nil && ctx.Err() == nil {
				c.Logger.Warn("cannot delete retired objects; will try again", "error", err)
				pause = failurePause
			}
		}
	}
}

// keepSweeping wakes once in each round. The replicas take turns by round, so one that cannot sweep only costs its own.
func (c *Collector) keepSweeping(ctx context.Context) {
	// The tables of a replica that has just started are not all swept at once.
	every := c.pace.sweep
	for pause := every/6 + every/6*time.Duration(c.hash()%1000)/1000; wait(ctx, pause); pause = every {
		if !c.hasTurn(uint64(time.Now().UnixNano()/int64(every))) || c.Log.Stopped() != nil {
			continue
		}
		switch s, err := c.sweep(ctx, report.GCRequest{}); {
		case ctx.Err() != nil:
		case err != nil:
			c.Logger.Warn("cannot sweep orphans; the next sweep will try again", "error", err)
		case s.unlisted != nil:
			c.Logger.Warn("cannot list unfinished uploads; give the bucket a lifecycle rule that aborts them", "error", s.unlisted)
		}
	}
}
