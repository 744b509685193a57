package collector

import (
	"github.com/sinter-io/sinter/parts"
)

// verdict is what a sweep makes of a key in a table's folder.
type verdict int

const (
	foreign  verdict = iota // Sinter did not name it
	ahead                   // it was begun at a position that the log has not reached, so the log has lost entries
	used                    // the log refers to it
	unfenced                // nothing refers to it, but an entry still may
	orphan                  // nothing refers to it, and nothing ever will
)

// references is all that the log refers to at one position.
type references struct {
	state *parts.State
	keys  map[string]bool
}

// referencesOf takes the stored entries that etcd held at the state's position, or at any later one.
func referencesOf(state *parts.State, storedEntries []string) references {
	keys := map[string]bool{}
	for key := range state.Keys() {
		keys[key] = true
	}
	for _, key := range storedEntries {
		keys[key] = true
	}
	return references{state, keys}
}

// judge is the one place that decides whether a sweep may delete a key. It looks at no clock. The state has to be from
// after the key was seen in the store.
func (r references) judge(key string) verdict {
	began, named := parts.Began(key)
	switch {
	case r.keys[key]:
		return used
	case !named:
		return foreign
	case began > r.state.Position():
		return ahead
	case began >= r.state.Fence():
		return unfenced
	}
	return orphan
}
