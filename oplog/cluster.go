// Package oplog keeps what the replicas agree on in etcd: the list of tables, one log for each, and who is alive.
//
// Below the cluster's prefix the keys are:
//
//	cluster                       the id that ties this etcd to one store
//	tables/NAME                   a table's id
//	logs/ID/head                  the position of the last entry
//	logs/ID/entries/POSITION      an entry, or where in the store to find it
//	logs/ID/snapshot              where in the store the latest snapshot is
//	logs/ID/checkpoint            the position of the latest checkpoint, and who wrote it
//	dropped/ID                    a dropped table whose folder may still hold objects
//	live/members/REPLICA          a replica's address; this and the keys below go with its lease
//	live/copies/ID/REPLICA/PART   a part that is materialized there
//	live/problems/ID/REPLICA      the work that keeps failing there
//	live/floors/ID/REPLICA        the position up to which it reads no retired part
//
// Leases only decide who tries something. What is safe is decided by comparing the head.
package oplog

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

const (
	// format is the version of the keys above and of the store's layout.
	format = 1
	// markerKey is the object that ties the store to one etcd.
	markerKey = "sinter.json"

	callTimeout = 4 * time.Second  // for one request to etcd
	retryFor    = 10 * time.Second // for all tries of a read
)

// Config says where a cluster is, and who is joining it.
type Config struct {
	Etcd    *clientv3.Client
	Prefix  string // of the keys in etcd; "/sinter" if empty
	Store   *objstore.Store
	Replica parts.Replica
	Logger  *slog.Logger
}

// Cluster is one replica's connection to the shared state.
type Cluster struct {
	etcd   *clientv3.Client
	prefix string
	store  *objstore.Store
	self   parts.Replica
	logger *slog.Logger
	limits limits

	warnOfHistory sync.Once
}

// Connect checks that etcd and the store belong together, and ties them to each other if both are new.
func Connect(ctx context.Context, cfg Config) (*Cluster, error) {
	c := &Cluster{
		etcd: cfg.Etcd, prefix: strings.TrimRight(cmp.Or(cfg.Prefix, "/sinter"), "/") + "/",
		store: cfg.Store, self: cfg.Replica, logger: cmp.Or(cfg.Logger, slog.Default()), limits: defaultLimits,
	}
	return c, c.pair(ctx)
}

// identity is what the cluster key and the marker object hold.
type identity struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	Store  string `json:"store,omitempty"`
	Paired bool   `json:"paired,omitempty"` // the marker has been written
}

func decodeIdentity(where string, data []byte) (identity, error) {
	var id identity
	if err := json.Unmarshal(data, &id); err != nil || id.Format < 1 {
		return id, fault.Corrupt.Errorf("%s was not written by Sinter, or is damaged", where)
	}
	if id.Format > format {
		return id, fault.TooNew.Errorf("%s has format %d, but this version reads up to %d; upgrade Sinter", where, id.Format, format)
	}
	return id, nil
}

func (c *Cluster) readMarker(ctx context.Context) (identity, error) {
	data, err := c.store.Get(ctx, markerKey)
	if errors.Is(err, fault.NotFound) {
		return identity{}, nil
	} else if err != nil {
		return identity{}, err
	}
	return decodeIdentity(c.store.URL(markerKey), data)
}

