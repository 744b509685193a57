package oplog

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

// CheckpointFolder is where in a table's folder its checkpoints are.
//
// A checkpoint is a table's state in the store, kept in case etcd is lost. It has the format of a snapshot but is no
// part of the log: it takes no position, trims nothing, and can be written while etcd is gone. Whoever writes one
// deletes those before it, so the highest is always there.
const CheckpointFolder = "checkpoints"

func checkpointKey(p parts.Position) string {
	return fmt.Sprintf("%s/%012d.snapshot.zst", CheckpointFolder, p)
}

var stateKey = regexp.MustCompile(`^(?:` + CheckpointFolder + `/(\d{12})|log/(\d{12})-[a-z0-9]{16})\.snapshot\.zst$`)

// HoldsState returns the position of the state under a key in a table's folder, if that is a snapshot or a checkpoint.
func HoldsState(key string) (parts.Position, bool) {
	match := stateKey.FindStringSubmatch(key)
	if match == nil {
		return 0, false
	}
	n, err := strconv.ParseUint(match[1]+match[2], 10, 64)
	return parts.Position(n), err == nil
}

// pace says when checkpoints are written.
type pace struct {
	tick      time.Duration // how often a replica looks; zero for never
	quiet     time.Duration // one is due this long after the last change
	busy      time.Duration // or this long after the first that it lacks
	perRecord time.Duration // but a larger state rests longer between two, so that their cost stays level
	longest   time.Duration // up to this
	standIn   time.Duration // the replica that wrote the last one writes the next; the others wait this long, or up to twice
}

var defaultPace = pace{
	tick: 500 * time.Millisecond, quiet: limit.CheckpointQuiet, busy: limit.CheckpointBusy,
	perRecord: limit.CheckpointPerRecord, longest: limit.CheckpointLongest, standIn: 5 * time.Second,
}

const (
	// haste is by how much the rest is shorter for a change that no object shows, and for the collector.
	haste = 10
	// noteTimeout bounds the question to etcd, which a checkpoint can do without.
	noteTimeout = 2 * time.Second
	// retryPause follows a checkpoint that failed.
	retryPause = 10 * time.Second
)

func (p pace) rest(state *parts.State) time.Duration {
	return min(time.Duration(state.Records())*p.perRecord, p.longest)
}

// checkpointNote is what etcd says of the latest checkpoint. It may be behind, which only costs a write.
type checkpointNote struct {
	Position parts.Position `json:"position"`
	Replica  parts.Replica  `json:"replica"`
	Writes   parts.Writes   `json:"writes"` // of all checkpoints, since no entry need follow that would count them
}

// checkpointed is what this replica knows of the latest checkpoint.
type checkpointed struct {
	checkpointNote
	learned time.Time
}

// saved returns the highest position whose state is known to be in the store, and the latest checkpoint.
func (l *Log) saved() (parts.Position, checkpointed) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return max(l.checkpoint.Position, l.state.Snapshot().Position), l.checkpoint
}

func (l *Log) learn(note checkpointNote) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if note.Position > l.checkpoint.Position {
		l.checkpoint.Position, l.checkpoint.Replica, l.checkpoint.learned = note.Position, note.Replica, time.Now()
	}
	if note.Writes.Requests > l.checkpoint.Writes.Requests {
		l.checkpoint.Writes = note.Writes
	}
}

// CheckpointWrites is what the table's checkpoints have cost, as last seen by [Log.SyncCheckpoints]. The state's totals
// leave it out.
func (l *Log) CheckpointWrites() parts.Writes {
	_, last := l.saved()
	return last.Writes
}

// SyncCheckpoints learns of the other replicas' checkpoints, if etcd answers. It only fails if the table has been
// dropped, and not if etcd has lost it.
func (l *Log) SyncCheckpoints(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, noteTimeout)
	defer cancel()
	resp, err := l.cluster.txn(ctx, nil,
		clientv3.OpGet(l.keys.checkpoint()), clientv3.OpGet(l.cluster.droppedKey(l.table.ID)))
	if l.etcdAnswers.Store(err == nil); err != nil {
		return nil //nolint:nilerr // a checkpoint matters most when etcd is gone
	}
	if len(resp.Responses[1].GetResponseRange().Kvs) > 0 {
		return l.dropped()
	}
	notes, _ := decodeRecords[checkpointNote](resp.Responses[0].GetResponseRange().Kvs) // a damaged one is written over
	for _, note := range notes {
		l.learn(note)
	}
	return nil
}

// CheckpointIsCheap reports whether [Log.Checkpoint] has nothing to write, or the last one was long enough ago.
func (l *Log) CheckpointIsCheap(through parts.Position) bool {
	saved, last := l.saved()
	return saved >= through || time.Since(last.learned) >= l.cluster.limits.checkpoints.rest(l.State())/haste
}

