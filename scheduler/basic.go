package scheduler

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// basic grows runs of adjacent small parts toward target_object_size, like sizes first.
//
// While inserts arrive it merges in tiers, with the fan-in that reaches the target in the fewest passes. Once a run
// can grow no further, or a part of it has to be uploaded, it joins whatever is cheap to join.
type basic struct{}

const (
	// likeEnough is the share of the ideal fan-in at which a tier merges, since sizes are never quite equal.
	likeEnough = 0.85
	// A normal part is only worth writing again if the result is this many times its size. An inserted part is
	// due one rewrite anyway; a merged one has had it.
	insertedGrowth = 1.5
	mergedGrowth   = 4
	// Below this size the request costs more than the bytes, and a rewrite is always worth it.
	negligibleSize = 256 << 10
	// A run this many times max_merge_parts long is merged whatever its sizes.
	crowdedMerges = 4
)

func (basic) name() string { return "basic" }
func (basic) need() need   { return flowing }

func (basic) selectMerges(p *partition) []selection {
	b := basicPass{partition: p, most: p.width(p.candidates)}
	b.goal = min(p.settings.TargetObjectSize, p.settings.MaxMergeSize-min(p.settings.SmallObjectSize, p.settings.MaxMergeSize/2))
	for rest := p.candidates; len(rest) > 0; {
		n := 0
		for n < len(rest) && !rest[n].claimed && !rest[n].large {
			n++
		}
		if n == len(rest) {
			b.selectIn(rest, p.idle())
			break
		}
		if n > 0 {
			b.selectIn(rest[:n], true)
		}
		rest = rest[n+1:]
	}
	return b.selected
}

type basicPass struct {
	*partition
	most     int   // parts in a merge
	goal     int64 // the weight at which a merge makes a large part
	selected []selection
}

// selectIn plans one run of small parts. A closed run is not expected to get more.
func (b *basicPass) selectIn(r run, closed bool) {
	// No merge crosses the end of a settle until that is done, or a steady stream would keep it waiting for ever.
	if n := slices.IndexFunc(r, func(c candidate) bool { return !c.settling }); n > 0 {
		before := len(b.selected)
		b.selectIn(r[:n], true)
		if len(b.selected) > before || slices.ContainsFunc(r[:n], func(c candidate) bool { return c.part.Volatile() }) {
			r = r[n:]
		}
	} else if n < 0 {
		closed = true
	}

	r = b.finish(r)
	if closed {
		b.close(r)
		return
	}
	b.absorb(r)
	b.tiers(r)
}

// finish cuts stretches that add up to a large part from the old end of a run, where no small part is left stranded
// behind them. It returns the rest.
func (b *basicPass) finish(r run) run {
	var total int64
	for n := 1; n <= len(r); n++ {
		if total += r[n-1].weight; total < b.goal || n < 2 {
			continue
		}
		if stretch := r[:n]; n > b.most {
			b.thin(stretch)
		} else if stretch.free() {
			b.selected = append(b.selected, stretch.take("together they reach target_object_size"))
		}
		r[:n].claim()
		r, n, total = r[n:], 0, 0
	}
	return r
}

// thin merges the lightest parts of a stretch until one merge can take it whole.
func (b *basicPass) thin(r run) {
	for excess := len(r) - b.most; excess > 0; {
		n, before := min(b.most, excess+1), excess
		for w := range b.lightest(r, n) {
			b.selected = append(b.selected, w.take("too many parts for one merge"))
			if excess -= n - 1; excess+1 < n {
				break
			}
		}
		if excess == before {
			return
		}
	}
}

// windows yields where n adjacent free parts begin that fit in a merge, and their weight. The caller may take them.
func (b *basicPass) windows(r run, n int) iter.Seq2[int, int64] {
	return func(yield func(int, int64) bool) {
		var total int64
		for from, end := 0, 0; end < len(r); end++ {
			if total += r[end].weight; end+1-from > n {
				from, total = from+1, total-r[from].weight
			}
			if r[end].free() && end+1-from == n && total <= b.settings.MaxMergeSize && !yield(from, total) {
				return
			}
			if !r[end].free() {
				from, total = end+1, 0
			}
		}
	}
}

// lightest yields windows of n free parts, each the lightest that is left once the caller has taken those before.
func (b *basicPass) lightest(r run, n int) iter.Seq[run] {
	type window struct {
		from   int
		weight int64
	}
	var all []window
	for from, weight := range b.windows(r, n) {
		all = append(all, window{from, weight})
	}
	slices.SortFunc(all, func(a, b window) int { return cmp.Or(cmp.Compare(a.weight, b.weight), a.from-b.from) })
	return func(yield func(run) bool) {
		for _, candidate := range all {
			if w := r[candidate.from : candidate.from+n]; w.free() && !yield(w) {
				return
			}
		}
	}
}

