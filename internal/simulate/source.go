package simulate

import (
	"math"
	"strconv"
	"time"

	"github.com/sinter-io/sinter/parts"
)

// Keys are numbers. An ascending one is the row's number; the others are spread over the whole of keySpace.
const (
	series      = 50
	seriesWidth = 1 << 44
	keySpace    = series * seriesWidth
	keyBytes    = 8 // of a tombstone, for each key
)

const never = time.Duration(math.MaxInt64)

// source is how far the writers have got.
type source struct {
	sent      int64 // batches, the refused ones included
	rows      int64 // inserted
	objects   int64 // named
	asked     bool  // to settle
	deletes   []deletion
	turns     int64 // at which a delete was due
	deleted   int64 // keys
	period    int64 // that the partitions are for
	receiving []parts.Partition
}

// deletion is a tombstone's effect: it kills this share of the rows that were there.
type deletion struct {
	block parts.Block
	share float64
}

// nextFreeze returns the batches in the next memtable, and when its last one arrives.
func (s *simulation) nextFreeze() (batches int64, at time.Duration) {
	total := s.batches()
	if batches = min(s.gathered(), total-s.sent); batches == 0 {
		return 0, never
	}
	return batches, time.Duration(float64(s.Duration) * float64(s.sent+batches-1) / float64(total))
}

func (s *simulation) nextDelete() time.Duration {
	if at := time.Duration(s.turns+1) * s.DeleteEvery; s.DeleteShare > 0 && at <= s.Duration {
		return at
	}
	return never
}

func (s *simulation) nextWrite() time.Duration {
	_, at := s.nextFreeze()
	return min(at, s.nextDelete())
}

// insert commits the memtables that are due. They count as an entry each, but are applied as one, which is quicker.
func (s *simulation) insert() error {
	var blocks [][]parts.NewPart
	small := -1
	for batches, at := s.nextFreeze(); at <= s.now; batches, at = s.nextFreeze() {
		if s.turnPartitions(at) || small < 0 {
			small = s.mostSmallParts()
		}
		s.sent += batches
		switch {
		case small >= s.settings.RejectInsertsAt:
			s.result.RefusedBatches += batches
			continue
		case small >= s.settings.DelayInsertsAt && s.settings.AutoMerge:
			s.result.DelayedBatches += batches
		}
		rows, before := batches*(s.BatchSize/s.RowSize), s.objects
		bytes := batches * s.BatchSize
		for n := min(chunks(bytes), rows); n > 0; n-- {
			chunk := parts.Size{Rows: rows / n, Bytes: bytes / n}
			blocks = s.freeze(blocks, chunk)
			rows, bytes = rows-chunk.Rows, bytes-chunk.Bytes
		}
		s.receipts.add(s.now, batches, 0)
		s.countEntry(entryBytes + (s.objects-before)*objectBytes + batches*receiptBytes)
		if s.settings.MajorAfterFreezes > 0 { // that trigger counts the entries
			if err := s.commit(blocks); err != nil {
				return err
			}
			blocks = nil
		}
	}
	return s.commit(blocks)
}

func (s *simulation) commit(blocks [][]parts.NewPart) error {
	if blocks == nil {
		return nil
	}
	for _, block := range blocks {
		s.live.objects += int64(len(block))
	}
	return s.apply(parts.Entry{Insert: &parts.Insert{Blocks: blocks}})
}

// turnPartitions names the partitions that a batch of this time goes to, and reports whether they are new.
func (s *simulation) turnPartitions(at time.Duration) bool {
	var period int64
	if s.PartitionEvery > 0 {
		period = int64(at / s.PartitionEvery)
	}
	if s.receiving != nil && period == s.period {
		return false
	}
	s.period, s.receiving = period, make([]parts.Partition, s.Partitions)
	for i := range s.receiving {
		s.receiving[i] = parts.Partition(strconv.FormatInt(period, 10) + "-" + strconv.Itoa(i))
	}
	return true
}

