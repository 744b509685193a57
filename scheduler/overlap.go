package scheduler

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"sort"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// overlap makes one sorted run of large parts whose keys lie on top of each other, so that a lookup reads one object
// and not one of each part.
type overlap struct{}

// deepEnough is the share of a part's key range that has to lie overlap_depth deep. Less is a sliver, such as a few
// late rows make.
const deepEnough = 0.5

func (overlap) name() string { return "overlap" }
func (overlap) need() need   { return optional }

func (overlap) selectMerges(p *partition) (selected []selection) {
	least := p.settings.OverlapDepth
	width := max(p.settings.MaxMergeParts, 2*least)
	// No group lies among the parts that are known to ascend, but one may reach back into them.
	start := p.knownToAscend()
	for back := width; start > 0 && back > 0; {
		if start--; p.candidates[start].large {
			back--
		}
	}
	var large []int
	for i := start; i < len(p.candidates); i++ {
		if p.candidates[i].large {
			large = append(large, i)
		}
	}
	for from, tangled := 0, 0; from+least <= len(large) && len(p.view.Definition().Key) > 0; {
		// Most of a table whose keys ascend is passed over quickly.
		tangled = max(tangled-1, from)
		tangled += p.ascending(large[tangled:])
		if from = max(from, tangled+1-width); tangled == len(large) || from+least > len(large) {
			break
		}
		end := min(from+width, len(large))
		tier := p.tier(large[from:end])
		stepped := from+tier < end
		end = from + tier
		group, depth := p.deepGroup(large[from:end])
		if len(group) < least {
			from += min(max(least/2, 1), tier)
			continue
		}
		if first := slices.Index(large[from:], group[0]); first > 0 && group[len(group)-1] == large[end-1] && end < len(large) && !stepped {
			from += first // it may go on beyond the window
			continue
		}
		w := p.candidates[group[0] : group[len(group)-1]+1]
		// While the group may still grow, waiting for a fuller one saves a pass.
		growing := (stepped || end == len(large)) && end-from < width && !w[len(w)-1].settling && !p.quietFor(p.settings.MergeInterval)
		if w.free() && !growing {
			s := selection{sources: w, upload: true, depth: depth, reason: fmt.Sprintf("%d large parts overlap %d deep", len(group), depth)}
			selected = append(selected, s)
		}
		from += slices.Index(large[from:], group[len(group)-1]) + 1
	}
	slices.SortStableFunc(selected, func(a, b selection) int { return cmp.Compare(b.depth, a.depth) })
	return selected
}

// tierStep is how many times heavier than all later parts some earlier ones have to be, to count as a tier of their own.
const tierStep = 4

// tier returns how many of some large parts, from the first, are of one tier. Runs that this policy has made are merged
// with each other, since taking a few of them along with each new group would write them again and again.
func (p *partition) tier(indexes []int) int {
	after := make([]int64, len(indexes)+1) // the heaviest from each on
	for n, i := range slices.Backward(indexes) {
		after[n] = max(after[n+1], p.candidates[i].weight)
	}
	lightest := after[0]
	for n, i := range indexes {
		if lightest = min(lightest, p.candidates[i].weight); lightest >= tierStep*after[n+1] {
			return n + 1
		}
	}
	return len(indexes)
}

// knownToAscend returns how many of the first candidates are normal parts with their keys in order.
func (p *partition) knownToAscend() int {
	ascending := p.set.Ascending()
	if len(p.set.Volatile) == 0 {
		return len(ascending)
	}
	return sort.Search(len(ascending), func(i int) bool { return ascending[i].Name.Max >= p.set.Volatile[0].Name.Min })
}

// ascending counts how many of these candidates, from the first, have their keys in order: all of each before those of
// the next, but for one that they may share.
func (p *partition) ascending(indexes []int) int {
	var last schema.Bounds
	for n, i := range indexes {
		span, _ := p.set.Span(p.candidates[i].part)
		if n > 0 && !parts.Ascends(last, span) {
			return n
		}
		last = span
	}
	return len(indexes)
}

