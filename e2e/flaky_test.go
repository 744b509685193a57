package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/sinter-io/sinter/internal/testminio"
)

var flakySeed = flag.Uint64("flaky-seed", 0, "the seed of TestFlakyStoreAndKills (default random)")

const (
	flakyBucket = "flaky"
	// Two batches of the table "wide" merge into an object that is uploaded in two pieces.
	wideBatchRows, wideRowBytes = 272, 64 << 10
	killInterval                = 2 * time.Second
)

var flakyReplicas = []string{"r1", "r2", "r3"}

// The writes to besiege are those of merged parts. No insert into "events" is this large, and none into "wide" has pieces.
func mergedObject(w storeWrite) bool {
	return w.op == "put" && strings.Contains(w.key, "/events-") && strings.HasSuffix(w.key, ".parquet") && w.size > 64<<10
}

func secondPiece(w storeWrite) bool { return w.op == "piece 2" }

// flakyRun is three replicas that reach MinIO through a [flakyProxy], and get killed.
type flakyRun struct {
	shell
	proxy  *flakyProxy
	store  objectReader
	flags  map[string][]string
	random *rand.Rand

	current   map[string]*atomic.Pointer[replica]
	processes []*replica
	killed    map[*replica]time.Time
	lastStart time.Time
	wide      []event // what has been acknowledged
}

func startFlakyRun(t *testing.T, seed uint64) *flakyRun {
	server, etcd := testminio.Start(t), startEtcd(t)
	f := &flakyRun{
		shell: newShell(t, server.Env()...), proxy: newFlakyProxy(t, server.Endpoint, seed), random: rand.New(rand.NewPCG(seed, 1)),
		store: s3Reader(t, server.Endpoint, server.AccessKey, server.SecretKey),
		flags: map[string][]string{}, current: map[string]*atomic.Pointer[replica]{}, killed: map[*replica]time.Time{},
	}
	for i, name := range flakyReplicas {
		f.current[name], f.flags[name] = new(atomic.Pointer[replica]), []string{
			"--name", name, "--data-dir", name, "--etcd", etcd, "--log-format", "json", "--store", "s3://" + flakyBucket + "/sinter",
			"--s3-endpoint", f.proxy.listen(t, name), "--s3-driver", []string{"aws", "minio"}[(int(seed%2)+i)%2],
		}
		f.start(name)
	}
	return f
}

func (f *flakyRun) start(name string) {
	r := f.serve(name, f.flags[name]...)
	f.current[name].Store(r)
	f.processes, f.lastStart = append(f.processes, r), time.Now()
}

func (f *flakyRun) kill(name string) {
	r := f.current[name].Load()
	r.kill()
	f.killed[r] = time.Now()
}

func (f *flakyRun) killAndRestart(name string) {
	f.kill(name)
	f.start(name)
}

func (f *flakyRun) client() shell {
	return f.with("SINTER_SERVER=" + f.current[flakyReplicas[0]].Load().url)
}

// insert sends a batch to one replica after another, under one idempotency key, until it is acknowledged.
func (f *flakyRun) insert(table string, batch int, file []byte) error {
	ctx, cancel := context.WithTimeout(f.t.Context(), patience)
	defer cancel()
	for turn := batch; ; turn++ {
		err := insertParquet(ctx, f.current[flakyReplicas[turn%len(flakyReplicas)]].Load().url, table, fmt.Sprint("batch-", batch), file)
		refused, ok := errors.AsType[*refusal](err)
		if err == nil || ctx.Err() != nil || ok && refused.status != http.StatusServiceUnavailable && refused.status != http.StatusTooManyRequests {
			return err
		}
	}
}

// stream inserts into "events" until stop is called, which returns the number of batches. All have been acknowledged.
func (f *flakyRun) stream() (stop func() int) {
	var batches atomic.Int64
	var senders sync.WaitGroup
	running, cancel := context.WithCancel(f.t.Context())
	for range 2 {
		senders.Go(func() {
			for pace := time.Tick(150 * time.Millisecond); running.Err() == nil; <-pace {
				batch := int(batches.Add(1) - 1)
				if err := f.insert("events", batch, toParquet(f.t, events(batch*streamBatchRows, streamBatchRows))); err != nil {
					f.t.Errorf("batch %d: %v", batch, err)
					return
				}
			}
		})
	}
	return func() int {
		cancel()
		senders.Wait()
		return int(batches.Load())
	}
}

