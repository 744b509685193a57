package scheduler

import "github.com/sinter-io/sinter/parts"

// Manual returns the merge of all active parts that share blocks with a goal, to be uploaded at once. It reports false
// if there are fewer than two. The caller chooses the holder.
func Manual(view parts.View, goal parts.Name) (Merge, bool) {
	m := Merge{Merge: parts.Merge{Policy: "manual", Upload: true}, Reason: "asked for"}
	for _, p := range view.Set(goal.Partition).Active {
		if p.Name.Intersects(goal.Range) {
			m.Sources, m.Estimate = append(m.Sources, p.Name), m.Estimate.Plus(view.SizeOf(p))
		}
	}
	return m, len(m.Sources) > 1
}