// deepGroup narrows some large parts down to neighbours of like size that overlap deeply, and returns how deep.
func (p *partition) deepGroup(group []int) ([]int, int) {
	weight := func(i int) int64 { return p.candidates[i].weight }
	for len(group) >= p.settings.OverlapDepth {
		var total int64
		heaviest := 0
		for n, i := range group {
			if total += weight(i); weight(i) > weight(group[heaviest]) {
				heaviest = n
			}
		}
		// A part that outweighs the rest by far is not rewritten for their sake.
		if rest := total - weight(group[heaviest]); weight(group[heaviest]) > rest+rest/2 {
			if heaviest < len(group)/2 {
				group = group[heaviest+1:]
			} else {
				group = group[:heaviest]
			}
			continue
		}
		shares, depth := deepShares(p.spans(group), p.settings.OverlapDepth)
		first := slices.IndexFunc(shares, func(share float64) bool { return share >= deepEnough })
		if first < 0 {
			return nil, 0
		}
		end := len(shares)
		for shares[end-1] < deepEnough {
			end--
		}
		if end-first < len(group) {
			group = group[first:end]
			continue
		}
		var deep float64
		for n, i := range group {
			deep += shares[n] * float64(weight(i))
		}
		if deep < deepEnough*float64(total) {
			return nil, 0
		}
		return group, depth
	}
	return nil, 0
}

func (p *partition) spans(indexes []int) []schema.Bounds {
	spans := make([]schema.Bounds, len(indexes))
	for n, i := range indexes {
		spans[n], _ = p.set.Span(p.candidates[i].part)
	}
	return spans
}

// deepShares returns for each span the share of it that at least so many spans cover, and the most that cover any key.
// Keys are placed on a line by their first eight bytes after what all have in common.
func deepShares(spans []schema.Bounds, least int) (shares []float64, deepest int) {
	common := spans[0].Min
	for _, s := range spans {
		common = commonPrefix(commonPrefix(common, s.Min), s.Max)
	}
	place := func(key []byte) uint64 {
		var word [8]byte
		copy(word[:], key[len(common):])
		return binary.BigEndian.Uint64(word[:])
	}
	type interval struct{ from, to uint64 }
	intervals, points := make([]interval, len(spans)), make([]uint64, 0, 2*len(spans))
	for i, s := range spans {
		intervals[i] = interval{place(s.Min), place(s.Max)}
		points = append(points, intervals[i].from, intervals[i].to)
	}
	cover := func(from, to uint64) (n int) {
		for _, v := range intervals {
			if v.from <= from && to <= v.to {
				n++
			}
		}
		deepest = max(deepest, n)
		return n
	}
	slices.Sort(points)
	shares = make([]float64, len(spans))
	for n := 1; n < len(points); n++ {
		from, to := points[n-1], points[n]
		if cover(from, to) < least {
			continue
		}
		for i, v := range intervals {
			if from == to && v == (interval{from, to}) {
				shares[i] = 1
			} else if v.from <= from && to <= v.to && from < to {
				shares[i] += float64(to-from) / float64(v.to-v.from)
			}
		}
	}
	return shares, deepest
}

func commonPrefix(a, b []byte) []byte {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return a[:n]
}

func (overlap) whyIdle(t *table) string {
	if len(t.view.Definition().Key) == 0 {
		return "the table has no key"
	}
	deepest := 0
	for set := range t.view.Sets() {
		deepest = max(deepest, parts.Depth(slices.DeleteFunc(slices.Clone(set.Normal), func(p *parts.Part) bool { return !t.settings.Large(p.Size) })))
	}
	if deepest < t.settings.OverlapDepth {
		return fmt.Sprintf("large parts overlap at most %d deep, and overlap_depth is %d", deepest, t.settings.OverlapDepth)
	}
	return fmt.Sprintf("large parts overlap %d deep, but only in a sliver, or are of unlike size, or are still growing in number", deepest)
}
