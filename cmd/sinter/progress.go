package main

import (
	"context"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
)

// liveProgress is like [app.progress], for work that moves in bursts. A bar draws itself only when it moves, and not
// twice in a short time, so it would show an old figure for all of a long pause.
func (a *app) liveProgress(what string, total int64, inBytes bool) (bar *progressbar.ProgressBar, finish func()) {
	bar = a.progress(what, total, inBytes)
	ctx, cancel := context.WithCancel(context.Background())
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for tick := time.Tick(250 * time.Millisecond); ; {
			select {
			case <-tick:
				_ = bar.Add(0)
			case <-ctx.Done():
				return
			}
		}
	})
	return bar, func() {
		cancel()
		drawing.Wait()
		_ = bar.Finish()
	}
}
