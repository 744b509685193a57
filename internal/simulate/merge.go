package simulate

import (
	"slices"
	"sort"

	"github.com/sinter-io/sinter/internal/arrange"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// merger works out the objects of a volatile part, by the rules of a real merge.
type merger struct {
	*simulation
	rules  arrange.Merge
	pieces []piece // the rows of each input
	dirty  []bool  // it has dead rows, or is to be rewritten
	out    parts.Manifest
}

func (s *simulation) merge(p *parts.Part) parts.Manifest {
	m := s.newMerger(p)
	for _, cluster := range parts.Clusters(len(m.pieces), true, func(i int) schema.Bounds { return m.rules.Inputs[i].Bounds }) {
		if n := m.rules.InPlaceBase(cluster); n > 0 {
			m.inPlace(cluster[:n], cluster[n:])
		} else {
			m.write(m.rules.Add(arrange.Stretch{Inputs: cluster, Dirty: slices.ContainsFunc(cluster, func(i int) bool { return m.dirty[i] })}))
		}
	}
	m.write(m.rules.Flush())
	return m.out
}

func (m *merger) write(ready []arrange.Stretch) {
	for _, s := range ready {
		if m.rules.Carries(s) {
			m.carry(s.Inputs[0])
			continue
		}
		pieces := make([]piece, len(s.Inputs))
		for n, i := range s.Inputs {
			pieces[n] = m.pieces[i]
		}
		m.out.Objects = append(m.out.Objects, m.cut(pieces)...)
	}
}

func (m *merger) carry(i int) {
	o := m.rules.Inputs[i].Object
	m.out.Objects, m.out.Carried = append(m.out.Objects, *o), append(m.out.Carried, o.Key)
}

// inPlace rewrites each base object that late rows fall into, and carries the others. Rows beyond the last make new ones.
func (m *merger) inPlace(base, late []int) {
	m.write(m.rules.Flush())
	region := span{0, -1}
	for i := 0; i <= len(base); i++ {
		switch region = (span{region.max + 1, keySpace}); {
		case i+1 < len(base):
			region.max = m.pieces[base[i+1]].keys.min - 1
		case i < len(base):
			region.max = m.pieces[base[i]].keys.max
		}
		var pieces []piece
		for _, j := range late {
			if p := m.pieces[j].within(region); p.live > 0 {
				pieces = append(pieces, p)
			}
		}
		switch {
		case i < len(base) && pieces == nil && !m.dirty[base[i]]:
			m.carry(base[i])
		case i < len(base):
			pieces = append(pieces, m.pieces[base[i]])
		}
		if pieces != nil {
			m.out.Objects = append(m.out.Objects, m.cut(pieces)...)
		}
	}
}

func (s *simulation) newMerger(p *parts.Part) *merger {
	set, least := s.state.Set(p.Name.Partition), len(p.Merge.Sources)
	m := &merger{
		simulation: s, pieces: make([]piece, 0, least), dirty: make([]bool, 0, least),
		rules: arrange.Merge{Settings: &s.settings, Late: p.Merge.Late, Inputs: make([]arrange.Input, 0, least)},
	}
	for n, name := range p.Merge.Sources {
		source, survival := set.Find(name), 1.0
		if p.Merge.Shrinks {
			survival = s.survival(name.Reflects(), p.Name.Version)
		}
		manifest := parts.Manifest{Objects: source.Objects}
		if source.Volatile() {
			manifest = s.held[name].Manifest
		}
		for i := range manifest.Objects {
			o := &manifest.Objects[i]
			live := o.Rows
			if survival < 1 {
				live = min(live, s.round(survival*float64(o.Rows)))
			}
			m.rules.Inputs = append(m.rules.Inputs, arrange.Input{Object: o, Source: n, Stored: !source.Volatile() || manifest.Carries(*o)})
			m.pieces, m.dirty = append(m.pieces, piece{spanOf(o), live, o.Weight()}), append(m.dirty, live < o.Rows || p.Merge.Rewrite.Has(o))
		}
	}
	return m
}

// survival is the share of rows that outlive the deletes after one block, up to another.
func (s *simulation) survival(after, through parts.Block) float64 {
	share := 1.0
	first := sort.Search(len(s.deletes), func(i int) bool { return s.deletes[i].block > after })
	for _, d := range s.deletes[first:] {
		if d.block <= through {
			share *= 1 - d.share
		}
	}
	return share
}