// close joins what is cheap to join in a run that will not grow. Its uploads wait until that is done.
func (b *basicPass) close(r run) {
	before := len(b.selected)
	b.thin(r)
	if len(b.selected) == before && r.free() {
		for w := range b.longest(r, b.cheap) {
			b.selected = append(b.selected, w.take("no more parts will join them"))
		}
	}
	if !r.free() {
		r.claim()
	}
}

// absorb gives a part that has to be uploaded one last merge with its cheap neighbours.
func (b *basicPass) absorb(r run) {
	due := func(c candidate) bool { return c.due }
	wanted := func(w run) bool {
		first := slices.IndexFunc(w, due)
		// An older part that is not due is gathering what was uploaded before, and can go on doing so.
		return first >= 0 && b.cheap(w) && b.fullSteps(w, func(i int) bool { return i < first && w[i].part.Volatile() || uploaded(w[i]) })
	}
	if !slices.ContainsFunc(r, due) {
		return
	}
	for w := range b.longest(r, wanted) {
		b.selected = append(b.selected, w.rewrite("one of them is due for upload"))
	}
}

// tiers merges parts of like size while inserts go on.
func (b *basicPass) tiers(r run) {
	for w := range b.longest(r, b.fullTier) {
		b.selected = append(b.selected, w.take(fmt.Sprintf("%d parts of like size", len(w))))
	}
	// In a lull, a merge on the local disk makes reads faster. It costs nothing in the store, unless it is due at once.
	if b.settings.Volatile && b.quietFor(b.settings.MergeInterval) {
		doubles := func(w run) bool {
			return float64(w.weight()) >= insertedGrowth*float64(heaviest(w)) && b.cheap(w) &&
				b.fullSteps(w, func(i int) bool { return uploaded(w[i]) }) && !slices.ContainsFunc(w, func(c candidate) bool { return b.aged(c.part) })
		}
		for w := range b.longest(r, doubles) {
			b.selected = append(b.selected, w.take("inserts have paused"))
		}
	}
	crowded := min(crowdedMerges*b.most, b.settings.DelayInsertsAt, b.settings.RejectInsertsAt)
	if len(r) >= max(crowded, 2) && r.free() {
		for w := range b.lightest(r, min(b.most, len(r))) {
			b.selected = append(b.selected, w.take("too many small parts"))
			break
		}
	}
}

// longest yields the windows of free parts that fit in a merge and are wanted: the longest first, and of those the
// oldest. The caller has to take each. That frees no other window, so none is looked at twice.
func (b *basicPass) longest(r run, wanted func(run) bool) iter.Seq[run] {
	return func(yield func(run) bool) {
		for n := min(b.most, len(r)); n > 1; n-- {
			for i := range b.windows(r, n) {
				if w := r[i : i+n]; wanted(w) && !yield(w) {
					return
				}
			}
		}
	}
}

// step returns the weight that is a whole step from a part's on the shortest way to a large part, and how many such
// steps that way has.
func (b *basicPass) step(weight int64) (next float64, steps int) {
	size := float64(max(weight, 1))
	growth := float64(b.goal) / size
	passes := math.Ceil(math.Log(growth) / math.Log(float64(b.most)))
	if passes <= 1 {
		return float64(b.goal), 1
	}
	return size * max(likeEnough*math.Pow(growth, 1/passes), insertedGrowth), int(passes)
}

// fullTier reports whether merging a window is a whole step. The last one is left until enough has gathered.
func (b *basicPass) fullTier(w run) bool {
	next, steps := b.step(heaviest(w))
	return steps > 1 && float64(w.weight()) >= next
}

// fullSteps reports whether merging a window is a whole step for each of some of its parts. While more inserts are
// expected, a part that is written again for less will be written more often in all.
func (b *basicPass) fullSteps(w run, counts func(i int) bool) bool {
	total := float64(w.weight())
	for i := range w {
		if !counts(i) {
			continue
		}
		if next, _ := b.step(w[i].weight); total < next {
			return false
		}
	}
	return true
}

// uploaded reports whether a part is the result of a merge, and in the store.
func uploaded(c candidate) bool { return !c.part.Volatile() && c.part.Name.Level > 0 }

// cheap reports whether merging a window rewrites no normal part for too small a gain. Materialized parts are free to
// merge, since they have yet to be uploaded.
func (b *basicPass) cheap(w run) bool {
	total := float64(w.weight())
	return !slices.ContainsFunc(w, func(c candidate) bool {
		return !c.part.Volatile() && !b.negligible(c.weight) && total < growthWanted(c.part)*float64(c.weight)
	})
}

func (b *basicPass) negligible(weight int64) bool {
	return weight <= min(negligibleSize, b.settings.SmallObjectSize/128)
}

func growthWanted(normal *parts.Part) float64 {
	if normal.Name.Level == 0 {
		return insertedGrowth
	}
	return mergedGrowth
}

func heaviest(w run) (most int64) {
	for i := range w {
		most = max(most, w[i].weight)
	}
	return most
}
