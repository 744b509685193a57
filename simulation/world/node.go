//go:build simulation

package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/objstore"
)

// node is a machine, on which one process after another runs a replica.
type node struct {
	w    *world
	name string
	now  *process // nil while it is down
	dir  string   // of its last process, unless the disk has been lost
	cuts map[target]fate

	diskFull bool
	damaged  bool // its files have been tampered with, or its disk has failed a call
}

// process is one life of a replica. Once it is dead, its goroutines run on until they are closed, but reach nothing.
type process struct {
	*node
	id      string
	dir     string
	skew    time.Duration
	replica *replica.Replica // nil until it has started, and once it has begun to shut down

	life     context.Context
	end      context.CancelFunc
	stop     context.CancelFunc // asks it to shut down
	serving  context.Context
	requests sync.WaitGroup

	asleep   chan struct{} // closed when a pause ends; nil if there is none
	fuse     *fuse
	unsynced map[string]bool
	merged   map[string]bool
}

// fuse sets a fault off in the middle of a process's work: after so many more steps towards a target.
type fuse struct {
	to    target
	steps int
	blow  func()
}

func (p *process) dead() bool { return p.life.Err() != nil }

// step comes before and after each call of a process to the outside.
func (p *process) step(to target) {
	if f := p.fuse; f != nil && f.to == to && p.w.stormy() {
		if f.steps--; f.steps < 0 {
			p.fuse = nil
			f.blow()
		}
	}
	for p.asleep != nil && !p.dead() {
		select {
		case <-p.asleep:
		case <-p.life.Done():
		}
	}
}

func (p *process) pause(d time.Duration) {
	if p.asleep != nil {
		return
	}
	p.w.note(p.id, "is paused")
	p.w.count("pause")
	p.asleep = make(chan struct{})
	p.w.owned.Go(func() {
		p.w.sleep(d)
		p.w.note(p.id, "wakes")
		close(p.asleep)
		p.asleep = nil
	})
}

// start runs a new process, unless there is one.
func (n *node) start() {
	w := n.w
	if n.now != nil || w.blackout {
		return
	}
	p := &process{node: n, id: fmt.Sprintf("%s.%d", n.name, len(w.processes)), unsynced: map[string]bool{}, merged: map[string]bool{}}
	p.skew = w.later + time.Duration((2*w.Float64()-1)*float64(w.weather.skew))
	p.life, p.end = context.WithCancel(context.Background())
	p.serving, p.stop = context.WithCancel(p.life)
	w.mount(p)
	n.now, w.processes = p, append(w.processes, p)
	w.note(p.id, "starts with a clock that is off by", p.skew.String())

	endpoint := "http://" + p.id + ".invalid"
	w.bucket.Links[endpoint] = p.link(toStore)
	cfg := replica.Config{
		DataDir: p.dir, Name: n.name, URL: "http://" + n.name, PeerTransport: p, EtcdClient: w.etcd.Client(p.link(toEtcd)),
		Store: objstore.Config{URL: pick(w, storeURL, storeURL+"/"), Endpoint: endpoint},
		Disk:  pick[int64](w, 1<<20, 1<<20, 1<<20, 8<<10), Threads: pick(w, 1, 1, 2), Logger: slog.New(logHandler{p: p}),
		MemtableWait: pick(w, time.Millisecond, 50*time.Millisecond, 700*time.Millisecond), MemtableSize: pick[int64](w, 2<<10, 4<<20, 4<<20),
	}
	w.owned.Go(func() { p.run(cfg) })
}

func (p *process) run(cfg replica.Config) {
	w, troubled := p.w, p.w.stormy()
	setSkew(p.skew)
	r, err := replica.Start(p.serving, cfg)
	switch {
	case err == nil:
		p.replica = r
		<-p.serving.Done()
		p.replica = nil
		p.requests.Wait()
		r.Close()
	case errors.Is(err, fault.TooNew) && p.damaged && p.now == p: // the rot has hit a version, and the error says what to delete
		p.kill(wiped)
		p.start()
	case !troubled && p.serving.Err() == nil && w.onWire == 0:
		w.fail("%s cannot start, though the faults have stopped: %v", p.id, err)
	default:
		w.tell(p.id, "cannot start:", err.Error())
	}
	if p.now == p {
		p.kill(kept)
		time.Sleep(w.between(0, 3*time.Second))
		p.start()
	}
}

// kill ends the node's process between two steps, if it has one.
func (n *node) kill(disk diskFate) {
	if p := n.now; p != nil {
		n.w.note(p.id, "ends, and its disk", string(disk))
		p.end()
		n.now = nil
		n.w.unmount(p, disk)
	}
}

// errDown is for a request that reached no process.
var errDown = fault.Unavailable.Errorf("the connection was refused")

// ask makes a request of a node. If the answer does not arrive, the error is of the class [fault.Unknown].
func (n *node) ask(ctx context.Context, request func(context.Context, *replica.Replica) error) error {
	p := n.now
	if p == nil || p.replica == nil {
		return errDown
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.serving, cancel)()
	r, answer := p.replica, make(chan error, 1)
	p.requests.Go(func() {
		setSkew(p.skew)
		p.step("")
		answer <- request(ctx, r)
	})
	select {
	case err := <-answer:
		if ctx.Err() == nil && !p.dead() {
			return err
		}
	case <-ctx.Done():
	}
	return errors.Join(errNoAnswer, ctx.Err())
}

var errNoAnswer = fault.Unknown.Errorf("there was no answer")
