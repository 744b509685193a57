package parts

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/schema"
)

// Sealing only what changed has to accept and refuse the same sets as sealing the whole, and find the same active parts.
func TestSealingAChangeEqualsSealingTheWhole(t *testing.T) {
	var accepted, refused int
	rapid.Check(t, func(t *rapid.T) {
		old := &Set{Partition: "all"}
		for range 60 {
			set := *old
			set.large = rapid.SampledFrom([]int64{2, 2, 2, 3}).Draw(t, "large")
			for range rapid.IntRange(1, 2).Draw(t, "changes") {
				changeAtRandom(t, &set)
			}
			whole := set
			got, want := set.seal(old), whole.seal(&Set{})
			if (got == nil) != (want == nil) {
				t.Fatalf("sealing the change gives %v, and sealing the whole %v", got, want)
			}
			if got != nil {
				refused++
				continue
			}
			all := set.all()
			active := slices.DeleteFunc(slices.Clone(all), func(p *Part) bool {
				return slices.ContainsFunc(all, func(above *Part) bool { return above.Name.Covers(p.Name) })
			})
			if !slices.Equal(set.Active(), active) || !slices.Equal(whole.Active(), active) {
				t.Fatalf("%d and %d active parts, want %d", len(set.Active()), len(whole.Active()), len(active))
			}
			ascending := 0
			for ascending < len(set.Normal) && set.inOrderAt(ascending) {
				ascending++
			}
			if small := countBelow(active, set.large); set.small != small || len(set.Ascending()) != ascending {
				t.Fatalf("%d parts are small and %d ascend, want %d and %d", set.small, len(set.Ascending()), small, ascending)
			}
			for _, p := range all {
				oldest := slices.MinFunc(set.Beneath(p.Name.Range), func(a, b *Part) int { return a.Time.Compare(b.Time) }).Time
				if set.IsActive(p.Name) != slices.Contains(active, p) || !set.Oldest(p).Equal(oldest) {
					t.Fatalf("%s is active: %t, and its oldest part is from %s, not %s", p.Name, set.IsActive(p.Name), set.Oldest(p), oldest)
				}
			}
			old = &set
			accepted++
		}
	})
	if accepted == 0 || refused == 0 {
		t.Errorf("%d changes were accepted and %d refused; want some of each", accepted, refused)
	}
}

func changeAtRandom(t *rapid.T, s *Set) {
	first := Block(rapid.IntRange(1, 24).Draw(t, "first"))
	blocks := Range{first, first + Block(rapid.IntRange(0, 5).Draw(t, "more"))}
	added := time.Unix(rapid.Int64Range(0, 100).Draw(t, "time"), 0)
	objects := []Object{{Bounds: schema.Bounds{Min: []byte{byte(first)}, Max: []byte{byte(blocks.Max)}}}}
	begins := func(n Name) bool { return n.Min == first }
	switch rapid.IntRange(0, 6).Draw(t, "kind") {
	case 0, 1:
		s.Normal = with(s.Normal, &Part{Name: Name{Partition: "all", Range: Range{first, first}}, Size: Size{Rows: 1, Bytes: 1}, Time: added, Objects: objects})
	case 2:
		s.Normal = with(s.Normal, &Part{Name: Name{Partition: "all", Range: blocks, Level: 1}, Size: Size{Rows: 2, Bytes: 2}, Time: added, Objects: objects})
	case 3:
		s.Normal = without(s.Normal, begins)
	case 4:
		s.Volatile = without(s.Volatile, begins)
	default:
		p := &Part{Merge: &Merge{}}
		from, to := intersecting(s.Active(), blocks)
		for _, source := range s.Active()[from:to] {
			p.Merge.Sources, p.Size = append(p.Merge.Sources, source.Name), p.Size.Plus(source.Size)
		}
		if from < to {
			p.Name = p.Merge.Result()
			s.addVolatile(p)
		}
	}
}
