package oplog

import (
	"context"
	"errors"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// VerifyStored reads what a replica needs from the store to open the table: the latest snapshot, and the stored entries
// after it. It also reads what a recovery would need. It returns what is damaged or missing.
func (l *Log) VerifyStored(ctx context.Context) (damage []error, err error) {
	state, err := l.Sync(ctx)
	for err == nil {
		snapshot := state.Snapshot()
		if damage, err = l.verifyFrom(ctx, snapshot); err != nil || len(damage) == 0 {
			break
		}
		// What a later snapshot replaces is deleted at once.
		if state, err = l.Sync(ctx); err == nil && state.Snapshot() == snapshot {
			break
		}
	}
	return damage, err
}

func (l *Log) verifyFrom(ctx context.Context, snapshot parts.Snapshot) (damage []error, _ error) {
	note := func(err error) error {
		if errors.Is(err, errTrimmed) || errors.Is(err, fault.Corrupt) {
			damage, err = append(damage, err), nil
		}
		return err
	}
	if snapshot.Key != "" {
		// The state in memory is past the snapshot, so this installs nothing.
		if err := note(l.readSnapshot(ctx, snapshot)); err != nil {
			return nil, err
		}
	}
	if err := note(l.verifyCheckpoint(ctx, snapshot)); err != nil {
		return nil, err
	}
	keys, err := l.storedEntries(ctx, snapshot.Position+1)
	for i := 0; i < len(keys) && err == nil; i++ {
		_, err = l.cluster.storedEntry(ctx, l.table, keys[i])
		err = note(err)
	}
	return damage, err
}

// verifyCheckpoint reads the latest checkpoint, if a recovery would begin there and not at the snapshot.
func (l *Log) verifyCheckpoint(ctx context.Context, snapshot parts.Snapshot) error {
	if err := l.SyncCheckpoints(ctx); err != nil {
		return err
	}
	_, last := l.saved()
	if last.Position <= snapshot.Position {
		return nil
	}
	key := l.table.StoreKey(checkpointKey(last.Position))
	_, err := l.cluster.readState(ctx, key, last.Position)
	if errors.Is(err, errTrimmed) {
		if _, replaced, failed := first(l.cluster.store.ListAfter(ctx, l.table.StoreKey(CheckpointFolder), key)); replaced || failed != nil {
			return failed
		}
	}
	return err
}

// Snapshot takes a snapshot now, unless the latest one is of the present state.
func (l *Log) Snapshot(ctx context.Context) error { return l.snapshotAfter(ctx, 1) }
