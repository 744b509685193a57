package simulate

import (
	"slices"
	"sort"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// input is one object of a merge's sources.
type input struct {
	*parts.Object
	piece
	source int
	stored bool
	dirty  bool // it has dead rows, or is to be rewritten
}

// stretch is inputs whose keys lie apart from those of all others.
type stretch []input

func (t stretch) dirty() bool { return slices.ContainsFunc(t, func(in input) bool { return in.dirty }) }

func (t stretch) carriable() bool { return len(t) == 1 && !t[0].dirty && t[0].stored }

func (t stretch) weight() (total int64) {
	for _, in := range t {
		total += in.weight
	}
	return total
}

// merger works out the objects of a volatile part. It joins, carries and cuts by the rules of package revise.
type merger struct {
	*simulation
	job     *parts.Merge
	waiting stretch
	dirty   bool // some of what is waiting
	out     parts.Manifest
}

func (s *simulation) merge(p *parts.Part) parts.Manifest {
	m, inputs := merger{simulation: s, job: p.Merge}, s.inputs(p)
	var members stretch
	for _, cluster := range parts.Clusters(len(inputs), true, func(i int) schema.Bounds { return inputs[i].Bounds }) {
		members = members[:0]
		for _, i := range cluster {
			members = append(members, inputs[i])
		}
		if n := m.inPlaceBase(members); n > 0 {
			m.inPlace(members[:n], members[n:])
		} else {
			m.add(members)
		}
	}
	m.flush()
	return m.out
}

func (m *merger) add(t stretch) {
	standsAlone := func(t stretch) bool { return t.carriable() && t[0].weight >= m.settings.SmallObjectSize/16 }
	size := t[0].Size
	alone := t.carriable() && (len(m.job.Sources) == 1 || m.job.Late != "" && t[0].source == 0 || m.settings.Large(size.Plus(size)))
	if alone || t.dirty() && standsAlone(m.waiting) || m.dirty && standsAlone(t) {
		m.flush()
	}
	if m.waiting, m.dirty = append(m.waiting, t...), m.dirty || t.dirty(); alone {
		m.flush()
	}
}

func (m *merger) flush() {
	if m.waiting.carriable() {
		m.carry(m.waiting[0])
	} else if len(m.waiting) > 0 {
		pieces := make([]piece, len(m.waiting))
		for i, in := range m.waiting {
			pieces[i] = in.piece
		}
		m.out.Objects = append(m.out.Objects, m.cut(pieces)...)
	}
	m.waiting, m.dirty = m.waiting[:0], false
}

func (m *merger) carry(in input) {
	m.out.Objects, m.out.Carried = append(m.out.Objects, *in.Object), append(m.out.Carried, in.Key)
}

// inPlaceBase returns how many objects, those of the oldest part, keep their boundaries; 0 if all are merged whole.
func (m *merger) inPlaceBase(t stretch) int {
	n := slices.IndexFunc(t, func(in input) bool { return in.source != t[0].source })
	if n < 1 || m.job.Late == parts.LateSqueeze || slices.ContainsFunc(t[:n], func(in input) bool { return !in.stored }) {
		return 0
	}
	if asked := m.job.Late == parts.LateInPlace && t[0].source == 0; !asked && (n < 2 || t[:n].weight() < inPlaceRatio*t[n:].weight()) {
		return 0
	}
	return n
}

// inPlace rewrites each base object that late rows fall into, and carries the others. Rows beyond the last make new ones.
func (m *merger) inPlace(base, late stretch) {
	m.flush()
	region := span{0, -1}
	for i := 0; i <= len(base); i++ {
		switch region = (span{region.max + 1, keySpace}); {
		case i+1 < len(base):
			region.max = base[i+1].keys.min - 1
		case i < len(base):
			region.max = base[i].keys.max
		}
		var pieces []piece
		for _, in := range late {
			if p := in.within(region); p.live > 0 {
				pieces = append(pieces, p)
			}
		}
		switch {
		case i < len(base) && pieces == nil && !base[i].dirty:
			m.carry(base[i])
		case i < len(base):
			pieces = append(pieces, base[i].piece)
		}
		if pieces != nil {
			m.out.Objects = append(m.out.Objects, m.cut(pieces)...)
		}
	}
}

func (s *simulation) inputs(p *parts.Part) []input {
	set, inputs := s.state.Set(p.Name.Partition), make([]input, 0, len(p.Merge.Sources))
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
			inputs = append(inputs, input{
				Object: o, source: n, stored: !source.Volatile() || manifest.Carries(*o), dirty: live < o.Rows || p.Merge.Rewrite.Has(o),
				piece: piece{spanOf(o), live, o.Weight()},
			})
		}
	}
	return inputs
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
