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
//	creating/ID                   a table that does not exist yet, but whose folder may hold its first entry
//	dropped/ID                    a dropped table whose folder may still hold objects
//	left-out/ID                   a table whose folder a recovery could not give a log
//	live/members/REPLICA          a replica's address; this and the keys below go with its lease
//	live/copies/ID/REPLICA/PART   a part that is materialized there
//	live/problems/ID/REPLICA      the work that keeps failing there
//	live/floors/ID/REPLICA        the position up to which it reads no retired part
//	live/writing/ID/REPLICA       the position at which its oldest long write began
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
	"sync/atomic"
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
	// StoreBeside says that the store is found through the folder that etcd is embedded in, wherever that is moved.
	StoreBeside bool
	// CopiedAlone says that no other process uses the etcd, and that a copy of its folder would have the same store.
	CopiedAlone bool
}

// Cluster is one replica's connection to the shared state.
type Cluster struct {
	etcd     *clientv3.Client
	prefix   string
	store    *objstore.Store
	location string // of the store, as etcd records it
	id       string // in both etcd and the store
	self     parts.Replica
	logger   *slog.Logger
	limits   limits

	markerRead    atomic.Pointer[time.Time] // when the last read began that found this id in the store
	storeTaken    atomic.Bool               // a read has found another
	warnOfHistory sync.Once
}

func newCluster(cfg Config) *Cluster {
	c := &Cluster{
		etcd: cfg.Etcd, prefix: strings.TrimRight(cmp.Or(cfg.Prefix, "/sinter"), "/") + "/", store: cfg.Store, location: cfg.Store.URL(""),
		self: cfg.Replica, logger: cmp.Or(cfg.Logger, slog.Default()), limits: defaultLimits,
	}
	if cfg.StoreBeside {
		c.location = storeInDataDir
	}
	return c
}

// Connect checks that etcd and the store belong together and that neither is behind the other, and ties them to each
// other if both are new. From then on, write to the store only through [Cluster.Store].
func Connect(ctx context.Context, cfg Config) (*Cluster, error) {
	c := newCluster(cfg)
	known, err := c.pair(ctx)
	if err == nil {
		err = c.checkInStep(ctx)
	}
	if err == nil && cfg.CopiedAlone {
		known, err = c.renew(ctx, known)
	}
	c.id, c.store = known.ID, c.store.Guarded(c.guard)
	return c, err
}

// NewID returns 16 random letters and digits.
func NewID() string { return strings.ToLower(rand.Text()[:16]) }

func absent(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), "=", 0) }

func present(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), ">", 0) }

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
	if err := c.deposed(); err != nil {
		return nil, err
	}
	return retry(ctx, func(ctx context.Context) (*clientv3.GetResponse, error) {
		return measured(ctx, "get", func() (*clientv3.GetResponse, error) { return c.etcd.Get(ctx, key, opts...) })
	})
}

// txn runs a transaction that is safe to repeat.
func (c *Cluster) txn(ctx context.Context, when []clientv3.Cmp, then ...clientv3.Op) (*clientv3.TxnResponse, error) {
	if err := c.deposed(); err != nil {
		return nil, err
	}
	return retry(ctx, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return measured(ctx, "txn", c.etcd.Txn(ctx).If(when...).Then(then...).Commit)
	})
}
