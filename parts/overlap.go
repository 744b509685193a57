package parts

import (
	"bytes"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

// Clusters groups n objects so that no two groups share a key. The groups are in key order, and each lists its objects
// by rising index. In a table without a key every object stands alone.
func Clusters(n int, keyed bool, bounds func(i int) schema.Bounds) (clusters [][]int) {
	order := make([]int, n)
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return bytes.Compare(bounds(a).Min, bounds(b).Min) })
	for len(order) > 0 {
		size, end := 1, bounds(order[0]).Max
		for ; keyed && size < len(order) && bytes.Compare(bounds(order[size]).Min, end) <= 0; size++ {
			if next := bounds(order[size]).Max; bytes.Compare(next, end) > 0 {
				end = next
			}
		}
		slices.Sort(order[:size])
		clusters, order = append(clusters, order[:size:size]), order[size:]
	}
	return clusters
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
