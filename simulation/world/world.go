//go:build simulation

package main

import (
	"context"
	cryptorand "crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/google/uuid"

	"github.com/sinter-io/sinter/internal/collector"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/simulation/memetcd"
	"github.com/sinter-io/sinter/simulation/outcome"
)

// A run takes a few thousand steps. One that takes this many is going round in circles.
const maxSteps = 400_000

// world is one run. It needs no locks: a goroutine runs until it blocks.
type world struct {
	*rand.Rand
	result  outcome.Outcome
	verbose bool
	began   time.Time
	trace   *xxhash.Digest
	steps   int

	etcd      *memetcd.Server
	bucket    *objstore.SimulatedBucket
	dir       string
	nodes     []*node
	processes []*process
	// handling is set while the simulation itself is at the disks.
	handling bool

	blackout bool // no process starts
	weather  weather
	later    time.Duration // how far ahead the clocks of new processes are
	calm     chan struct{} // closed when the faults stop
	oracle   oracle
	tables   []*table // those that clients use
	lastID   int64

	owned  sync.WaitGroup // all that must have ended before the run does
	onWire int            // calls that have yet to arrive
}

func newWorld(seed uint64, dir string, verbose bool) *world {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	cryptorand.Reader = rand.NewChaCha8(key)
	uuid.SetRand(cryptorand.Reader)
	w := &world{
		Rand: rand.New(rand.NewPCG(seed, 0)), result: outcome.Outcome{Seed: seed, Counts: map[string]int{}}, verbose: verbose,
		began: trueTime(), trace: xxhash.New(), dir: dir, calm: make(chan struct{}),
	}
	w.oracle = newOracle(w)
	w.weather = w.drawWeather()
	w.etcd = memetcd.NewServer(w.oracle.committed)
	w.bucket = &objstore.SimulatedBucket{
		PieceSize: pick[int64](w, 1<<10, 4<<10, 32<<20), ListPage: pick(w, 7, 1000), Now: trueTime, Changed: w.oracle.stored,
		Links: map[string]func(context.Context, string, func()) error{},
	}
	w.bucket.Install()
	oplog.ShrinkLimits(pick(w, 700, 64<<10, 64<<10), pick(w, 2, 64), pick(w, 5, 512), pick(w, 10, 40, 1000))
	collector.SweepEvery(pick(w, 20*time.Second, 3*time.Minute))
	diskHook = w.touchDisk
	for i := range pick(w, 1, 2, 3, 3, 3, 4) {
		w.nodes = append(w.nodes, &node{w: w, name: fmt.Sprint("r", i), cuts: map[target]fate{}})
	}
	return w
}

func (w *world) run() {
	for _, n := range w.nodes {
		n.start()
	}
	var nemesis, clients sync.WaitGroup
	nemesis.Go(w.makeTrouble)
	w.createTable()
	for range 1 + w.IntN(4) {
		clients.Go(w.actAsClient)
	}
	w.sleep(w.between(15*time.Second, 70*time.Second))
	if w.weather.losesEtcd {
		w.loseEverything()
	}
	w.note("the faults stop")
	close(w.calm)
	nemesis.Wait()
	clients.Wait()
	if w.weather.losesEtcd {
		w.checkRecovery()
	} else {
		w.checkEnding()
	}

	w.blackout = true
	for _, n := range w.nodes {
		n.kill(wiped)
	}
	w.etcd.Close()
	w.owned.Wait()
	w.handle(func() error { return errors.Join(os.RemoveAll(w.dir), os.Mkdir(w.dir, 0o700)) })
}

func (w *world) report() {
	w.result.Trace, w.result.Seconds = w.trace.Sum64(), w.age().Seconds()
	if err := json.NewEncoder(os.Stdout).Encode(w.result); err != nil {
		panic(err)
	}
}

// fail ends the process, since a cluster that has gone wrong cannot be trusted to shut down.
func (w *world) fail(format string, args ...any) {
	w.result.Failure = fmt.Sprintf("at %.3fs, ", w.age().Seconds()) + fmt.Sprintf(format, args...)
	w.report()
	os.Exit(1)
}

func (w *world) must(err error) {
	if err != nil {
		w.fail("the simulation cannot go on: %v", err)
	}
}

// note adds a step to the trace.
func (w *world) note(words ...string) {
	if w.steps++; w.steps > maxSteps {
		w.fail("the run has taken %d steps, the last of them %s", maxSteps, words)
	}
	_, _ = w.trace.Write(binary.LittleEndian.AppendUint64(nil, uint64(w.age()))) // a hash takes everything
	for _, word := range words {
		_, _ = w.trace.WriteString(word)
	}
	w.tell(words...)
}

// tell prints what may differ between replays, such as errors with paths in them.
func (w *world) tell(words ...string) {
	if w.verbose {
		fmt.Fprintf(os.Stderr, "%9.4f %s\n", w.age().Seconds(), words)
	}
}

func (w *world) count(what string) { w.result.Counts[what]++ }

func (w *world) age() time.Duration { return trueTime().Sub(w.began) }

func (w *world) stormy() bool {
	select {
	case <-w.calm:
		return false
	default:
		return true
	}
}

// sleep reports false if it was cut short by the calm.
func (w *world) sleep(d time.Duration) bool {
	select {
	case <-w.calm:
		return false
	case <-time.After(d):
		return true
	}
}

func (w *world) chance(p float64) bool { return p > 0 && w.Float64() < p }

// between favours the short end, so that both quick races and long waits come up.
func (w *world) between(least, most time.Duration) time.Duration {
	share := w.Float64()
	return least + time.Duration(share*share*float64(most-least))
}

func pick[T any](w *world, among ...T) T { return among[w.IntN(len(among))] }
