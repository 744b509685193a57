package parts

import (
	"time"

	"github.com/benbjohnson/immutable"

	"github.com/sinter-io/sinter/internal/fault"
)

// maxReceipts bounds the state of a table that gets more inserts than this within its idempotency window.
const maxReceipts = 1_000_000

// Receipt remembers a write that had an idempotency key.
type Receipt struct {
	Token  string `json:"token"`  // a hash of the key
	Digest string `json:"digest"` // a hash of the body
	Rows   int64  `json:"rows"`
	Result string `json:"result,omitempty"` // what a repeat has to be told besides
	// The state fills these in from the entry.
	Position Position  `json:"position,omitempty"`
	Time     time.Time `json:"time,omitzero"`
}

// Receipt returns the write that used this token within the idempotency window, if one did.
func (s *State) Receipt(token string, now time.Time) (Receipt, bool) {
	return s.receipts.find(token, now, s.settings.IdempotencyWindow)
}

type receipts struct {
	byToken *immutable.Map[string, *Receipt]
	byAge   *immutable.List[*Receipt]
}

func newReceipts() receipts {
	return receipts{immutable.NewMap[string, *Receipt](nil), immutable.NewList[*Receipt]()}
}

func (rs receipts) find(token string, now time.Time, window time.Duration) (Receipt, bool) {
	r, ok := rs.byToken.Get(token)
	if !ok || now.Sub(r.Time) > window {
		return Receipt{}, false
	}
	return *r, true
}

func (rs receipts) add(added []Receipt, position Position, now time.Time, window time.Duration) (receipts, error) {
	for _, r := range added {
		if first, ok := rs.find(r.Token, now, window); ok {
			return rs, fault.Conflict.Errorf("the write was applied already, at position %d", first.Position)
		}
		r.Position, r.Time = position, now
		rs = rs.with(&r)
	}
	expired := 0
	for ; expired < rs.byAge.Len(); expired++ {
		r := rs.byAge.Get(expired)
		if now.Sub(r.Time) <= window && rs.byAge.Len()-expired <= maxReceipts {
			break
		}
		// A token that was used again after its window belongs to the later write.
		if current, _ := rs.byToken.Get(r.Token); current == r {
			rs.byToken = rs.byToken.Delete(r.Token)
		}
	}
	rs.byAge = rs.byAge.Slice(expired, rs.byAge.Len())
	return rs, nil
}

func (rs receipts) with(r *Receipt) receipts {
	return receipts{rs.byToken.Set(r.Token, r), rs.byAge.Append(r)}
}
