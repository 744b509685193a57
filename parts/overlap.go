package parts

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// Clusters groups n objects so that no two groups share a key. The groups are in key order, and each lists its objects
// by rising index. In a table without a key every object stands alone.
func Clusters(n int, keyed bool, bounds func(i int) schema.Bounds) (clusters [][]int) {
	// The first bytes of a key mostly decide, and are much quicker to sort than the keys.
	type item struct {
		head  uint64
		index int
	}
	items := make([]item, n)
	for i := range items {
		var head [8]byte
		copy(head[:], bounds(i).Min)
		items[i] = item{binary.BigEndian.Uint64(head[:]), i}
	}
	slices.SortFunc(items, func(a, b item) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return cmp.Or(bytes.Compare(bounds(a.index).Min, bounds(b.index).Min), a.index-b.index)
	})
	// Dealing the indexes out in order sorts every cluster at once.
	room, clusterOf := make([]int, n), make([]int, n)
	for len(items) > 0 {
		size, end := 1, bounds(items[0].index).Max
		for ; keyed && size < len(items); size++ {
			next := bounds(items[size].index)
			if bytes.Compare(next.Min, end) > 0 {
				break
			}
			if bytes.Compare(next.Max, end) > 0 {
				end = next.Max
			}
		}
		for _, member := range items[:size] {
			clusterOf[member.index] = len(clusters)
		}
		clusters, room, items = append(clusters, room[:0:size]), room[size:], items[size:]
	}
	for i, c := range clusterOf {
		clusters[c] = append(clusters[c], i)
	}
	return clusters
}

// Ascends reports whether the keys within some bounds all come before those within others, but for one that they may share.
func Ascends(a, b schema.Bounds) bool {
	return bytes.Compare(a.Max, b.Min) <= 0 && bytes.Compare(a.Min, b.Min) < 0
}

// Overlap reports whether objects of two of these parts may share a key.
func Overlap(normal []*Part) bool {
	var bounds []schema.Bounds
	var owner []int
	for i, p := range normal {
		for _, o := range p.Objects {
			bounds, owner = append(bounds, o.Bounds), append(owner, i)
		}
	}
	return slices.ContainsFunc(Clusters(len(bounds), true, func(i int) schema.Bounds { return bounds[i] }), func(cluster []int) bool {
		return owner[cluster[0]] != owner[cluster[len(cluster)-1]]
	})
}

// Span returns bounds that enclose the keys of some normal parts, and false if they have no objects.
func Span(normal []*Part) (span schema.Bounds, ok bool) {
	for _, p := range normal {
		if len(p.Objects) == 0 {
			continue
		}
		first, last := p.Objects[0].Bounds.Min, p.Objects[len(p.Objects)-1].Bounds.Max
		if !ok || bytes.Compare(first, span.Min) < 0 {
			span.Min = first
		}
		if !ok || bytes.Compare(last, span.Max) > 0 {
			span.Max = last
		}
		ok = true
	}
	return span, ok
}

// Depth returns the most of these parts whose objects' zonemaps share a key.
func Depth(normal []*Part) (deepest int) {
	var starts, ends [][]byte
	for _, p := range normal {
		for _, o := range p.Objects {
			starts, ends = append(starts, o.Bounds.Min), append(ends, o.Bounds.Max)
		}
	}
	slices.SortFunc(starts, bytes.Compare)
	slices.SortFunc(ends, bytes.Compare)
	ended := 0
	for i, start := range starts {
		for ended < i && bytes.Compare(ends[ended], start) < 0 {
			ended++
		}
		deepest = max(deepest, i+1-ended)
	}
	return min(deepest, len(normal)) // clipped bounds may overlap within one part
}
