package scheduler

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// regularize joins undersized objects that are neighbours within a part. A part's objects never overlap, so this makes
// no new overlap. It takes one group of a part at a time.
type regularize struct{}

func (regularize) name() string { return "regularize" }
func (regularize) need() need   { return optional }

func (regularize) selectMerges(p *partition) (selected []selection) {
	for i := range p.candidates {
		if one := p.candidates[i : i+1]; one.free() && len(one[0].part.Objects) > 1 {
			if group := p.undersizedGroup(one[0].part.Objects); group != nil {
				selected = append(selected, selection{
					sources: one, upload: true, rewrite: parts.Rewrite{Objects: sortedKeys(group)},
					reason: fmt.Sprintf("%d neighbouring objects are undersized by %s", len(group), p.settings.RegularizeBy),
				})
			}
		}
	}
	return selected
}

func sortedKeys(objects []parts.Object) []string {
	keys := make([]string, len(objects))
	for i, o := range objects {
		keys[i] = o.Key
	}
	slices.Sort(keys)
	return keys
}

// undersizedGroup returns the first undersized neighbours that are worth making one object of, or nil.
func (t *table) undersizedGroup(objects []parts.Object) []parts.Object {
	most := t.settings.TargetObjectSize + t.settings.TargetObjectSize/4
	for from := 0; from < len(objects); from++ {
		var total, heaviest int64
		end := from
		for end < len(objects) && t.undersized(objects[end:end+1]) && t.undersized(objects[from:end]) && total+objects[end].Weight() <= most {
			total, heaviest, end = total+objects[end].Weight(), max(heaviest, objects[end].Weight()), end+1
		}
		// By size, a crumb is no reason to rewrite its neighbour.
		if end-from > 1 && (t.settings.RegularizeBy != "size" || float64(total) >= insertedGrowth*float64(heaviest) || heaviest <= negligibleSize) {
			return objects[from:end]
		}
	}
	return nil
}

// undersized reports whether neighbouring objects, taken together, fall short of what regularize_by asks for.
func (t *table) undersized(objects []parts.Object) bool {
	if len(objects) == 0 {
		return true
	}
	switch t.settings.RegularizeBy {
	case "points":
		return parts.Total(objects).Rows < int64(t.settings.RegularizePoints)
	case "time":
		span, ok := t.timeSpan(objects)
		return ok && span < t.settings.RegularizeSpan.Length
	}
	return parts.Total(objects).Weight() < t.settings.SmallObjectSize
}

// timeSpan returns how much time the objects cover: in seconds of the table's first time column, those of the key
// first, or for a span that is a plain number in the values of its first key column.
func (t *table) timeSpan(objects []parts.Object) (span float64, ok bool) {
	d := t.view.Definition()
	columns := slices.Concat(d.KeyFields(), d.Schema)
	least, greatest := math.Inf(1), math.Inf(-1)
	if t.settings.RegularizeSpan.Plain {
		r := d.Key.Ranges(columns[:len(d.Key)], schema.Bounds{Min: objects[0].Bounds.Min, Max: objects[len(objects)-1].Bounds.Max})
		if len(r) == 0 || !r[0].HasMin || !r[0].HasMax {
			return 0, false
		}
		least, _ = integer(columns[0].Type, r[0].Min)
		greatest, ok = integer(columns[0].Type, r[0].Max)
		return greatest - least, ok
	}
	column := slices.IndexFunc(columns, func(f schema.Field) bool { return parts.HasTimeRange(f.Type) })
	for i := 0; column >= 0 && i < len(objects); i++ {
		if r, known := objects[i].TimeRange(columns[column].ID); known {
			least, greatest, ok = min(least, float64(r.Min)), max(greatest, float64(r.Max)), true
		}
	}
	if !ok {
		return 0, false
	}
	if columns[column].Type.Kind == schema.Date {
		return (greatest - least) * float64(parts.Seconds(columns[column].Type, 1)), true
	}
	return (greatest - least) / float64(columns[column].Type.Unit.PerSecond()), true
}

func integer(t schema.Type, value []byte) (float64, bool) {
	switch t.Kind {
	case schema.Int8, schema.Int16, schema.Int32, schema.Date:
		return float64(int32(binary.LittleEndian.Uint32(value))), true
	case schema.Uint8, schema.Uint16, schema.Uint32:
		return float64(binary.LittleEndian.Uint32(value)), true
	case schema.Int64, schema.Timestamp:
		return float64(int64(binary.LittleEndian.Uint64(value))), true
	case schema.Uint64:
		return float64(binary.LittleEndian.Uint64(value)), true
	}
	return 0, false
}

func (regularize) whyIdle(t *table) string {
	return fmt.Sprintf("no free part has neighbouring objects that are undersized by %s and worth joining", t.settings.RegularizeBy)
}
