package parts

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

// Settings are a table's settings, with the defaults filled in.
type Settings struct {
	AutoMerge           bool
	Volatile            bool
	MergeInterval       time.Duration
	TargetObjectSize    int64
	SmallObjectSize     int64
	MaxMergeParts       int
	MaxMergeSize        int64
	TombstoneLarge      int64
	TombstoneSmall      int64
	TombstoneAge        time.Duration
	DeadRowShare        float64
	PurgeAfter          time.Duration
	TTL                 TTL
	AddColumns          bool
	Policies            string // comma-separated, in order
	OverlapDepth        int
	WriteBudget         float64
	SelectTimeout       time.Duration
	LateData            LateData
	RegularizeBy        string
	RegularizePoints    int
	RegularizeSpan      TimeSpan
	MajorAfterFreezes   int
	MajorDutyTime       DutyTime
	ProgressiveMergeNum int
	MajorRotate         bool
	Warmup              time.Duration
	Prices              Prices
	UploadMaxParts      int
	UploadMaxAge        time.Duration
	UploadIdle          time.Duration
	Compression         string
	Retention           time.Duration
	IdempotencyWindow   time.Duration
	DelayInsertsAt      int
	RejectInsertsAt     int
	Iceberg             bool
	IcebergInterval     time.Duration
	IcebergRetention    time.Duration
	IcebergMaxLag       time.Duration
}

func (s *Settings) fields() map[string]setting {
	return map[string]setting{
		"auto_merge":            switchSetting(&s.AutoMerge),
		"volatile":              switchSetting(&s.Volatile),
		"merge_interval":        durationSetting(&s.MergeInterval, 10*time.Millisecond),
		"target_object_size":    sizeSetting(&s.TargetObjectSize),
		"small_object_size":     sizeSetting(&s.SmallObjectSize),
		"max_merge_parts":       countSetting(&s.MaxMergeParts, 2, 1000),
		"max_merge_size":        sizeSetting(&s.MaxMergeSize),
		"tombstone_large":       sizeSetting(&s.TombstoneLarge),
		"tombstone_small":       sizeSetting(&s.TombstoneSmall),
		"tombstone_age":         durationSetting(&s.TombstoneAge, 0),
		"dead_row_share":        ratioSetting(&s.DeadRowShare, 0, 1),
		"purge_after":           durationSetting(&s.PurgeAfter, 0),
		"ttl":                   ttlSetting(&s.TTL),
		"add_columns":           switchSetting(&s.AddColumns),
		"policies":              policiesSetting(&s.Policies),
		"overlap_depth":         countSetting(&s.OverlapDepth, 2, 500),
		"write_budget":          ratioSetting(&s.WriteBudget, 1, 1e6),
		"select_timeout":        durationSetting(&s.SelectTimeout, time.Millisecond),
		"late_data":             choiceSetting(&s.LateData, LateOff, LateInPlace, LateSqueeze),
		"regularize_by":         choiceSetting(&s.RegularizeBy, "size", "points", "time"),
		"regularize_points":     countSetting(&s.RegularizePoints, 0, math.MaxInt32),
		"regularize_span":       spanSetting(&s.RegularizeSpan),
		"major_after_freezes":   countSetting(&s.MajorAfterFreezes, 0, math.MaxInt32),
		"major_duty_time":       dutySetting(&s.MajorDutyTime),
		"progressive_merge_num": countSetting(&s.ProgressiveMergeNum, 0, 10_000),
		"major_rotate":          switchSetting(&s.MajorRotate),
		"warmup":                durationSetting(&s.Warmup, 0),
		"price_per_1000_writes": ratioSetting(&s.Prices.Per1000Writes, 0, 1e6),
		"price_per_1000_reads":  ratioSetting(&s.Prices.Per1000Reads, 0, 1e6),
		"price_per_gb_written":  ratioSetting(&s.Prices.PerGBWritten, 0, 1e6),
		"price_per_gb_month":    ratioSetting(&s.Prices.PerGBMonth, 0, 1e6),
		"upload_max_parts":      countSetting(&s.UploadMaxParts, 1, math.MaxInt32),
		"upload_max_age":        durationSetting(&s.UploadMaxAge, 0),
		"upload_idle":           durationSetting(&s.UploadIdle, 0),
		"compression":           choiceSetting(&s.Compression, "zstd", "snappy", "gzip", "lz4", "none"),
		"retention":             durationSetting(&s.Retention, 0),
		"idempotency_window":    durationSetting(&s.IdempotencyWindow, 0),
		"delay_inserts_at":      countSetting(&s.DelayInsertsAt, 1, math.MaxInt32),
		"reject_inserts_at":     countSetting(&s.RejectInsertsAt, 2, math.MaxInt32),
		"iceberg":               switchSetting(&s.Iceberg),
		"iceberg_interval":      durationSetting(&s.IcebergInterval, 10*time.Millisecond),
		"iceberg_retention":     durationSetting(&s.IcebergRetention, 0),
		"iceberg_max_lag":       durationSetting(&s.IcebergMaxLag, 0),
	}
}

