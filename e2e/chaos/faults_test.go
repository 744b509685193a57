package chaos

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// fault breaks the cluster, shows that it has, calls [trial.endure] or the like, and mends it.
type fault struct {
	name  string
	apply func(t *trial, victim string)
}

var faults = []fault{
	{"kill -9", (*trial).killReplica},
	{"wiped disk", (*trial).wipeDisk},
	{"full disk", (*trial).fillDisk},
	{"paused replica", (*trial).pauseReplica},
	{"cut off from etcd", (*trial).cutEtcd},
	{"cut off from the store", (*trial).cutStore},
	{"cut off from its peers", (*trial).cutPeers},
	{"etcd leader killed", (*trial).killEtcdLeader},
	{"etcd leader paused", (*trial).pauseEtcdLeader},
	{"store outage", (*trial).killStore},
	{"rolling restart", (*trial).restartAll},
}

// freezeHolder pauses a replica at a moment when it holds a merge. Those pass quickly, so that may take several tries.
func (t *trial) freezeHolder(victim string) (thaw func()) {
	holds := func() error {
		held, err := t.heldBy(victim)
		if err == nil && len(held) == 0 {
			return errors.New("it holds none")
		}
		return err
	}
	t.eventually(victim+" to hold a merge", func() (err error) {
		if err = holds(); err == nil {
			thaw = t.freeze(victim)
			if err = holds(); err != nil {
				thaw()
			}
		}
		return err
	})
	return thaw
}

func (t *trial) killHolder(victim string) (restart func()) {
	t.freezeHolder(victim)
	return t.kill(victim)
}

func (t *trial) killReplica(victim string) {
	restart := t.killHolder(victim)
	t.endure(without(replicas, victim))
	restart()
}

func (t *trial) wipeDisk(victim string) {
	restart := t.killHolder(victim)
	t.tell("disks/"+victim, "wipe")
	// Otherwise it is back while its old lease lasts, as the holder of parts that it does not have.
	if t.usually() {
		t.awaitTakeover(victim)
		t.endure(without(replicas, victim))
	}
	restart()
}

func (t *trial) fillDisk(victim string) {
	t.tell("disks/"+victim, "fill")
	t.awaitListing(victim, "be short of disk", func(m *member) bool { return m != nil && m.DiskShort })
	// A compressed body goes through the disk. This one has no rows, so it is no part of the history.
	var body bytes.Buffer
	zip := gzip.NewWriter(&body)
	_, err := zip.Write(toCSV(nil))
	t.must(errors.Join(err, zip.Close()))
	t.eventually(victim+" to find no space", func() error {
		_, err := call(t.ctx, longTry, http.MethodPost, t.urls[victim]+t.tables[0].path("/rows"), body.Bytes(), "Content-Type", "text/csv", "Content-Encoding", "gzip")
		if t.vet(victim, err); err != nil && strings.Contains(err.Error(), "no space left") {
			return nil
		}
		return fmt.Errorf("an insert gave %w", err)
	})
	t.awaitHandover(victim)
	t.endure(replicas) // small inserts and scans need no disk
	// If a merge has met the full disk, the replica avoids it for half a minute more. The end of the run waits for that.
	t.tell("disks/"+victim, "free")
}

func (t *trial) pauseReplica(victim string) {
	thaw := t.freezeHolder(victim)
	t.awaitTakeover(victim)
	t.endure(without(replicas, victim))
	thaw()
}

func (t *trial) cutEtcd(victim string) {
	var links []link
	for _, member := range etcdMembers {
		links = append(links, link{victim, member})
	}
	mend := t.cut(t.usually(), links...)
	since := t.now()
	t.awaitTakeover(victim)
	t.endure(without(replicas, victim))
	t.servedNothing(since, victim, true)
	t.servedNothing(since, victim, false)
	mend()
}

func (t *trial) cutStore(victim string) {
	thaw := t.freezeHolder(victim)
	mend := t.cut(t.usually(), link{victim, store})
	since := t.now()
	thaw()
	t.awaitUnready(victim)
	t.awaitListing(victim, "say that it cannot reach the store", func(m *member) bool { return m != nil && m.StoreUnreachable })
	t.awaitHandover(victim)
	t.endure(without(replicas, victim))
	t.servedNothing(since, victim, false)
	mend()
}

func (t *trial) cutPeers(victim string) {
	var links []link
	for _, peer := range without(replicas, victim) {
		links = append(links, link{victim, peer}, link{peer, victim})
	}
	mend, since := t.cut(t.usually(), links...), time.Now()
	t.eventually("a read from a peer to fail", func() error {
		for _, l := range links {
			if slices.ContainsFunc(t.events(l.from, since), func(e event) bool { return strings.Contains(e.Message, "falling back") && e.On == l.to }) {
				return nil
			}
		}
		return errors.New("none is in the logs")
	})
	t.endure(replicas)
	mend()
}

func (t *trial) killEtcdLeader(string) { t.loseEtcdLeader(t.kill) }

func (t *trial) pauseEtcdLeader(string) { t.loseEtcdLeader(t.freeze) }

func (t *trial) loseEtcdLeader(take func(service string) (giveBack func())) {
	t.victim = ""
	leader := t.etcdLeader(etcdMembers)
	giveBack := take(leader)
	t.etcdLeader(without(etcdMembers, leader))
	t.endure(replicas)
	giveBack()
	t.etcdLeader(etcdMembers)
}

func (t *trial) killStore(string) {
	t.victim = ""
	restart := t.kill(store)
	since := t.now()
	for _, replica := range replicas {
		t.awaitUnready(replica)
	}
	t.hold()
	for _, replica := range replicas {
		t.servedNothing(since, replica, false)
	}
	restart()
}

func (t *trial) restartAll(string) {
	for i, replica := range replicas {
		if i > 0 {
			t.recover()
		}
		t.victim = replica
		restart := t.end("stop -t 60", replica, "0")
		t.awaitService(without(replicas, replica))
		restart()
	}
}
