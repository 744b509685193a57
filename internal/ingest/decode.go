package ingest

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// decode reads the input into the insert, and writes out chunks of it whenever they outgrow its memory.
func (g *Ingester) decode(ctx context.Context, state *parts.State, input rowformat.Input, in *insert) (err error) {
	if input.Room = in.memory.room(); in.deletes {
		input.IgnoreUnknown = true
		err = in.keysOf(ctx, state, input)
	} else {
		err = in.rowsOf(ctx, state, input)
	}
	if err != nil || in.definition.Schema == nil {
		return err
	}
	in.rows, in.partitions = chunk{}, map[parts.Partition]bool{}
	next, stop := iter.Pull2(input.Batches(ctx, in.definition.Schema))
	defer stop()
	for {
		var batch *schema.Batch
		var split map[parts.Partition][]schema.Span
		err := in.memory.memory.inTurn(ctx, func() (err error) {
			if batch, err, _ = next(); batch != nil {
				split, err = in.definition.PartitionBy.Split(batch, parts.MaxInsertPartitions)
			}
			return err
		})
		if err != nil {
			return err
		} else if batch == nil {
			in.memory.shrink(max(in.memory.rows, leastAdmission))
			return nil
		}
		if err := g.add(ctx, in, batch, split); err != nil {
			return err
		}
	}
}

// add makes room for a batch, and then holds it.
func (g *Ingester) add(ctx context.Context, in *insert, batch *schema.Batch, split map[parts.Partition][]schema.Span) error {
	if batch.Rows == 0 {
		return nil
	}
	for partition := range split {
		if in.partitions[partition] = true; len(in.partitions) > parts.MaxInsertPartitions {
			return in.definition.PartitionBy.TooMany(parts.MaxInsertPartitions)
		}
	}
	memory, cost := in.memory, costOf(batch, len(split))
	if most := memory.memory.mostHeld(); cost-costOf(batch, 1) > most {
		return fault.OverLimit.Errorf("%d partitions of %d columns need more memory than the limit of %d MiB; "+
			"send fewer partitions at a time, or give the server a larger --memory-limit", len(split), len(batch.Vectors), most>>20)
	}
	if in.size > 0 && (in.size+int64(batch.Size()) > limit.BlockBytes || !memory.fits(cost)) {
		in.provenance = provenanceOf([]*insert{in}, true)
		blocks, err := g.write(ctx, in, in.rows)
		if in.written = append(in.written, blocks...); err != nil {
			return err
		}
		in.rows, in.size, memory.rows = chunk{}, 0, 0
	}
	if err := memory.need(memory.reader + memory.rows + cost); err != nil {
		return err
	}
	for partition, spans := range split {
		rows := batch
		if len(split) > 1 {
			rows = schema.NewBatch(batch.Schema)
			rows.AppendRows(batch, spans...)
		}
		in.rows[partition] = append(in.rows[partition], rows)
	}
	memory.rows += cost
	in.size += int64(batch.Size())
	in.receipt.Rows += int64(batch.Rows)
	return nil
}

// rowsOf settles which columns an insert has.
func (in *insert) rowsOf(ctx context.Context, state *parts.State, input rowformat.Input) (err error) {
	in.definition = state.Definition()
	if in.definition.Schema == nil {
		in.added, err = input.Infer(ctx)
	} else if state.Settings().AddColumns {
		in.added, err = input.Unknown(ctx, in.definition.Schema)
	}
	if err != nil || len(in.added) == 0 {
		return err
	}
	extended := *in.definition
	in.definition = &extended
	if err := extended.AddColumns(in.added); err != nil {
		return err
	}
	_, err = extended.Check()
	return err
}

// keysOf settles which columns a delete has: all those of the key, since one that was left out would read as null.
func (in *insert) keysOf(ctx context.Context, state *parts.State, input rowformat.Input) error {
	table := state.Definition()
	switch {
	case len(table.Key) == 0:
		return fault.Invalid.Errorf("the table has no key; delete from it by a predicate")
	case table.Schema == nil:
		return fault.Invalid.Errorf("the table has no columns yet, and no rows to delete")
	}
	in.definition = &parts.Definition{Key: table.Key, Schema: table.KeyFields()}
	given, err := input.Infer(ctx)
	if err != nil || given == nil {
		return err
	}
	others, err := input.Unknown(ctx, in.definition.Schema)
	if err == nil && len(given)-len(others) < len(table.Key) {
		missing := slices.DeleteFunc(slices.Clone(in.definition.Schema), func(key schema.Field) bool {
			return slices.ContainsFunc(given, func(f schema.Field) bool { return strings.EqualFold(f.Name, key.Name) })
		})
		return fault.Invalid.Errorf("a delete needs every column of the key %s, but the input lacks %s", table.Key, missing.Names())
	}
	return err
}

// chunk is rows in memory, by partition, in the order in which they came.
type chunk map[parts.Partition][]*schema.Batch

// insert is a request that has been decoded.
type insert struct {
	definition *parts.Definition // as of seen, with the added columns; for a delete, with only the key
	seen       parts.Position
	settings   parts.Settings // as of seen
	added      schema.Schema  // the columns that it adds to the table
	deletes    bool
	attachment parts.Attachment
	receipt    parts.Receipt
	inherited  []parts.Receipt // of the write that an offered object came from
	provenance Provenance      // of the objects that are being written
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

func (in *insert) finish(position parts.Position, err error) {
	in.position, in.err, in.rows = position, err, nil
	in.memory.release()
	close(in.done)
}

func (in *insert) finished() bool {
	select {
	case <-in.done:
		return true
	default:
		return false
	}
}

func (in *insert) identity() identity { return identity{in.receipt.Token, in.attachment.Token} }

// refusal adds to an error that nothing came of the request.
func (in *insert) refusal(err error) error {
	if in.deletes {
		return fmt.Errorf("%w; nothing was deleted", err)
	}
	return fmt.Errorf("%w; nothing was inserted", err)
}