// pair keeps a replica from writing to, or deleting in, a store whose log it does not have.
func (c *Cluster) pair(ctx context.Context) error {
	marker, err := c.readMarker(ctx)
	if err != nil {
		return err
	}
	key, store := c.prefix+"cluster", c.store.URL("")
	if marker.ID == "" {
		fresh := clientv3.OpPut(key, encode(identity{Format: format, ID: NewID(), Store: store}))
		if _, err := c.txn(ctx, []clientv3.Cmp{absent(key)}, fresh); err != nil {
			return err
		}
	}
	resp, err := c.get(ctx, key)
	if err != nil {
		return err
	}
	if len(resp.Kvs) == 0 {
		return fault.Conflict.Errorf("the store %s belongs to a cluster that this etcd does not know; "+
			"give the --etcd and --etcd-prefix, or the --data-dir, that it was used with, or choose an empty store", store)
	}
	known, err := decodeIdentity("the etcd key "+key, resp.Kvs[0].Value)
	if err != nil {
		return err
	}
	if marker.ID == "" && !known.Paired && known.Store == store {
		if err := c.store.Put(ctx, markerKey, []byte(encode(identity{Format: format, ID: known.ID}))); err != nil {
			return err
		}
	}
	if marker.ID == "" { // it has been written since, here or by a replica that started at the same time
		if marker, err = c.readMarker(ctx); err != nil {
			return err
		}
	}
	if marker.ID != known.ID {
		return fault.Conflict.Errorf("etcd holds the log of another store, %s, not of %s; "+
			"give that --store, or another --etcd-prefix for a second cluster", known.Store, store)
	}
	if !known.Paired {
		known.Paired = true
		_, err = c.txn(ctx, nil, clientv3.OpPut(key, encode(known)))
	}
	return err
}

// Ping checks that etcd and the store both answer.
func (c *Cluster) Ping(ctx context.Context) error {
	if _, err := c.get(ctx, c.prefix+"cluster", clientv3.WithCountOnly()); err != nil {
		return err
	}
	_, err := c.store.Stat(ctx, markerKey)
	return err
}

// NewID returns 16 random letters and digits.
func NewID() string { return strings.ToLower(rand.Text()[:16]) }

func absent(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), "=", 0) }

// encode is for the package's own records, which always marshal.
func encode[T any](record T) string {
	data, err := json.Marshal(record)
	if err != nil {
		panic(err)
	}
	return string(data)
}

func newBackoff() *backoff.ExponentialBackOff {
	b := backoff.NewExponentialBackOff()
	b.InitialInterval, b.MaxInterval = 20*time.Millisecond, time.Second
	return b
}

// pause waits for the next try, and reports whether there should be one.
func pause(ctx context.Context, b *backoff.ExponentialBackOff) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(b.NextBackOff()):
		return true
	}
}

// rejected reports whether etcd turned a request down before it could take effect, and would do so again.
func rejected(err error) bool {
	for _, certain := range []error{rpctypes.ErrRequestTooLarge, rpctypes.ErrTooManyOps, rpctypes.ErrDuplicateKey,
		rpctypes.ErrPermissionDenied, rpctypes.ErrUserEmpty, rpctypes.ErrLeaseNotFound} {
		if errors.Is(err, certain) {
			return true
		}
	}
	return false
}

// retry repeats a request that is safe to repeat.
func retry[T any](ctx context.Context, call func(context.Context) (T, error)) (T, error) {
	deadline := time.Now().Add(retryFor)
	for b := newBackoff(); ; {
		attempt, cancel := context.WithTimeout(ctx, callTimeout)
		resp, err := call(attempt)
		cancel()
		if err == nil {
			return resp, nil
		}
		if rejected(err) || time.Now().After(deadline) || !pause(ctx, b) {
			return resp, fault.Unavailable.Errorf("a request to etcd failed: %w; check that etcd is up and has a leader", err)
		}
	}
}

func (c *Cluster) get(ctx context.Context, key string, opts ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return retry(ctx, func(ctx context.Context) (*clientv3.GetResponse, error) {
		return measured(ctx, "get", func() (*clientv3.GetResponse, error) { return c.etcd.Get(ctx, key, opts...) })
	})
}

// txn runs a transaction that is safe to repeat.
func (c *Cluster) txn(ctx context.Context, when []clientv3.Cmp, then ...clientv3.Op) (*clientv3.TxnResponse, error) {
	return retry(ctx, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return measured(ctx, "txn", c.etcd.Txn(ctx).If(when...).Then(then...).Commit)
	})
}
