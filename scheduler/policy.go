package scheduler

import (
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// policy picks merges in one partition. It takes only candidates that are free, and what it takes the later ones skip.
type policy interface {
	name() string
	need() need
	selectMerges(p *partition) []selection
	// whyIdle is asked when the policy has selected nothing in any partition.
	whyIdle(t *table) string
}

// need is how much a table needs the merges of a policy.
type need int

const (
	optional need = iota // they wait while a budget is used up
	flowing              // they keep inserts flowing, so only auto_merge=off stops them
	required             // someone has asked for them
)

// listedPolicies are those that the policies setting puts in order, but for the two that only make chores.
var listedPolicies = map[string]policy{
	"disorder": disorder{}, "basic": basic{}, "compact": compact{}, "overlap": overlap{}, "regularize": regularize{},
}

// inOrder returns the policies of a table. Mutations come right after basic, so that neither starves the other.
func inOrder(settings parts.Settings) []policy {
	list := []policy{major{}, uncover{}}
	mutateAt := len(list)
	for _, name := range settings.PolicyList() {
		if pol, ok := listedPolicies[name]; ok {
			if list = append(list, pol); name == (basic{}).name() {
				mutateAt = len(list)
			}
		}
	}
	return slices.Insert(list, mutateAt, policy(mutate{}))
}

// selection is adjacent candidates that a policy wants for one merge.
type selection struct {
	sources run
	reason  string
	upload  bool
	rewrite parts.Rewrite
	late    parts.LateData
	hold    bool // there is no merge yet, but the sources are kept for it until they are all free
	urgent  bool // it does not wait for a budget
	depth   int
}

// candidate is an active part, with what the policies need to know of it. A plan makes one for every part, so it is small.
type candidate struct {
	part     *parts.Part
	weight   int64
	large    bool
	due      bool // an upload rule holds for it
	final    bool // and has it go as it is
	settling bool // a settle has asked for its blocks
	pending  bool // it cannot be merged until it has been materialized, or uploaded
	claimed  bool // a policy has taken it, or is keeping it for a merge that has to wait
}

func (c *candidate) free() bool { return !c.pending && !c.claimed }

// run is adjacent candidates. It shares their memory with the partition, so a claim shows everywhere.
type run []candidate

func (r run) free() bool {
	for i := range r {
		if !r[i].free() {
			return false
		}
	}
	return true
}

func (r run) weight() (total int64) {
	for i := range r {
		total += r[i].weight
	}
	return total
}

func (r run) claim() {
	for i := range r {
		r[i].claimed = true
	}
}

// take claims the parts at once, for a policy that goes on choosing among the rest. An optional policy leaves claiming
// to the engine, which knows whether its merges have to wait.
func (r run) take(reason string) selection {
	r.claim()
	return selection{sources: r, reason: reason}
}

// rewrite takes the parts for a merge whose result goes straight to the store.
func (r run) rewrite(reason string) selection {
	s := r.take(reason)
	s.upload = true
	return s
}
