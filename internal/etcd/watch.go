package etcd

import (
	"context"
	"strconv"
	"strings"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/metadata"
)

// renewingWatcher keeps watches working after a token has expired.
//
// etcd's client puts all watches on one stream, which for all its life has the token that it was opened with. Once that
// has expired, or a user or role has changed, etcd refuses every new watch on the stream, while the older ones keep it
// open. The client has a stream for each set of metadata, and signs in for each, so a refusal changes the metadata.
type renewingWatcher struct {
	clientv3.Watcher
	stream atomic.Int64
}

func (w *renewingWatcher) Watch(ctx context.Context, key string, opts ...clientv3.OpOption) clientv3.WatchChan {
	open := func() (clientv3.WatchChan, int64) {
		stream := w.stream.Load()
		return w.Watcher.Watch(metadata.AppendToOutgoingContext(ctx, "sinter-stream", strconv.FormatInt(stream, 10)), key, opts...), stream
	}
	in, stream := open()
	out := make(chan clientv3.WatchResponse)
	go func() {
		defer close(out)
		first, ok := <-in
		if ok && first.Canceled && strings.Contains(first.Err().Error(), "auth") {
			w.stream.CompareAndSwap(stream, stream+1)
			in, _ = open()
			first, ok = <-in
		}
		for resp := first; ok; resp, ok = <-in {
			select {
			case out <- resp:
			case <-ctx.Done():
				return
			}
		}
	}()
	return out
}
