package scheduler

import (
	"slices"
	"time"

	"github.com/sinter-io/sinter/parts"
)

// Reason names an upload rule.
type Reason string

const (
	reachedSize  Reason = "size"         // it has reached small_object_size
	volatileOff  Reason = "volatile off" // the table uploads every merge
	lastMerge    Reason = "last merge"   // it was proposed to be uploaded
	mutated      Reason = "mutation"     // a mutation is not done until it is in the store
	purging      Reason = "purge"        // it covers rows whose delete is older than purge_after
	settling     Reason = "settle"
	idle         Reason = "idle"  // its partition has had no insert for upload_idle
	coversMany   Reason = "parts" // it covers upload_max_parts normal parts
	coversOld    Reason = "age"   // it covers a normal part older than upload_max_age
	diskShort    Reason = "disk"
	holderDrains Reason = "drain"
)

// immediate reports whether a part that is due for this reason goes as it is, with no further merge.
func (r Reason) immediate() bool {
	return r == reachedSize || r == volatileOff || r == lastMerge || r == mutated || r == purging
}

// due returns the rule under which a volatile part should go to the store, or "". Every replica finds the same.
func (p *partition) due(c *candidate) Reason {
	beneath := p.set.Beneath(c.part.Name.Range)
	switch {
	case p.settings.Large(c.size):
		return reachedSize
	case !p.settings.Volatile:
		return volatileOff
	case c.part.Merge.Upload:
		return lastMerge
	case slices.ContainsFunc(p.mutations, func(m *parts.Change) bool { return m.Blocks.Max <= c.part.Name.Version && p.view.Touches(m, beneath) }):
		return mutated
	case slices.ContainsFunc(p.tombstones, func(t *parts.Change) bool {
		return p.now.Sub(t.Since) >= p.settings.PurgeAfter && p.view.Touches(t, beneath)
	}):
		return purging
	case c.settling:
		return settling
	case p.quietFor(p.settings.UploadIdle):
		return idle
	case len(beneath) >= p.settings.UploadMaxParts:
		return coversMany
	case p.now.Sub(oldest(beneath)) >= p.settings.UploadMaxAge:
		return coversOld
	}
	return ""
}

// uploadNow reports whether the holder should upload a materialized part. One that a policy has claimed first
// absorbs its neighbours, unless the holder cannot wait.
func uploadNow(c *candidate, holder Replica) (Reason, bool) {
	switch {
	case c.due != "" && (c.due.immediate() || !c.claimed):
		return c.due, true
	case holder.Draining:
		return holderDrains, true
	case holder.DiskShort:
		return diskShort, true
	}
	return "", false
}

func oldest(normal []*parts.Part) time.Time {
	t := normal[0].Time
	for _, p := range normal[1:] {
		if p.Time.Before(t) {
			t = p.Time
		}
	}
	return t
}
