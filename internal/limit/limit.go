// Package limit has the fixed limits and intervals of a replica that bear on what a workload costs. The workers keep to
// them, and the simulator models them.
package limit

import "time"

// Of inserts.
const (
	// BlockBytes is the most decoded rows that are sorted into one block.
	BlockBytes = 64 << 20
	// Gathered is the most inserts in a memtable, which keeps its entry small.
	Gathered = 500
	// Receipts is the most that a state keeps. It decides what an entry does, so it is part of the log's format.
	Receipts = 1_000_000
)

// Of merges.
const (
	// LongMerge is the weight from which a merge can hold up inserts, so that a replica runs only one such at a time.
	LongMerge = 64 << 20
	// Patience is how long work is left to the replica that it falls to: a merge that is best done elsewhere, or the
	// parts of a holder that may only be restarting.
	Patience = 2 * time.Second
)

// Backlog is how many long merges, or short ones, a replica takes on. Waiting longer to propose one only makes it a
// better merge.
func Backlog(long bool) int {
	if long {
		return 2
	}
	return 4
}

// Of the log.
const (
	// InlineEntry is the size above which an entry goes to the store.
	InlineEntry = 64 << 10
	// SnapshotLeast and SnapshotMost bound the entries between snapshots.
	SnapshotLeast = 1000
	SnapshotMost  = 20_000
	// RecordsPerEntry has a larger state stored less often, which keeps the cost of snapshots for each entry level.
	RecordsPerEntry = 4
	// ReceiptsPerRecord is how many receipts take the room of one part in a snapshot.
	ReceiptsPerRecord = 8
	// CollectInterval is how often the collector looks at what is retired.
	CollectInterval = 500 * time.Millisecond
)

// Of checkpoints.
const (
	// One is written once a table has been unchanged for CheckpointQuiet, or else every CheckpointBusy.
	CheckpointQuiet = 3 * time.Second
	CheckpointBusy  = time.Minute
	// A large state waits CheckpointPerRecord for each record, but not above CheckpointLongest.
	CheckpointPerRecord = 50 * time.Millisecond
	CheckpointLongest   = 10 * time.Minute
)
