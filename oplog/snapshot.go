package oplog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
)

const (
	snapshotTimeout = 5 * time.Minute
	discardTimeout  = 10 * time.Second
)

// loadSnapshot moves the state to the latest snapshot, if that is ahead of it.
func (l *Log) loadSnapshot(ctx context.Context) error {
	var tried parts.Snapshot
	var failure error
	for {
		resp, err := l.cluster.get(ctx, l.keys.snapshot())
		if err != nil || len(resp.Kvs) == 0 {
			return err
		}
		snapshot, err := decodeRecord[parts.Snapshot](resp.Kvs[0])
		if err != nil || snapshot.Position <= l.State().Position() {
			return err
		}
		if snapshot == tried {
			return failure
		}
		// A snapshot is deleted as soon as the next one is committed, which may be just now.
		if tried, failure = snapshot, l.readSnapshot(ctx, snapshot); !errors.Is(failure, errTrimmed) {
			return failure
		}
	}
}

func (l *Log) readSnapshot(ctx context.Context, snapshot parts.Snapshot) error {
	state, err := l.cluster.readState(ctx, l.table.StoreKey(snapshot.Key), snapshot.Position)
	if err == nil {
		l.install(state)
	}
	return err
}

// readState reads a snapshot or a checkpoint.
func (c *Cluster) readState(ctx context.Context, key string, position parts.Position) (*parts.State, error) {
	data, err := c.getCompressed(telemetry.WithCause(ctx, "snapshot"), key)
	if err != nil {
		return nil, err
	}
	state, err := parts.DecodeState(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.store.URL(key), err)
	}
	if state.Position() != position {
		return nil, fault.Corrupt.Errorf("%s holds position %d, not %d", c.store.URL(key), state.Position(), position)
	}
	return state, nil
}

// trimOps go in the same transaction as a snapshot's entry. The entries since the snapshot before stay, so that a
// follower that lags a little, or an append in doubt, still finds what it looks for.
func (l *Log) trimOps(snapshot *parts.Snapshot) []clientv3.Op {
	if snapshot == nil {
		return nil
	}
	return []clientv3.Op{
		clientv3.OpPut(l.keys.snapshot(), encode(snapshot)),
		clientv3.OpDelete(l.keys.entry(0), clientv3.WithRange(l.keys.entry(snapshot.Previous+1))),
	}
}

// askForSnapshot has a snapshot taken if a commit has made one due.
func (l *Log) askForSnapshot(before, after *parts.State) {
	// Only the replica that passes a round position looks, so they do not all take the same snapshot.
	limits := l.cluster.limits
	step := parts.Position(max(limits.snapshotLeast/10, 1))
	if before.Position()/step == after.Position()/step {
		return
	}
	interval := min(max(after.Records()/limit.RecordsPerEntry, limits.snapshotLeast), limits.snapshotMost)
	if after.Position()-after.Snapshot().Position >= parts.Position(interval) {
		signal(l.snapshotDue)
	}
}

func (l *Log) takeSnapshots(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-l.snapshotDue:
		}
		if err := l.takeSnapshot(ctx); Fenced(err) {
			signal(l.snapshotDue)
		} else if err != nil && !errors.Is(err, fault.Conflict) && ctx.Err() == nil {
			l.logger.Warn("cannot take a snapshot; the log grows until one is taken", "error", err)
		}
	}
}

func (l *Log) takeSnapshot(ctx context.Context) error {
	return l.snapshotAfter(ctx, l.cluster.limits.snapshotLeast)
}

// snapshotAfter takes a snapshot if there have been so many entries since the last.
func (l *Log) snapshotAfter(ctx context.Context, entries int) (err error) {
	ctx, cancel := context.WithTimeout(ctx, snapshotTimeout)
	defer cancel()
	state := l.State()
	if state.Position()-state.Snapshot().Position < parts.Position(entries) {
		return nil
	}
	ctx, span := telemetry.Start(ctx, "snapshot", telemetry.Table(l.table.Name))
	defer func() { telemetry.End(span, err) }()
	data, err := encodeChecked(state)
	if err != nil {
		return err
	}
	snapshot := parts.Snapshot{
		Position: state.Position(), Previous: state.Snapshot().Position,
		Key: fmt.Sprintf("log/%012d-%s.snapshot.zst", state.Position(), NewID()),
	}
	replaced, err := l.objectsThrough(ctx, state.Snapshot())
	if err != nil {
		return err
	}
	if err = l.cluster.putCompressed(ctx, l.table.StoreKey(snapshot.Key), data); err == nil {
		_, err = l.Append(ctx, parts.Entry{Snapshot: &snapshot})
	}
	if err != nil {
		l.Abandon(ctx, err, []string{snapshot.Key})
		return err
	}
	l.discard(ctx, replaced...)
	l.cluster.compact(ctx)
	return nil
}

// encodeChecked encodes a state, and makes sure that it opens, since what it replaces will be gone.
func encodeChecked(state *parts.State) ([]byte, error) {
	data, err := state.Encode()
	if err == nil {
		_, err = parts.DecodeState(data)
	}
	return data, err
}

// objectsThrough lists the objects that are of no use once a snapshot has a successor: its own, and those of the entries
// up to it. They are read beforehand, since the reply to the transaction that trims them may be lost.
func (l *Log) objectsThrough(ctx context.Context, old parts.Snapshot) ([]string, error) {
	if old.Key == "" {
		return nil, nil
	}
	keys := []string{l.table.StoreKey(old.Key)}
	for from := l.keys.entry(0); ; {
		resp, err := l.cluster.get(ctx, from, clientv3.WithRange(l.keys.entry(old.Position+1)), clientv3.WithLimit(l.cluster.limits.pageEntries))
		if err != nil {
			return nil, err
		}
		for _, kv := range resp.Kvs {
			if key, ok := strings.CutPrefix(string(kv.Value), storedPrefix); ok {
				keys = append(keys, l.table.StoreKey(key))
			}
			from = string(kv.Key) + "\x00"
		}
		if !resp.More {
			return keys, nil
		}
	}
}

// discard deletes objects that nothing refers to. If that fails they only take up room.
func (l *Log) discard(ctx context.Context, keys ...string) {
	if len(keys) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardTimeout)
	defer cancel()
	if err := l.cluster.store.Delete(ctx, keys...); err != nil {
		l.logger.Warn("cannot delete unused objects", "count", len(keys), "error", err)
	}
}

// Abandon deletes the objects, named by their keys in the table's folder, of an entry that failed with err. It keeps
// them if the entry may still be in the log.
func (l *Log) Abandon(ctx context.Context, err error, keys []string) {
	if errors.Is(err, ErrOutcomeUnknown) {
		return
	}
	full := make([]string, len(keys))
	for i, key := range keys {
		full[i] = l.table.StoreKey(key)
	}
	l.discard(ctx, full...)
}
