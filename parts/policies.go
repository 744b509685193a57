package parts

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// DefaultPolicies lists the policies that a table can choose from, in their default order.
func DefaultPolicies() []string {
	return []string{"expire", "disorder", "basic", "compact", "overlap", "tombstone", "regularize"}
}

// PolicyList returns the table's policies, in order.
func (s Settings) PolicyList() []string { return strings.FieldsFunc(s.Policies, isSeparator) }

func isSeparator(r rune) bool { return r == ',' || r == ' ' }

func policiesSetting(field *string) setting {
	return setting{
		set: func(text string) error {
			names := strings.FieldsFunc(strings.ToLower(text), isSeparator)
			if slices.Equal(names, []string{"none"}) {
				names = nil
			}
			for i, name := range names {
				if !slices.Contains(DefaultPolicies(), name) || slices.Contains(names[:i], name) {
					return fmt.Errorf("use none, or some of %s, each once", strings.Join(DefaultPolicies(), ","))
				}
			}
			*field = strings.Join(names, ",")
			return nil
		},
		get: func() string { return cmp.Or(*field, "none") },
	}
}

// LateData says what to do about rows that arrive below a partition's highest key.
type LateData string

// The ways.
const (
	LateOff     LateData = "off"
	LateInPlace LateData = "inplace" // rewrite the objects that they fall into, within the same boundaries
	LateSqueeze LateData = "squeeze" // take undersized neighbours too, and cut the result afresh
)

// TimeSpan is a length of time: in seconds, or if it is plain in the values of a table's first key column.
type TimeSpan struct {
	Length float64
	Plain  bool
}

func spanSetting(field *TimeSpan) setting {
	return setting{
		set: func(text string) error {
			if n, err := strconv.ParseUint(text, 10, 53); err == nil {
				*field = TimeSpan{float64(n), n > 0}
			} else if d, err := parseDuration(text); err == nil && d >= 0 {
				*field = TimeSpan{Length: d.Seconds()}
			} else {
				return errors.New("use a duration such as 1h, or a whole number for a key that is one")
			}
			return nil
		},
		get: func() string {
			if field.Plain || field.Length == 0 {
				return strconv.FormatFloat(field.Length, 'f', 0, 64)
			}
			return formatDuration(time.Duration(field.Length*1e6+0.5) * time.Microsecond)
		},
	}
}
