package oplog

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
)

// measured makes one attempt at a request to etcd, with its metric and, within a trace, its span.
func measured[T any](ctx context.Context, operation string, call func() (T, error)) (T, error) {
	_, span := telemetry.Step(ctx, "etcd."+operation, trace.SpanKindClient)
	began := time.Now()
	resp, err := call()
	telemetry.End(span, err)
	if err != nil {
		telemetry.EtcdRequest(ctx, operation, time.Since(began), cmp.Or(ctx.Err(), err))
	} else {
		telemetry.EtcdRequest(ctx, operation, time.Since(began), nil)
	}
	return resp, err
}

// traceCommit begins the span of an append, which covers its wait in the queue and all its transactions.
func traceCommit(ctx context.Context, entry *parts.Entry) (_ context.Context, ended func(outcome)) {
	ctx, span := telemetry.Step(ctx, "commit", trace.SpanKindInternal)
	if span.IsRecording() {
		kind, _ := entry.Describe()
		span.SetAttributes(attribute.String("sinter.entry", kind))
	}
	return ctx, func(o outcome) {
		if errors.As(o.err, new(*conflict.Lost)) {
			telemetry.Conflict(ctx)
		}
		switch {
		case o.err == nil:
			span.SetAttributes(attribute.Int64("sinter.position", int64(o.state.Position())))
		case errors.Is(o.err, fault.Conflict): // the protocol at work, and no failure
			span.SetAttributes(attribute.String("sinter.refused", o.err.Error()))
			o.err = nil
		}
		telemetry.End(span, o.err)
	}
}

// traceBatch shows a transaction in the trace of each request that shares it.
func traceBatch(batch []*request) (ended func(won bool, err error)) {
	spans := make([]trace.Span, len(batch))
	for i, r := range batch {
		_, spans[i] = telemetry.Step(r.caller, "etcd.append", trace.SpanKindClient, attribute.Int("sinter.entries", len(batch)))
	}
	return func(won bool, err error) {
		for _, span := range spans {
			span.SetAttributes(attribute.Bool("sinter.head_moved", !won && err == nil))
			telemetry.End(span, err)
		}
	}
}

// Heads returns the position of the last entry in each table's log. A table that has been dropped is left out.
func (c *Cluster) Heads(ctx context.Context, tables []parts.TableID) (map[parts.TableID]parts.Position, error) {
	heads := make(map[parts.TableID]parts.Position, len(tables))
	for some := range slices.Chunk(tables, c.limits.txnEntries) {
		reads := make([]clientv3.Op, len(some))
		for i, id := range some {
			reads[i] = clientv3.OpGet(c.logKeys(id).head())
		}
		resp, err := c.txn(ctx, nil, reads...)
		if err != nil {
			return nil, err
		}
		for i, read := range resp.Responses {
			for _, kv := range read.GetResponseRange().Kvs {
				if heads[some[i]], err = parsePosition(kv, string(kv.Value)); err != nil {
					return nil, err
				}
			}
		}
	}
	return heads, nil
}
