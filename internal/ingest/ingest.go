// Package ingest turns inserts into normal parts.
//
// Small inserts gather in a memtable and share objects and a log entry. One that is too large to hold is written in
// chunks, each a block of its own, and still committed by a single entry. Either way an insert is acknowledged only
// once it is in the store and in the log, so a memtable holds nothing that a crash could lose.
package ingest

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// maxTries is how often an insert may lose a race with other writes.
const maxTries = 32

// Config is what the inserts of one table work with.
type Config struct {
	Log    *oplog.Log
	Store  *objstore.Store
	Memory *Memory // shared by all tables
	// A memtable is frozen when it holds MemtableSize bytes, or MemtableWait after its first insert.
	MemtableSize int64
	MemtableWait time.Duration
	Threads      int
}

// Request is an insert.
type Request struct {
	Input          rowformat.Input
	IdempotencyKey string // may be empty
	Delete         bool   // the input has keys to delete, and not rows to insert
	// Attachment is set for a file that is being attached. Copy, if it is set, has the store copy it to a key.
	Attachment parts.Attachment
	Copy       func(ctx context.Context, key string) error
	Offered    bool // the file is an object that a recovery has offered
}

func (r Request) verb() string {
	if r.Delete {
		return "delete"
	}
	return "insert"
}

// Ingester takes the inserts of one table on one replica.
type Ingester struct {
	cfg  Config
	wake chan struct{}

	mu       sync.Mutex
	memtable []*insert
	flushing [][]*insert                // the frozen memtables
	claims   map[identity]chan struct{} // the writes under way here, each closed when its request ends
	closed   bool
}

// New returns an ingester, which acknowledges inserts while its [Ingester.Run] runs.
func New(cfg Config) *Ingester {
	return &Ingester{cfg: cfg, wake: make(chan struct{}, 1), claims: map[identity]chan struct{}{}}
}

// Insert adds all the rows of the input, or none. If it fails with [oplog.ErrOutcomeUnknown] it may have added them.
func (g *Ingester) Insert(ctx context.Context, req Request) (result report.Inserted, err error) {
	ctx, span := telemetry.Start(g.cfg.Log.Metered(ctx), req.verb(), telemetry.Table(g.cfg.Log.Table().Name), telemetry.Bytes(req.Input.Size))
	defer func() {
		span.SetAttributes(telemetry.Rows(result.Rows))
		telemetry.End(span, err)
	}()
	receipt, err := NewReceipt(req.IdempotencyKey, req.verb(), io.NewSectionReader(req.Input.Data, 0, req.Input.Size))
	if err != nil {
		return result, err
	}
	if id := (identity{receipt.Token, req.Attachment.Token}); id != (identity{}) {
		release, err := g.claim(ctx, id)
		if err != nil {
			return result, err
		}
		defer release()
	}
	// The log refuses an insert if another got in first with the same key, or with other columns.
	for tries := 0; tries < maxTries; {
		state := g.cfg.Log.State()
		if first, ok := state.Receipt(receipt.Token); ok {
			return report.Inserted{Rows: first.Rows, Position: uint64(first.Position), Duplicate: true}, SameWrite(req.IdempotencyKey, receipt, first)
		}
		if _, attached := state.Attached(req.Attachment.Token); attached {
			return report.Inserted{Position: uint64(state.Position()), Duplicate: true}, nil
		}
		if result, err = g.try(ctx, state, req, receipt); !errors.Is(err, fault.Conflict) {
			return result, err
		}
		if !oplog.Fenced(err) { // an insert never fails for a sweep
			tries++
		}
	}
	// Each loss was another's gain, so a later try will do. Log shippers would drop the batch after a conflict.
	return result, fault.Busy.Errorf("%w; nothing was changed. Try again", err)
}

// identity is what tells a repeat of a write: the tokens of its idempotency key, and of the file that it attaches.
type identity struct{ receipt, attachment string }

// applied reports whether the log has taken the write already.
func (id identity) applied(state *parts.State) bool {
	_, received := state.Receipt(id.receipt)
	_, attached := state.Attached(id.attachment)
	return received || attached
}

// claim waits until no other request here is the same write, which spares the store a write that the log would refuse.
func (g *Ingester) claim(ctx context.Context, id identity) (release func(), err error) {
	for {
		g.mu.Lock()
		other, busy := g.claims[id]
		if !busy {
			other, busy = g.leftBehind(id)
		}
		if !busy {
			done := make(chan struct{})
			g.claims[id] = done
			g.mu.Unlock()
			return func() {
				g.mu.Lock()
				defer g.mu.Unlock()
				delete(g.claims, id)
				close(done)
			}, nil
		}
		g.mu.Unlock()
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// leftBehind finds a write that goes on though its request has ended. If its repeat joined it in one memtable, the
// object would have the rows twice. It needs the mutex.
func (g *Ingester) leftBehind(id identity) (done chan struct{}, found bool) {
	for _, memtable := range append(slices.Clip(g.flushing), g.memtable) {
		for _, in := range memtable {
			if in.identity() == id && !in.finished() {
				return in.done, true
			}
		}
	}
	return nil, false
}

func (g *Ingester) try(ctx context.Context, state *parts.State, req Request, receipt parts.Receipt) (report.Inserted, error) {
	if err := g.cfg.Log.Stopped(); err != nil {
		return report.Inserted{}, err
	}
	defer g.cfg.Log.BeginWrite()()
	if req.Copy != nil {
		if result, err := g.adopt(ctx, state, req); !errors.Is(err, errMisfit) {
			return result, err
		}
	}
	inherited, repeat, err := inherit(ctx, state, req)
	if repeat || err != nil {
		return report.Inserted{Position: uint64(state.Position()), Duplicate: repeat}, err
	}
	in, err := g.admit(ctx, state, req, receipt)
	switch {
	case err != nil:
		return report.Inserted{}, err
	case in.receipt.Rows == 0 && len(in.added) == 0:
		in.memory.release()
		return report.Inserted{Position: uint64(state.Position())}, nil
	case in.deletes || req.Offered || len(in.added) > 0 || len(in.written) > 0:
		in.inherited = inherited
		g.flush(ctx, []*insert{in})
	default:
		g.gather(in)
	}
	select {
	case <-in.done:
		return report.Inserted{Rows: in.receipt.Rows, Position: uint64(in.position)}, in.err
	case <-ctx.Done():
		return report.Inserted{}, fault.Unknown.Errorf("the request ended while its rows were being written: %w", ctx.Err())
	}
}

// admit decodes a request within its share of the memory. One that finds its share too small and no more free gives it
// all up, waits for a larger one, and begins again.
func (g *Ingester) admit(ctx context.Context, state *parts.State, req Request, receipt parts.Receipt) (_ *insert, err error) {
	for size := g.cfg.Memory.guess(req.Input); ; {
		in := &insert{seen: state.Position(), settings: state.Settings(), deletes: req.Delete, attachment: req.Attachment, receipt: receipt, trace: telemetry.TraceParent(ctx), done: make(chan struct{})}
		if in.memory, err = g.cfg.Memory.admit(ctx, size); err != nil {
			return nil, in.refusal(err)
		}
		if err = g.decode(ctx, state, req.Input, in); err == nil && !req.Delete {
			err = holdBack(ctx, g.cfg.Log.State(), in.partitions)
		}
		if err == nil {
			return in, nil
		}
		in.memory.release()
		g.cfg.Log.Abandon(ctx, nil, objectKeys(in.written))
		if in.memory.wanted <= size {
			return nil, in.refusal(err)
		}
		size = in.memory.wanted
	}
}
