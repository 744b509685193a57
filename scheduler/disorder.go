package scheduler

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// disorder folds late rows into the sorted run of a table whose keys mostly ascend.
//
// A merge takes adjacent parts, so it takes all from the oldest that late rows fall into, to the last that has any; the
// objects that they do not fall into are carried by reference. Rewriting a large object for each few late rows would
// cost too much, so it waits until the parts after it would make a large part anyway, or inserts pause.
type disorder struct{}

func (disorder) name() string { return "disorder" }
func (disorder) need() need   { return optional }

func (disorder) selectMerges(p *partition) (selected []selection) {
	if p.settings.LateData == parts.LateOff || len(p.view.Definition().Key) == 0 {
		return nil
	}
	for _, w := range p.disordered() {
		base := w[0]
		// Small parts of like size are left to the basic policy, which does the same at the same cost.
		isRun := len(base.part.Objects) > 1 || !base.part.Volatile() && base.weight > w[1:].weight()
		if !isRun && !slices.ContainsFunc(w, func(c candidate) bool { return c.large }) {
			continue
		}
		late := parts.Range{Min: w[1].part.Name.Min, Max: w[len(w)-1].part.Name.Max}
		small := w
		if base.large {
			small = w[1:]
		}
		ripe := w[len(w)-1].settling || small.weight() >= p.settings.LargeWeight() || p.quietFor(p.settings.UploadIdle) ||
			slices.ContainsFunc(w[1:], func(c candidate) bool { return p.aged(c.part) })
		// It waits for a short merge among its sources, but holding them all through a long one would starve basic.
		if !ripe || slices.ContainsFunc(w, func(c candidate) bool { return !c.free() && (c.claimed || c.final) }) {
			continue
		}
		s := selection{
			sources: w, upload: true, late: p.settings.LateData, hold: !w.free(),
			reason: fmt.Sprintf("late rows fall into %s", base.part.Name),
		}
		if s.late == parts.LateSqueeze {
			s.rewrite.Objects = sortedKeys(p.undersizedNeighbours(base.part.Objects, p.set.Beneath(late)))
		}
		selected = append(selected, s)
	}
	return selected
}

// disordered returns the stretches of parts in which keys overlap.
func (p *partition) disordered() (stretches []run) {
	var indexes []int
	var spans []schema.Bounds
	for i, c := range p.candidates {
		if span, ok := p.set.Span(c.part); ok {
			indexes, spans = append(indexes, i), append(spans, span)
		}
	}
	clusters := parts.Clusters(len(spans), true, func(i int) schema.Bounds { return spans[i] })
	clusters = slices.DeleteFunc(clusters, func(cluster []int) bool { return len(cluster) < 2 })
	slices.SortFunc(clusters, func(a, b []int) int { return cmp.Compare(a[0], b[0]) })
	for len(clusters) > 0 {
		first, last := clusters[0][0], clusters[0][0]
		for ; len(clusters) > 0 && clusters[0][0] <= last; clusters = clusters[1:] {
			last = max(last, slices.Max(clusters[0]))
		}
		stretches = append(stretches, p.candidates[indexes[first]:indexes[last]+1])
	}
	return stretches
}

// undersizedNeighbours returns the undersized objects beside those that late parts overlap, within max_merge_size.
func (p *partition) undersizedNeighbours(objects []parts.Object, late []*parts.Part) (taken []parts.Object) {
	span, _ := parts.Span(late)
	first := slices.IndexFunc(objects, func(o parts.Object) bool { return o.Bounds.Overlaps(span) })
	if first < 0 {
		return nil
	}
	end := first
	for end < len(objects) && objects[end].Bounds.Overlaps(span) {
		end++
	}
	room := p.settings.MaxMergeSize
	take := func(i int) bool {
		if i < 0 || i >= len(objects) || !p.undersized(objects[i:i+1]) || objects[i].Weight() > room {
			return false
		}
		taken, room = append(taken, objects[i]), room-objects[i].Weight()
		return true
	}
	for take(first - 1) {
		first--
	}
	for take(end) {
		end++
	}
	return taken
}

func (disorder) whyIdle(t *table) string {
	if t.settings.LateData == parts.LateOff {
		return "late_data is off"
	}
	return "no late rows fall into a sorted run, or too few have gathered while inserts go on"
}
