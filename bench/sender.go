package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	batchInterval = 200 * time.Millisecond
	maxInFlight   = 64
)

// sender sends the reference stream and watches the replicas meanwhile.
type sender struct {
	replicas []*replica
	files    []string

	mu           sync.Mutex
	acknowledged []bool
	latencies    []time.Duration // from when a batch was due, so that a stall counts for every batch it holds up
	retries      int
	peakParts    int
	killed       *replica
	killedUsage  cost
	scanTimes    []time.Duration
	scanFaults   []error
}

func newSender(replicas []*replica, files []string) *sender {
	return &sender{replicas: replicas, files: files, acknowledged: make([]bool, len(files))}
}

// send sends each batch when it is due, whether or not the earlier ones are acknowledged. With kill set it destroys
// a replica midway. It returns how long after the last batch was due all were acknowledged.
func (s *sender) send(ctx context.Context, kill bool) (behind time.Duration, err error) {
	inserts, insertCtx := errgroup.WithContext(ctx)
	inserts.SetLimit(maxInFlight)
	start := time.Now()
	last := start.Add(time.Duration(len(s.files)-1) * batchInterval)
	var finished time.Time
	for batch, file := range s.files {
		due := start.Add(time.Duration(batch) * batchInterval)
		if pause(insertCtx, time.Until(due)) != nil {
			break
		}
		inserts.Go(func() error {
			by, retries, err := insert(insertCtx, s.replicas, batch, file)
			if err != nil {
				return err
			}
			s.mu.Lock()
			finished = time.Now()
			s.acknowledged[batch] = true
			s.latencies = append(s.latencies, finished.Sub(due))
			s.retries += retries
			s.mu.Unlock()
			// Only an insert adds to the active parts, so this is the moment at which they peak.
			return s.countParts(insertCtx, by)
		})
		if kill && batch == len(s.files)/2 {
			inserts.Go(func() error { return s.kill(insertCtx, s.replicas[batch%len(s.replicas)]) })
		}
	}
	if err := inserts.Wait(); err != nil {
		return 0, err
	}
	return finished.Sub(last), ctx.Err()
}

// kill destroys a replica that was just sent a batch, late enough that it is likely to be at work on it.
func (s *sender) kill(ctx context.Context, victim *replica) error {
	if err := pause(ctx, 30*time.Millisecond); err != nil {
		return err
	}
	usage, err := victim.usage()
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.killed, s.killedUsage = victim, usage
	s.mu.Unlock()
	victim.destroy()
	progress("killed %s and wiped its disk", victim.name)
	return nil
}

// living lists the replicas that were not killed.
func (s *sender) living() []*replica {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.replicas), func(r *replica) bool { return r == s.killed })
}

func (s *sender) countParts(ctx context.Context, r *replica) error {
	parts, err := r.parts(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && r != s.killed {
		return fmt.Errorf("listing parts on %s: %w", r.name, err)
	}
	s.peakParts = max(s.peakParts, len(parts))
	return nil
}

// scanUntil scans one replica after another, with a rest between scans, until done is closed.
func (s *sender) scanUntil(ctx context.Context, done <-chan struct{}, rest time.Duration) {
	for turn := 0; ; turn++ {
		select {
		case <-done:
			return
		case <-time.After(rest):
		}
		living := s.living()
		s.scan(ctx, living[turn%len(living)])
	}
}

// scan checks that a replica returns every row that is acknowledged by now.
func (s *sender) scan(ctx context.Context, r *replica) {
	s.mu.Lock()
	before := slices.Clone(s.acknowledged)
	s.mu.Unlock()
	if !slices.Contains(before, true) {
		return // the table may have no columns yet
	}
	start := time.Now()
	err := r.scan(ctx, url.Values{"columns": {"id"}, "format": {"csv"}}, func(body io.Reader) error {
		return checkIDs(body, before, batchRows)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case err == nil:
		s.scanTimes = append(s.scanTimes, time.Since(start))
	case r == s.killed && !errors.Is(err, errWrongRows):
		// It broke off, and did not look complete.
	default:
		s.scanFaults = append(s.scanFaults, fmt.Errorf("scan on %s: %w", r.name, err))
	}
}
