package memetcd

import (
	"context"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
)

// Link carries a call to the server. It runs effect at most once, and perhaps after it has returned an error.
type Link func(ctx context.Context, what string, effect func()) error

// Client returns etcd's own client, connected to the server through a link. It need not be closed.
func (s *Server) Client(link Link) *clientv3.Client {
	c := &connection{server: s, link: link}
	return &clientv3.Client{KV: clientv3.NewKVFromKVClient(c, nil), Lease: c, Watcher: c}
}

// connection panics on the calls that Sinter does not make.
type connection struct {
	pb.KVClient
	clientv3.Lease
	clientv3.Watcher
	server *Server
	link   Link
}

func (c *connection) Close() error { return nil }

func carry[T any](ctx context.Context, link Link, what string, call func() (*T, error)) (*T, error) {
	var resp *T
	var refusal error
	if err := link(ctx, what, func() { resp, refusal = call() }); err != nil {
		return nil, err
	}
	return resp, refusal
}

func (c *connection) Txn(ctx context.Context, req *pb.TxnRequest, _ ...grpc.CallOption) (*pb.TxnResponse, error) {
	what := "read"
	for _, op := range req.Success {
		if op.GetRequestRange() == nil {
			what = "write"
		}
	}
	return carry(ctx, c.link, what, func() (*pb.TxnResponse, error) { return c.server.txn(req) })
}

func (c *connection) Range(ctx context.Context, req *pb.RangeRequest, _ ...grpc.CallOption) (*pb.RangeResponse, error) {
	resp, err := c.Txn(ctx, &pb.TxnRequest{Success: []*pb.RequestOp{{Request: &pb.RequestOp_RequestRange{RequestRange: req}}}})
	if err != nil {
		return nil, err
	}
	read := resp.Responses[0].GetResponseRange()
	read.Header = resp.Header
	return read, nil
}

func (c *connection) Compact(ctx context.Context, req *pb.CompactionRequest, _ ...grpc.CallOption) (*pb.CompactionResponse, error) {
	return carry(ctx, c.link, "compact", func() (*pb.CompactionResponse, error) {
		c.server.Compact(req.Revision)
		return &pb.CompactionResponse{}, nil
	})
}

func (c *connection) Grant(ctx context.Context, seconds int64) (*clientv3.LeaseGrantResponse, error) {
	return carry(ctx, c.link, "grant", func() (*clientv3.LeaseGrantResponse, error) {
		return &clientv3.LeaseGrantResponse{ID: clientv3.LeaseID(c.server.grant(time.Duration(seconds) * time.Second)), TTL: seconds}, nil
	})
}

func (c *connection) Revoke(ctx context.Context, id clientv3.LeaseID) (*clientv3.LeaseRevokeResponse, error) {
	return carry(ctx, c.link, "revoke", func() (*clientv3.LeaseRevokeResponse, error) {
		return &clientv3.LeaseRevokeResponse{}, c.server.revoke(int64(id))
	})
}

// KeepAlive closes its channel as etcd's client does: when the lease has ended, or has gone unconfirmed for its length.
func (c *connection) KeepAlive(ctx context.Context, id clientv3.LeaseID) (<-chan *clientv3.LeaseKeepAliveResponse, error) {
	const firstTimeout, again = 5 * time.Second, 500 * time.Millisecond
	alive := make(chan *clientv3.LeaseKeepAliveResponse, 1)
	go func() {
		defer close(alive)
		for deadline := time.Now().Add(firstTimeout); time.Now().Before(deadline); {
			call, cancel := context.WithDeadline(ctx, deadline)
			ttl, err := carry(call, c.link, "renew", func() (*time.Duration, error) { return new(c.server.renew(int64(id))), nil })
			cancel()
			wait := again
			if err == nil {
				if *ttl == 0 {
					return
				}
				deadline, wait = time.Now().Add(*ttl), *ttl/3
				select {
				case alive <- &clientv3.LeaseKeepAliveResponse{ID: id, TTL: int64(ttl.Seconds())}:
				default:
				}
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait):
			}
		}
	}()
	return alive, nil
}

// Watch needs a revision to start at. It ends if the link fails, as one does that demands a leader.
func (c *connection) Watch(ctx context.Context, key string, opts ...clientv3.OpOption) clientv3.WatchChan {
	op, out := clientv3.OpGet(key, opts...), make(chan clientv3.WatchResponse)
	go func() {
		defer close(out)
		for next := op.Rev(); ctx.Err() == nil; {
			events, present, compacted, changed := c.server.since(next)
			resp := clientv3.WatchResponse{Header: &pb.ResponseHeader{Revision: present}}
			for _, e := range events {
				if within(e.Kv.Key, op.KeyBytes(), op.RangeBytes()) && (e.Type == mvccpb.PUT || !op.IsFilterDelete()) {
					resp.Events = append(resp.Events, e)
				}
			}
			if next < compacted {
				resp = clientv3.WatchResponse{Header: resp.Header, Canceled: true, CompactRevision: compacted}
			}
			if next = max(next, present+1); len(resp.Events) == 0 && !resp.Canceled {
				select {
				case <-changed:
				case <-ctx.Done():
				}
				continue
			}
			if err := c.link(ctx, "watch", func() {}); err != nil {
				resp = clientv3.WatchResponse{Header: resp.Header, Canceled: true, CancelReason: err.Error()}
			}
			select {
			case out <- resp:
			case <-ctx.Done():
			}
			if resp.Canceled {
				return
			}
		}
	}()
	return out
}
