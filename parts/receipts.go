package parts

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
)

// These decide what [State.Apply] does, so they are part of the format.
const (
	// pageReceipts is how many receipts are packed, and later forgotten, together.
	pageReceipts = 1000
	// leastPages are kept whatever the clocks say.
	leastPages = 10
	// mostPages bounds the state of a table that gets more writes than that within its idempotency window.
	mostPages = limit.Receipts / pageReceipts
)

// Receipt remembers a write that had an idempotency key.
type Receipt struct {
	Token  string `json:"token"`  // a hash of the key
	Digest string `json:"digest"` // a hash of the body
	Rows   int64  `json:"rows"`
	Result string `json:"result,omitempty"` // what a repeat has to be told besides
	// The state fills these in from the entry.
	Position Position  `json:"position,omitempty"`
	Time     time.Time `json:"time,omitzero"` // to the second
}

// Receipt returns the write that used this token, if it is still remembered. That does not depend on who asks, or when.
func (s *State) Receipt(token string) (Receipt, bool) { return s.receipts.find(token) }

// receipts are in the order of their writes, oldest first.
type receipts struct {
	Pages []receiptPage `json:"pages,omitempty"`
	Open  []*Receipt    `json:"open,omitempty"` // too few yet for a page
}

// receiptPage is receipts as sorted lines of text, which take a sixth of the memory of a map, and need no work to load.
type receiptPage struct {
	Earliest time.Time `json:"earliest"`
	Latest   time.Time `json:"latest"`
	Lines    string    `json:"lines"`
}

func (rs receipts) len() int { return len(rs.Pages)*pageReceipts + len(rs.Open) }

func (rs receipts) find(token string) (Receipt, bool) {
	if token == "" {
		return Receipt{}, false
	}
	for _, r := range rs.Open {
		if r.Token == token {
			return *r, true
		}
	}
	for _, page := range rs.Pages {
		if line, ok := page.find(token); ok {
			r, _ := parseReceipt(line) // a snapshot's lines were checked when it was read
			return r, true
		}
	}
	return Receipt{}, false
}

func (rs receipts) add(added []Receipt, position Position, now time.Time, window time.Duration) (receipts, error) {
	rs.Open = slices.Clip(rs.Open)
	for _, r := range added {
		if r.Token == "" || strings.ContainsAny(r.Token+r.Digest, " \n") {
			return rs, fault.Invalid.Errorf("the receipt for %q is not made of hashes", r.Token)
		}
		if first, ok := rs.find(r.Token); ok {
			return rs, fault.Conflict.Errorf("the write was applied already, at position %d", first.Position)
		}
		r.Position, r.Time = position, now.Truncate(time.Second).UTC()
		if rs.Open = append(rs.Open, &r); len(rs.Open) == pageReceipts {
			rs.Pages, rs.Open = unexpired(append(slices.Clip(rs.Pages), pack(rs.Open)), window), nil
		}
	}
	return rs, nil
}

// unexpired drops the oldest pages, as far as every write in the newest pages came more than a window after them. A
// wrong clock can thus only make keys last longer, unless it has stamped all of those writes, and even then they stay.
func unexpired(pages []receiptPage, window time.Duration) []receiptPage {
	newest := pages[max(len(pages)-leastPages, 0):]
	now := slices.MinFunc(newest, func(a, b receiptPage) int { return a.Earliest.Compare(b.Earliest) }).Earliest
	for len(pages) > mostPages || len(pages) > leastPages && now.Sub(pages[0].Latest) > window {
		pages = pages[1:]
	}
	return pages
}

func pack(open []*Receipt) receiptPage {
	byTime := func(a, b *Receipt) int { return a.Time.Compare(b.Time) }
	lines := make([]string, len(open))
	for i, r := range slices.SortedFunc(slices.Values(open), func(a, b *Receipt) int { return strings.Compare(a.Token, b.Token) }) {
		if lines[i] = fmt.Sprintf("%s %s %d %d %d", r.Token, r.Digest, r.Rows, r.Position, r.Time.Unix()); r.Result != "" {
			lines[i] += " " + strconv.QuoteToASCII(r.Result)
		}
	}
	return receiptPage{slices.MinFunc(open, byTime).Time, slices.MaxFunc(open, byTime).Time, strings.Join(lines, "\n")}
}

// find halves the text until it meets the token's line.
func (p receiptPage) find(token string) (string, bool) {
	for text := p.Lines; text != ""; {
		start := strings.LastIndexByte(text[:len(text)/2], '\n') + 1
		line, rest, _ := strings.Cut(text[start:], "\n")
		switch own, _, _ := strings.Cut(line, " "); strings.Compare(token, own) {
		case -1:
			text = text[:start]
		case 1:
			text = rest
		default:
			return line, true
		}
	}
	return "", false
}

func parseReceipt(line string) (r Receipt, err error) {
	var fields [5]string
	for i := range fields {
		fields[i], line, _ = strings.Cut(line, " ")
	}
	if line != "" {
		r.Result, err = strconv.Unquote(line)
	}
	rows, badRows := strconv.ParseInt(fields[2], 10, 64)
	position, badPosition := strconv.ParseUint(fields[3], 10, 64)
	seconds, badTime := strconv.ParseInt(fields[4], 10, 64)
	r.Token, r.Digest, r.Rows, r.Position, r.Time = fields[0], fields[1], rows, Position(position), time.Unix(seconds, 0).UTC()
	return r, errors.Join(err, badRows, badPosition, badTime)
}

// check is for receipts from a snapshot.
func (rs receipts) check() error {
	if len(rs.Open) >= pageReceipts || slices.Contains(rs.Open, nil) {
		return errors.New("its newest receipts are not in order")
	}
	for _, page := range rs.Pages {
		last := ""
		for line := range strings.SplitSeq(page.Lines, "\n") {
			r, err := parseReceipt(line)
			if err != nil || r.Token <= last {
				return fmt.Errorf("the receipt %.100q is garbled or out of order", line)
			}
			last = r.Token
		}
	}
	return nil
}
