package object

import (
	"sync"
	"sync/atomic"
)

// Workers bounds how many goroutines of one job compute at a time. With nil, all work is done by the caller.
type Workers struct {
	turns   chan struct{}
	backlog chan struct{}
}

// NewWorkers allows so many goroutines to compute at a time.
func NewWorkers(threads int) *Workers {
	return &Workers{turns: make(chan struct{}, threads), backlog: make(chan struct{}, 4*threads)}
}

// Do waits for a turn and calls f, which must not wait for another.
func (w *Workers) Do(f func()) {
	if w != nil {
		w.turns <- struct{}{}
		defer func() { <-w.turns }()
	}
	f()
}

// Each calls f for 0 to n-1, in turns, and returns when all calls have.
func (w *Workers) Each(n int, f func(i int)) {
	var next atomic.Int64
	drain := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			f(i)
		}
	}
	var others sync.WaitGroup
	for i := 1; w != nil && i < min(n, cap(w.turns)); i++ {
		others.Go(func() { w.Do(drain) })
	}
	w.Do(drain)
	others.Wait()
}

// offload is called during a turn. It leaves f to another goroutine, or calls it now if enough work is waiting.
func (w *Workers) offload(owner *sync.WaitGroup, f func()) {
	if w == nil || cap(w.turns) == 1 {
		f()
		return
	}
	select {
	case w.backlog <- struct{}{}:
		owner.Go(func() {
			w.Do(f)
			<-w.backlog
		})
	default:
		f()
	}
}

// await is called during a turn. It lets another goroutine compute until done is closed.
func (w *Workers) await(done <-chan struct{}) {
	select {
	case <-done:
		return
	default:
	}
	if w != nil {
		<-w.turns
		defer func() { w.turns <- struct{}{} }()
	}
	<-done
}
