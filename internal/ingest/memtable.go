package ingest

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/parts"
)

// While this many frozen memtables are being written, the next one goes on gathering.
const concurrentFlushes = 4

func (g *Ingester) gather(in *insert) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		in.finish(0, g.closing())
		return
	}
	in.gathered = time.Now()
	g.memtable = append(g.memtable, in)
	g.signal()
}

func (g *Ingester) closing() error {
	return fault.Unavailable.Errorf("table %q is closing on this replica; nothing was inserted", g.cfg.Log.Table().Name)
}

func (g *Ingester) signal() {
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

// Run freezes and writes memtables until the context ends.
func (g *Ingester) Run(ctx context.Context) {
	ctx = g.cfg.Log.Metered(ctx)
	var flushes sync.WaitGroup
	defer flushes.Wait()
	defer g.close()
	slots := make(chan struct{}, concurrentFlushes)
	for {
		select {
		case slots <- struct{}{}:
		case <-ctx.Done():
			return
		}
		frozen := g.nextFrozen(ctx)
		if frozen == nil {
			return
		}
		flushes.Go(func() {
			g.flush(ctx, frozen)
			g.mu.Lock()
			g.flushing = slices.DeleteFunc(g.flushing, func(batch []*insert) bool { return batch[0] == frozen[0] })
			g.mu.Unlock()
			<-slots
		})
	}
}

func (g *Ingester) close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, in := range g.memtable {
		in.finish(0, g.closing())
	}
	g.memtable, g.closed = nil, true
}

// nextFrozen waits until the memtable is due, and takes its inserts. It returns nil once the context has ended.
func (g *Ingester) nextFrozen(ctx context.Context) []*insert {
	for {
		frozen, wait := g.freezeIfDue(time.Now())
		if frozen != nil {
			return frozen
		}
		select {
		case <-g.wake:
		case <-wait:
		case <-ctx.Done():
			return nil
		}
	}
}

func (g *Ingester) freezeIfDue(now time.Time) (frozen []*insert, wait <-chan time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.memtable) == 0 {
		return nil, nil
	}
	n, size, urgent := 0, int64(0), false
	for ; n < min(len(g.memtable), limit.Gathered) && (n == 0 || g.memtable[n].joins(g.memtable[0], size)); n++ {
		size, urgent = size+g.memtable[n].size, urgent || g.memtable[n].urgent
	}
	left := g.cfg.MemtableWait - now.Sub(g.memtable[0].gathered)
	if left > 0 && size < g.cfg.MemtableSize && n == len(g.memtable) && !urgent {
		return nil, time.After(left)
	}
	frozen, g.memtable = g.memtable[:n:n], append([]*insert(nil), g.memtable[n:]...)
	g.flushing = append(g.flushing, frozen)
	return frozen, nil
}

// Freeze writes the memtable now, and returns the number of rows once they are committed. With a partition it does so
// only if the memtable has rows for it; since an insert is atomic, its other rows go too.
func (g *Ingester) Freeze(ctx context.Context, partition parts.Partition) (rows int64, err error) {
	var waiting []*insert
	wanted := func(in *insert) bool { return partition == "" || in.partitions[partition] }
	g.mu.Lock()
	for _, in := range g.memtable {
		if wanted(in) {
			in.urgent, waiting = true, append(waiting, in)
		}
	}
	for _, in := range slices.Concat(g.flushing...) {
		if wanted(in) {
			waiting = append(waiting, in)
		}
	}
	g.signal()
	g.mu.Unlock()

	for _, in := range waiting {
		select {
		case <-in.done:
		case <-ctx.Done():
			return rows, ctx.Err()
		}
		if errors.Is(in.err, fault.Conflict) { // a repeat of a write that is in already
			continue
		} else if in.err != nil {
			return rows, in.err
		}
		rows += in.receipt.Rows
	}
	return rows, nil
}

// joins reports whether an insert can be written together with so many bytes of inserts like another.
func (in *insert) joins(other *insert, size int64) bool {
	return in.definition == other.definition && size+in.size <= limit.BlockBytes
}
