package replica

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/sinter-io/sinter/internal/fault"
)

const scanWait = 5 * time.Second

// scanMemory is what all the scans of a replica may hold. Each could take as much as a merge, so their number alone
// cannot be the limit.
type scanMemory struct {
	free *semaphore.Weighted
	size int64
}

func newScanMemory(size int64) scanMemory { return scanMemory{semaphore.NewWeighted(size), size} }

// admit waits for room for a scan. One scan never gets all of it, so that a long export leaves room for others.
func (m scanMemory) admit(ctx context.Context, size int64) (release func(), _ error) {
	size = min(size, m.size/4*3)
	waiting, cancel := context.WithTimeout(ctx, scanWait)
	defer cancel()
	if m.free.Acquire(waiting, size) != nil {
		return nil, fault.Busy.Errorf("the replica has no memory free for scans; try again, run fewer at once, or raise --memory-limit")
	}
	return func() { m.free.Release(size) }, nil
}
