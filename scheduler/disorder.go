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

// Late rows that reach back over several objects would have each rewritten as many times. So new parts are folded in
// before their upload only if that rewrites at most foldAtOnce times their weight. Otherwise they are uploaded, and
// folded in once they have foldTogether times the weight of what that rewrites.
const foldAtOnce, foldTogether = 1.5, 8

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
		if !w[len(w)-1].settling && !p.idle() {
			if w = p.worthFolding(w); w == nil {
				continue
			}
		}
		late := parts.Range{Min: w[1].part.Name.Min, Max: w[len(w)-1].part.Name.Max}
		// It waits for a short merge among its sources, but holding them all through a long one would starve basic.
		if slices.ContainsFunc(w, func(c candidate) bool { return !c.free() && (c.claimed || c.final) }) {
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

// worthFolding returns what of a stretch to merge while inserts go on, or nil.
func (p *partition) worthFolding(w run) run {
	base, rest := w[0], w[1:]
	aged := slices.ContainsFunc(rest, func(c candidate) bool { return p.aged(c.part) })
	if !base.large {
		if aged || w.weight() >= p.settings.LargeWeight() {
			return w
		}
		return nil
	}
	var hit int64
	span, _ := parts.Span(p.set.Beneath(parts.Range{Min: rest[0].part.Name.Min, Max: rest[len(rest)-1].part.Name.Max}))
	for i := range base.part.Objects {
		if o := &base.part.Objects[i]; o.Bounds.Overlaps(span) {
			hit += o.Weight()
		}
	}
	if !slices.ContainsFunc(rest, func(c candidate) bool { return c.large }) {
		if aged || rest.weight() >= p.settings.LargeWeight() && float64(hit) <= foldAtOnce*float64(rest.weight()) {
			return w
		}
		return nil
	}
	// The newest parts are left to basic, which may be at work on them.
	n := 0
	for i := 1; i < len(w) && w[i].free(); i++ {
		if w[i].large {
			n = i + 1
		}
	}
	if n > 0 && (aged || w[1:n].weight() >= foldTogether*hit) {
		return w[:n]
	}
	return nil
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