// Checkpoint returns once the store has the table's state as of a position that this replica has seen, or a later one.
func (l *Log) Checkpoint(ctx context.Context, through parts.Position) error {
	if saved, _ := l.saved(); saved >= through {
		return nil
	}
	select {
	case l.checkpointing <- struct{}{}:
		defer func() { <-l.checkpointing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := l.SyncCheckpoints(ctx); err != nil {
		return err
	}
	if saved, _ := l.saved(); saved >= through {
		return nil
	}
	return l.writeCheckpoint(objstore.WithMeter(ctx, &l.checkpointMeter), l.State())
}

func (l *Log) writeCheckpoint(ctx context.Context, state *parts.State) (err error) {
	ctx, cancel := context.WithTimeout(ctx, snapshotTimeout)
	defer cancel()
	ctx, span := telemetry.Start(ctx, "checkpoint", telemetry.Table(l.table.Name))
	defer func() { telemetry.End(span, err) }()
	data, err := encodeChecked(state)
	if err != nil {
		return err
	}
	key := l.table.StoreKey(checkpointKey(state.Position()))
	if err := l.cluster.putCompressed(ctx, key, data); err != nil {
		return err
	}
	l.learn(checkpointNote{Position: state.Position(), Replica: l.cluster.self})

	var older []string
	for info, err := range l.cluster.store.List(ctx, l.table.StoreKey(CheckpointFolder)) {
		if err != nil || info.Key >= key { // the next checkpoint deletes what this one leaves
			break
		}
		if _, ok := HoldsState(info.Key[len(l.table.StoreKey("")):]); ok {
			older = append(older, info.Key)
		}
	}
	l.discard(ctx, older...)
	if l.etcdAnswers.Load() {
		l.announce(ctx, state.Position())
	}
	return nil
}

// announce tells the other replicas of a checkpoint. If that fails, one of them writes it again.
func (l *Log) announce(ctx context.Context, position parts.Position) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	key := l.keys.checkpoint()
	bytes, requests := l.checkpointMeter.Take()
	for {
		resp, err := l.cluster.etcd.Get(ctx, key)
		if err != nil {
			return
		}
		var note checkpointNote
		var revision int64
		for _, kv := range resp.Kvs {
			note, _ = decodeRecord[checkpointNote](kv) // a damaged one is written over
			revision = kv.ModRevision
		}
		note.Position, note.Replica = max(note.Position, position), l.cluster.self
		note.Writes = parts.Writes{Bytes: note.Writes.Bytes + bytes, Requests: note.Writes.Requests + requests}
		put, err := l.cluster.etcd.Txn(ctx).
			If(clientv3.Compare(clientv3.ModRevision(key), "=", revision), present(l.keys.head())).
			Then(clientv3.OpPut(key, encode(note))).Else(clientv3.OpGet(l.keys.head())).Commit()
		if err == nil && put.Succeeded {
			l.learn(note)
		}
		if err != nil || put.Succeeded || len(put.Responses[0].GetResponseRange().Kvs) == 0 {
			return
		}
	}
}

// backlog is the changes that the store's state lacks, with times by this replica's clock.
type backlog struct {
	saved, changed parts.Position
	first, last    time.Time
	decided        time.Time // when the first of them that leaves no object was seen, or zero
}

func (b *backlog) note(saved parts.Position, progress parts.Progress, now time.Time) {
	if saved > b.saved || b.changed <= saved {
		b.saved, b.first, b.decided = saved, now, time.Time{}
	}
	if progress.Changed > b.changed {
		b.changed, b.last = progress.Changed, now
	}
	if progress.Decided > saved && b.decided.IsZero() {
		b.decided = now
	}
}

// due reports whether a replica that waits so much longer than it might should write a checkpoint now.
func (b *backlog) due(p pace, rest time.Duration, last time.Time, wait time.Duration, now time.Time) bool {
	now = now.Add(-wait)
	urgent := !b.decided.IsZero() && !now.Before(b.decided) && now.Sub(last) >= rest/haste
	ripe := now.Sub(b.last) >= p.quiet || now.Sub(b.first) >= p.busy
	return b.changed > b.saved && (urgent || ripe && now.Sub(last) >= rest)
}

// keepCheckpoints goes on after the log has halted: the state at hand was committed, and may be all that is left of it.
func (l *Log) keepCheckpoints(ctx context.Context) {
	p := l.cluster.limits.checkpoints
	if p.tick == 0 {
		return
	}
	var b backlog
	standIn := p.standIn + rand.N(p.standIn)
	due := func(synced bool) bool {
		saved, last := l.saved()
		state, wait := l.State(), time.Duration(0)
		if last.Replica != l.cluster.self && (synced || last.Replica != "") {
			wait = standIn
		}
		b.note(saved, state.Progress(), time.Now())
		return b.changed > b.saved && b.due(p, p.rest(state), last.learned, wait, time.Now())
	}
	// Without etcd nothing more can change, so one last checkpoint is worth any cost.
	var asked time.Time
	etcdGone := func() bool {
		if b.changed <= b.saved || time.Since(b.last) < p.standIn || time.Since(asked) < p.standIn {
			return false
		}
		asked = time.Now()
		return l.SyncCheckpoints(ctx) == nil && !l.etcdAnswers.Load()
	}
	for pause := p.tick; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if pause = p.tick; (!due(false) || l.SyncCheckpoints(ctx) != nil || !due(true)) && !etcdGone() {
			continue
		}
		if err := l.Checkpoint(ctx, b.changed); err != nil && ctx.Err() == nil && !errors.Is(err, fault.NotFound) {
			l.logger.Warn("cannot write a checkpoint; until one is written, `sinter recover` would know less", "error", err)
			pause = retryPause
		}
	}
}
