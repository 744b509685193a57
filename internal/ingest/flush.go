package ingest

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/revise"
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
	ctx, span := g.startFreeze(ctx, inserts)
	position, err := g.commit(ctx, inserts)
	// Rows that are all still in memory are written again from there. A larger insert starts over from its input.
	for oplog.Fenced(err) && len(inserts[0].written) == 0 {
		position, err = g.commit(ctx, inserts)
	}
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
	state := g.cfg.Log.State()
	for _, in := range inserts {
		if in.identity().applied(state) {
			in.finish(0, refusal)
		} else {
			rest = append(rest, in)
		}
	}
	return rest
}

func (g *Ingester) commit(ctx context.Context, inserts []*insert) (parts.Position, error) {
	var entry parts.Entry
	var blocks [][]parts.NewPart
	var attached []parts.Attachment
	rows, first := chunk{}, inserts[0]
	for _, in := range inserts {
		if in.receipt.Token != "" {
			entry.Receipts = append(entry.Receipts, in.receipt)
		}
		if in.attachment.Token != "" {
			attached = append(attached, in.attachment)
		}
		entry.Receipts = append(entry.Receipts, in.inherited...)
		blocks = append(blocks, in.written...)
		for partition, batches := range in.rows {
			rows[partition] = append(rows[partition], batches...)
		}
	}
	first.provenance = provenanceOf(inserts, false)
	written, err := g.write(ctx, first, rows)
	if blocks = append(blocks, written...); err != nil {
		g.cfg.Log.Abandon(ctx, nil, objectKeys(blocks))
		return 0, first.refusal(err)
	}
	if entry.Insert = (&parts.Insert{Blocks: blocks, Attached: attached}); len(first.added) > 0 {
		entry.Insert.Columns, entry.Insert.Seen = first.added, first.seen
	}
	if first.deletes {
		entry.Insert, entry.Delete = nil, &parts.Delete{Attached: attached}
		for _, p := range slices.Concat(blocks...) {
			entry.Delete.Objects = append(entry.Delete.Objects, p.Objects...)
		}
	}

	appending, cancel := context.WithTimeout(ctx, commitTimeout)
	defer cancel()
	state, err := g.cfg.Log.Append(appending, entry)
	if err != nil {
		// If the append may still land, the objects stay.
		g.cfg.Log.Abandon(ctx, err, objectKeys(blocks))
		return 0, err
	}
	return state.Position(), nil
}

// write stores rows, as for this insert, as a block: or as two, if the table keeps late rows apart. Even with an error
// it returns the parts that may have reached the store.
func (g *Ingester) write(ctx context.Context, in *insert, rows chunk) (blocks [][]parts.NewPart, err error) {
	chunks := []chunk{rows}
	if in.settings.LateData != parts.LateOff && !in.deletes && len(in.definition.Key) > 0 {
		chunks = splitLate(g.cfg.Log.State(), in.definition.Key, rows)
	}
	for _, c := range chunks {
		if len(c) > 0 && err == nil {
			var block []parts.NewPart
			block, err = g.writeBlock(ctx, in, c)
			blocks = append(blocks, block)
		}
	}
	return blocks, err
}

// writeBlock sorts each partition's rows into an object in the store.
func (g *Ingester) writeBlock(ctx context.Context, in *insert, rows chunk) ([]parts.NewPart, error) {
	newKey := parts.ObjectKey
	if in.deletes {
		newKey = parts.TombstoneKey
	}
	partitions := slices.Sorted(maps.Keys(rows))
	block := make([]parts.NewPart, len(partitions))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrentObjects)
	for i, partition := range partitions {
		block[i] = parts.NewPart{Partition: partition, Objects: []parts.Object{{Key: newKey(g.cfg.Log.State().Position(), oplog.NewID())}}}
		group.Go(func() error {
			return g.writeObject(ctx, in.definition, in.provenance, object.Codec(in.settings.Compression), rows[partition], &block[i].Objects[0])
		})
	}
	return block, group.Wait()
}

// writeObject stores rows under the object's key, and fills in the rest of it.
func (g *Ingester) writeObject(ctx context.Context, d *parts.Definition, p Provenance, codec object.Codec, rows []*schema.Batch, o *parts.Object) error {
	provenance := p.encode(rows)
	if d.Upsert {
		rows = newestOfEachKey(d.Key, rows)
	}
	buf := buffers.Get().(*bytes.Buffer)
	buf.Reset()
	var summary object.Summary
	err := g.cfg.Memory.inTurn(ctx, func() (err error) {
		summary, err = merge.SortWithProvenance(ctx, buf, d.Schema, d.Key, rows, codec, g.cfg.Threads, provenance)
		return err
	})
	if err != nil {
		return err
	}
	if *o, err = revise.Describe(ctx, d, o.Key, summary, object.BytesSource(o.Key, buf.Bytes())); err != nil {
		return err
	}
	if err := g.cfg.Store.Put(ctx, g.cfg.Log.Table().StoreKey(o.Key), buf.Bytes()); err != nil {
		return err // a request that failed may still be reading the buffer
	}
	buffers.Put(buf)
	return nil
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