func (f *flakyRun) insertWidePair() {
	for range 2 {
		rows := events(len(f.wide), wideBatchRows)
		for i := range rows {
			noise := rand.New(rand.NewPCG(uint64(rows[i].ID), 2))
			text := make([]byte, wideRowBytes)
			for j := range text {
				text[j] = 'a' + byte(noise.UintN(26))
			}
			rows[i].Message = string(text)
		}
		if err := f.insert("wide", len(f.wide)/wideBatchRows, toParquet(f.t, rows)); err != nil {
			f.t.Fatal(err)
		}
		f.wide = append(f.wide, rows...)
	}
}

// logs returns what all processes have logged, in order of time.
func (f *flakyRun) logs() (lines []logLine) {
	for _, r := range f.processes {
		for _, line := range r.logLines(f.t) {
			line.killed = f.killed[r]
			lines = append(lines, line)
		}
	}
	slices.SortStableFunc(lines, func(a, b logLine) int { return a.Time.Compare(b.Time) })
	return lines
}

// failUploads fails an upload in one request and one in pieces, until the store client's own retries are used up.
// Meanwhile it kills the replicas that have no part in that. It returns the two lines that report the failures, in that order.
func (f *flakyRun) failUploads() (failures []logLine) {
	f.proxy.besiege(mergedObject, secondPiece)
	f.insertWidePair()
	eventually(f.t, func() error {
		failures = nil
		lines, spare, besieged := f.logs(), slices.Clone(flakyReplicas), f.proxy.besieged()
		for _, w := range besieged {
			if i := slices.IndexFunc(lines, func(l logLine) bool { return l.Message == uploadFailed && strings.Contains(l.Error, w.key) }); i >= 0 {
				failures = append(failures, lines[i])
			}
			spare = slices.DeleteFunc(spare, func(name string) bool { return name == w.replica })
		}
		if len(failures) == 2 {
			return nil
		}
		if len(besieged) == 2 && time.Since(f.lastStart) > killInterval {
			f.killAndRestart(spare[f.random.IntN(len(spare))])
		}
		return fmt.Errorf("of the besieged writes %+v, %d have failed an upload", besieged, len(failures))
	})
	return failures
}

// resumed waits for the end of an upload that has failed, and reports whether its own process saw it through.
func (f *flakyRun) resumed(failure logLine) (ok bool) {
	eventually(f.t, func() error {
		for _, l := range failure.process.logLines(f.t) {
			if l.samePart(failure) && l.Time.After(failure.Time) && (l.Message == uploaded || l.Message == gaveUp) {
				ok = l.Message == uploaded
				return nil
			}
		}
		return fmt.Errorf("%s is still uploading %s", failure.Replica, failure.Part)
	})
	return ok
}

// leftovers lists the Parquet objects in the store, and the multipart uploads that are still open.
func (f *flakyRun) leftovers() (objects []string, open []multipart) {
	for o := range f.store.s3.ListObjectsIter(f.t.Context(), flakyBucket, minio.ListObjectsOptions{Recursive: true}) {
		if o.Err != nil {
			f.t.Fatal(o.Err)
		}
		if strings.HasSuffix(o.Key, ".parquet") || strings.Contains(o.Key, "/data/") {
			objects = append(objects, "s3://"+flakyBucket+"/"+o.Key)
		}
	}
	f.proxy.mu.Lock()
	defer f.proxy.mu.Unlock()
	// MinIO's listing of uploads is not whole, so each that it began is asked for by its id.
	for _, m := range f.proxy.multiparts {
		_, err := minio.Core{Client: f.store.s3}.ListObjectParts(f.t.Context(), flakyBucket, m.Key, m.ID, 0, 1)
		if err == nil {
			open = append(open, m)
		} else if minio.ToErrorResponse(err).Code != minio.NoSuchUpload {
			f.t.Fatal(err)
		}
	}
	return objects, open
}

