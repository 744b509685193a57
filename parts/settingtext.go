package parts

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// setting reads and writes one field of Settings as text.
type setting struct {
	set func(text string) error
	get func() string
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

func choiceSetting[T ~string](field *T, choices ...T) setting {
	return setting{
		set: func(text string) error {
			if *field = T(strings.ToLower(text)); !slices.Contains(choices, *field) {
				return fmt.Errorf("use one of %s", strings.ReplaceAll(strings.Trim(fmt.Sprint(choices), "[]"), " ", ", "))
			}
			return nil
		},
		get: func() string { return string(*field) },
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

const leastSize, greatestSize = 1 << 10, 1 << 40

func sizeSetting(field *int64) setting {
	return setting{
		set: func(text string) error {
			n, err := humanize.ParseBytes(text)
			// The parser drops commas, which would read 1,5MiB as 15MiB.
			if err != nil || n < leastSize || n > greatestSize || strings.Contains(text, ",") {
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

func ratioSetting(field *float64, least, most float64) setting {
	return setting{
		set: func(text string) (err error) {
			if *field, err = strconv.ParseFloat(text, 64); err != nil || !(*field >= least && *field <= most) {
				return fmt.Errorf("use a number from %g to %g", least, most)
			}
			return nil
		},
		get: func() string { return strconv.FormatFloat(*field, 'g', -1, 64) },
	}
}

func durationSetting(field *time.Duration, least time.Duration) setting {
	return setting{
		set: func(text string) (err error) {
			if *field, err = parseDuration(text); err != nil || *field < least {
				return fmt.Errorf("use a duration of at least %s, such as 30s, 15m, 1h or 7d", least)
			}
			return nil
		},
		get: func() string { return formatDuration(*field) },
	}
}

const day = 24 * time.Hour

var wholeDays = regexp.MustCompile(`^(\d{1,5})d$`)

func parseDuration(text string) (time.Duration, error) {
	if m := wholeDays.FindStringSubmatch(text); m != nil {
		days, err := strconv.Atoi(m[1])
		return time.Duration(days) * day, err
	}
	return time.ParseDuration(text)
}

func formatDuration(d time.Duration) string {
	if d > day && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
