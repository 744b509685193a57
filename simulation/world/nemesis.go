//go:build simulation

package main

import (
	"context"
	"math"
	"time"

	"github.com/sinter-io/sinter/internal/replica"
)

// weather is the faults of one run. Each run has only some kinds, since one kind often hides another.
type weather struct {
	failures  map[target]float64 // the share of calls that go wrong
	fates     []fate             // and how
	latency   map[target]time.Duration
	skew      time.Duration // the most that a clock is off
	troubles  []func(*node)
	every     time.Duration // the most between two troubles
	losesEtcd bool          // for good, at the end
	fair      bool          // there are no faults, so no request may fail
}

func some[T any](w *world, all []T) (chosen []T) {
	for _, each := range all {
		if w.chance(0.5) {
			chosen = append(chosen, each)
		}
	}
	return append(chosen, pick(w, all...))
}

func (w *world) drawWeather() weather {
	const ms = time.Millisecond
	drawn := weather{fair: w.chance(0.05), latency: map[target]time.Duration{
		toEtcd: pick(w, ms, 10*ms, 100*ms), toStore: pick(w, ms, 30*ms, 500*ms), toPeer: pick(w, ms, 30*ms), toDisk: pick(w, ms, 100*ms),
	}}
	if drawn.fair {
		return drawn
	}
	drawn.failures = map[target]float64{
		toEtcd: pick(w, 0, 0.003, 0.03), toStore: pick(w, 0, 0.01, 0.1), toPeer: pick(w, 0, 0.03, 0.3), toDisk: pick(w, 0, 0, 0.002, 0.02),
	}
	drawn.fates, drawn.every = some(w, misfortunes), pick(w, 3*time.Second, 10*time.Second, 30*time.Second)
	drawn.losesEtcd = w.chance(0.15)
	drawn.skew = pick(w, 0, 0, time.Second, time.Minute, 2*time.Hour, 72*time.Hour)
	drawn.troubles = some(w, []func(*node){w.crash, w.crash, w.pause, w.cutOff, w.cutOff, w.outage, w.restart, w.fillDisk, (*node).rot, w.compactEtcd})
	return drawn
}

func (w *world) makeTrouble() {
	for !w.weather.fair && w.sleep(w.between(0, w.weather.every)) {
		pick(w, w.weather.troubles...)(pick(w, w.nodes...))
	}
}

// midStep has something happen to a node's process at one of its next steps.
func (w *world) midStep(n *node, happen func(*process)) {
	if p := n.now; p != nil {
		p.fuse = &fuse{to: pick(w, toEtcd, toStore, toStore, toDisk), steps: w.IntN(pick(w, 4, 40)), blow: func() { happen(p) }}
	}
}

func (w *world) crash(n *node) {
	w.midStep(n, func(p *process) {
		if p.dead() {
			return
		}
		disk := pick(w, kept, kept, powerCut, wiped)
		w.count("crash, and the disk " + string(disk))
		n.kill(disk)
		w.owned.Go(func() {
			w.sleep(w.between(0, 20*time.Second))
			n.start()
		})
	})
}

func (w *world) pause(n *node) {
	w.midStep(n, func(p *process) { p.pause(w.between(time.Second, 40*time.Second)) })
}

// restart shuts a replica down in good order, and may have it upload what it holds first.
func (w *world) restart(n *node) {
	w.midStep(n, func(p *process) {
		w.note(p.id, "is told to stop")
		w.count("restart")
		if w.chance(0.5) {
			p.stop()
			return
		}
		w.owned.Go(func() {
			defer p.stop()
			ctx, cancel := context.WithTimeout(p.life, 10*time.Second)
			defer cancel()
			_ = n.ask(ctx, func(ctx context.Context, r *replica.Replica) error { return r.DrainSelf(ctx) }) // it stops in any case
		})
	})
}

func (w *world) cut(nodes []*node, from target) {
	f, lasts := pick(w, misfortunes...), w.between(time.Second, 45*time.Second)
	for _, n := range nodes {
		w.note("each call from", n.name, "to", string(from), string(f))
		n.cuts[from] = f
		w.owned.Go(func() {
			w.sleep(lasts)
			w.note(n.name, "reaches", string(from), "again")
			delete(n.cuts, from)
		})
	}
}

func (w *world) cutOff(n *node) {
	w.midStep(n, func(*process) { w.cut([]*node{n}, pick(w, toEtcd, toEtcd, toStore, toPeer)) })
}

func (w *world) outage(n *node) {
	w.midStep(n, func(*process) { w.cut(w.nodes, pick(w, toEtcd, toStore)) })
}

func (w *world) fillDisk(n *node) {
	w.note(n.name, "has a full disk")
	n.diskFull = true
	w.owned.Go(func() {
		w.sleep(w.between(time.Second, 30*time.Second))
		n.diskFull = false
	})
}

func (w *world) compactEtcd(*node) {
	w.note("etcd is compacted")
	w.etcd.Compact(math.MaxInt64)
}
