package scheduler

import (
	"slices"

	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/parts"
)

// placement picks the replica for each piece of work.
type placement struct {
	view     parts.View
	replicas map[parts.Replica]Replica
	workers  []parts.Replica // those that take work, by name
	turn     int
	backlog  []int64 // the weight that each worker has yet to materialize
	local    []int64 // and the bytes that it has of the merge being assigned
}

func newPlacement(in Input) *placement {
	p := &placement{view: in.View, replicas: make(map[parts.Replica]Replica, len(in.Replicas))}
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
	p.backlog, p.local = make([]int64, len(p.workers)), make([]int64, len(p.workers))
	for _, merges := range in.View.Totals().Merges {
		p.turn += int(merges)
	}
	for set := range in.View.Sets() {
		for part := range activeVolatile(set) {
			if i, works := slices.BinarySearch(p.workers, part.Merge.Holder); works && !in.View.Ready(part) {
				p.backlog[i] += part.Size.Weight()
			}
		}
	}
	return p
}

func (p *placement) live(name parts.Replica) bool {
	_, ok := p.replicas[name]
	return ok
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

// swampedBy is how many times a merge's weight a replica may have yet to merge, and still be worth waiting for.
const swampedBy = 4

// swamped reports whether a long merge is better off fetching its inputs from a worker than waiting for it. A short
// one has a lane of its own.
func (p *placement) swamped(worker int, size parts.Size) bool {
	return size.Weight() >= limit.LongMerge && p.backlog[worker] > swampedBy*size.Weight()
}

// assign picks the replica for a merge, and counts the merge against it. It is empty if none takes work. It prefers the
// one that has the most of the inputs on its disk, then the least busy. Among equals they take turns.
func (p *placement) assign(size parts.Size, inputs []*parts.Part) parts.Replica {
	if len(p.workers) == 0 {
		return ""
	}
	clear(p.local)
	for _, input := range inputs {
		for _, c := range p.view.Copies(input) {
			if i, works := slices.BinarySearch(p.workers, c.Replica); works && !p.swamped(i, size) {
				p.local[i] += c.Size.Bytes
			}
		}
	}
	first := p.turn % len(p.workers)
	best := first
	for _, turn := range [][2]int{{first + 1, len(p.workers)}, {0, first}} {
		for i := turn[0]; i < turn[1]; i++ {
			if p.local[i] > p.local[best] || p.local[i] == p.local[best] && p.backlog[i] < p.backlog[best] {
				best = i
			}
		}
	}
	p.turn++
	p.backlog[best] += size.Weight()
	return p.workers[best]
}
