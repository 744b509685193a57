package oplog

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

// Log is one replica's end of a table's log.
type Log struct {
	cluster *Cluster
	table   parts.Table
	keys    logKeys
	logger  *slog.Logger
	meter   objstore.Meter
	writes  writes

	checkpointMeter objstore.Meter
	etcdAnswers     atomic.Bool // when it was last asked about checkpoints

	queued        chan struct{} // tells the appender that the queue is not empty
	snapshotDue   chan struct{}
	checkpointing chan struct{} // holds a value while a checkpoint is being written

	mu       sync.Mutex
	state    *parts.State
	changed  chan struct{} // closed when the state moves
	pins     map[parts.Position]int
	released parts.Position // no read may begin below it
	queue    []*request
	stopped  error // why nothing more can be appended

	checkpoint checkpointed
}

// Open loads a table's state. The log follows and appends only while [Log.Run] runs.
func (c *Cluster) Open(ctx context.Context, table parts.Table) (*Log, error) {
	l := &Log{
		cluster: c, table: table, keys: c.logKeys(table.ID), logger: c.logger.With("table", table.Name),
		queued: make(chan struct{}, 1), snapshotDue: make(chan struct{}, 1), checkpointing: make(chan struct{}, 1),
		state: parts.Empty(), changed: make(chan struct{}), pins: map[parts.Position]int{},
	}
	if err := l.loadSnapshot(ctx); err != nil && !errors.Is(err, errTrimmed) {
		return nil, err
	}
	_, err := l.Sync(ctx)
	return l, err
}

// Run follows the log, appends entries and writes snapshots and checkpoints, until the context ends.
func (l *Log) Run(ctx context.Context) {
	ctx = l.Metered(ctx)
	var wg sync.WaitGroup
	wg.Go(func() { l.follow(ctx) })
	wg.Go(func() { l.takeSnapshots(ctx) })
	wg.Go(func() { l.keepCheckpoints(ctx) })
	l.appendQueued(ctx)
	wg.Wait()
}

// Table is the table that the log belongs to.
func (l *Log) Table() parts.Table { return l.table }

// Metered returns a context under which writes to the store count towards the table's totals, with the next entry.
func (l *Log) Metered(ctx context.Context) context.Context { return objstore.WithMeter(ctx, &l.meter) }

// State returns the latest state that this replica has seen, which may be a little behind.
func (l *Log) State() *parts.State {
	state, _ := l.Watch()
	return state
}

// Watch returns the latest state seen, and a channel that is closed once there is a later one.
func (l *Log) Watch() (*parts.State, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state, l.changed
}

// Pin returns the latest state seen, and keeps its objects in the store until release is called. Whoever reads objects
// of a state must pin it.
func (l *Log) Pin() (state *parts.State, release func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state, l.pin(l.state.Position())
}

// PinAt is like [Log.Pin] for an earlier position. It reports false if the objects of that one have been let go.
func (l *Log) PinAt(position parts.Position) (release func(), ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if position < l.released {
		return nil, false
	}
	return l.pin(position), true
}

func (l *Log) pin(position parts.Position) (release func()) {
	l.pins[position]++
	return sync.OnceFunc(func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.pins[position]--; l.pins[position] == 0 {
			delete(l.pins, position)
		}
	})
}

// Release lets go of what was retired up to a position, as far as no read has it pinned. It returns the position up to
// which nothing retired will ever be read on this replica.
func (l *Log) Release(through parts.Position) parts.Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	through = min(through, l.state.Position())
	for position := range l.pins {
		through = min(through, position)
	}
	l.released = max(l.released, through)
	return l.released
}

// Stopped returns why the table takes no more changes from this replica, or nil.
func (l *Log) Stopped() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stopped
}

// install moves the state forward. The follower, the appender and readers race to do so, with the same states.
func (l *Log) install(state *parts.State) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if state.Position() > l.state.Position() {
		l.state = state
		close(l.changed)
		l.changed = make(chan struct{})
	}
}

// stop refuses all further appends, those in the queue included, and returns the reason.
func (l *Log) stop(reason error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped == nil {
		l.stopped = reason
		close(l.changed)
		l.changed = make(chan struct{})
	}
	for _, r := range l.queue {
		r.done <- outcome{err: l.stopped}
	}
	l.queue = nil
	return reason
}

// halt stops changes to a table whose state cannot be trusted.
func (l *Log) halt(cause error) error {
	if l.Stopped() == nil {
		l.logger.Error("changes to the table have stopped", "error", cause)
	}
	return l.stop(fault.Corrupt.Errorf("changes to table %q have stopped: %w", l.table.Name, cause))
}

func (l *Log) dropped() error {
	return l.stop(fault.NotFound.Errorf("table %q has been dropped", l.table.Name))
}
