package memetcd_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/simulation/memetcd"
)

func direct(_ context.Context, _ string, effect func()) error {
	effect()
	return nil
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func describe(kv *mvccpb.KeyValue) string {
	return fmt.Sprintf(" %s=%s@%d/%d/%d", kv.Key, kv.Value, kv.CreateRevision, kv.ModRevision, kv.Version)
}

// story makes random transactions, and returns all that the client was told, its watches included.
func story(ctx context.Context, c *clientv3.Client) (told []string) {
	r := rand.New(rand.NewPCG(1, 1))
	key := func() string { return []string{"a", "a/1", "a/2", "a/3", "ab", "b/1", "b/2"}[r.IntN(7)] }
	value := func() string { return fmt.Sprint(r.IntN(3)) }
	lease := must(c.Grant(ctx, 600)).ID
	ops := func() (list []clientv3.Op) {
		for range r.IntN(4) {
			choices := []clientv3.Op{
				clientv3.OpPut(key(), value()), clientv3.OpPut(key(), value()), clientv3.OpPut(key(), value(), clientv3.WithLease(lease)),
				clientv3.OpDelete(key()), clientv3.OpDelete(key(), clientv3.WithPrefix()), clientv3.OpGet(key()),
				clientv3.OpGet(key(), clientv3.WithRange(key()), clientv3.WithLimit(r.Int64N(3))),
				clientv3.OpGet(key(), clientv3.WithPrefix(), clientv3.WithKeysOnly()), clientv3.OpGet(key(), clientv3.WithFromKey(), clientv3.WithCountOnly()),
			}
			list = append(list, choices[r.IntN(len(choices))])
		}
		return list
	}
	for range 400 {
		switch r.IntN(20) {
		case 0:
			_, err := c.Revoke(ctx, lease)
			told = append(told, fmt.Sprint("revoke: ", err))
		case 1, 2:
			lease = must(c.Grant(ctx, 600)).ID
		}
		when := []clientv3.Cmp{
			clientv3.Compare(clientv3.Value(key()), []string{"=", "!=", "<"}[r.IntN(3)], value()),
			clientv3.Compare(clientv3.CreateRevision(key()), "=", 0), clientv3.Compare(clientv3.ModRevision(key()), ">", r.Int64N(200)),
		}
		resp, err := c.Txn(ctx).If(when[r.IntN(3)]).Then(ops()...).Else(ops()...).Commit()
		line := fmt.Sprint(err)
		if err == nil {
			line = fmt.Sprint(resp.Succeeded, resp.Header.Revision)
			for _, each := range resp.Responses {
				line += fmt.Sprint(" |", each.GetResponseDeleteRange().GetDeleted(), each.GetResponseRange().GetCount(), each.GetResponseRange().GetMore())
				for _, kv := range each.GetResponseRange().GetKvs() {
					line += describe(kv)
				}
			}
		}
		told = append(told, line)
	}
	_, tooLarge := c.Txn(ctx).Then(clientv3.OpPut("a", strings.Repeat("x", 1600<<10))).Commit()
	must(c.Txn(ctx).Then(clientv3.OpPut("a/end", "")).Commit())
	told = append(told, fmt.Sprint(tooLarge))
	for _, opts := range [][]clientv3.OpOption{{clientv3.WithRev(1)}, {clientv3.WithRev(50), clientv3.WithFilterDelete()}} {
		watching, stop := context.WithCancel(ctx)
		for resp := range c.Watch(watching, "a/", append(opts, clientv3.WithPrefix())...) {
			for _, e := range resp.Events {
				if told = append(told, e.Type.String()+describe(e.Kv)); string(e.Kv.Key) == "a/end" {
					stop()
				}
			}
		}
		stop()
	}
	return told
}

func TestAnswersAsARealEtcdDoes(t *testing.T) {
	server := must(etcd.Embed(t.Context(), t.TempDir()))
	defer server.Close()
	client, model := server.Client(), memetcd.NewServer(func([]*mvccpb.Event) {})
	defer func() { _ = client.Close() }()
	defer model.Close()
	want, got := story(t.Context(), client), story(t.Context(), model.Client(direct))
	for i := range max(len(want), len(got)) {
		if i >= min(len(want), len(got)) || got[i] != want[i] {
			t.Fatalf("answer %d is %q, but etcd's is %q", i, got[i:min(i+1, len(got))], want[i:min(i+1, len(want))])
		}
	}
}

func TestALeaseEndsUnlessItIsKeptAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, cut := memetcd.NewServer(func([]*mvccpb.Event) {}), make(chan struct{})
		c := server.Client(func(ctx context.Context, what string, effect func()) error {
			select {
			case <-cut:
				return errors.New("cut off")
			default:
				return direct(ctx, what, effect)
			}
		})
		lease := must(c.Grant(t.Context(), 5)).ID
		must(c.Txn(t.Context()).Then(clientv3.OpPut("k", "", clientv3.WithLease(lease))).Commit())
		alive, count := must(c.KeepAlive(t.Context(), lease)), func() int64 { return must(server.Client(direct).Get(t.Context(), "k")).Count }
		if time.Sleep(time.Minute); count() != 1 {
			t.Fatal("a lease ended while it was kept alive")
		}
		close(cut)
		for open := true; open; _, open = <-alive {
			time.Sleep(time.Second)
		}
		if time.Sleep(time.Second); count() != 0 {
			t.Fatal("a key outlived its lease")
		}
		must(server.Client(direct).Compact(t.Context(), 3))
		if resp := <-server.Client(direct).Watch(t.Context(), "k", clientv3.WithRev(1)); !errors.Is(resp.Err(), rpctypes.ErrCompacted) {
			t.Fatalf("a watch of the compacted past got %v", resp.Err())
		}
	})
}
