package chaos

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	// Each client waits up to this long before its next operation.
	writePause, scanPause = 600 * time.Millisecond, time.Second
	retryPause            = 100 * time.Millisecond
)

// settings keep merges, uploads and collection going all the time.
var settings = map[string]string{
	"target_object_size": "64KiB", "max_merge_parts": "4", "merge_interval": "1s", "upload_max_parts": "16", "upload_max_age": "5s",
	"tombstone_age": "2s", "purge_after": "20s", "retention": "0s",
}

// table is one of the two under load. One keeps every row and the other the newest of each key.
type table struct {
	name string
	*history
}

func (t table) path(rest string) string { return "/v1/tables/" + t.name + rest }

// answer is a write or scan that one replica served, from the first try.
type answer struct {
	span
	replica string
	scan    bool
}

// load is three clients for each replica: a scanner and a writer that stay with it, and a writer that soon gives up on
// a try, and then turns to another replica or leaves its write in doubt.
type load struct {
	*cluster
	tables []table
	began  time.Time
	stop   func() // ends the clients, and waits for them

	mu      sync.Mutex
	answers []answer // to the clients that stay
	repeats int      // tries that were answered as duplicates of one whose answer was lost
}

func startLoad(c *cluster, seed uint64) *load {
	l := &load{cluster: c, began: time.Now(), tables: []table{{"appended", &history{}}, {"upserted", &history{upsert: true}}}}
	for _, t := range l.tables {
		definition, err := json.Marshal(map[string]any{
			"columns": columns, "order_by": []string{"shard", "id"}, "partition_by": "shard", "upsert": t.upsert, "settings": settings,
		})
		c.must(err)
		c.eventually("a table to be created", func() error {
			_, err := call(c.ctx, longTry, http.MethodPut, c.urls[replicas[0]]+t.path(""), definition, "Content-Type", "application/json")
			return err
		})
	}
	ctx, cancel := context.WithCancel(c.ctx)
	var clients sync.WaitGroup
	l.stop = func() {
		cancel()
		clients.Wait()
	}
	c.t.Cleanup(l.stop)
	roles := []struct {
		act   func(client, context.Context, table)
		pause time.Duration
	}{{client.writeSteadily, writePause}, {client.writeRestlessly, writePause}, {client.scan, scanPause}}
	for id := range len(replicas) * len(roles) {
		k, role := client{l, id, replicas[id/len(roles)], rand.New(rand.NewPCG(seed, uint64(id+1)))}, roles[id%len(roles)]
		clients.Go(func() {
			for pause(ctx, k.upTo(role.pause)) {
				role.act(k, ctx, l.tables[k.random.IntN(len(l.tables))])
			}
		})
	}
	return l
}

func (l *load) now() time.Duration { return time.Since(l.began) }

// answered lists what the clients that stay got from a replica.
func (l *load) answered(replica string, scans bool) []answer {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.answers), func(a answer) bool { return a.replica != replica || a.scan != scans })
}

// vet fails the test for a refusal that tells a client not to try again: no fault here is the client's, or lasts.
func (l *load) vet(replica string, err error) {
	if refused, ok := errors.AsType[*refusal](err); ok && refused.status != http.StatusServiceUnavailable && refused.status != http.StatusTooManyRequests {
		l.t.Errorf("at %v, %s answered %v", l.now(), replica, err)
	}
}

// read scans a whole table and records what it saw.
func (l *load) read(ctx context.Context, client int, replica string, t table) error {
	began := l.now()
	text, err := call(ctx, longTry, http.MethodGet, l.urls[replica]+t.path("/rows?format=csv"), nil)
	when := span{client, began, l.now()}
	if err != nil {
		l.vet(replica, err)
		return err
	}
	rows, err := fromCSV(text)
	if err == nil {
		err = t.observe(when, rows)
	}
	if err != nil {
		l.t.Errorf("at %v, a scan of %s on %s: %v", began, t.name, replica, err)
	}
	return nil
}

type client struct {
	*load
	id     int
	home   string
	random *rand.Rand
}

func (k client) upTo(d time.Duration) time.Duration { return time.Duration(k.random.Int64N(int64(d))) }

func (k client) served(since time.Duration, scan bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.answers = append(k.answers, answer{span{k.id, since, k.now()}, k.home, scan})
}

func (k client) scan(ctx context.Context, t table) {
	began := k.now()
	for k.read(ctx, k.id, k.home, t) != nil {
		if !pause(ctx, retryPause) {
			return
		}
	}
	k.served(began, true)
}

func (k client) newWrite(t table) *write {
	return t.begin(k.id, k.now(), k.random.Perm(hotKeys)[:2], k.random.IntN(6) == 0)
}

// send makes one try at a write, and reports whether it was acknowledged.
func (k client) send(ctx context.Context, timeout time.Duration, replica string, t table, w *write) bool {
	route := "/rows"
	if w.target != nil {
		route = "/delete-keys"
	}
	text, err := call(ctx, timeout, http.MethodPost, k.urls[replica]+t.path(route), toCSV(w.rows()),
		"Content-Type", "text/csv", "Idempotency-Key", fmt.Sprint("write-", w.number))
	if err != nil {
		k.vet(replica, err)
		return false
	}
	var ack struct {
		Rows      int  `json:"rows"`
		Duplicate bool `json:"duplicate"`
	}
	again := w.ret != never
	if err := json.Unmarshal(text, &ack); err != nil || ack.Rows != len(w.rows()) || again && !ack.Duplicate {
		k.t.Errorf("%s answered %s to %v (acknowledged before: %v)", replica, text, w, again)
	}
	if !again {
		t.acknowledge(w, k.now())
	}
	if !again && ack.Duplicate {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.repeats++
	}
	return true
}

func (k client) writeSteadily(ctx context.Context, t table) {
	w := k.newWrite(t)
	for !k.send(ctx, longTry, k.home, t, w) {
		if !pause(ctx, retryPause) {
			return
		}
	}
	k.served(w.call, false)
}

func (k client) writeRestlessly(ctx context.Context, t table) {
	w, replica, timeout := k.newWrite(t), k.home, 2*time.Second
	if k.random.IntN(4) == 0 {
		timeout = k.upTo(100 * time.Millisecond) // about when it commits
	}
	for !k.send(ctx, timeout, replica, t, w) {
		if k.random.IntN(4) == 0 || !pause(ctx, k.upTo(retryPause)) {
			return
		}
		replica, timeout = without(replicas, replica)[k.random.IntN(len(replicas)-1)], 2*time.Second
	}
	if k.random.IntN(8) == 0 {
		k.send(ctx, timeout, replicas[k.random.IntN(len(replicas))], t, w)
	}
}
