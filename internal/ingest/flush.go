package ingest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

const (
	concurrentObjects = 8
	// commitTimeout is when a client is told that the outcome is unknown, so that it can try another replica.
	commitTimeout = 15 * time.Second
)

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// flush commits inserts of one schema with a single entry, and finishes each.
func (g *Ingester) flush(ctx context.Context, inserts []*insert) {
	ctx, span := telemetry.Start(ctx, "freeze", telemetry.Table(g.cfg.Log.Table().Name))
	position, err := g.commit(ctx, inserts)
	telemetry.End(span, err)
	if errors.Is(err, fault.Conflict) && len(inserts) > 1 {
		// Some were applied already, through another replica. The rest must not fail for that.
		if rest := g.withoutRepeats(inserts, err); len(rest) < len(inserts) {
			if len(rest) > 0 {
				g.flush(ctx, rest)
			}
			return
		}
	}
	for _, in := range inserts {
		in.finish(position, err)
	}
}

// withoutRepeats finishes the inserts whose keys are taken with the refusal, and returns the others.
func (g *Ingester) withoutRepeats(inserts []*insert, refusal error) (rest []*insert) {
	state, seen := g.cfg.Log.State(), map[string]bool{}
	for _, in := range inserts {
		token := in.receipt.Token
		if _, taken := state.Receipt(token, time.Now()); taken {
			in.finish(0, refusal)
		} else if seen[token] {
			in.finish(0, fault.Busy.Errorf("another request with this idempotency key is under way; try again"))
		} else {
			seen[token], rest = token != "", append(rest, in)
		}
	}
	return rest
}

func (g *Ingester) commit(ctx context.Context, inserts []*insert) (parts.Position, error) {
	entry, rows := &parts.Insert{}, chunk{}
	for _, in := range inserts {
		if in.first {
			entry.Schema = in.schema
		}
		if in.receipt.Token != "" {
			entry.Receipts = append(entry.Receipts, in.receipt)
		}
		entry.Blocks = append(entry.Blocks, in.written...)
		for partition, batches := range in.rows {
			rows[partition] = append(rows[partition], batches...)
		}
	}
	block, err := g.write(ctx, g.cfg.Log.State(), inserts[0].schema, rows)
	if len(block) > 0 {
		entry.Blocks = append(entry.Blocks, block)
	}
	if err != nil {
		g.cfg.Log.Abandon(ctx, nil, objectKeys(entry.Blocks))
		return 0, fmt.Errorf("%w; nothing was inserted", err)
	}

	appending, cancel := context.WithTimeout(ctx, commitTimeout)
	defer cancel()
	state, err := g.cfg.Log.Append(appending, parts.Entry{Insert: entry})
	if err != nil {
		// If the append may still land, the objects stay.
		g.cfg.Log.Abandon(ctx, err, objectKeys(entry.Blocks))
		return 0, err
	}
	return state.Position(), nil
}

// write sorts each partition's rows into an object in the store. Even with an error it returns the parts that may
// have reached the store.
func (g *Ingester) write(ctx context.Context, state *parts.State, s schema.Schema, rows chunk) ([]parts.NewPart, error) {
	partitions := slices.Sorted(maps.Keys(rows))
	block := make([]parts.NewPart, len(partitions))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrentObjects)
	for i, partition := range partitions {
		key := parts.ObjectKey(state.Position(), oplog.NewID())
		block[i] = parts.NewPart{Partition: partition, Objects: []parts.Object{{Key: key}}}
		group.Go(func() error {
			buf := buffers.Get().(*bytes.Buffer)
			buf.Reset()
			summary, err := merge.Sort(ctx, buf, s, state.Definition().Key, rows[partition],
				object.Codec(state.Settings().Compression), g.cfg.Threads)
			if err != nil {
				return err
			}
			block[i].Objects[0] = parts.Object{
				Key: key, Size: parts.Size{Rows: summary.Rows, Bytes: summary.Bytes, RawBytes: summary.RawBytes},
				Bounds: summary.Bounds, Checksum: summary.Checksum,
			}
			if err := g.cfg.Store.Put(ctx, g.cfg.Log.Table().StoreKey(key), buf.Bytes()); err != nil {
				return err // a request that failed may still be reading the buffer
			}
			buffers.Put(buf)
			return nil
		})
	}
	return block, group.Wait()
}

func objectKeys(blocks [][]parts.NewPart) (keys []string) {
	for _, block := range blocks {
		for _, p := range block {
			for _, o := range p.Objects {
				keys = append(keys, o.Key)
			}
		}
	}
	return keys
}