func TestFlakyStoreAndKills(t *testing.T) {
	t.Parallel()
	seed := *flakySeed
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Log("-flaky-seed", seed)
	f := startFlakyRun(t, seed)
	common := []string{"--order-by", eventKey, "--set", "retention=0s", "--set", "policies=basic"}
	f.client().run(append([]string{"create", "events", "--set", "target_object_size=256KiB"}, common...)...)
	f.client().run(append([]string{"create", "wide", "--set", "target_object_size=64MiB", "--set", "small_object_size=33MiB",
		"--set", "compression=none", "--set", "merge_interval=100ms"}, common...)...)
	stop := sync.OnceValue(f.stream())
	defer stop()

	// Failed uploads resume. On a busy machine a lease may lapse and take the part away, which calls for another try.
	for try := 1; ; try++ {
		failures := f.failUploads()
		f.proxy.besiege()
		if f.resumed(failures[0]) && f.resumed(failures[1]) {
			break
		} else if try == 3 {
			t.Fatalf("%d times, a failed upload was given up; the last were %+v", try, failures)
		}
	}
	// Replicas die amid failed uploads, and leave an object and pieces behind. One is back at once, and has its file still.
	// The other stays away until its part has been merged again.
	failures := f.failUploads()
	small, wide := failures[0], failures[1]
	// If one replica has both parts, it sends the wide one again under a new key when it is back. That must fail too.
	f.proxy.besiegeAnother(secondPiece)
	f.killAndRestart(small.Replica)
	f.kill(wide.Replica)
	f.proxy.besiege()
	eventually(t, func() error {
		if !slices.ContainsFunc(f.logs(), func(l logLine) bool { return l.samePart(wide) && l.Message == merged && l.Replica != wide.Replica }) {
			return fmt.Errorf("nobody has merged %s in place of %s", wide.Part, wide.Replica)
		}
		return nil
	})
	f.start(wide.Replica)

	want := map[string][]event{"events": events(0, stop()*streamBatchRows), "wide": f.wide}
	client := f.client()
	for table := range want {
		client.run("settle", table)
	}
	littered, abandoned := f.leftovers()
	var listed []string
	for table, rows := range want {
		client.run("gc", table, "--now")
		listed = append(listed, strings.Fields(client.run("files", table))...)
		client.checkSettled(table, f.store, rows)
	}
	sameRows(t, client.scan("events"), sorted(want["events"]))
	objects, open := f.leftovers()
	if slices.Sort(listed); !slices.Equal(objects, listed) || len(open) > 0 {
		t.Errorf("the store has the open uploads %v and the objects\n%q\nbut `files` lists\n%q", open, objects, listed)
	}
	if len(littered) <= len(listed) || len(abandoned) == 0 {
		t.Errorf("gc had nothing to do: %d objects for %d files, and %d open uploads", len(littered), len(listed), len(abandoned))
	}

	lines := f.logs()
	merges, err := countMerges(lines)
	if err != nil || merges.afterKill+merges.afterLostLease == 0 {
		t.Errorf("the merges count as %+v: %v", merges, err)
	}
	f.proxy.mu.Lock()
	defer f.proxy.mu.Unlock()
	fates := f.proxy.fates
	writes := fates[succeeds] + fates[failsBefore] + fates[failsAfter]
	if min(fates[failsBefore], fates[failsAfter]) < writes/20 {
		t.Errorf("too few writes failed: %v", fates)
	}
	t.Logf("%d batches and %d kills; of %d writes, %d failed before taking effect and %d after; %d uploads failed; merges: %+v; "+
		"gc took %d objects and %d multipart uploads", len(want["events"])/streamBatchRows+len(f.wide)/wideBatchRows, len(f.killed),
		writes, fates[failsBefore], fates[failsAfter], len(slices.DeleteFunc(lines, func(l logLine) bool { return l.Message != uploadFailed })),
		merges, len(littered)-len(objects), len(abandoned)-len(open))
}
