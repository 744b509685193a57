//go:build simulation

package oplog

// ShrinkLimits has the clusters that connect from now on store entries, read in pages and trim their logs within a
// simulation's few hundred entries.
func ShrinkLimits(inlineBytes, txnEntries, pageEntries, snapshotEvery int) {
	l := &defaultLimits
	l.inlineBytes, l.txnEntries, l.pageEntries = inlineBytes, txnEntries, int64(pageEntries)
	l.revisions = int64(snapshotEvery)
	l.snapshotLeast, l.snapshotMost = snapshotEvery, snapshotEvery
}
