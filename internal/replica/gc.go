package replica

import (
	"context"

	"github.com/sinter-io/sinter/internal/report"
)

// GC deletes a table's objects that are past retention, sweeps its orphans, and says what it had to leave.
func (r *Replica) GC(ctx context.Context, name string, req report.GCRequest) (report.Collected, error) {
	t, err := r.table(ctx, name)
	if err != nil {
		return report.Collected{}, err
	}
	return t.collector.GC(ctx, req)
}
