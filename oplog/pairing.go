package oplog

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"path"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
)

const (
	// markerKey is the object that ties the store to one etcd.
	markerKey = "sinter.json"
	// claimsFolder has an object for each replica that is about to write the marker of an empty store.
	claimsFolder = "claims"
	claimTries   = 8

	// trustMarkerFor is how long after reading the marker a replica writes objects without reading it again.
	trustMarkerFor = time.Second
	// storeInDataDir stands for the URL of a store that goes wherever its etcd goes.
	storeInDataDir = "the store in its data folder"
)

// identity is what the cluster key and the marker object hold.
type identity struct {
	Format int    `json:"format"`
	ID     string `json:"id"`

	// The rest is only in etcd.
	Store      string `json:"store,omitempty"`
	Paired     bool   `json:"paired,omitempty"`     // the marker has been written
	Previous   string `json:"previous,omitempty"`   // the id that the marker may still have
	Recovering string `json:"recovering,omitempty"` // the folder of a recovery that has not ended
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

func (c *Cluster) clusterKey() string { return c.prefix + "cluster" }

// readMarker and readIdentity return the zero value if there is none.
func (c *Cluster) readMarker(ctx context.Context) (identity, error) {
	data, err := c.store.Get(ctx, markerKey)
	if errors.Is(err, fault.NotFound) {
		return identity{}, nil
	} else if err != nil {
		return identity{}, err
	}
	return decodeIdentity(c.store.URL(markerKey), data)
}

func (c *Cluster) readIdentity(ctx context.Context) (identity, error) {
	resp, err := c.get(ctx, c.clusterKey())
	if err != nil || len(resp.Kvs) == 0 {
		return identity{}, err
	}
	return decodeIdentity("the etcd key "+c.clusterKey(), resp.Kvs[0].Value)
}

func (c *Cluster) writeMarker(ctx context.Context, id string) error {
	return c.store.Put(ctx, markerKey, []byte(encode(identity{Format: format, ID: id})))
}

func (c *Cluster) writeIdentity(ctx context.Context, id identity) error {
	_, err := c.txn(ctx, nil, clientv3.OpPut(c.clusterKey(), encode(id)))
	return err
}

// proposeIdentity gives etcd an identity unless it has one, and returns the one that it has.
func (c *Cluster) proposeIdentity(ctx context.Context, id identity) (identity, error) {
	if _, err := c.txn(ctx, []clientv3.Cmp{absent(c.clusterKey())}, clientv3.OpPut(c.clusterKey(), encode(id))); err != nil {
		return id, err
	}
	return c.readIdentity(ctx)
}

// pair keeps a replica from writing to, or deleting in, a store whose log it does not have.
func (c *Cluster) pair(ctx context.Context) (identity, error) {
	// In the reverse of the order in which they are written, since another replica may be starting too.
	_, used, err := first(c.store.ListAfter(ctx, tablesFolder, ""))
	if err != nil {
		return identity{}, err
	}
	marker, err := c.readMarker(ctx)
	if err != nil {
		return identity{}, err
	}
	known, err := c.readIdentity(ctx)
	if err == nil && known.ID == "" && marker.ID == "" && !used {
		known, err = c.proposeIdentity(ctx, identity{Format: format, ID: NewID(), Store: c.location})
	}
	if err == nil && marker.ID == "" && !used && !known.Paired && known.Recovering == "" && known.Store == c.location {
		err = c.claim(ctx, known.ID)
	}
	if err == nil && marker.ID == "" { // it has been written since, here or by a replica that started at the same time
		marker, err = c.readMarker(ctx)
	}
	if err == nil {
		err = c.mismatch(known, marker)
	}
	if err == nil && !known.Paired {
		known.Paired = true
		err = c.writeIdentity(ctx, known)
	}
	if known.Previous == marker.ID {
		known.ID = marker.ID
	}
	return known, err
}

func (c *Cluster) mismatch(known, marker identity) error {
	store, same := c.store.URL(""), marker.ID != "" && (marker.ID == known.ID || marker.ID == known.Previous)
	switch {
	case known.ID == "":
		return fault.Conflict.Errorf("the store %s belongs to a cluster that this etcd does not know; give the --etcd and "+
			"--etcd-prefix, or the --data-dir, that it was used with, or choose an empty store. If that etcd is lost, run `sinter recover`", store)
	case known.Recovering != "":
		return fault.Conflict.Errorf("a recovery of %s into this etcd has not ended; run the same `sinter recover` again", known.Store)
	case known.Store != c.location && same:
		return fault.Conflict.Errorf("%s is a copy of %s, whose log this etcd holds; give that --store. To use the copy, "+
			"because the store has moved or as a second cluster, run `sinter recover` on it with an empty etcd or another --etcd-prefix", store, known.Store)
	case known.Store != c.location:
		return fault.Conflict.Errorf("etcd holds the log of another store, %s, not of %s; "+
			"give that --store, or another --etcd-prefix for a second cluster", known.Store, store)
	case marker.ID == "":
		return fault.Conflict.Errorf("%s is missing, so this is not the store that etcd has the log of, or it has been emptied; "+
			"check --store and --s3-endpoint, and restore the object if it was deleted", c.store.URL(markerKey))
	case !same:
		return c.taken()
	}
	return nil
}

func (c *Cluster) taken() error {
	return fault.Conflict.Errorf("the store %s now belongs to another etcd, as it does after a recovery; restart with the "+
		"--etcd and --etcd-prefix, or the --data-dir, that is in use now. If that etcd is lost, run `sinter recover`", c.store.URL(""))
}

// claim writes the marker of an empty store, unless a replica of another etcd does. Not every store can write
// conditionally, so each announces itself first and then looks for others: of two, at least one sees the other.
func (c *Cluster) claim(ctx context.Context, id string) error {
	for try := 1; ; try++ {
		rival, err := c.tryClaim(ctx, id)
		if err != nil || rival == "" {
			return err
		}
		if try == claimTries {
			return fault.Conflict.Errorf("a replica with another etcd is starting on the store %s too; give each cluster a store "+
				"of its own. If that one has ended, delete %s", c.store.URL(""), c.store.URL(rival))
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(rand.N(time.Duration(try) * 50 * time.Millisecond)):
		}
	}
}

func (c *Cluster) tryClaim(ctx context.Context, id string) (rival string, err error) {
	own := path.Join(claimsFolder, id+"-"+NewID())
	defer func() { _ = c.store.Delete(ctx, own) }() // once there is a marker, a claim means nothing
	if err := c.store.Put(ctx, own, []byte("\n")); err != nil {
		return "", err
	}
	for info, err := range c.store.List(ctx, claimsFolder) {
		if err != nil {
			return "", err
		}
		if name := path.Base(info.Key); len(name) == len(path.Base(own)) && !strings.HasPrefix(name, id) {
			rival = info.Key
		}
	}
	if marker, err := c.readMarker(ctx); err != nil || marker.ID != "" {
		return "", err
	}
	if rival != "" {
		return rival, nil
	}
	return "", c.writeMarker(ctx, id)
}

// renew gives the pair a new id. An embedded etcd is copied along with its folder, and of two copies that share a store
// only the one that was started last may use it.
func (c *Cluster) renew(ctx context.Context, known identity) (identity, error) {
	known.ID, known.Previous = NewID(), known.ID
	if err := c.writeIdentity(ctx, known); err != nil {
		return known, err
	}
	if err := c.writeMarker(ctx, known.ID); err != nil {
		return known, err
	}
	known.Previous = ""
	return known, c.writeIdentity(ctx, known)
}

// Store returns the cluster's store, which refuses to write and delete once it belongs to another etcd.
func (c *Cluster) Store() *objstore.Store { return c.store }

// guard reads the marker before every delete. For writes, which have names of their own and destroy nothing, it is
// enough that a recovery waits for longer than a replica trusts the marker: it then lists every object that the old
// cluster can have acknowledged.
func (c *Cluster) guard(ctx context.Context, deletes bool) error {
	if read := c.markerRead.Load(); !deletes && read != nil && time.Since(*read) < trustMarkerFor {
		return c.deposed()
	}
	return c.checkMarker(ctx)
}

func (c *Cluster) checkMarker(ctx context.Context) error {
	began := time.Now()
	marker, err := c.readMarker(ctx)
	switch {
	case err != nil:
		return err
	case marker.ID == "":
		return fault.Unavailable.Errorf("%s is missing, so nothing is written or deleted; restore it", c.store.URL(markerKey))
	case marker.ID == c.id:
		c.markerRead.Store(&began)
	case !c.storeTaken.Swap(true):
		c.logger.Error("the replica serves nothing more", "error", c.taken())
	}
	return c.deposed()
}

// deposed is the error for everything, once the store has been seen to belong to another etcd. It sends clients on to
// another replica.
func (c *Cluster) deposed() error {
	if c.storeTaken.Load() {
		return fault.Unavailable.Errorf("%s", c.taken().Error())
	}
	return nil
}

// checkEtcd tells an etcd that has lost everything from one that merely lacks a table.
func (c *Cluster) checkEtcd(ctx context.Context) error {
	known, err := c.readIdentity(ctx)
	if err == nil && known.ID != c.id {
		return fault.Unavailable.Errorf("etcd no longer holds the cluster that this replica joined; " +
			"if its data is lost, stop the replicas and run `sinter recover`")
	}
	return err
}

// Ping checks that etcd and the store both answer, and still belong together.
func (c *Cluster) Ping(ctx context.Context) error {
	if err := c.checkEtcd(ctx); err != nil {
		return err
	}
	return c.PingStore(ctx)
}

// PingStore is [Cluster.Ping] for the store alone.
func (c *Cluster) PingStore(ctx context.Context) error { return c.checkMarker(ctx) }
