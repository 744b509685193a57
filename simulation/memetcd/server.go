// Package memetcd is as much of etcd as Sinter uses, in memory and on the process's clock, so that a simulation can
// decide what becomes of each call. A test holds it to the answers of a real etcd.
package memetcd

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"
)

// The defaults of etcd.
const maxRequestBytes, maxOps = 3 << 19, 128

// Server is a linearizable etcd that never loses what it has committed.
type Server struct {
	committed func([]*mvccpb.Event)

	mu        sync.Mutex
	revision  int64
	kvs       []*mvccpb.KeyValue // by key
	history   []*mvccpb.Event    // by revision
	compacted int64
	changed   chan struct{}
	leases    map[int64]*lease
	lastLease int64
}

type lease struct {
	ttl    time.Duration
	expiry *time.Timer
}

// NewServer returns an empty server. It calls committed with the changes of each revision, before any client hears of them.
func NewServer(committed func([]*mvccpb.Event)) *Server {
	return &Server{committed: committed, revision: 1, changed: make(chan struct{}), leases: map[int64]*lease{}}
}

// span returns the indexes of the keys from key up to end, or of key alone.
func (s *Server) span(key, end []byte) (from, to int) {
	search := func(key []byte) (int, bool) {
		return slices.BinarySearchFunc(s.kvs, key, func(kv *mvccpb.KeyValue, key []byte) int { return bytes.Compare(kv.Key, key) })
	}
	from, found := search(key)
	switch {
	case string(end) == "\x00": // there is no end
		return from, len(s.kvs)
	case len(end) > 0:
		to, _ = search(end)
		return from, max(from, to)
	case found:
		return from, from + 1
	}
	return from, from
}

func (s *Server) holds(c *pb.Compare) bool {
	from, to := s.span(c.Key, c.RangeEnd)
	kvs := s.kvs[from:to]
	if len(kvs) == 0 {
		if c.Target == pb.Compare_VALUE {
			return false
		}
		kvs = []*mvccpb.KeyValue{{}}
	}
	return !slices.ContainsFunc(kvs, func(kv *mvccpb.KeyValue) bool {
		order := [...]int{
			pb.Compare_VALUE:   bytes.Compare(kv.Value, c.GetValue()),
			pb.Compare_CREATE:  cmp.Compare(kv.CreateRevision, c.GetCreateRevision()),
			pb.Compare_MOD:     cmp.Compare(kv.ModRevision, c.GetModRevision()),
			pb.Compare_VERSION: cmp.Compare(kv.Version, c.GetVersion()),
			pb.Compare_LEASE:   cmp.Compare(kv.Lease, c.GetLease()),
		}[c.Target]
		return ![...]bool{pb.Compare_EQUAL: order == 0, pb.Compare_NOT_EQUAL: order != 0, pb.Compare_LESS: order < 0, pb.Compare_GREATER: order > 0}[c.Result]
	})
}

// checkWrites refuses a branch that writes a key twice.
func checkWrites(ops []*pb.RequestOp) error {
	for i, op := range ops {
		for j, other := range ops {
			put, del := op.GetRequestPut(), other.GetRequestDeleteRange()
			if put == nil {
				break
			}
			if again := other.GetRequestPut(); again != nil && i != j && bytes.Equal(put.Key, again.Key) || del != nil && within(put.Key, del.Key, del.RangeEnd) {
				return rpctypes.ErrGRPCDuplicateKey
			}
		}
	}
	return nil
}

func within(key, from, end []byte) bool {
	return bytes.Equal(key, from) && len(end) == 0 || bytes.Compare(from, key) <= 0 && bytes.Compare(key, end) < 0
}

