package oplog

import (
	"context"
	"errors"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// ErrOutcomeUnknown marks an append that may have been committed, or may still be. Its objects have to stay. Any
// other error from [Log.Append] means that the entry is not in the log and never will be.
var ErrOutcomeUnknown error = fault.Unknown

// Fenced reports whether an append was refused because a sweep came first. The caller has to write its objects again,
// under new names.
func Fenced(err error) bool { return errors.As(err, new(*parts.Fenced)) }

// request is an entry on its way to the log.
type request struct {
	entry  *parts.Entry
	record record
	caller context.Context // only for the spans of the transactions that it takes part in
	gaveUp bool            // the caller has stopped waiting; guarded by the log's mutex
	done   chan outcome    // has room for the one outcome
}

type outcome struct {
	state *parts.State
	err   error
}

// Append commits an entry if the state at the head of the log accepts it, and returns the state just after it. It
// fills in the entry's id, time, replica, trace and writes. Concurrent appends share a transaction.
func (l *Log) Append(ctx context.Context, entry parts.Entry) (*parts.State, error) {
	for {
		try := entry
		state, err := l.appendOnce(ctx, &try)
		// If a sweep has only overtaken the entry's own object, the caller's are still good.
		if fenced, ok := errors.AsType[*parts.Fenced](err); !ok || fenced.Key != try.Stored {
			return state, err
		}
	}
}

func (l *Log) appendOnce(ctx context.Context, entry *parts.Entry) (*parts.State, error) {
	l.cluster.stamp(ctx, entry)
	entry.Writes.Bytes, entry.Writes.Requests = l.meter.Take()
	ctx, ended := traceCommit(ctx, entry)
	r := &request{entry: entry, caller: ctx, done: make(chan outcome, 1)}
	var o outcome
	defer func() { ended(o) }()
	if r.record, o.err = l.cluster.record(l.Metered(ctx), l.table, l.State().Position(), entry); o.err == nil {
		o = l.submit(ctx, r)
	}
	if o.err != nil && !errors.Is(o.err, ErrOutcomeUnknown) {
		l.meter.Add(entry.Writes.Bytes, entry.Writes.Requests)
		if r.record.stored != "" {
			l.discard(ctx, r.record.stored)
		}
	}
	return o.state, o.err
}

func (l *Log) submit(ctx context.Context, r *request) outcome {
	if ctx.Err() != nil {
		return outcome{err: late(ctx.Err())}
	}
	l.mu.Lock()
	stopped := l.stopped
	if stopped == nil {
		l.queue = append(l.queue, r)
	}
	l.mu.Unlock()
	if stopped != nil {
		return outcome{err: stopped}
	}
	signal(l.queued)

	select {
	case o := <-r.done:
		return o
	case <-ctx.Done():
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(r.done) > 0 {
		return <-r.done
	}
	if i := slices.Index(l.queue, r); i >= 0 {
		l.queue = slices.Delete(l.queue, i, i+1)
		return outcome{err: late(ctx.Err())}
	}
	r.gaveUp = true
	return outcome{err: unknown(ctx.Err())}
}

func late(cause error) error {
	return fault.Unavailable.Errorf("etcd did not take the entry in time, and nothing was applied: %w", cause)
}

func unknown(cause error) error {
	return fault.Unknown.Errorf("etcd did not confirm the entry, which may or may not be in the log: %w", cause)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// appendQueued sends one transaction at a time, until the context ends.
func (l *Log) appendQueued(ctx context.Context) {
	for ctx.Err() == nil {
		if batch := l.dequeue(); len(batch) > 0 {
			l.requeue(l.attempt(ctx, batch))
			continue
		}
		select {
		case <-l.queued:
		case <-ctx.Done():
		}
	}
	_ = l.stop(fault.Unavailable.Errorf("table %q is closing on this replica; try again", l.table.Name))
}

func (l *Log) dequeue() []*request {
	l.mu.Lock()
	defer l.mu.Unlock()
	n, size := 0, 0
	for ; n < min(len(l.queue), l.cluster.limits.txnEntries); n++ {
		if size += len(l.queue[n].record.value); n > 0 && size > l.cluster.limits.txnBytes {
			break
		}
	}
	batch := slices.Clone(l.queue[:n])
	l.queue = slices.Delete(l.queue, 0, n)
	return batch
}

// requeue puts requests that are certainly not in the log back at the front of the queue.
func (l *Log) requeue(batch []*request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	batch = slices.DeleteFunc(batch, func(r *request) bool { return r.gaveUp })
	if l.stopped != nil {
		fail(batch, l.stopped)
		return
	}
	l.queue = append(batch, l.queue...)
}

func fail(batch []*request, err error) {
	for _, r := range batch {
		r.done <- outcome{err: err}
	}
}

// attempt tries to append a batch to the state at hand. It answers the requests, or returns them if the head has moved.
//
// Refusals go through the transaction too: they only stand if the state that refused them was the head, and if the
// entries before them in the batch were committed.
func (l *Log) attempt(ctx context.Context, batch []*request) (again []*request) {
	base := l.State()
	head := base
	outcomes := make([]outcome, len(batch))
	var ops []clientv3.Op
	var first *request
	for i, r := range batch {
		next, err := accept(head, r.entry)
		if outcomes[i] = (outcome{next, err}); err == nil {
			ops = append(ops, clientv3.OpPut(l.keys.entry(next.Position()), r.record.value))
			ops = append(ops, l.trimOps(r.entry.Snapshot)...)
			if head = next; first == nil {
				first = r
			}
		}
	}
	if first != nil {
		ops = append(ops, clientv3.OpPut(l.keys.head(), headValue(head.Position())))
	}

	ended := traceBatch(batch)
	won, resp, err := l.compareAndAppend(ctx, base.Position(), ops, first)
	ended(won, err)
	if err != nil {
		fail(batch, err)
		return nil
	}
	if !won {
		if err := l.advance(ctx, resp); err != nil {
			fail(batch, err)
			return nil
		}
		return batch
	}
	l.install(head)
	for i, r := range batch {
		if errors.Is(outcomes[i].err, fault.Corrupt) {
			outcomes[i].err = l.halt(outcomes[i].err)
		}
		r.done <- outcomes[i]
	}
	l.askForSnapshot(base, head)
	return nil
}

func accept(head *parts.State, entry *parts.Entry) (*parts.State, error) {
	if err := conflict.Check(head, entry); err != nil {
		return nil, err
	}
	return head.Apply(entry)
}

// compareAndAppend runs ops if the head is at base, and reports whether they ran. first is the request that ops put
// right after base, if any.
//
// A request that fails may have taken effect, or may do so later, and no read can show that it will not. Repeating the
// same transaction can: once it has an answer the head has moved past base, and no earlier try can land any more. The
// entry after base then tells who won.
func (l *Log) compareAndAppend(ctx context.Context, base parts.Position, ops []clientv3.Op, first *request) (bool, *clientv3.TxnResponse, error) {
	atBase := clientv3.Compare(clientv3.Value(l.keys.head()), "=", headValue(base))
	inDoubt := false
	for b := newBackoff(); ; {
		call, cancel := context.WithTimeout(ctx, callTimeout)
		resp, err := measured(call, "append", l.cluster.etcd.Txn(call).If(atBase).Then(ops...).Else(l.pageOps(base+1)...).Commit)
		cancel()
		switch {
		case err == nil && resp.Succeeded:
			return true, resp, nil
		case err == nil:
			won, err := l.wonEarlier(base, resp, first, inDoubt)
			return won, resp, err
		case first == nil || rejected(err) && !inDoubt:
			return false, nil, fault.Unavailable.Errorf("etcd did not take the entry, and nothing was applied: %w", err)
		case rejected(err) || !pause(ctx, b):
			return false, nil, unknown(err)
		case !inDoubt:
			l.logger.Warn("an append has an unknown outcome; repeating it", "error", err)
		}
		inDoubt = true
	}
}

// wonEarlier looks for a request's own entry, after the comparison has failed.
func (l *Log) wonEarlier(base parts.Position, resp *clientv3.TxnResponse, first *request, inDoubt bool) (bool, error) {
	p, err := l.parsePage(resp)
	switch {
	case errors.Is(err, fault.NotFound): // with the table gone, no outcome matters
		return false, err
	case first == nil:
		return false, err
	case err == nil && len(p.entries) > 0 && string(p.entries[0].Key) == l.keys.entry(base+1):
		return string(p.entries[0].Value) == first.record.value, nil // the value has the entry's id
	case inDoubt:
		return false, unknown(errTrimmed)
	}
	return false, err
}

// advance catches up after losing the head, from the entries that came with the refusal if they are enough.
func (l *Log) advance(ctx context.Context, resp *clientv3.TxnResponse) error {
	p, err := l.parsePage(resp)
	if err != nil {
		return err
	}
	if l.applyAll(ctx, p.entries) != nil || len(p.entries) == 0 || l.State().Position() < p.head {
		_, err = l.catchUp(ctx)
	}
	return err
}
