package scheduler

import (
	"slices"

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
	if c.large {
		return reachedSize
	}
	switch beneath := p.set.Beneath(c.part.Name.Range); {
	case !p.settings.Volatile:
		return volatileOff
	case c.part.Merge.Upload:
		return lastMerge
	case slices.ContainsFunc(p.mutations, func(m *parts.Change) bool { return m.Blocks.Max <= c.part.Name.Version && p.view.Touches(m, beneath) }):
		return mutated
	case slices.ContainsFunc(p.overdue, func(t *parts.Change) bool { return p.view.Touches(t, beneath) }):
		return purging
	case c.settling:
		return settling
	case p.idle():
		return idle
	case len(beneath) >= p.settings.UploadMaxParts:
		return coversMany
	case p.aged(c.part):
		return coversOld
	}
	return ""
}

// uploadNow reports whether the holder should upload a materialized part. One that a policy has claimed first
// absorbs its neighbours, unless the holder cannot wait.
func uploadNow(c volatile, holder Replica) (Reason, bool) {
	switch {
	case c.final || c.due && !c.claimed:
		return c.rule, true
	case holder.Draining:
		return holderDrains, true
	case holder.DiskShort:
		return diskShort, true
	}
	return "", false
}

// aged reports whether a part is, or covers, a normal part older than upload_max_age.
func (p *partition) aged(part *parts.Part) bool {
	return p.now.Sub(p.set.Oldest(part)) >= p.settings.UploadMaxAge
}
