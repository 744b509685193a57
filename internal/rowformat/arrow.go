package rowformat

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// arrowWriter writes an IPC stream with a record batch for each batch. Its arrays are plain Go memory, which needs no
// Release.
type arrowWriter struct {
	buffered *bufio.Writer
	stream   *ipc.Writer
	schema   *arrow.Schema
	root     *node
}

func newArrowWriter(out io.Writer, s schema.Schema) *arrowWriter {
	w := &arrowWriter{buffered: bufio.NewWriterSize(out, 64<<10), root: newTree(s)}
	w.schema = arrow.NewSchema(arrowFields(s), nil)
	w.stream = ipc.NewWriter(w.buffered, ipc.WithSchema(w.schema))
	return w
}

func (w *arrowWriter) Write(b *schema.Batch) error {
	if b.Rows == 0 {
		return nil
	}
	columns := make([]arrow.Array, len(w.root.children))
	for i, n := range w.root.children {
		data, err := arrowArray(n, w.schema.Field(i).Type, b.Vectors, levels{})
		if err != nil {
			return err
		}
		columns[i] = array.MakeFromData(data)
	}
	return w.stream.Write(array.NewRecordBatch(w.schema, columns, int64(b.Rows)))
}

func (w *arrowWriter) Close() error {
	if err := w.stream.Close(); err != nil {
		return err
	}
	return w.buffered.Flush()
}

// levels picks out the slots that start an item of some list. Its zero value picks those that start a row.
type levels struct{ def, rep uint8 }

func (l levels) starts(v *schema.Vector, slot int) bool {
	return (v.MaxRep == 0 || v.Rep[slot] <= l.rep) && (l.def == 0 || v.Def[slot] >= l.def)
}

// arrowArray returns the array of a field, which has an entry for each item of the list around it.
func arrowArray(n *node, t arrow.DataType, vectors []schema.Vector, around levels) (arrow.ArrayData, error) {
	v, inside := &vectors[n.first], around
	if n.repeated {
		inside = levels{def: n.def + 1, rep: n.rep}
	}
	valid := make([]byte, (v.Len()+7)/8)
	var length, nulls, items int
	var offsets []int32
	for slot := range v.Len() {
		if around.starts(v, slot) {
			if n.Nullable && v.Def[slot] < n.def || n.Type.Kind == schema.Null {
				nulls++
			} else {
				bitutil.SetBit(valid, length)
			}
			if length++; n.repeated {
				offsets = append(offsets, int32(items))
			}
		}
		if n.repeated && inside.starts(v, slot) {
			items++
		}
	}
	buffers := []*memory.Buffer{memory.NewBufferBytes(valid)}
	if n.children == nil {
		values, err := arrowValues(n, t, itemsOf(v, around))
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", n.path(), err)
		}
		return array.NewData(t, length, append(buffers, values...), nil, nulls, 0), nil
	}
	if n.repeated {
		buffers = append(buffers, memory.NewBufferBytes(arrow.GetBytes(append(offsets, int32(items)))))
	}
	children := make([]arrow.ArrayData, len(n.children))
	for i, f := range t.(arrow.NestedType).Fields() {
		var err error
		if children[i], err = arrowArray(n.children[i], f.Type, vectors, inside); err != nil {
			return nil, err
		}
	}
	return array.NewData(t, length, buffers, children, nulls, 0), nil
}

// itemsOf leaves out the slots of a leaf that stand for empty and null lists, for which Arrow has no entry.
func itemsOf(v *schema.Vector, around levels) *schema.Vector {
	if v.MaxRep == 0 {
		return v
	}
	items := &schema.Vector{Width: v.Width, MaxDef: v.MaxDef, Offsets: []uint32{0}}
	for slot := range v.Len() {
		if around.starts(v, slot) {
			items.AppendSlots(v, slot, slot+1)
		}
	}
	return items
}

// arrowValues returns the buffers of a flat array that follow its validity. They share the vector's memory where the
// layouts agree.
func arrowValues(n *node, t arrow.DataType, v *schema.Vector) (_ []*memory.Buffer, err error) {
	data := v.Data
	switch n.Type.Kind {
	case schema.Null:
		return nil, nil
	case schema.Bool:
		data = make([]byte, (v.Len()+7)/8)
		for i, b := range v.Data {
			bitutil.SetBitTo(data, i, b != 0)
		}
	case schema.Int8, schema.Int16, schema.Uint8, schema.Uint16, schema.Decimal:
		data = resized(v, t.(arrow.FixedWidthDataType).Bytes(), n.Type.Order() == schema.OrderWide)
	case schema.Int96:
		data, err = int96Nanos(v, n.Type)
	case schema.Interval:
		data, err = monthDayNanos(v)
	}
	switch {
	case v.Width > 0:
		return []*memory.Buffer{memory.NewBufferBytes(data)}, err
	case len(data) > math.MaxInt32:
		return nil, fault.OverLimit.Errorf("a batch holds more than the 2 GiB that an Arrow array can; %s", otherFormatAdvice)
	default:
		return []*memory.Buffer{memory.NewBufferBytes(arrow.GetBytes(v.Offsets)), memory.NewBufferBytes(data)}, nil
	}
}

const otherFormatAdvice = "use the parquet or ndjson format"

// resized cuts integers, or extends their sign, to make little-endian ones of another width.
func resized(v *schema.Vector, width int, bigEndian bool) []byte {
	data := make([]byte, v.Len()*width)
	for slot := range v.Len() {
		out := data[slot*width : (slot+1)*width]
		n := copy(out, v.Value(slot))
		if bigEndian {
			slices.Reverse(out[:n])
		}
		for i := n; i < width && out[n-1] >= 0x80; i++ {
			out[i] = 0xff
		}
	}
	return data
}

func int96Nanos(v *schema.Vector, from schema.Type) ([]byte, error) {
	to := schema.Type{Kind: schema.Timestamp, Unit: schema.Nanos}
	nanos := schema.Vector{Width: to.Width(), MaxDef: v.MaxDef}
	if err := schema.Convert(&nanos, v, from, to); err != nil {
		return nil, fault.Invalid.Errorf("%w, which is how Arrow holds an int96; %s", err, otherFormatAdvice)
	}
	return nanos.Data, nil
}

func monthDayNanos(v *schema.Vector) ([]byte, error) {
	le, data := binary.LittleEndian, make([]byte, 0, 16*v.Len())
	for slot := range v.Len() {
		value := v.Value(slot)
		if max(le.Uint32(value), le.Uint32(value[4:])) > math.MaxInt32 {
			return nil, fault.Invalid.Errorf("an interval has more months or days than Arrow can hold; %s", otherFormatAdvice)
		}
		data = le.AppendUint64(append(data, value[:8]...), uint64(le.Uint32(value[8:]))*1e6)
	}
	return data, nil
}
