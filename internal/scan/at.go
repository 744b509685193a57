package scan

import (
	"encoding/binary"
	"strconv"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// Position reads a query's At: a position, a time (UTC unless it has an offset), or a duration before now such as -10m.
func Position(state *parts.State, at string, now time.Time) (parts.Position, error) {
	at = strings.TrimSpace(at)
	if n, err := strconv.ParseUint(at, 10, 64); err == nil {
		return parts.Position(n), nil
	}
	if ago, err := time.ParseDuration(at); err == nil && ago <= 0 {
		return state.PositionAt(now.Add(ago), now)
	}
	value, err := schema.Type{Kind: schema.Timestamp, Unit: schema.Nanos, UTC: true}.AppendValue(nil, []byte(at))
	if err != nil {
		return 0, fault.Invalid.Errorf("at must be a log position, a time such as 2026-01-01T12:00:00Z, or a time ago such as -10m, not %.60q", at)
	}
	return state.PositionAt(time.Unix(0, int64(binary.LittleEndian.Uint64(value))), now)
}
