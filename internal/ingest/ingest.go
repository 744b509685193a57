// Package ingest turns inserts into normal parts.
//
// Small inserts gather in a memtable and share objects and a log entry. One that is too large to hold is written in
// chunks, each a block of its own, and still committed by a single entry. Either way an insert is acknowledged only
// once it is in the store and in the log, so a memtable holds nothing that a crash could lose.
package ingest

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// Limits on one insert.
const (
	MaxPartitions = 1000
	MaxKeyLength  = 1024 // of an idempotency key
)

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
}

// Ingester takes the inserts of one table on one replica.
type Ingester struct {
	cfg  Config
	wake chan struct{}

	mu       sync.Mutex
	memtable []*insert
	flushing map[*insert]bool
	tokens   map[string]chan struct{} // the idempotency keys under way here, each closed when its request ends
	closed   bool
}

// New returns an ingester, which acknowledges inserts while its [Ingester.Run] runs.
func New(cfg Config) *Ingester {
	return &Ingester{cfg: cfg, wake: make(chan struct{}, 1), flushing: map[*insert]bool{}, tokens: map[string]chan struct{}{}}
}

// Insert adds all the rows of the input, or none. If it fails with [oplog.ErrOutcomeUnknown] it may have added them.
func (g *Ingester) Insert(ctx context.Context, req Request) (result report.Inserted, err error) {
	ctx, span := telemetry.Start(g.cfg.Log.Metered(ctx), "insert", telemetry.Table(g.cfg.Log.Table().Name), telemetry.Bytes(req.Input.Size))
	defer func() {
		span.SetAttributes(telemetry.Rows(result.Rows))
		telemetry.End(span, err)
	}()
	receipt, err := newReceipt(req)
	if err != nil {
		return result, err
	}
	if receipt.Token != "" {
		release, err := g.claim(ctx, receipt.Token)
		if err != nil {
			return result, err
		}
		defer release()
	}
	// The log refuses an insert if another got in first with the same key, or with other columns. Each happens once.
	for range 3 {
		state := g.cfg.Log.State()
		if first, ok := state.Receipt(receipt.Token, time.Now()); ok {
			return repeated(req, receipt, first)
		}
		if result, err = g.try(ctx, state, req.Input, receipt); !errors.Is(err, fault.Conflict) {
			break
		}
	}
	return result, err
}

func newReceipt(req Request) (parts.Receipt, error) {
	if req.IdempotencyKey == "" {
		return parts.Receipt{}, nil
	}
	if len(req.IdempotencyKey) > MaxKeyLength {
		return parts.Receipt{}, fault.Invalid.Errorf("the idempotency key is longer than the limit of %d bytes", MaxKeyLength)
	}
	token, digest := sha256.Sum256([]byte(req.IdempotencyKey)), sha256.New()
	_, err := io.Copy(digest, io.NewSectionReader(req.Input.Data, 0, req.Input.Size))
	text := base64.RawURLEncoding.EncodeToString
	return parts.Receipt{Token: text(token[:16]), Digest: text(digest.Sum(nil)[:8])}, err
}

// repeated answers a request whose key has been used. Other rows under the same key are refused, not silently lost.
func repeated(req Request, receipt, first parts.Receipt) (report.Inserted, error) {
	if first.Digest != receipt.Digest {
		return report.Inserted{}, fault.Conflict.Errorf("the idempotency key %.80q was used at %s for another body; "+
			"nothing was inserted. Give each batch a key of its own", req.IdempotencyKey, first.Time.Format(time.RFC3339))
	}
	return report.Inserted{Rows: first.Rows, Position: uint64(first.Position), Duplicate: true}, nil
}

