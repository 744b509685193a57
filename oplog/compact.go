package oplog

import (
	"context"
	"errors"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// compact has etcd forget all but its latest revisions. By default it keeps every value that a key has ever had, so
// trimming a log frees nothing, and in the end it reaches its quota and takes no more writes.
//
// The history is that of all keys, so it is left alone in an etcd that has others' keys too.
func (c *Cluster) compact(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	resp, err := c.etcd.Txn(ctx).Then(
		clientv3.OpGet("\x00", clientv3.WithRange(c.prefix), clientv3.WithCountOnly()),
		clientv3.OpGet(clientv3.GetPrefixRangeEnd(c.prefix), clientv3.WithFromKey(), clientv3.WithCountOnly()),
	).Commit()
	shared := err == nil && resp.Responses[0].GetResponseRange().Count+resp.Responses[1].GetResponseRange().Count > 0
	if err == nil && !shared && resp.Header.Revision > c.limits.revisions {
		_, err = c.etcd.Compact(ctx, resp.Header.Revision-c.limits.revisions)
	}
	// Any other failure is made good after the next snapshot.
	if shared || errors.Is(err, rpctypes.ErrPermissionDenied) {
		c.warnOfHistory.Do(func() {
			c.logger.Info("etcd is shared or restricted, so Sinter does not compact its history; " +
				"make sure that etcd runs with --auto-compaction-retention")
		})
	}
}
