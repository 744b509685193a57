// Package arrange decides what a merge does with each object: which it carries by reference, which it joins, and which
// keep their boundaries. It is pure, so that a real merge, the scheduler's estimate and the simulator go by the same rules.
package arrange

import (
	"slices"

	"github.com/sinter-io/sinter/parts"
)

const (
	// A merge goes in place by itself when the oldest part outweighs the others so many times.
	inPlaceRatio = 8
	// Bounds of this length may have been clipped, and then do not tell exactly where an object begins and ends.
	clippedLength = 250
)

// Input is one object of a merge's sources.
type Input struct {
	*parts.Object
	Source int  // tells the parts apart
	Stored bool // it is in the store, and so can be carried
}

// Stretch is inputs whose keys lie apart from those of all others.
type Stretch struct {
	Inputs []int // indexes
	Dirty  bool  // its rows have to be decoded and revised
}

// Merge is the inputs of one merge, part by part from the oldest, and what has been decided about them.
type Merge struct {
	Settings *parts.Settings
	Late     parts.LateData
	Inputs   []Input

	waiting Stretch
}

func (m *Merge) oldest(i int) bool { return m.Inputs[i].Source == m.Inputs[0].Source }

func (m *Merge) weight(inputs []int) int64 {
	var total parts.Size
	for _, i := range inputs {
		total = total.Plus(m.Inputs[i].Size)
	}
	return total.Weight()
}

// Carries reports whether a stretch that is written by itself goes into the result as it is.
func (m *Merge) Carries(s Stretch) bool {
	return len(s.Inputs) == 1 && !s.Dirty && m.Inputs[s.Inputs[0]].Stored
}

// Stays reports whether a stretch is carried whatever lies beside it. Small objects are joined, or they would stay small
// for ever. But a part that is only being rewritten in places, or taking in late rows, keeps the rest as they are.
func (m *Merge) Stays(s Stretch) bool {
	if !m.Carries(s) {
		return false
	}
	i := s.Inputs[0]
	return m.oldest(len(m.Inputs)-1) || m.Late != "" && m.oldest(i) || 2*m.Inputs[i].Weight() >= m.Settings.LargeWeight()
}

// standsAlone reports whether a stretch is better carried than joined to a neighbour that has to be rewritten.
func (m *Merge) standsAlone(s Stretch) bool {
	return m.Carries(s) && m.Inputs[s.Inputs[0]].Weight() >= m.Settings.SmallObjectSize/16
}

// Add takes the next stretch in key order, and joins it to those before it or not. It returns what is ready to be
// written, each stretch by itself.
func (m *Merge) Add(s Stretch) (ready []Stretch) {
	if m.Stays(s) {
		return append(m.Flush(), s)
	}
	if s.Dirty && m.standsAlone(m.waiting) || m.waiting.Dirty && m.standsAlone(s) {
		ready = m.Flush()
	}
	m.waiting = Stretch{append(m.waiting.Inputs, s.Inputs...), m.waiting.Dirty || s.Dirty}
	return ready
}

// Flush returns what has been added but not returned, if there is any, with its inputs in their own order.
func (m *Merge) Flush() []Stretch {
	s := m.waiting
	if m.waiting = (Stretch{}); len(s.Inputs) == 0 {
		return nil
	}
	slices.Sort(s.Inputs)
	return []Stretch{s}
}

// InPlaceBase returns how many inputs of a cluster, those of its oldest part, are to keep their boundaries while the
// rows of the others are put among them. It is 0 if the cluster is better merged whole.
func (m *Merge) InPlaceBase(cluster []int) int {
	n := slices.IndexFunc(cluster, func(i int) bool { return m.Inputs[i].Source != m.Inputs[cluster[0]].Source })
	if n < 1 || m.Late == parts.LateSqueeze || slices.ContainsFunc(cluster[:n], func(i int) bool {
		in := m.Inputs[i]
		return !in.Stored || max(len(in.Bounds.Min), len(in.Bounds.Max)) >= clippedLength
	}) {
		return 0
	}
	asked := m.Late == parts.LateInPlace && m.oldest(cluster[0])
	if !asked && (n < 2 || m.weight(cluster[:n]) < inPlaceRatio*m.weight(cluster[n:])) {
		return 0
	}
	return n
}

// ObjectSize spreads a result over a whole number of objects near the target, so that no sliver is left at its end.
func ObjectSize(estimate, target int64) int64 {
	count := max(1, (estimate+target/2)/target)
	// The slack is for a result that compresses worse than its sources.
	return max(target, estimate/count+estimate/count/(6*count))
}
