package ingest

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
)

const (
	// An insert is admitted with so many times its body, and asks for more as it needs it.
	textExpansion, columnarExpansion = 4, 16
	leastAdmission                   = 16 << 10
	admissionWait                    = 5 * time.Second

	// Until rows are in the store they take this much besides their values and an encoded copy of those.
	sortBytesPerRow, bytesPerVector = 96, 160
	// turnMemory is set against each turn, for what decoding a batch or encoding an object takes for a moment.
	turnMemory = 32 << 20
	// leastRoom is there for one reader however small the budget is.
	leastRoom = 16 << 20
)

// Memory is what all inserts on a replica may take, to read their input and to hold and sort their rows.
type Memory struct {
	free *semaphore.Weighted
	size int64
	used atomic.Int64
	// What a batch takes is known only once it is decoded, so few are decoded at once. More would not be faster.
	turns *semaphore.Weighted
}

// NewMemory returns a budget of so many bytes.
func NewMemory(size int64) *Memory {
	turns := min(2*int64(runtime.GOMAXPROCS(0)), max(2, size/turnMemory))
	return &Memory{free: semaphore.NewWeighted(size), size: size, turns: semaphore.NewWeighted(turns)}
}

// Size is the budget.
func (m *Memory) Size() int64 { return m.size }

// Used is how much of the budget is reserved.
func (m *Memory) Used() int64 { return m.used.Load() }

// perChunk is the most that the rows of one insert take at a time.
func (m *Memory) perChunk() int64 { return m.size / 2 }

// mostHeld is the most that the reader of one insert takes.
func (m *Memory) mostHeld() int64 { return max(m.size, leastRoom) }

// largestRow leaves a merge room for a row from each of its sources, so that whatever is taken in can be merged.
func (m *Memory) largestRow() int { return int(max(m.size>>24, 1) << 20) }

// costOf is what a batch takes until it is in the store, once it is cut into so many pieces.
func costOf(b *schema.Batch, pieces int) int64 {
	return int64(2*b.Size() + sortBytesPerRow*b.Rows + bytesPerVector*len(b.Vectors)*pieces)
}

// inTurn runs work that keeps a core busy, and waits for nothing.
func (m *Memory) inTurn(ctx context.Context, work func() error) error {
	if err := m.turns.Acquire(ctx, 1); err != nil {
		return err
	}
	defer m.turns.Release(1)
	return work()
}

// reservation is one insert's share.
type reservation struct {
	memory       *Memory
	size         int64
	reader, rows int64 // what it is for; the reader's is the most that it has held
	wanted       int64 // set if the insert has to begin again with this much
}

// guess is what an insert is first admitted with.
func (m *Memory) guess(input rowformat.Input) int64 {
	expansion := int64(textExpansion)
	if input.Format == rowformat.Parquet || input.Format == rowformat.Arrow {
		expansion = columnarExpansion
	}
	return min(max(expansion*input.Size, leastAdmission), m.perChunk())
}

var errNoMemory = fault.Busy.Errorf("the replica has no memory free for inserts; try again, send fewer at once, or raise --memory-limit")

// admit is the only place where an insert waits for memory, and it has none then, so inserts cannot wait for each other
// in a ring.
func (m *Memory) admit(ctx context.Context, size int64) (*reservation, error) {
	waiting, cancel := context.WithTimeout(ctx, admissionWait)
	defer cancel()
	if err := m.free.Acquire(waiting, size); err != nil {
		return nil, errNoMemory
	}
	m.used.Add(size)
	return &reservation{memory: m, size: size}, nil
}

// grow reports whether the reservation now covers size bytes. The whole budget covers any, since it is then alone.
func (r *reservation) grow(size int64) bool {
	if size = min(size, r.memory.size); size > r.size && r.memory.free.TryAcquire(size-r.size) {
		r.memory.used.Add(size - r.size)
		r.size = size
	}
	return size <= r.size
}

// need is grow for what an insert cannot do without.
func (r *reservation) need(size int64) error {
	if r.grow(size) {
		return nil
	}
	r.wanted = min(2*size, r.memory.size)
	return errNoMemory
}

// room is for the insert's reader.
func (r *reservation) room() object.Room {
	return object.Room{Row: r.memory.largestRow(), Hold: func(size int64) error {
		if size > r.memory.mostHeld() {
			return fault.OverLimit.Errorf("reading it needs more than the limit of %d MiB at once; write it with smaller pages, "+
				"row groups or record batches, or give the server a larger --memory-limit", r.memory.mostHeld()>>20)
		}
		r.reader = max(r.reader, size)
		return r.need(r.reader + r.rows)
	}}
}

// fits reports whether rows of this cost can join those that are held.
func (r *reservation) fits(cost int64) bool {
	return r.rows+cost <= r.memory.perChunk() && r.grow(r.reader+r.rows+cost)
}

// shrink gives up all but so many bytes.
func (r *reservation) shrink(size int64) {
	if spare := r.size - size; spare > 0 {
		r.memory.free.Release(spare)
		r.memory.used.Add(-spare)
		r.size = size
	}
}

func (r *reservation) release() { r.shrink(0) }
