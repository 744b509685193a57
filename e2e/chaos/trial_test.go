package chaos

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"
)

// trial is one fault, applied to a cluster under load.
type trial struct {
	*load
	random *rand.Rand
	soak   bool

	victim string        // the replica that the fault is aimed at, if any
	since  time.Duration // when it was applied
	// The longest that a write and a scan took on the other replicas.
	writeStall, scanStall time.Duration
}

// usually is true, but in a soak only half the time. It picks between the forms of a fault.
func (t *trial) usually() bool { return !t.soak || t.random.IntN(2) == 0 }

// hold sometimes lets a fault in a soak outlast the replicas' timeouts.
func (t *trial) hold() {
	if !t.usually() {
		pause(t.ctx, time.Duration(t.random.IntN(45))*time.Second)
	}
}

// witness is a replica that the fault is not aimed at.
func (t *trial) witness() string { return t.urls[without(replicas, t.victim)[0]] }

// awaitListing waits until the others know a replica in some way. It is nil while it has no lease.
func (t *trial) awaitListing(replica, what string, holds func(*member) bool) {
	t.eventually(replica+" to "+what, func() error {
		members, err := fetch[[]member](t.ctx, http.MethodGet, t.witness()+"/v1/replicas")
		var listed *member
		if i := slices.IndexFunc(members, func(m member) bool { return m.Name == replica }); i >= 0 {
			listed = &members[i]
		}
		if err == nil && !holds(listed) {
			return fmt.Errorf("it is listed as %+v", listed)
		}
		return err
	})
}

// heldBy lists the active parts that a replica is to merge and upload.
func (t *trial) heldBy(replica string) (held []part, err error) {
	for _, table := range t.tables {
		parts, err := fetch[[]part](t.ctx, http.MethodGet, t.witness()+table.path("/parts"))
		if err != nil {
			return nil, err
		}
		held = append(held, slices.DeleteFunc(parts, func(p part) bool { return p.Holder != replica })...)
	}
	return held, nil
}

// awaitHandover waits until a replica holds no part.
func (t *trial) awaitHandover(replica string) {
	t.eventually(replica+" to hold no part", func() error {
		held, err := t.heldBy(replica)
		if len(held) > 0 {
			return fmt.Errorf("it holds %v", held)
		}
		return err
	})
}

// awaitTakeover waits until a replica has lost its lease and its parts.
func (t *trial) awaitTakeover(replica string) {
	t.awaitListing(replica, "lose its lease", func(m *member) bool { return m == nil })
	t.awaitHandover(replica)
}

// awaitUnready waits until a replica says that it should not be sent requests.
func (t *trial) awaitUnready(replica string) {
	t.eventually(replica+" to say that it is not ready", func() error {
		err := t.ready(replica)
		if refused, ok := errors.AsType[*refusal](err); ok && refused.status == http.StatusServiceUnavailable {
			return nil
		}
		return fmt.Errorf("/readyz gave %w", err)
	})
}

// servedSince counts the writes or scans that were first sent to a replica after a moment, and answered.
func (t *trial) servedSince(since time.Duration, replica string, scans bool) int {
	return len(slices.DeleteFunc(t.answered(replica, scans), func(a answer) bool { return a.call < since }))
}

func (t *trial) servedNothing(since time.Duration, replica string, scans bool) {
	if n := t.servedSince(since, replica, scans); n > 0 {
		t.t.Errorf("%s served %d requests (scans: %v) without what it needs for them", replica, n, scans)
	}
}

// awaitService waits until each of these replicas has served new writes and a new scan.
func (t *trial) awaitService(serving []string) {
	since := t.now()
	for _, replica := range serving {
		t.eventually(replica+" to serve", func() error {
			if writes, scans := t.servedSince(since, replica, false), t.servedSince(since, replica, true); writes < 2 || scans < 1 {
				return fmt.Errorf("it has served %d writes and %d scans", writes, scans)
			}
			return nil
		})
	}
}

func (t *trial) uploadedBytes() (sum int64, err error) {
	for _, table := range t.tables {
		s, failed := fetch[stats](t.ctx, http.MethodGet, t.witness()+table.path("/stats"))
		sum, err = sum+s.UploadedBytes, errors.Join(err, failed)
	}
	return sum, err
}

// endure requires that, while the fault lasts, these replicas go on serving and merged parts go on being uploaded.
func (t *trial) endure(serving []string) {
	var before int64
	t.eventually("the tables' figures", func() (err error) {
		before, err = t.uploadedBytes()
		return err
	})
	t.awaitService(serving)
	t.eventually("an upload", func() error {
		now, err := t.uploadedBytes()
		if err == nil && now == before {
			return errors.New("there has been none")
		}
		return err
	})
	t.hold()
}

// recover waits until every replica is ready and serves, and notes how long the victim's peers kept their clients waiting.
func (t *trial) recover() {
	for _, replica := range replicas {
		t.eventually(replica+" to be ready", func() error { return t.ready(replica) })
	}
	t.awaitService(replicas)
	longest := func(replica string, scans bool) (d time.Duration) {
		for _, a := range t.answered(replica, scans) {
			if a.ret > t.since {
				d = max(d, a.ret-a.call)
			}
		}
		return d
	}
	for _, replica := range without(replicas, t.victim) {
		t.writeStall, t.scanStall = max(t.writeStall, longest(replica, false)), max(t.scanStall, longest(replica, true))
	}
	t.since = t.now()
}
