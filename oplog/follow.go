package oplog

import (
	"context"
	"errors"
	"fmt"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// Sync returns a state that has every entry committed before the call, by any replica.
func (l *Log) Sync(ctx context.Context) (*parts.State, error) {
	if _, err := l.catchUp(ctx); err != nil {
		return nil, err
	}
	return l.State(), nil
}

// page is the head of the log and some entries, read at one revision.
type page struct {
	head    parts.Position
	entries []*mvccpb.KeyValue
}

func (l *Log) pageOps(from parts.Position) []clientv3.Op {
	end := clientv3.GetPrefixRangeEnd(l.keys.entries())
	return []clientv3.Op{
		clientv3.OpGet(l.keys.head()),
		clientv3.OpGet(l.keys.entry(from), clientv3.WithRange(end), clientv3.WithLimit(l.cluster.limits.pageEntries)),
	}
}

func (l *Log) parsePage(resp *clientv3.TxnResponse) (page, error) {
	head := resp.Responses[0].GetResponseRange().Kvs
	if len(head) == 0 {
		return page{}, l.dropped()
	}
	position, err := parsePosition(head[0], string(head[0].Value))
	return page{position, resp.Responses[1].GetResponseRange().Kvs}, err
}

// catchUp applies entries up to the present head, and returns a revision from which a watch misses none.
func (l *Log) catchUp(ctx context.Context) (revision int64, err error) {
	var goal parts.Position
	for {
		before := l.State().Position()
		resp, err := l.cluster.txn(ctx, nil, l.pageOps(before+1)...)
		if err != nil {
			return 0, err
		}
		p, err := l.parsePage(resp)
		if err != nil {
			return 0, err
		}
		if p.head < before {
			return 0, l.halt(fmt.Errorf("the log has gone back from position %d to %d; if etcd was restored "+
				"from a backup, stop every replica and run `sinter recover`", before, p.head))
		}
		if goal == 0 {
			goal, revision = p.head, resp.Header.Revision
		}
		if err = l.applyAll(ctx, p.entries); errors.Is(err, errTrimmed) {
			switch loading := l.loadSnapshot(ctx); {
			case errors.Is(loading, errTrimmed), errors.Is(loading, fault.Corrupt), errors.Is(loading, fault.TooNew):
				return 0, l.halt(fmt.Errorf("the latest snapshot: %w", loading))
			case loading != nil:
				err = loading
			}
		}
		switch after := l.State().Position(); {
		case after >= goal:
			return revision, nil
		case after > before:
		case err == nil:
			return 0, fault.Corrupt.Errorf("the log of table %q ends at %d, but its head is %d", l.table.Name, after, goal)
		case errors.Is(err, errTrimmed):
			return 0, fault.Unavailable.Errorf("cannot read the log of table %q past position %d: %w", l.table.Name, after, err)
		default:
			return 0, err
		}
	}
}

// applyAll applies those of the entries that are new here. They must be in order.
func (l *Log) applyAll(ctx context.Context, kvs []*mvccpb.KeyValue) error {
	for _, kv := range kvs {
		position, err := l.keys.position(kv)
		if err != nil {
			return l.halt(err)
		}
		state := l.State()
		if position <= state.Position() {
			continue
		}
		if position > state.Position()+1 {
			return errTrimmed
		}
		entry, err := l.cluster.entry(ctx, l.table, kv)
		if err != nil && !errors.Is(err, fault.Corrupt) && !errors.Is(err, fault.TooNew) {
			return err
		}
		if err == nil {
			state, err = state.Apply(entry)
		}
		if err != nil {
			return l.halt(fmt.Errorf("entry %d: %w", position, err))
		}
		l.install(state)
	}
	return nil
}

// follow keeps the state current until the context ends. Whenever the watch breaks, it reads the log afresh.
func (l *Log) follow(ctx context.Context) {
	for b := newBackoff(); ; {
		revision, err := l.catchUp(ctx)
		if err == nil {
			l.cluster.watch(ctx, l.keys.entries(), revision, func(events []*clientv3.Event) bool {
				b.Reset()
				kvs := make([]*mvccpb.KeyValue, len(events))
				for i, event := range events {
					kvs[i] = event.Kv
				}
				return l.applyAll(ctx, kvs) == nil
			}, clientv3.WithFilterDelete())
		} else if ctx.Err() == nil && l.Stopped() == nil {
			l.logger.Warn("cannot follow the log", "error", err)
		}
		if !pause(ctx, b) {
			return
		}
	}
}

// Tail returns up to limit of the latest entries that have not been trimmed, and the position of the first.
func (l *Log) Tail(ctx context.Context, limit int) (first parts.Position, entries []*parts.Entry, err error) {
	state, err := l.Sync(ctx)
	if err != nil {
		return 0, nil, err
	}
	from := state.Position() + 1 - min(state.Position(), parts.Position(limit))
	resp, err := l.cluster.get(ctx, l.keys.entry(from), clientv3.WithRange(l.keys.entry(state.Position()+1)))
	if err != nil || len(resp.Kvs) == 0 {
		return 0, nil, err
	}
	entries = make([]*parts.Entry, len(resp.Kvs))
	for i, kv := range resp.Kvs {
		if entries[i], err = l.cluster.entry(ctx, l.table, kv); err != nil {
			return 0, nil, err
		}
	}
	first, err = l.keys.position(resp.Kvs[0])
	return first, entries, err
}
