package replica

import (
	"context"
	"errors"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

// checkpointPatience is how long a request or a shutdown waits for a checkpoint.
const checkpointPatience = 5 * time.Second

// checkpoint has the store hold all that this replica knows of a table. Nothing fails with it: etcd has it all too.
func (r *Replica) checkpoint(ctx context.Context, t *table) {
	ctx, cancel := context.WithTimeout(ctx, checkpointPatience)
	defer cancel()
	if err := t.log.Checkpoint(ctx, t.log.State().Progress().Changed); err != nil && !errors.Is(err, fault.NotFound) {
		r.logger.WarnContext(ctx, "cannot write a checkpoint; a running replica writes one later", "table", t.Name, "error", err)
	}
}
