package chaos

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// Every insert has rows under keys of its own, by which a scan shows whether it was applied and how often. It also has
// rows under a few hot keys, which all writes compete for and which so show their order. A delete takes hot keys, and
// the first own row of one acknowledged insert: the lack of that row shows that the delete was applied.
const (
	columns = "shard int32, id int64, origin int32, payload string"
	hotKeys = 8
	ownRows = 4
	// ownStride is the distance between the keys of one insert, so that the inserts of a table overlap.
	ownStride = 1_000_000
)

type row struct {
	key    int
	origin int // the number of the insert
}

func ownKey(insert, n int) int { return (n+1)*ownStride + insert*2 + n%2 }

// shard is the partition. Each insert has rows in both.
func (r row) shard() int { return r.key % 2 }

func (r row) String() string {
	payload := sha256.Sum256(fmt.Append(nil, r.key, r.origin))
	return fmt.Sprintf("%d,%d,%d,x%s", r.shard(), r.key, r.origin, hex.EncodeToString(payload[:]))
}

func compareRows(a, b row) int {
	return cmp.Or(cmp.Compare(a.shard(), b.shard()), cmp.Compare(a.key, b.key))
}

const csvHeader = "shard,id,origin,payload\n"

func toCSV(rows []row) []byte {
	text := []byte(csvHeader)
	for _, r := range rows {
		text = fmt.Appendln(text, r)
	}
	return text
}

// fromCSV reads the answer to a scan, and requires each row to be whole and in key order within its partition.
func fromCSV(text []byte) (rows []row, err error) {
	text, ok := bytes.CutPrefix(text, []byte(csvHeader))
	if !ok {
		return nil, fmt.Errorf("the rows begin with %.100q", text)
	}
	for line := range strings.Lines(string(text)) {
		var r row
		if fields := strings.Split(line, ","); len(fields) == 4 {
			// A bad number fails the comparison below.
			r.key, _ = strconv.Atoi(fields[1])
			r.origin, _ = strconv.Atoi(fields[2])
		}
		if line != r.String()+"\n" {
			return nil, fmt.Errorf("nobody wrote the row %q", line)
		}
		if n := len(rows); n > 0 && rows[n-1].shard() == r.shard() && compareRows(rows[n-1], r) > 0 {
			return nil, fmt.Errorf("the row %v comes after %v", r, rows[n-1])
		}
		rows = append(rows, r)
	}
	return rows, nil
}
