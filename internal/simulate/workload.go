package simulate

import (
	"math"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/parts"
)

// Keys is how the keys of one batch lie among those of the others.
type Keys string

// The key patterns.
const (
	Ascending   Keys = "ascending"   // each batch is above the last, as with an id or a time
	Interleaved Keys = "interleaved" // each batch extends many ascending series, as with service,ts
	Random      Keys = "random"      // each batch is spread over all keys, as with a hash
)

// Workload is what is sent to one table, and the cluster that takes it. Sizes are stored bytes.
type Workload struct {
	Duration  time.Duration
	Rate      int64 // a second
	BatchSize int64
	RowSize   int64
	// MergedSize is what rows take once they are merged, as a share of what they took when inserted.
	MergedSize float64
	Keys       Keys

	LateShare float64       // of the rows; only ascending keys can be late
	LateBy    time.Duration // at most

	DeleteShare float64 // keys deleted, at random over the whole table, for each row inserted
	DeleteEvery time.Duration

	Partitions     int           // each batch is spread over so many
	PartitionEvery time.Duration // how often new partitions take their place, or 0 for never

	Replicas     int
	MergeSpeed   int64 // bytes a second, for each replica
	UploadSpeed  int64
	MemtableSize int64 // raw bytes
	MemtableWait time.Duration

	Settle bool // settle the table after the last batch
	Seed   uint64
}

// Reference returns the reference stream: 500 batches of 20,000 log rows, five a second, ordered by service and time.
// The sizes are measured ones.
func Reference() Workload {
	return Workload{
		Duration: 100 * time.Second, Rate: 4_800_000, BatchSize: 960_000, RowSize: 48, MergedSize: 0.983, Keys: Interleaved,
		LateBy: time.Minute, DeleteEvery: time.Minute, Partitions: 1,
		Replicas: 3, MergeSpeed: 50_000_000, UploadSpeed: 100_000_000, MemtableSize: 4 << 20, MemtableWait: 50 * time.Millisecond,
		Settle: true, Seed: 1,
	}
}

// Limits that keep a run within memory, and its arithmetic within range.
const (
	maxDuration      = 366 * 24 * time.Hour
	maxReplicas      = 1000
	maxInsertedParts = 50e6
	maxDeletes       = 100_000
	maxBytes         = 1e14
	minSpeed         = 1000
	maxBatchSize     = 100e9
)

// Check returns why a workload cannot be simulated.
func (w Workload) Check() error {
	share := func(f float64) bool { return f >= 0 && f <= 1 }
	bytes := float64(w.Rate) * w.Duration.Seconds()
	refuse := fault.Invalid.Errorf
	switch {
	case w.Duration <= 0 || w.Duration > maxDuration:
		return refuse("the duration must be above zero, and at most a year")
	case w.Rate < 1 || w.RowSize < 1:
		return refuse("the rate and the row size must be at least one byte")
	case w.BatchSize < w.RowSize || w.BatchSize > maxBatchSize:
		return refuse("the batch size must be from one row (%d bytes) to 100 GB", w.RowSize)
	case !(w.MergedSize >= 0.01 && w.MergedSize <= 2):
		return refuse("the merged size must be from 0.01 to 2")
	case w.Keys != Ascending && w.Keys != Interleaved && w.Keys != Random:
		return refuse("the keys must be ascending, interleaved or random, not %.40q", w.Keys)
	case !share(w.LateShare) || !share(w.DeleteShare):
		return refuse("the shares of late and deleted rows must be from 0 to 1")
	case w.LateShare > 0 && w.Keys != Ascending:
		return refuse("only ascending keys can have late rows; %s keys overlap earlier batches anyway", w.Keys)
	case w.LateBy <= 0 || w.DeleteEvery <= 0:
		return refuse("the time by which rows are late, and that between deletes, must be above zero")
	case w.DeleteShare > 0 && w.Duration/w.DeleteEvery > maxDeletes:
		return refuse("that makes more than %d deletes; delete less often, or shorten the duration", maxDeletes)
	case w.Partitions < 1 || w.Partitions > parts.MaxInsertPartitions:
		return refuse("a batch can go to 1 to %d partitions", parts.MaxInsertPartitions)
	case w.PartitionEvery < 0 || w.MemtableWait < 0 || w.MemtableSize < 1:
		return refuse("no time can be negative, and a memtable needs a size")
	case w.Replicas < 1 || w.Replicas > maxReplicas:
		return refuse("there can be 1 to %d replicas", maxReplicas)
	case w.MergeSpeed < minSpeed || w.UploadSpeed < minSpeed:
		return refuse("the merge and upload speeds must be at least 1 kB a second")
	case bytes > maxBytes || bytes/float64(w.RowSize) > seriesWidth:
		return refuse("that is more than 100 TB or 17 trillion rows; lower the rate, or shorten the duration")
	case w.insertedParts() > maxInsertedParts:
		return refuse("that makes %.0f inserted parts, and the limit is %.0f; shorten the duration, or use larger batches or fewer partitions",
			w.insertedParts(), maxInsertedParts)
	}
	return nil
}

func (w Workload) batchesPerSecond() float64 { return float64(w.Rate) / float64(w.BatchSize) }

func (w Workload) batches() int64 {
	return max(1, int64(math.Round(w.batchesPerSecond()*w.Duration.Seconds())))
}

// gathered is how many batches share a memtable, when the replicas get them in turn.
func (w Workload) gathered() int64 {
	inTime := 1 + math.Floor(w.MemtableWait.Seconds()*w.batchesPerSecond()/float64(w.Replicas))
	return int64(min(inTime, math.Ceil(float64(w.MemtableSize)/float64(w.BatchSize*expansion)), limit.Gathered))
}

// chunks is how many blocks an insert of so many bytes is written in.
func chunks(bytes int64) int64 { return (bytes*expansion + limit.BlockBytes - 1) / limit.BlockBytes }

func (w Workload) insertedParts() float64 {
	n := w.gathered()
	return float64(w.batches()) / float64(n) * float64(chunks(n*w.BatchSize)) * float64(w.Partitions)
}

// leastTick is the least time between two plans. A replica plans on every entry, which only a small run can afford.
func (w Workload) leastTick() time.Duration {
	if w.insertedParts() <= 5000 {
		return 10 * time.Millisecond
	}
	return min(max(w.Duration/3600, 10*time.Millisecond), time.Second)
}
