package schema

import (
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
)

// SplitNames reads a comma-separated list of column names, each either as it is or in double quotes as in SQL.
func SplitNames(list string) (names []string, err error) {
	if strings.TrimSpace(list) == "" {
		return nil, nil
	}
	quoted, start := false, 0
	for i, c := range []byte(list + ",") {
		if c == '"' {
			quoted = !quoted
		} else if c == ',' && !quoted {
			name := strings.TrimSpace(list[start:i])
			if len(name) > 1 && name[0] == '"' && name[len(name)-1] == '"' {
				name = strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
			}
			names, start = append(names, name), i+1
		}
	}
	if quoted {
		return nil, fault.Invalid.Errorf("the column list %.80q has a quote that is not closed", list)
	}
	return names, nil
}

// QuoteAlways returns a column name in double quotes, as SQL spells it.
func QuoteAlways(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