// mostSmallParts is the figure by which inserts are held back.
func (s *simulation) mostSmallParts() (most int) {
	for _, partition := range s.receiving {
		most = max(most, s.state.SmallParts(partition))
	}
	return most
}

// freeze writes an object for each partition that has some of the rows, and appends the blocks that they make: one, or
// two if the table keeps late rows apart.
func (s *simulation) freeze(to [][]parts.NewPart, left parts.Size) [][]parts.NewPart {
	first := s.rows
	s.rows += left.Rows
	var blocks [2][]parts.NewPart
	offset := s.random.IntN(s.Partitions)
	for n := min(int64(s.Partitions), left.Rows); n > 0; n-- {
		partition := s.receiving[(offset+int(n))%s.Partitions]
		add := func(block int, rows int64, keys span) {
			if rows > 0 {
				bytes := int64(math.Round(float64(left.Bytes) / float64(left.Rows) * float64(rows)))
				left.Rows, left.Bytes = left.Rows-rows, left.Bytes-bytes
				s.write(&s.result.Inserts, bytes, 1)
				blocks[block] = append(blocks[block], parts.NewPart{Partition: partition, Objects: []parts.Object{s.newObject(rows, bytes, keys)}})
			}
		}
		rows := left.Rows / n
		keys, late, inOrder := s.keysOf(rows, first)
		if s.settings.LateData == parts.LateOff || late == 0 || late == rows || inOrder <= keys.min || inOrder > keys.max {
			add(1, rows, keys)
		} else {
			add(0, late, span{keys.min, inOrder - 1})
			add(1, rows-late, span{inOrder, keys.max})
		}
	}
	if blocks[0] != nil {
		to = append(to, blocks[0])
	}
	return append(to, blocks[1])
}

// keysOf returns the keys of so many of the rows from first to the newest, how many of them are not above all earlier
// keys, and where the others begin.
func (s *simulation) keysOf(rows, first int64) (keys span, late, inOrder int64) {
	last := s.rows - 1
	// edge is how far the least of n random draws lies from the start of its range, as a share of the range.
	edge := func(n int64) float64 { return 1 - math.Pow(s.random.Float64(), 1/float64(n)) }
	switch s.Keys {
	case Interleaved:
		a, b := int64(edge(rows)*series), series-1-int64(edge(rows)*series)
		return span{min(a, b)*seriesWidth + first, max(a, b)*seriesWidth + last}, rows - rows/series, (series-1)*seriesWidth + first
	case Random:
		a, b := int64(edge(rows)*keySpace), int64((1-edge(rows))*keySpace)
		return span{min(a, b), max(a, b)}, rows, keySpace
	}
	keys = span{first, last}
	if late = min(s.round(s.LateShare*float64(rows)), rows); late > 0 {
		reach := min(float64(first), s.LateBy.Seconds()*float64(s.Rate)/float64(s.RowSize))
		keys.min -= int64(reach * (1 - edge(late)))
	}
	return keys, late, first
}

// round rounds up or down at random, so that small shares add up.
func (s *simulation) round(f float64) int64 { return int64(f + s.random.Float64()) }

// delete commits the tombstones that are due.
func (s *simulation) delete() error {
	for s.nextDelete() <= s.now {
		s.turns++
		keys := int64(s.DeleteShare*float64(s.rows)) - s.deleted
		if keys <= 0 {
			continue
		}
		everywhere := span{0, keySpace}
		if s.Keys == Ascending {
			everywhere.max = s.rows - 1
		}
		o := s.newObject(keys, keys*keyBytes, everywhere)
		s.write(&s.result.Tombstones, o.Bytes, 1)
		if err := s.append(parts.Entry{Delete: &parts.Delete{Objects: []parts.Object{o}}}); err != nil {
			return err
		}
		s.deletes = append(s.deletes, deletion{s.state.LastChange(), float64(keys) / float64(s.rows-s.deleted)})
		s.deleted += keys
	}
	return nil
}
