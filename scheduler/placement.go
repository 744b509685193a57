package scheduler

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// placement picks the replica for each piece of work.
type placement struct {
	view     parts.View
	replicas map[parts.Replica]Replica
	workers  []parts.Replica         // those that take work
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
	return p.assign(m.Name(), m.Estimate, sources)
}

// heir picks the replica that takes over a part from a holder without a lease.
func (p *placement) heir(part *parts.Part) parts.Replica {
	return p.assign(part.Name, part.Size, append(p.view.Sources(part), part))
}

// assign prefers the replica that has the most of the inputs on its disk, then the least busy one. A hash of the
// name breaks ties, so that work spreads and all replicas pick the same.
func (p *placement) assign(name parts.Name, size parts.Size, inputs []*parts.Part) parts.Replica {
	if len(p.workers) == 0 {
		return ""
	}
	local := map[parts.Replica]int64{}
	for _, input := range inputs {
		for _, c := range p.view.Copies(input) {
			local[c.Replica] += c.Size.Bytes
		}
	}
	lot := func(r parts.Replica) uint64 {
		sum := sha256.Sum256([]byte(name.String() + "/" + string(r)))
		return binary.BigEndian.Uint64(sum[:])
	}
	best := slices.MinFunc(p.workers, func(a, b parts.Replica) int {
		if c := cmp.Or(cmp.Compare(local[b], local[a]), cmp.Compare(p.backlog[a], p.backlog[b])); c != 0 {
			return c
		}
		return cmp.Compare(lot(a), lot(b))
	})
	p.backlog[best] += size.Weight()
	return best
}
