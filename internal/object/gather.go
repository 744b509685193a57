package object

import (
	"math"

	"github.com/sinter-io/sinter/internal/schema"
)

// Pick names a row of one of several blocks. A list of picks is a plan: rows that are not picked are dropped.
type Pick struct{ Block, Row uint32 }

// Gather appends one leaf of the picked rows to a vector whose memory nothing else refers to.
func Gather(dst *schema.Vector, blocks []*Block, leaf int, picks []Pick) {
	gather(dst, columnsOf(nil, blocks, leaf), picks, math.MaxInt)
}

// Select returns a block of the rows for which keep is set, or nil if there is none. That may be b itself, and if it
// is not then b is released.
func (b *Block) Select(keep []bool) *Block {
	picks := make([]Pick, 0, 256)
	for row, kept := range keep[:b.Rows] {
		if kept {
			picks = append(picks, Pick{Row: uint32(row)})
		}
	}
	if len(picks) == b.Rows {
		return b
	}
	defer b.Release()
	if len(picks) == 0 {
		return nil
	}
	selected := &Block{Rows: len(picks), Columns: make([]Column, len(b.Columns))}
	for i := range b.Columns {
		from, to := &b.Columns[i], &selected.Columns[i].Vector
		*to = newVector(from.Width, from.MaxDef, from.MaxRep)
		gather(to, []*Column{from}, picks, math.MaxInt)
	}
	selected.seal()
	return selected
}

func columnsOf(dst []*Column, blocks []*Block, leaf int) []*Column {
	for _, b := range blocks {
		dst = append(dst, &b.Columns[leaf])
	}
	return dst
}

// gather appends picked rows until dst holds limit bytes of values, and returns how many: at least one.
func gather(dst *schema.Vector, columns []*Column, picks []Pick, limit int) int {
	if dst.MaxRep > 0 {
		return gatherNested(dst, columns, picks, limit)
	}
	width := dst.Width
	if width > 0 {
		picks = picks[:min(len(picks), max((limit-len(dst.Data))/width, 1))]
	}
	values := func(c *Column) []byte { return c.Data }
	switch out := extend(&dst.Data, width*len(picks)); width {
	case 0:
		picks = picks[:gatherVarying(dst, columns, picks, limit)]
	case 1:
		gatherWords(out, columns, values, picks)
	case 2:
		gatherWords(view[uint16](out), columns, values, picks)
	case 4:
		gatherWords(view[uint32](out), columns, values, picks)
	case 8:
		gatherWords(view[uint64](out), columns, values, picks)
	default:
		for i, p := range picks {
			copy(out[i*width:][:width], columns[p.Block].Data[int(p.Row)*width:])
		}
	}
	gatherLevels(dst, columns, picks)
	return len(picks)
}

func gatherLevels(dst *schema.Vector, columns []*Column, picks []Pick) {
	if dst.MaxDef == 0 {
		return
	}
	out := extend(&dst.Def, len(picks))
	for _, c := range columns {
		if c.hasNulls {
			gatherWords(out, columns, func(c *Column) []byte { return c.Def }, picks)
			return
		}
	}
	fill(out, dst.MaxDef)
}

func gatherWords[T word](dst []T, columns []*Column, part func(*Column) []byte, picks []Pick) {
	sources := make([][]T, 0, 64)
	for _, c := range columns {
		sources = append(sources, view[T](part(c)))
	}
	dst = dst[:len(picks)]
	for i, p := range picks {
		dst[i] = sources[p.Block][p.Row]
	}
}

func gatherVarying(dst *schema.Vector, columns []*Column, picks []Pick, limit int) int {
	const short = 32 // a value up to this long is copied in one fixed move
	base, ends := len(dst.Offsets), extend(&dst.Offsets, len(picks))
	out, at, n := dst.Data[:cap(dst.Data)], len(dst.Data), 0
	for n < len(picks) && (at < limit || n == 0) {
		p := picks[n]
		c := columns[p.Block]
		v, slot := c.locate(int(p.Row))
		from, to := int(v.Offsets[slot]), int(v.Offsets[slot+1])
		ends[n] = uint32(at + to - from)
		// Rows that follow each other in their block are copied together.
		for n++; n < len(picks) && c.dictionary == nil && at+to-from < limit; n++ {
			if p.Row++; picks[n] != p {
				break
			}
			to = int(v.Offsets[p.Row+1])
			ends[n] = uint32(at + to - from)
		}
		if need := to - from + short; at+need > len(out) {
			expected := (at + to - from) / (base + n - 1) * (len(picks) - n)
			out = reserve(out[:at], need+max(min(expected, limit-at, 4<<20), 0))
			out = out[:cap(out)]
		}
		if to-from <= short && from+short <= len(v.Data) {
			*(*[short]byte)(out[at:]) = [short]byte(v.Data[from:])
		} else {
			copy(out[at:], v.Data[from:to])
		}
		at += to - from
	}
	dst.Data, dst.Offsets = out[:at], dst.Offsets[:base+n]
	return n
}

func gatherNested(dst *schema.Vector, columns []*Column, picks []Pick, limit int) int {
	for i, p := range picks {
		c := columns[p.Block]
		if dst.AppendSlots(&c.Vector, int(c.starts[p.Row]), int(c.starts[p.Row+1])); dst.Size() >= limit {
			return i + 1
		}
	}
	return len(picks)
}
