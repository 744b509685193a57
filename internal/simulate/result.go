package simulate

import (
	"time"

	"github.com/sinter-io/sinter/parts"
)

// samples is how many times the table is looked at while batches arrive.
const samples = 10

// Result is what a run wrote, what it cost, and how the table fared.
type Result struct {
	Settings      map[string]string `json:"settings"` // those that were set
	SettleSeconds float64           `json:"settle_seconds"`

	Batches        int64 `json:"batches"`
	DelayedBatches int64 `json:"delayed_batches"`
	RefusedBatches int64 `json:"refused_batches"` // these are not sent again

	InsertedBytes      int64   `json:"inserted_bytes"`
	WriteBytes         int64   `json:"store_write_bytes"`
	WriteRequests      int64   `json:"store_write_requests"`
	WriteAmplification float64 `json:"write_amplification"` // written over inserted bytes
	// The writes, by what they were for. Metadata is snapshots, checkpoints and large entries.
	Inserts    parts.Writes `json:"inserts"`
	Merges     parts.Writes `json:"merges"`
	Tombstones parts.Writes `json:"tombstones"`
	Metadata   parts.Writes `json:"metadata"`

	WriteDollars           float64 `json:"write_dollars"`
	WriteDollarsPerMonth   float64 `json:"write_dollars_per_month"`   // if the workload went on
	StorageDollarsPerMonth float64 `json:"storage_dollars_per_month"` // for the final table

	MergedBytes   int64           `json:"merged_bytes"` // written to the replicas' disks
	PeakDiskBytes int64           `json:"peak_disk_bytes"`
	Policies      map[string]Work `json:"merges_by_policy"`
	Uploads       map[string]Work `json:"uploads_by_rule"`

	Entries          int64   `json:"entries"`
	EntryBytes       int64   `json:"entry_bytes"`
	EntriesPerSecond float64 `json:"entries_per_second"`
	PeakStateBytes   int64   `json:"peak_state_bytes"`

	PeakActiveParts int64    `json:"peak_active_parts"`
	PeakNormalParts int64    `json:"peak_normal_parts"`
	Final           Sample   `json:"final"`
	Timeline        []Sample `json:"timeline"`
}

// Work counts merges or uploads, and the bytes that they wrote.
type Work struct {
	Count int64 `json:"count"`
	Bytes int64 `json:"bytes"`
}

func (w Work) plus(bytes int64) Work { return Work{w.Count + 1, w.Bytes + bytes} }

// Sample is the table at one moment.
type Sample struct {
	Seconds     float64 `json:"seconds"`
	ActiveParts int64   `json:"active_parts"`
	NormalParts int64   `json:"normal_parts"`
	Objects     int64   `json:"objects"`
	Rows        int64   `json:"rows"`
	Bytes       int64   `json:"bytes"`
	WriteBytes  int64   `json:"store_write_bytes"`
	StateBytes  int64   `json:"state_bytes"`
}

func (s *simulation) nextSample() time.Duration {
	if n := len(s.result.Timeline); n < samples {
		return s.Duration * time.Duration(n+1) / samples
	}
	return never
}

// observe looks at the table after inserts and before merges, which is when it has the most parts.
func (s *simulation) observe() {
	var active, normal int
	for set := range s.state.Sets() {
		active, normal = active+len(set.Active()), normal+len(set.Normal)
	}
	r := &s.result
	r.PeakActiveParts, r.PeakNormalParts = max(r.PeakActiveParts, int64(active)), max(r.PeakNormalParts, int64(normal))
	for s.nextSample() <= s.now {
		r.Timeline = append(r.Timeline, s.sample())
	}
}

func (s *simulation) sample() Sample {
	sample := Sample{Seconds: s.now.Seconds(), WriteBytes: s.result.WriteBytes, StateBytes: s.stateBytes()}
	for set := range s.state.Sets() {
		sample.ActiveParts += int64(len(set.Active()))
		sample.NormalParts += int64(len(set.Normal))
		for _, p := range set.Normal {
			sample.Objects, sample.Bytes, sample.Rows = sample.Objects+int64(len(p.Objects)), sample.Bytes+p.Size.Bytes, sample.Rows+p.Size.Rows
		}
	}
	return sample
}

func (s *simulation) finish() Result {
	const month = 30 * 24 * time.Hour
	r := s.result
	r.Final, r.SettleSeconds, r.Batches = s.sample(), (s.now - s.Duration).Seconds(), s.sent
	r.InsertedBytes = r.Inserts.Bytes
	r.WriteAmplification = float64(r.WriteBytes) / float64(r.InsertedBytes)
	r.WriteDollars = s.settings.Prices.Writes(parts.Writes{Bytes: r.WriteBytes, Requests: r.WriteRequests})
	r.StorageDollarsPerMonth = s.settings.Prices.Month(r.Final.Bytes)
	r.WriteDollarsPerMonth = r.WriteDollars * float64(month) / float64(s.Duration)
	r.EntriesPerSecond = float64(r.Entries) / s.Duration.Seconds()
	return r
}
