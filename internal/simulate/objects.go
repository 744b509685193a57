package simulate

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"

	"github.com/sinter-io/sinter/internal/arrange"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// span is the keys from min to max. An object's rows are taken to be spread evenly over its span.
type span struct{ min, max int64 }

func spanOf(o *parts.Object) span {
	return span{int64(binary.BigEndian.Uint64(o.Bounds.Min)), int64(binary.BigEndian.Uint64(o.Bounds.Max))}
}

// through is the share of the span that is not above a key.
func (k span) through(key int64) float64 {
	return min(max(float64(key-k.min+1)/float64(k.max-k.min+1), 0), 1)
}

func (s *simulation) newObject(rows, bytes int64, keys span) parts.Object {
	s.objects++
	ends := make([]byte, 16)
	binary.BigEndian.PutUint64(ends, uint64(keys.min))
	binary.BigEndian.PutUint64(ends[8:], uint64(keys.max))
	return parts.Object{
		Key:    strconv.FormatInt(s.objects, 36),
		Size:   parts.Size{Rows: rows, Bytes: bytes, RawBytes: rows * s.RowSize * expansion},
		Bounds: schema.Bounds{Min: ends[:8:8], Max: ends[8:]},
	}
}

// piece is rows that a merge writes.
type piece struct {
	keys   span
	live   int64 // the rows that no tombstone kills
	weight int64 // of the object that they come from
}

// within returns the rows that lie in a span. Spans that follow each other share the rows out exactly.
func (p piece) within(k span) piece {
	through := func(key int64) int64 { return int64(math.Round(float64(p.live) * p.keys.through(key))) }
	return piece{span{max(p.keys.min, k.min), min(p.keys.max, k.max)}, through(k.max) - through(k.min-1), p.weight}
}

// cut writes the rows of some pieces as objects near the target size.
func (s *simulation) cut(pieces []piece) (objects []parts.Object) {
	var rows, estimate int64
	keys := pieces[0].keys
	for _, p := range pieces {
		rows, estimate, keys = rows+p.live, estimate+p.weight, span{min(keys.min, p.keys.min), max(keys.max, p.keys.max)}
	}
	rowSize := s.MergedSize * float64(s.BatchSize) / float64(s.BatchSize/s.RowSize)
	most := max(1, int64(float64(arrange.ObjectSize(estimate, s.settings.TargetObjectSize))/rowSize))

	for done := int64(0); done < rows; {
		n, own := min(most, rows-done), keys
		if done += n; done < rows {
			own.max = keyAt(pieces, keys, done)
			keys.min = min(own.max+1, keys.max)
		}
		objects = append(objects, s.newObject(n, max(1, int64(float64(n)*rowSize)), own))
	}
	return slices.Clip(objects)
}

// keyAt returns the key within a span that so many of the live rows are not above.
func keyAt(pieces []piece, within span, rows int64) int64 {
	// The pieces that the search has left to one side are not looked at again.
	open, passed := slices.Clone(pieces), int64(0)
	for within.min < within.max {
		middle, below, kept := within.min+(within.max-within.min)/2, 0.0, open[:0]
		for _, p := range open {
			if p.keys.max <= within.min {
				passed += p.live
			} else if p.keys.min <= within.max {
				below, kept = below+float64(p.live)*p.keys.through(middle), append(kept, p)
			}
		}
		if open = kept; below < float64(rows-passed) {
			within.min = middle + 1
		} else {
			within.max = middle
		}
	}
	return within.min
}
