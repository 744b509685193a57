package rowformat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// arrowReader reads an IPC stream or file.
type arrowReader struct{ in Input }

// arrowStream is an open input.
type arrowStream struct {
	*ipc.Reader
	messages checkedMessages
}

func (r arrowReader) open(ctx context.Context) (*arrowStream, error) {
	head := make([]byte, min(max(r.in.Size, 0), int64(len(arrowFileMagic))))
	err := r.in.readAt(ctx, head, 0)
	held := &arrowMemory{room: r.in.Room}
	s := &arrowStream{messages: checkedMessages{next: streamMessages(&sizedReader{ctx: ctx, in: r.in}, held)}}
	if err == nil && string(head) == arrowFileMagic {
		s.messages.next, err = fileMessages(ctx, r.in, held)
	}
	if err == nil {
		const bestRatio = 1 << 15 // of zstd, on a run of one byte
		memory := &boundedAllocator{room: min(min(r.in.Size, MaxArrowBatch)*bestRatio, MaxArrowBatch), source: &s.messages, held: held}
		s.Reader, err = ipc.NewReaderFromMessageReader(&s.messages, ipc.WithAllocator(memory), ipc.WithEnsureNativeEndian(true))
		err = cmp.Or(s.messages.err, damaged(err))
	}
	return s, r.blame(err)
}

func (r arrowReader) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", r.in.label(), err)
}

func (r arrowReader) infer(ctx context.Context, known schema.Schema) (schema.Schema, error) {
	s, err := r.open(ctx)
	if err != nil {
		return nil, err
	}
	return without(fieldsOfArrow(s.Schema().Fields()), known), nil
}

// arrowDecoder appends rows to a batch whose leaves have the input's types until it is handed over.
type arrowDecoder struct {
	builder
	in       Input
	from     []schema.Type // of each leaf
	firstRow int           // of the batch
}

func (r arrowReader) read(ctx context.Context, s schema.Schema, yield func(*schema.Batch) bool) error {
	stream, err := r.open(ctx)
	if err != nil {
		return err
	}
	fields := stream.Schema().Fields()
	if err := r.in.refuseUnknown(fieldsOfArrow(fields), s); err != nil {
		return err
	}
	d := &arrowDecoder{builder: newBuilder(s), in: r.in, firstRow: r.in.Options.firstLine()}
	d.room = r.in.Room
	for _, leaf := range s.Leaves() {
		d.from = append(d.from, leaf.Type)
	}
	root := &arrowColumn{node: d.root}
	if err := d.bindMembers(root, fields); err != nil {
		return r.blame(err)
	}
	d.retype()
	for {
		var rows int
		err := guarded(func() (err error) {
			if rows = -1; !stream.Next() {
				return cmp.Or(stream.messages.err, damaged(stream.Err()))
			}
			rows = int(stream.RecordBatch().NumRows())
			root.attachMembers(stream.RecordBatch().Column)
			return nil
		})
		if err != nil {
			return r.blame(err)
		}
		for row := 0; row < rows; {
			if row, err = d.appendRows(root, row, rows); err != nil {
				return err
			}
			if d.size >= batchSize {
				if more, err := d.handOver(yield); !more || ctx.Err() != nil {
					return cmp.Or(err, ctx.Err())
				}
			}
		}
		if rows < 0 {
			_, err := d.handOver(yield)
			return err
		}
	}
}

// appendRows stops when the batch is full, and returns the row that is next.
func (d *arrowDecoder) appendRows(root *arrowColumn, row, end int) (int, error) {
	err := guarded(func() error {
		for ; row < end && d.size < batchSize; row++ {
			if err := cmp.Or(d.beginRow(0), d.members(root, row, 0)); err != nil {
				return err
			}
			if d.batch.Rows++; d.batch.Rows == sampleRows {
				reserve(d.batch, 1.1*min(float64(end-row)/sampleRows, batchSize/float64(d.size)-1))
			}
		}
		return nil
	})
	if err != nil {
		return row, d.errorAt(d.batch.Rows, d.failedColumn(), err)
	}
	return row, nil
}

func (d *arrowDecoder) errorAt(row int, column string, err error) error {
	place := fmt.Sprintf("row %d", d.firstRow+row)
	if d.in.Name != "" {
		place = d.in.label() + " " + place
	}
	return errorIn(place, column, err)
}

// retype gives the vectors of an empty batch the widths of the input.
func (d *arrowDecoder) retype() {
	for i := range d.batch.Vectors {
		v := &d.batch.Vectors[i]
		*v = schema.NewVector(schema.Leaf{Field: schema.Field{Type: d.from[i]}, MaxDef: v.MaxDef, MaxRep: v.MaxRep})
	}
}

func (d *arrowDecoder) handOver(yield func(*schema.Batch) bool) (bool, error) {
	batch := d.takeBatch()
	for i, leaf := range batch.Schema.Leaves() {
		if d.from[i].Equal(leaf.Type) {
			continue
		}
		v := batch.Vectors[i]
		batch.Vectors[i] = schema.Vector{}
		if fit, ok := errors.AsType[*schema.FitError](schema.Convert(&batch.Vectors[i], &v, d.from[i], leaf.Type)); ok {
			next, _ := slices.BinarySearch(v.RowStarts(nil), uint32(fit.Slot)+1)
			return false, d.errorAt(next-1, batch.Schema[leaf.Column].Name, fault.Invalid.Wrap(fit))
		}
	}
	d.firstRow += batch.Rows
	d.retype()
	return batch.Rows == 0 || yield(batch), nil
}

func (d *arrowDecoder) value(c *arrowColumn, i int, rep uint8) (err error) {
	n := c.node
	switch i = c.locate(i); {
	case i < 0:
		err = d.null(n, rep, "null")
	case n.children == nil:
		v := &d.batch.Vectors[n.first]
		before := len(v.Data)
		if v.Data, err = c.appendValue(v.Data, i); err == nil {
			v.EndSlot(v.MaxDef, rep)
			err = d.spend(len(v.Data) - before)
		}
	case n.repeated:
		err = d.items(c, i, rep)
	default:
		err = d.members(c, i, rep)
	}
	if err != nil {
		return d.blame(n, err)
	}
	return nil
}

func (d *arrowDecoder) items(c *arrowColumn, i int, rep uint8) error {
	start, end := c.array.(array.ListLike).ValueOffsets(i)
	if start > end {
		return damaged(errors.New("a list ends before it begins"))
	}
	if start == end {
		d.pad(c.node, c.node.def, rep)
	}
	for item := start; item < end; item, rep = item+1, c.node.rep {
		if err := cmp.Or(d.spend(c.node.slotSize), d.value(c.children[0], int(item), rep)); err != nil {
			return err
		}
	}
	return nil
}

func (d *arrowDecoder) members(c *arrowColumn, i int, rep uint8) error {
	chosen := -1
	if union, ok := c.array.(array.Union); ok {
		if chosen = union.ChildID(i); chosen < 0 {
			return damaged(errors.New("a union's value is of none of its types"))
		}
		if dense, ok := union.(*array.DenseUnion); ok {
			i = int(dense.ValueOffset(i))
		}
	}
	for place, child := range c.children {
		if child == nil || chosen >= 0 && child.source != chosen {
			if err := d.null(c.node.children[place], rep, "missing"); err != nil {
				return d.blame(c.node.children[place], err)
			}
		} else if err := d.value(child, i, rep); err != nil {
			return err
		}
	}
	return nil
}
