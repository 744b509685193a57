package rowformat

import (
	"context"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// MaxRowSize is the most memory that a row may take once read. A short list of structs with many fields left out takes
// far more than its text.
const MaxRowSize = object.MaxRowBytes

const (
	batchSize  = 4 << 20 // bytes at which a batch is handed over
	sampleRows = 64      // rows from which the size of a batch's vectors is foretold
)

// builder holds the batch that rows are appended to. After an error the batch is of no use.
type builder struct {
	room   object.Room
	root   *node
	batch  *schema.Batch
	size   int   // at least what the batch takes
	limit  int   // the size at which the current row is too large
	failed *node // the innermost field with an error
}

func newBuilder(s schema.Schema) builder { return builder{root: newTree(s), batch: schema.NewBatch(s)} }

// beginRow accounts for a row that has so much text.
func (b *builder) beginRow(length int) error {
	b.limit = b.size + b.room.RowLimit()
	return b.spend(length + b.root.slotSize)
}

func (b *builder) spend(size int) error {
	if b.size += size; b.size > b.limit {
		return b.room.RowTooLarge()
	}
	return nil
}

func (b *builder) takeBatch() *schema.Batch {
	full := b.batch
	b.batch, b.size = schema.NewBatch(full.Schema), 0
	return full
}

func (b *builder) failedColumn() string {
	if b.failed == nil {
		return ""
	}
	return b.failed.path()
}

// blame notes which field an error is about, unless one inside it is already noted.
func (b *builder) blame(n *node, err error) error {
	if b.failed == nil {
		b.failed = n
	}
	return err
}

func (b *builder) null(n *node, rep uint8, how string) error {
	if !n.Nullable {
		return fault.Invalid.Errorf("the value is %s, but the column is declared not null", how)
	}
	b.pad(n, n.def-1, rep)
	return nil
}

// pad adds a slot without a value to each leaf of a field.
func (b *builder) pad(n *node, def, rep uint8) {
	for leaf := n.first; leaf < n.end; leaf++ {
		b.batch.Vectors[leaf].AppendNull(def, rep)
	}
}

// fill hands over the batches of a text. Each call of row appends one, or reports that there are no more.
func (b *builder) fill(ctx context.Context, w *window, row func() (bool, error), yield func(*schema.Batch) bool) error {
	for batchStart := w.taken; ; {
		switch more, err := row(); {
		case err != nil:
			return err
		case !more:
			if b.batch.Rows > 0 {
				yield(b.batch)
			}
			return nil
		case b.size >= batchSize:
			if batchStart = w.taken; !yield(b.takeBatch()) {
				return nil
			}
			// Short lines of a wide schema can fill many batches between two reads.
			if err := ctx.Err(); err != nil {
				return err
			}
		case b.batch.Rows == sampleRows:
			samplesLeft := float64(w.in.Size-w.taken) / float64(w.taken-batchStart)
			reserve(b.batch, 1.1*min(samplesLeft, batchSize/float64(b.size)-1))
		}
	}
}

// reserve makes room in a batch for a multiple of what it holds. Growing by append would copy each byte four times.
func reserve(b *schema.Batch, times float64) {
	more := func(n int) int { return int(float64(n) * max(times, 0)) }
	for i := range b.Vectors {
		v := &b.Vectors[i]
		v.Data, v.Offsets = slices.Grow(v.Data, more(len(v.Data))), slices.Grow(v.Offsets, more(len(v.Offsets)))
		v.Def, v.Rep = slices.Grow(v.Def, more(len(v.Def))), slices.Grow(v.Rep, more(len(v.Rep)))
	}
}
