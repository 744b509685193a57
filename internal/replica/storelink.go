package replica

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
)

const (
	// storeSilence is how long no call to the store may work before a replica counts itself as cut off from it. Another
	// waits as long again before it takes its work, so that all keep theirs when the store itself was down.
	storeSilence  = 5 * time.Second
	probeInterval = time.Second
)

// storeLink is what a replica knows about who can reach the store. One that cannot still renews its lease, and so would keep
// its merges for ever, while the parts around them pile up until inserts are refused everywhere.
type storeLink struct {
	doubted chan struct{} // has room for one signal

	mu       sync.Mutex
	answered time.Time // when a call last worked
	cutOff   bool
	// stranded are the peers that have been cut off for a while in which this replica was not.
	stranded map[parts.Replica]bool
}

// note is told of each call to the store.
func (l *storeLink) note(took time.Duration, err error) {
	switch {
	case err == nil, errors.Is(err, fault.NotFound):
		l.mu.Lock()
		defer l.mu.Unlock()
		l.answered = time.Now()
	case !errors.Is(err, context.Canceled) || took >= probeInterval: // a scan often cancels reads that it does not need
		select {
		case l.doubted <- struct{}{}:
		default:
		}
	}
}

func (l *storeLink) answeredSince(moment time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.answered.Before(moment)
}

func (l *storeLink) get() (cutOff bool, stranded map[parts.Replica]bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.cutOff, l.stranded
}

func (l *storeLink) set(cutOff bool, stranded map[parts.Replica]bool) (changed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	changed = l.cutOff != cutOff || !maps.Equal(l.stranded, stranded)
	l.cutOff, l.stranded = cutOff, stranded
	return changed
}

// needStore refuses a write at once that could only wait for the store, so that its client turns to another replica.
func (r *Replica) needStore() error {
	if cutOff, _ := r.storeLink.get(); cutOff {
		return fault.Unavailable.Errorf("replica %s cannot reach the store and takes no writes; "+
			"try another, or check that the store is up and in reach", r.name)
	}
	return nil
}

// watchStore probes the store after a call has failed, and while any replica is cut off. At rest it makes no request.
func (r *Replica) watchStore(ctx context.Context) {
	ctx = telemetry.WithCause(ctx, "ready")
	var alone map[parts.Replica]time.Time // since when each peer has been cut off while this replica was not
	for cutOff := false; ; {
		changed, peers := r.roster.Changed(), r.peersCutOff()
		if !cutOff && len(alone)+len(peers) == 0 {
			select {
			case <-ctx.Done():
				return
			case <-changed:
				continue
			case <-r.storeLink.doubted:
			}
		}
		began := time.Now()
		err := r.probeStore(ctx)
		if ctx.Err() != nil {
			return
		}
		if cutOff != (err != nil) {
			if cutOff = !cutOff; cutOff {
				r.logger.Warn("cannot reach the store; refusing writes and leaving merges to the others", "error", err)
			} else {
				r.logger.Info("the store is in reach again")
			}
			r.lease.SetStoreUnreachable(cutOff)
		}
		before, stranded := alone, map[parts.Replica]bool{}
		alone = map[parts.Replica]time.Time{}
		for _, peer := range r.peersCutOff() {
			if since, known := before[peer]; !cutOff && !known {
				alone[peer] = time.Now()
			} else if !cutOff {
				alone[peer], stranded[peer] = since, began.Sub(since) >= storeSilence
			}
		}
		if r.storeLink.set(cutOff, stranded) {
			for _, t := range r.running() {
				t.poke()
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(probeInterval - time.Since(began)):
		}
	}
}

func (r *Replica) peersCutOff() (peers []parts.Replica) {
	for _, m := range r.roster.Members() {
		if m.StoreUnreachable && m.Name != r.name {
			peers = append(peers, m.Name)
		}
	}
	return peers
}

// probeStore fails if neither its own call nor any other works. A busy link may be slow for one and still move the rest.
func (r *Replica) probeStore(ctx context.Context) error {
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, storeSilence)
	defer cancel()
	if err := r.cluster.PingStore(ctx); !r.storeLink.answeredSince(began) {
		return err
	}
	return nil
}
