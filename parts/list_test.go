package parts

import (
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

func TestSplicingChangesNoOtherList(t *testing.T) {
	type version struct {
		list, want []int
		room       *spare[int]
	}
	shared := 0
	rapid.Check(t, func(t *rapid.T) {
		versions := []version{{}}
		for i := range 40 {
			base := versions[len(versions)-1-rapid.IntRange(0, len(versions)-1).Draw(t, "back")]
			if rapid.IntRange(0, 9).Draw(t, "foreign") == 9 {
				base.room = rapid.SampledFrom(versions).Draw(t, "room").room
			}
			to := len(base.list) - rapid.IntRange(0, len(base.list)).Draw(t, "tail")
			from := to - rapid.IntRange(0, to).Draw(t, "removed")
			items := slices.Repeat([]int{i + 1}, rapid.IntRange(0, 3).Draw(t, "added"))
			next := version{want: slices.Concat(base.want[:from], items, base.want[to:])}
			if next.list, next.room = base.room.splice(base.list, from, to, items...); next.room == base.room && next.room != nil {
				shared++
			}
			versions = append(versions, next)
			for n, v := range versions {
				if _ = append(v.list, -1); !slices.Equal(v.list, v.want) {
					t.Fatalf("version %d is %v, want %v", n, v.list, v.want)
				}
			}
		}
	})
	if shared == 0 {
		t.Error("no list shared its array")
	}
}

func TestListsThatFollowOneAtOnceStayApart(t *testing.T) {
	for range 200 {
		base, room := (*spare[int])(nil).extend(nil, 0, 0)
		lists := make([][]int, 4)
		var all sync.WaitGroup
		for i := range lists {
			all.Go(func() { lists[i], _ = room.extend(base, i) })
		}
		all.Wait()
		for i, list := range lists {
			if !slices.Equal(list, []int{0, 0, i}) {
				t.Fatalf("list %d is %v", i, list)
			}
		}
	}
}