// claim waits until no other request here has the token, which spares the store a write that the log would refuse.
func (g *Ingester) claim(ctx context.Context, token string) (release func(), err error) {
	for {
		g.mu.Lock()
		other, busy := g.tokens[token]
		if !busy {
			done := make(chan struct{})
			g.tokens[token] = done
			g.mu.Unlock()
			return func() {
				g.mu.Lock()
				defer g.mu.Unlock()
				delete(g.tokens, token)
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

func (g *Ingester) try(ctx context.Context, state *parts.State, input rowformat.Input, receipt parts.Receipt) (report.Inserted, error) {
	if err := g.cfg.Log.Stopped(); err != nil {
		return report.Inserted{}, err
	}
	memory, err := g.cfg.Memory.admit(ctx, input.Size)
	if err != nil {
		return report.Inserted{}, err
	}
	in := &insert{receipt: receipt, memory: memory, trace: telemetry.TraceParent(ctx), done: make(chan struct{})}
	if err = g.decode(ctx, state, input, in); err == nil && in.receipt.Rows > 0 {
		err = holdBack(ctx, g.cfg.Log.State(), in.partitions)
	}
	switch {
	case err != nil:
		memory.release()
		g.cfg.Log.Abandon(ctx, nil, objectKeys(in.written))
		return report.Inserted{}, fmt.Errorf("%w; nothing was inserted", err)
	case in.receipt.Rows == 0 && (in.schema == nil || !in.first):
		memory.release()
		return report.Inserted{Position: uint64(state.Position())}, nil
	case in.first || len(in.written) > 0:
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

// decode reads the input into the insert, and writes out chunks of it whenever they outgrow its memory.
func (g *Ingester) decode(ctx context.Context, state *parts.State, input rowformat.Input, in *insert) (err error) {
	definition := state.Definition()
	if in.schema = definition.Schema; in.schema == nil {
		if in.schema, err = input.Infer(ctx); err != nil || in.schema == nil {
			return err
		}
		in.schema, in.first = in.schema.WithIDs(), true
		if err := definition.CheckSchema(in.schema); err != nil {
			return err
		}
	}
	in.rows, in.partitions = chunk{}, map[parts.Partition]bool{}
	for batch, err := range input.Batches(ctx, in.schema) {
		if err != nil {
			return err
		}
		if size := in.size + int64(batch.Size()); !in.memory.grow(size) && in.size > 0 {
			block, err := g.write(ctx, state, in.schema, in.rows)
			if in.written = append(in.written, block); err != nil {
				return err
			}
			in.rows, in.size = chunk{}, 0
		}
		if err := in.add(definition.PartitionBy, batch); err != nil {
			return err
		}
	}
	return nil
}

// chunk is rows in memory, by partition, in the order in which they came.
type chunk map[parts.Partition][]*schema.Batch

// insert is a request that has been decoded.
type insert struct {
	schema     schema.Schema
	first      bool // it gives the table its schema
	receipt    parts.Receipt
	trace      string
	partitions map[parts.Partition]bool
	written    [][]parts.NewPart // the chunks that are in the store already
	rows       chunk             // the rest
	size       int64             // of rows
	memory     *reservation

	gathered time.Time
	urgent   bool // a freeze has been asked for; guarded by the ingester's mutex

	done     chan struct{} // closed once the fields below are set
	position parts.Position
	err      error
}

func (in *insert) add(by parts.Partitioning, batch *schema.Batch) error {
	if batch.Rows == 0 {
		return nil
	}
	split, err := by.Split(batch, MaxPartitions)
	if err != nil {
		return err
	}
	for partition, spans := range split {
		rows := batch
		if len(split) > 1 {
			rows = schema.NewBatch(batch.Schema)
			rows.AppendRows(batch, spans...)
		}
		in.rows[partition], in.partitions[partition] = append(in.rows[partition], rows), true
	}
	if len(in.partitions) > MaxPartitions {
		return by.TooMany(MaxPartitions)
	}
	in.size += int64(batch.Size())
	in.receipt.Rows += int64(batch.Rows)
	return nil
}

func (in *insert) finish(position parts.Position, err error) {
	in.position, in.err, in.rows = position, err, nil
	in.memory.release()
	close(in.done)
}
