package replica

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

// checkpointPatience is how long a request or a shutdown waits for a checkpoint.
const checkpointPatience = 5 * time.Second

// checkpoint has the store hold all that this replica knows of a table, and reports whether it does or need not. No
// request fails with it: etcd has it all too.
func (r *Replica) checkpoint(ctx context.Context, t *table) (saved bool) {
	ctx, cancel := context.WithTimeout(ctx, checkpointPatience)
	defer cancel()
	if err := t.log.Checkpoint(ctx, t.log.State().Progress().Changed); err != nil && !errors.Is(err, fault.NotFound) {
		r.logger.WarnContext(ctx, "cannot write a checkpoint; a running replica writes one later", "table", t.Name, "error", err)
		return false
	}
	return true
}

// keepUnsaved holds on to a table that has stopped, until [Replica.saveStopped] has its state in the store. If etcd has
// lost the table, that state is the only one.
func (r *Replica) keepUnsaved(t *table) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsaved = append(r.unsaved, t)
}

// saveStopped writes the last checkpoints of the tables that have stopped. One that has been dropped needs none.
func (r *Replica) saveStopped(ctx context.Context) {
	r.mu.Lock()
	tables := r.unsaved
	r.unsaved = nil
	r.mu.Unlock()
	var saving sync.WaitGroup
	for _, t := range tables {
		saving.Go(func() {
			if !r.checkpoint(ctx, t) {
				r.keepUnsaved(t)
			}
		})
	}
	saving.Wait()
}
