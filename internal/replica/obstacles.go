package replica

import (
	"context"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

// nextTry is more than a merge that has failed waits before it is tried again.
const nextTry = time.Minute

// obstacles tells which of the problems that replicas report will not pass by themselves.
type obstacles struct {
	t *table
	// concerns narrows them down to some partitions, unless it is nil.
	concerns func(parts.Partition) bool
	mended   map[report.Problem]time.Time
}

// first returns an error for the first such problem.
func (o *obstacles) first(ctx context.Context, problems []report.Problem) error {
	for _, p := range problems {
		name, unnamed := parts.ParseName(p.Part)
		if !p.Lasting || unnamed == nil && o.concerns != nil && !o.concerns(name.Partition) || o.isMended(ctx, p) {
			continue
		}
		where := "replica " + p.Replica
		if p.Part != "" {
			where += ", part " + p.Part
		}
		return fault.Corrupt.Errorf("%s: %s; `sinter verify %s` names all that is damaged, and what to do", where, p.Error, o.t.Name)
	}
	return nil
}

// isMended reports whether a problem's object has been put back or given up, which its replica finds at its next try.
func (o *obstacles) isMended(ctx context.Context, p report.Problem) bool {
	if since, ok := o.mended[p]; ok || p.Object == "" {
		return ok && time.Since(since) < nextTry
	}
	found, live := o.t.log.State().FindObject(p.Object)
	if live && o.t.materializer.Intact(ctx, *found.Object) != nil {
		return false
	}
	o.mended[p] = time.Now()
	return true
}
