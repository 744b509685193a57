package ingest

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/parts"
)

const (
	// An insert is admitted with this many times its body, and asks for more as it needs it.
	expansion      = 4
	leastAdmission = 16 << 10
	admissionWait  = 5 * time.Second

	longestDelay = time.Second
)

// Memory is what the decoded rows of all inserts on a replica may take.
type Memory struct {
	free     *semaphore.Weighted
	perChunk int64
	size     int64
	used     atomic.Int64
}

// NewMemory returns a budget of so many bytes.
func NewMemory(size int64) *Memory {
	return &Memory{free: semaphore.NewWeighted(size), perChunk: min(limit.BlockBytes, size/2), size: size}
}

// Size is the budget.
func (m *Memory) Size() int64 { return m.size }

// Used is how much of the budget is reserved.
func (m *Memory) Used() int64 { return m.used.Load() }

// reservation is one insert's share.
type reservation struct {
	memory *Memory
	size   int64
}

// admit is the only place where an insert waits for memory, so inserts cannot wait for each other in a ring.
func (m *Memory) admit(ctx context.Context, bodySize int64) (*reservation, error) {
	r := &reservation{m, min(max(expansion*bodySize, leastAdmission), m.perChunk)}
	waiting, cancel := context.WithTimeout(ctx, admissionWait)
	defer cancel()
	if err := m.free.Acquire(waiting, r.size); err != nil {
		return nil, fault.Busy.Errorf("the replica has no memory free for inserts; nothing was inserted. " +
			"Try again, send fewer at once, or raise --memory-limit")
	}
	m.used.Add(r.size)
	return r, nil
}

// grow reports whether the reservation now covers size bytes.
func (r *reservation) grow(size int64) bool {
	if size > r.size && size <= r.memory.perChunk && r.memory.free.TryAcquire(size-r.size) {
		r.memory.used.Add(size - r.size)
		r.size = size
	}
	return size <= r.size
}

func (r *reservation) release() {
	r.memory.free.Release(r.size)
	r.memory.used.Add(-r.size)
	r.size = 0
}

// holdBack slows inserts down, and in the end refuses them, while merges are behind in a partition that they go to.
func holdBack(ctx context.Context, state *parts.State, partitions map[parts.Partition]bool) error {
	delay, err := pressure(state, partitions)
	if err != nil || delay == 0 {
		return err
	}
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func pressure(state *parts.State, partitions map[parts.Partition]bool) (delay time.Duration, err error) {
	settings := state.Settings()
	for partition := range partitions {
		small := state.SmallParts(partition)
		switch {
		case small >= settings.RejectInsertsAt:
			return 0, fault.Busy.Errorf("partition %s has %d small active parts, and reject_inserts_at is %d; "+
				"wait for merges to catch up, run `sinter merge`, or send larger batches", partition, small, settings.RejectInsertsAt)
		case small >= settings.DelayInsertsAt && settings.AutoMerge: // with no merges to wait for, a delay is no use
			share := float64(small-settings.DelayInsertsAt+1) / float64(settings.RejectInsertsAt-settings.DelayInsertsAt)
			delay = max(delay, time.Duration(share*float64(longestDelay)))
		}
	}
	return delay, nil
}
