package predicate

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Failure describes a row that an update left as it was.
type Failure struct {
	Row int   // in the batch, from 0
	Err error // of class [fault.Invalid]; names the column, the values and the cause
}

// Apply updates the selected rows of a batch of the whole schema. It does not change b, and out shares the vectors
// that it does not write. A row on which any assignment fails stays wholly as it was, and the first such row is the
// failure. What becomes of a row depends on that row alone.
//
// No vector of out has more values' bytes than b has in all, plus [MaxGrowth] for each row. The caller keeps batches
// small enough for that to stay below the 4 GiB that a vector holds.
func (u *Update) Apply(b *schema.Batch, selected []bool) (out *schema.Batch, failure *Failure) {
	out = &schema.Batch{Schema: b.Schema, Rows: b.Rows, Vectors: slices.Clone(b.Vectors)}
	selected = selected[:b.Rows]
	if !slices.Contains(selected, true) {
		return out, nil
	}
	f := u.inner.frame(vectorsAt(b, u.leaves), selected)
	writers := make([]columnWriter, len(u.assignments))
	for i, a := range u.assignments {
		writers[i] = newColumnWriter(a, b, out)
	}
	written := 0
rows:
	for row, chosen := range selected {
		if !chosen {
			continue
		}
		for i := range writers {
			f.start(row)
			if err := writers[i].compute(f); err != nil {
				if failure == nil {
					failure = &Failure{Row: row, Err: writers[i].explain(f, err)}
				}
				continue rows
			}
		}
		for i := range writers {
			writers[i].keep(written, row)
			writers[i].write()
		}
		written = row + 1
	}
	for i := range writers {
		writers[i].keep(written, b.Rows)
	}
	return out, failure
}

// columnWriter builds the vectors of one target. It holds a row's value until all the row's others are known too.
type columnWriter struct {
	*assignment
	from, to []schema.Vector
	starts   [][]uint32 // for each leaf inside a list or map, the first slot of each row
	pending  []byte
	null     bool
}

func newColumnWriter(a *assignment, b, out *schema.Batch) columnWriter {
	end := a.leaf + a.target.Type.LeafCount()
	w := columnWriter{assignment: a, from: b.Vectors[a.leaf:end], to: out.Vectors[a.leaf:end], starts: make([][]uint32, end-a.leaf)}
	for i, old := range w.from {
		w.to[i] = schema.Vector{
			Width: old.Width, MaxDef: old.MaxDef, MaxRep: old.MaxRep,
			Data: make([]byte, 0, len(old.Data)), Def: make([]uint8, 0, len(old.Def)),
		}
		if old.Width == 0 {
			w.to[i].Offsets = make([]uint32, 1, len(old.Offsets))
		}
		if old.MaxRep > 0 {
			w.starts[i] = old.RowStarts(nil)
		}
	}
	return w
}

func (w *columnWriter) compute(f *frame) (err error) {
	v := w.term.eval(f)
	if f.cause != nil {
		return f.cause
	}
	if len(v.bytes()) > MaxGrowth {
		allowed := MaxGrowth
		for _, c := range w.reads {
			allowed += len(f.vectors[c.vector].Value(f.row))
		}
		if len(v.bytes()) > allowed {
			return fmt.Errorf("%w of %d bytes more than the values it is made from", errTooLong, MaxGrowth)
		}
	}
	w.null = v.kind == nullValue
	w.pending, err = w.appendValue(w.pending[:0], v)
	return err
}

func (w *columnWriter) write() {
	for i := range w.to {
		if w.null {
			w.to[i].AppendNull(0, 0)
		} else {
			w.to[i].Append(w.pending, 0)
		}
	}
}

// keep copies the rows from..to-1 as they were.
func (w *columnWriter) keep(from, to int) {
	for i := range w.to {
		if starts := w.starts[i]; starts != nil {
			w.to[i].AppendSlots(&w.from[i], int(starts[from]), int(starts[to]))
		} else if from < to {
			w.to[i].AppendSlots(&w.from[i], from, to)
		}
		if w.to[i].Width == 0 && uint64(len(w.to[i].Data)) > math.MaxUint32 {
			panic("predicate: a batch was too large to update") // its offsets would wrap, and garble rows
		}
	}
}

func (a *assignment) explain(f *frame, cause error) error {
	const most = 8
	var values []string
	for _, c := range a.reads[:min(len(a.reads), most)] {
		text := "NULL"
		if v := f.vectors[c.vector]; !v.IsNull(f.row) {
			if text = string(c.Type.AppendText(nil, v.Value(f.row))); familyOf(c.Type) == octets {
				text = quote(text)
			}
		}
		values = append(values, fmt.Sprintf("%q is %s", c.Name, text))
	}
	where := ""
	if len(values) > 0 {
		where = " where " + strings.Join(values, " and ")
	}
	return fault.Invalid.Errorf("%s%s: %w", a.refusal(), where, cause)
}