func (s *Server) txn(req *pb.TxnRequest) (*pb.TxnResponse, error) {
	if max(len(req.Compare), len(req.Success), len(req.Failure)) > maxOps {
		return nil, rpctypes.ErrGRPCTooManyOps
	}
	if err := cmp.Or(checkWrites(req.Success), checkWrites(req.Failure)); err != nil {
		return nil, err
	}
	if proto.Size(req) > maxRequestBytes {
		return nil, rpctypes.ErrGRPCRequestTooLarge
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	resp, ops := &pb.TxnResponse{Succeeded: true}, req.Success
	if slices.ContainsFunc(req.Compare, func(c *pb.Compare) bool { return !s.holds(c) }) {
		resp.Succeeded, ops = false, req.Failure
	}
	for _, op := range ops {
		if id := op.GetRequestPut().GetLease(); id != 0 && s.leases[id] == nil {
			return nil, rpctypes.ErrGRPCLeaseNotFound
		}
	}
	before := len(s.history)
	for _, op := range ops {
		resp.Responses = append(resp.Responses, s.run(op))
	}
	s.commit(before)
	resp.Header = &pb.ResponseHeader{Revision: s.revision}
	return resp, nil
}

func (s *Server) run(op *pb.RequestOp) *pb.ResponseOp {
	switch op := op.Request.(type) {
	case *pb.RequestOp_RequestRange:
		return &pb.ResponseOp{Response: &pb.ResponseOp_ResponseRange{ResponseRange: s.read(op.RequestRange)}}
	case *pb.RequestOp_RequestPut:
		s.put(op.RequestPut)
		return &pb.ResponseOp{Response: &pb.ResponseOp_ResponsePut{ResponsePut: &pb.PutResponse{}}}
	case *pb.RequestOp_RequestDeleteRange:
		from, to := s.span(op.RequestDeleteRange.Key, op.RequestDeleteRange.RangeEnd)
		s.remove(from, to)
		return &pb.ResponseOp{Response: &pb.ResponseOp_ResponseDeleteRange{ResponseDeleteRange: &pb.DeleteRangeResponse{Deleted: int64(to - from)}}}
	}
	panic("memetcd has no nested transactions")
}

func (s *Server) read(req *pb.RangeRequest) *pb.RangeResponse {
	if req.Revision != 0 || req.SortOrder != pb.RangeRequest_NONE || req.SortTarget != pb.RangeRequest_KEY {
		panic("memetcd reads only the present, in the order of the keys")
	}
	from, to := s.span(req.Key, req.RangeEnd)
	resp := &pb.RangeResponse{Count: int64(to - from)}
	if req.CountOnly {
		return resp
	}
	if resp.More = req.Limit > 0 && req.Limit < resp.Count; resp.More {
		to = from + int(req.Limit)
	}
	for _, kv := range s.kvs[from:to] {
		if req.KeysOnly {
			kv = &mvccpb.KeyValue{Key: kv.Key, CreateRevision: kv.CreateRevision, ModRevision: kv.ModRevision, Version: kv.Version}
		}
		resp.Kvs = append(resp.Kvs, kv)
	}
	return resp
}

func (s *Server) put(req *pb.PutRequest) {
	kv := &mvccpb.KeyValue{Key: req.Key, Value: req.Value, Lease: req.Lease, CreateRevision: s.revision + 1, ModRevision: s.revision + 1, Version: 1}
	from, to := s.span(req.Key, nil)
	for _, old := range s.kvs[from:to] {
		kv.CreateRevision, kv.Version = old.CreateRevision, old.Version+1
	}
	s.kvs = slices.Replace(s.kvs, from, to, kv)
	s.history = append(s.history, &mvccpb.Event{Type: mvccpb.PUT, Kv: kv})
}

func (s *Server) remove(from, to int) {
	for _, kv := range s.kvs[from:to] {
		s.history = append(s.history, &mvccpb.Event{Type: mvccpb.DELETE, Kv: &mvccpb.KeyValue{Key: kv.Key, ModRevision: s.revision + 1}})
	}
	s.kvs = slices.Delete(s.kvs, from, to)
}

// commit makes a revision of the history from an index on, if there is any.
func (s *Server) commit(from int) {
	if from == len(s.history) {
		return
	}
	s.revision++
	s.committed(s.history[from:])
	close(s.changed)
	s.changed = make(chan struct{})
}

// since returns the changes from a revision on, the present revision, and a channel that is closed at the next.
func (s *Server) since(revision int64) (events []*mvccpb.Event, present, compacted int64, changed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i, _ := slices.BinarySearchFunc(s.history, revision, func(e *mvccpb.Event, r int64) int { return cmp.Compare(e.Kv.ModRevision, r) })
	return s.history[i:], s.revision, s.compacted, s.changed
}

// Compact forgets the past before a revision, which ends the watches that are behind.
func (s *Server) Compact(revision int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.compacted = max(s.compacted, min(revision, s.revision))
}

func (s *Server) grant(ttl time.Duration) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastLease++
	id := s.lastLease
	s.leases[id] = &lease{ttl, time.AfterFunc(ttl, func() { _ = s.revoke(id) })} // it may have been revoked just now
	return id
}

// renew returns how long a lease now lasts, or 0 if it has ended.
func (s *Server) renew(id int64) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.leases[id]
	if l == nil || !l.expiry.Stop() {
		return 0
	}
	l.expiry.Reset(l.ttl)
	return l.ttl
}

func (s *Server) revoke(id int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.leases[id]
	if l == nil {
		return rpctypes.ErrLeaseNotFound
	}
	l.expiry.Stop()
	delete(s.leases, id)
	before := len(s.history)
	for i := 0; i < len(s.kvs); i++ {
		if s.kvs[i].Lease == id {
			s.remove(i, i+1)
			i--
		}
	}
	s.commit(before)
	return nil
}

// Close stops the clocks of the leases.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for l := range maps.Values(s.leases) {
		l.expiry.Stop()
	}
}
