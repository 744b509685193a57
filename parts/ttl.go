package parts

import (
	"errors"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/schema"
)

// TTL says that a row expires so long after the time in one of its columns. The zero value keeps rows for ever.
type TTL struct {
	Column string
	After  time.Duration
}

func (t TTL) String() string {
	if t.Column == "" {
		return "off"
	}
	return schema.QuoteName(t.Column) + "+" + formatDuration(t.After)
}

func ttlSetting(field *TTL) setting {
	return setting{
		set: func(text string) error {
			if *field = (TTL{}); text == "" || strings.EqualFold(text, "off") {
				return nil
			}
			plus := max(strings.LastIndex(text, "+"), 0)
			key, badColumn := schema.ParseKey(text[:plus])
			after, badDuration := parseDuration(strings.TrimSpace(text[plus+1:]))
			if badColumn != nil || len(key) != 1 || key[0].Descending || badDuration != nil || after < 0 {
				return errors.New("use a column and a duration, such as ts+30d, or off")
			}
			*field = TTL{key[0].Name, after}
			return nil
		},
		get: func() string { return field.String() },
	}
}

// Seconds converts a value of a date or timestamp column to whole seconds since 1970, rounding down.
func Seconds(t schema.Type, value int64) int64 {
	if t.Kind == schema.Date {
		return value * secondsPerDay
	}
	return floorDiv(value, t.Unit.PerSecond())
}
