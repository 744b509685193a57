package simulate

import (
	"time"

	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/parts"
)

// The sizes of things in the JSON of an entry or snapshot, for a key like the reference stream's. The model's own
// names and keys are shorter.
const (
	entryBytes   = 180
	partBytes    = 150
	objectBytes  = 290
	sourceBytes  = 22
	receiptBytes = 60
	// metadataRatio is how well zstd compresses them.
	metadataRatio = 5
)

// ledger follows the log and the state's size.
//
// A real state keeps retired parts for the retention, and receipts for the idempotency window. No decision depends on
// either, so the simulation only counts them, and a long run stays small.
type ledger struct {
	unreported        parts.Writes // since the last entry
	retired, receipts expiring
	lastSnapshot      int64 // the entry that it was taken at
	lastCollect       time.Duration
	checkpointed      parts.Position
	lastCheckpoint    time.Duration
	live              census
}

// expiring counts records that leave the state in the order in which they came.
type expiring struct {
	queue            []tally
	records, objects int64
}

type tally struct {
	at               time.Duration
	records, objects int64
}

func (e *expiring) add(at time.Duration, records, objects int64) {
	e.records, e.objects = e.records+records, e.objects+objects
	if n := len(e.queue); n == 0 || e.queue[n-1].at != at {
		e.queue = append(e.queue, tally{at: at})
	}
	last := &e.queue[len(e.queue)-1]
	last.records, last.objects = last.records+records, last.objects+objects
}

// expire forgets what came up to a time, and reports whether there was any.
func (e *expiring) expire(through time.Duration) (some bool) {
	for ; len(e.queue) > 0 && e.queue[0].at <= through; e.queue, some = e.queue[1:], true {
		e.records, e.objects = e.records-e.queue[0].records, e.objects-e.queue[0].objects
	}
	return some
}

// census counts what is live in a state.
type census struct {
	parts, volatile int64
	objects         int64 // kept up with each entry, since there are too many to count at each step
}

// records is what [parts.State.Records] would be.
func (l *ledger) records() int64 {
	return l.live.parts + l.retired.records + min(l.receipts.records, limit.Receipts)/limit.ReceiptsPerRecord
}

// stateBytes is the size of the state as a snapshot has it, before compression.
func (l *ledger) stateBytes() int64 {
	receipts := min(l.receipts.records, limit.Receipts)
	return (l.records()-receipts/limit.ReceiptsPerRecord)*partBytes + (l.live.objects+l.live.volatile+l.retired.objects)*objectBytes + receipts*receiptBytes
}

func entrySize(e *parts.Entry) int64 {
	switch {
	case e.AddVolatile != nil:
		return entryBytes + partBytes + sourceBytes*int64(len(e.AddVolatile.Sources))
	case e.UpsertPart != nil:
		return entryBytes + objectBytes*int64(len(e.UpsertPart.Objects))
	}
	return entryBytes
}

// write counts requests to the store.
func (s *simulation) write(kind *parts.Writes, bytes, requests int64) {
	for _, w := range []*parts.Writes{kind, &s.unreported} {
		w.Bytes, w.Requests = w.Bytes+bytes, w.Requests+requests
	}
	s.result.WriteBytes += bytes
	s.result.WriteRequests += requests
}

func (s *simulation) countEntry(size int64) {
	s.result.Entries++
	if size > limit.InlineEntry {
		s.write(&s.result.Metadata, size/metadataRatio, 1)
		size = entryBytes
	}
	s.result.EntryBytes += size
}

// keepBooks does the work of the collector and of snapshots.
func (s *simulation) keepBooks() error {
	if retired := s.state.Retired(); len(retired) > 0 {
		for _, r := range retired {
			var objects int64
			for _, p := range r.Parts {
				objects += int64(len(p.Objects))
			}
			s.live.objects -= objects
			s.retired.add(s.now, int64(len(r.Parts)), objects+int64(len(r.Changes)))
		}
		if err := s.apply(parts.Entry{Collect: &parts.Collect{Through: s.state.Position()}}); err != nil {
			return err
		}
	}
	if s.now-s.lastCollect >= limit.CollectInterval && s.retired.expire(s.now-s.settings.Retention) {
		s.lastCollect = s.now
		s.countEntry(entryBytes)
	}
	s.receipts.expire(s.now - s.settings.IdempotencyWindow)

	s.live.parts, s.live.volatile = 0, 0
	for set := range s.state.Sets() {
		s.live.parts += int64(len(set.Normal) + len(set.Volatile))
		s.live.volatile += int64(len(set.Volatile))
	}
	s.result.PeakStateBytes = max(s.result.PeakStateBytes, s.stateBytes())
	for interval := min(max(s.records()/limit.RecordsPerEntry, limit.SnapshotLeast), limit.SnapshotMost); s.result.Entries-s.lastSnapshot >= interval; {
		s.lastSnapshot += interval
		s.write(&s.result.Metadata, s.stateBytes()/metadataRatio, 1)
		s.countEntry(entryBytes)
		s.checkpointed = s.state.Position()
	}
	if progress := s.state.Progress(); progress.Changed > s.checkpointed {
		rest := min(time.Duration(s.records())*limit.CheckpointPerRecord, limit.CheckpointLongest)
		if epoch.Add(s.now).Sub(progress.Time) < limit.CheckpointQuiet {
			rest = max(rest, limit.CheckpointBusy)
		}
		if s.now-s.lastCheckpoint >= rest {
			s.checkpointed, s.lastCheckpoint = progress.Changed, s.now
			s.write(&s.result.Metadata, s.stateBytes()/metadataRatio, 1)
		}
	}
	return nil
}
