package scheduler

import (
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// mutate rewrites the parts that lag behind a mutation.
//
// It works in rounds, one for the oldest mutation that is not done, although each rewrite applies all there are. The
// merge policies choose first, and a part that has had its turn is free for them until the round ends. So neither a
// steady flow of mutations nor one of merges can starve the other.
type mutate struct{}

func (mutate) name() string { return "mutate" }
func (mutate) need() need   { return required }

func (mutate) selectMerges(p *partition) (selected []selection) {
	if len(p.mutations) == 0 {
		return nil
	}
	oldest := p.mutations[0]
	for i := range p.candidates {
		if one := p.candidates[i : i+1]; one.free() && p.view.Lags(one[0].part, oldest) {
			selected = append(selected, one.rewrite(lagsBehind(oldest)))
		}
	}
	return selected
}

func lagsBehind(c *parts.Change) string {
	return fmt.Sprintf("the mutation at position %d has yet to be written out", c.Added)
}

// uncover is the part of mutate that has to go first. In an upsert table, a delete by predicate can only be written out
// together with all older parts: removing a key's newest row by itself would uncover the one before.
type uncover struct{}

func (uncover) name() string { return "mutate" }
func (uncover) need() need   { return required }

func (uncover) selectMerges(p *partition) []selection {
	if !p.view.Definition().Upsert {
		return nil
	}
	for i, c := range slices.Backward(p.candidates) {
		// Even a part that reflects the delete is kept from other merges, until it is in the store.
		beneath := p.set.Beneath(c.part.Name.Range)
		m := slices.IndexFunc(p.mutations, func(m *parts.Change) bool { return m.DeletesByPredicate() && p.view.Touches(m, beneath) })
		if m < 0 {
			continue
		}
		older := p.candidates[:i+1]
		if older.free() {
			return []selection{older.rewrite(lagsBehind(p.mutations[m]))}
		}
		older.claim()
		break
	}
	return nil
}
