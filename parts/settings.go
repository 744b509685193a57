package parts

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/sinter-io/sinter/internal/fault"
)

// Settings are a table's settings, with the defaults filled in.
type Settings struct {
	AutoMerge         bool
	Volatile          bool
	MergeInterval     time.Duration
	TargetObjectSize  int64
	SmallObjectSize   int64
	MaxMergeParts     int
	MaxMergeSize      int64
	UploadMaxParts    int
	UploadMaxAge      time.Duration
	UploadIdle        time.Duration
	Compression       string
	Retention         time.Duration
	IdempotencyWindow time.Duration
	DelayInsertsAt    int
	RejectInsertsAt   int
}

// setting reads and writes one field of Settings as text.
type setting struct {
	set func(text string) error
	get func() string
}

func (s *Settings) fields() map[string]setting {
	return map[string]setting{
		"auto_merge":         switchSetting(&s.AutoMerge),
		"volatile":           switchSetting(&s.Volatile),
		"merge_interval":     durationSetting(&s.MergeInterval, 10*time.Millisecond),
		"target_object_size": sizeSetting(&s.TargetObjectSize),
		"small_object_size":  sizeSetting(&s.SmallObjectSize),
		"max_merge_parts":    countSetting(&s.MaxMergeParts, 2, 1000),
		"max_merge_size":     sizeSetting(&s.MaxMergeSize),
		"upload_max_parts":   countSetting(&s.UploadMaxParts, 1, math.MaxInt32),
		"upload_max_age":     durationSetting(&s.UploadMaxAge, 0),
		"upload_idle":        durationSetting(&s.UploadIdle, 0),
		"compression":        choiceSetting(&s.Compression, "zstd", "snappy", "gzip", "lz4", "none"),
		"retention":          durationSetting(&s.Retention, 0),
		"idempotency_window": durationSetting(&s.IdempotencyWindow, 0),
		"delay_inserts_at":   countSetting(&s.DelayInsertsAt, 1, math.MaxInt32),
		"reject_inserts_at":  countSetting(&s.RejectInsertsAt, 2, math.MaxInt32),
	}
}

// ParseSettings checks settings given as text, and fills in the rest.
func ParseSettings(given map[string]string) (Settings, error) {
	s := Settings{
		AutoMerge: true, Volatile: true, MergeInterval: 10 * time.Second,
		TargetObjectSize: 128 << 20, MaxMergeParts: 16,
		UploadMaxParts: 300, UploadMaxAge: 15 * time.Minute, UploadIdle: 2 * time.Minute,
		Compression: "zstd", Retention: time.Hour, IdempotencyWindow: 24 * time.Hour,
		DelayInsertsAt: 300, RejectInsertsAt: 1000,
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
	if s.SmallObjectSize == 0 {
		s.SmallObjectSize = s.TargetObjectSize * 110 / 128
	}
	if s.MaxMergeSize == 0 {
		s.MaxMergeSize = 2 * s.TargetObjectSize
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
func (s Settings) Large(size Size) bool {
	return size.Weight() >= min(s.SmallObjectSize, s.MaxMergeSize/2)
}

func switchSetting(field *bool) setting {
	return setting{
		set: func(text string) error {
			switch strings.ToLower(text) {
			case "on", "true", "1":
				*field = true
			case "off", "false", "0":
				*field = false
			default:
				return errors.New("use on or off")
			}
			return nil
		},
		get: func() string {
			if *field {
				return "on"
			}
			return "off"
		},
	}
}

func choiceSetting(field *string, choices ...string) setting {
	return setting{
		set: func(text string) error {
			if *field = strings.ToLower(text); !slices.Contains(choices, *field) {
				return fmt.Errorf("use one of %s", strings.Join(choices, ", "))
			}
			return nil
		},
		get: func() string { return *field },
	}
}

func countSetting(field *int, least, most int) setting {
	return setting{
		set: func(text string) (err error) {
			if *field, err = strconv.Atoi(text); err != nil || *field < least || *field > most {
				return fmt.Errorf("use a whole number from %d to %d", least, most)
			}
			return nil
		},
		get: func() string { return strconv.Itoa(*field) },
	}
}

func sizeSetting(field *int64) setting {
	return setting{
		set: func(text string) error {
			n, err := humanize.ParseBytes(text)
			// The parser drops commas, which would read 1,5MiB as 15MiB.
			if err != nil || n < 1<<10 || n > 1<<40 || strings.Contains(text, ",") {
				return errors.New("use a size from 1KiB to 1TiB, such as 128MiB")
			}
			*field = int64(n)
			return nil
		},
		get: func() string { return formatSize(*field) },
	}
}

// formatSize is exact, so that it reads back as the same number.
func formatSize(n int64) string {
	units := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for len(units) > 1 && n%1024 == 0 {
		n, units = n/1024, units[1:]
	}
	return strconv.FormatInt(n, 10) + units[0]
}

var wholeDays = regexp.MustCompile(`^(\d{1,5})d$`)

func durationSetting(field *time.Duration, least time.Duration) setting {
	return setting{
		set: func(text string) (err error) {
			if m := wholeDays.FindStringSubmatch(text); m != nil {
				days, _ := strconv.Atoi(m[1]) // the pattern leaves no way to fail
				text = strconv.Itoa(24*days) + "h"
			}
			if *field, err = time.ParseDuration(text); err != nil || *field < least {
				return fmt.Errorf("use a duration of at least %s, such as 30s, 15m, 1h or 7d", least)
			}
			return nil
		},
		get: func() string {
			text := field.String()
			if strings.HasSuffix(text, "m0s") {
				text = strings.TrimSuffix(text, "0s")
			}
			if strings.HasSuffix(text, "h0m") {
				text = strings.TrimSuffix(text, "0m")
			}
			return text
		},
	}
}
