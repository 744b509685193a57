package scheduler

import (
	"cmp"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// placement picks the replica for each piece of work.
type placement struct {
	view     parts.View
	replicas map[parts.Replica]Replica
	workers  []parts.Replica // those that take work, by name
	turn     int
	backlog  map[parts.Replica]int64 // the weight that each has yet to materialize
}

func newPlacement(in Input) *placement {
	p := &placement{view: in.View, replicas: map[parts.Replica]Replica{}, backlog: map[parts.Replica]int64{}}
	for _, r := range in.Replicas {
		p.replicas[r.Name] = r
		if r.takesWork() {
			p.workers = append(p.workers, r.Name)
		}
	}
	if len(p.workers) == 0 {
		// With every disk short, merging slowly is better than not at all: each result is uploaded at once.
		for _, r := range in.Replicas {
			if !r.Draining {
				p.workers = append(p.workers, r.Name)
			}
		}
	}
	slices.Sort(p.workers)
	for _, merges := range in.View.Totals().Merges {
		p.turn += int(merges)
	}
	for set := range in.View.Sets() {
		for _, part := range set.Active {
			if !in.View.Ready(part) {
				p.backlog[part.Merge.Holder] += part.Size.Weight()
			}
		}
	}
	return p
}

func (p *placement) live(name parts.Replica) bool {
	_, ok := p.replicas[name]
	return ok
}

// holder picks the replica for a merge, and counts the merge against it. It is empty if none takes work.
func (p *placement) holder(m Merge) parts.Replica {
	sources := make([]*parts.Part, len(m.Sources))
	for i, name := range m.Sources {
		sources[i] = p.view.Find(name)
	}
	return p.assign(m.Estimate, sources)
}

// heir picks the replica that takes over a part from a holder without a lease.
func (p *placement) heir(part *parts.Part) parts.Replica {
	return p.assign(part.Size, append(p.view.Sources(part), part))
}

// checker picks the replica that works out a checksum for a holder: the next one, or with no other the holder itself.
func (p *placement) checker(holder parts.Replica) parts.Replica {
	if len(p.workers) == 0 {
		return holder
	}
	i, found := slices.BinarySearch(p.workers, holder)
	if found {
		i++
	}
	return p.workers[i%len(p.workers)]
}

// steward picks the replica for what is not about any one part. It differs from table to table.
func (p *placement) steward() parts.Replica {
	if len(p.workers) == 0 {
		return p.view.Self
	}
	return p.workers[p.view.Created().Nanosecond()/1000%len(p.workers)]
}

// assign prefers the replica that has the most of the inputs on its disk, then the least busy one. Among equals
// they take turns.
func (p *placement) assign(size parts.Size, inputs []*parts.Part) parts.Replica {
	if len(p.workers) == 0 {
		return ""
	}
	local := map[parts.Replica]int64{}
	for _, input := range inputs {
		for _, c := range p.view.Copies(input) {
			local[c.Replica] += c.Size.Bytes
		}
	}
	n := len(p.workers)
	best := slices.MinFunc(slices.Concat(p.workers[p.turn%n:], p.workers[:p.turn%n]), func(a, b parts.Replica) int {
		return cmp.Or(cmp.Compare(local[b], local[a]), cmp.Compare(p.backlog[a], p.backlog[b]))
	})
	p.turn++
	p.backlog[best] += size.Weight()
	return best
}