// ParseSettings checks settings given as text, and fills in the rest.
func ParseSettings(given map[string]string) (Settings, error) {
	s := Settings{
		AutoMerge: true, Volatile: true, MergeInterval: 10 * time.Second,
		TargetObjectSize: 128 << 20, MaxMergeParts: 16,
		TombstoneSmall: 10 << 20, TombstoneAge: 10 * time.Minute, DeadRowShare: 0.2, PurgeAfter: 24 * time.Hour,
		Policies: strings.Join(DefaultPolicies(), ","), OverlapDepth: 8, WriteBudget: 4, SelectTimeout: time.Second,
		LateData: LateOff, RegularizeBy: "size", Warmup: 30 * time.Second,
		Prices:         Prices{Per1000Writes: 0.005, Per1000Reads: 0.0004, PerGBMonth: 0.023},
		UploadMaxParts: 300, UploadMaxAge: 15 * time.Minute, UploadIdle: 2 * time.Minute,
		Compression: "zstd", Retention: time.Hour, IdempotencyWindow: 24 * time.Hour,
		DelayInsertsAt: 300, RejectInsertsAt: 1000,
		IcebergInterval: 10 * time.Second, IcebergRetention: time.Hour, IcebergMaxLag: 5 * time.Minute,
	}
	fields := s.fields()
	for _, name := range slices.Sorted(maps.Keys(given)) {
		field, ok := fields[name]
		if !ok {
			return s, fault.Invalid.Errorf("%.60q is not a setting; the settings are %s",
				name, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
		}
		if err := field.set(strings.TrimSpace(given[name])); err != nil {
			return s, fault.Invalid.Errorf("setting %s cannot be %.60q: %w", name, given[name], err)
		}
	}
	s.SmallObjectSize = cmp.Or(s.SmallObjectSize, max(s.TargetObjectSize*110/128, leastSize))
	s.MaxMergeSize = cmp.Or(s.MaxMergeSize, min(2*s.TargetObjectSize, greatestSize))
	s.TombstoneLarge = cmp.Or(s.TombstoneLarge, s.SmallObjectSize)
	if s.RegularizeBy == "points" && s.RegularizePoints == 0 || s.RegularizeBy == "time" && s.RegularizeSpan.Length == 0 {
		return s, fault.Invalid.Errorf("regularize_by=points needs regularize_points, and regularize_by=time needs regularize_span")
	}
	if s.SmallObjectSize > s.TargetObjectSize {
		return s, fault.Invalid.Errorf("small_object_size (%s) is above target_object_size (%s); lower it, or raise the target",
			formatSize(s.SmallObjectSize), formatSize(s.TargetObjectSize))
	}
	return s, nil
}

// Text returns every setting as [ParseSettings] would read it.
func (s Settings) Text() map[string]string {
	text := map[string]string{}
	for name, field := range s.fields() {
		text[name] = field.get()
	}
	return text
}

// Large reports whether a part has outgrown the basic policy: it has reached small_object_size, or is too big to
// merge with its like within max_merge_size.
func (s Settings) Large(size Size) bool { return size.Weight() >= s.LargeWeight() }

// LargeWeight is the weight from which a part is [Settings.Large].
func (s Settings) LargeWeight() int64 { return min(s.SmallObjectSize, s.MaxMergeSize/2) }
