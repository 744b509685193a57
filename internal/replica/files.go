package replica

import (
	"context"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// Files lists the URLs of a table's normal objects. Unless raw is set, it refuses while a program that reads them
// would not see exactly the table's rows.
func (r *Replica) Files(ctx context.Context, name string, raw bool) ([]string, error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return nil, err
	}
	if wrong := misleads(state); wrong != "" && !raw {
		return nil, fault.Conflict.Errorf("the files of table %q %s; `sinter merge %s` clears that, and --raw lists them as they are", name, wrong, name)
	}
	urls := []string{}
	for set := range state.Sets() {
		for _, p := range set.Normal {
			for _, o := range p.Objects {
				urls = append(urls, r.store.URL(t.StoreKey(o.Key)))
			}
		}
	}
	return urls, nil
}

// misleads says what a direct reader of the normal objects would get wrong, or returns "".
func misleads(state *parts.State) string {
	if wrong := state.Unresolved(); wrong != "" {
		return wrong
	}
	for set := range state.Sets() {
		for _, p := range set.Normal {
			if slices.ContainsFunc(p.Objects, func(o parts.Object) bool { return o.Layout < state.Definition().Renamed }) {
				return "still have columns that have since been dropped or renamed"
			}
		}
	}
	return ""
}
