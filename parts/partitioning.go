package parts

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Partition names the rows of a table that may be merged with each other. It is safe in a path or URL.
type Partition string

const (
	wholeTable     Partition = "all"
	nullPartition  Partition = "~null"
	emptyPartition Partition = "~empty"

	maxPartitionLength = 128
	hashMark           = "~~"
)

// NotFound is the error for a partition that has no parts.
func (p Partition) NotFound() error {
	return fault.NotFound.Errorf("there is no partition %.140q; `sinter parts` shows those there are", string(p))
}

// MaxInsertPartitions is the most partitions that the rows of one insert may fall in.
const MaxInsertPartitions = 1000

// Partitioning says how rows are split into partitions. Its zero value keeps them in one, named "all".
type Partitioning struct {
	Column string `json:"column"`
	Period string `json:"period,omitempty"` // "hour", "day" or "month" in UTC; empty for the value itself
}

var (
	periodLayouts = map[string]string{"hour": "2006-01-02T15", "day": "2006-01-02", "month": "2006-01"}
	periodCall    = regexp.MustCompile(`^(\w+)\s*\((.*)\)$`)
)

// ParsePartitioning reads COL, hour(COL), day(COL) or month(COL). Empty text means one partition.
func ParsePartitioning(text string) (Partitioning, error) {
	var p Partitioning
	column := strings.TrimSpace(text)
	if column == "" {
		return p, nil
	}
	known := true
	if m := periodCall.FindStringSubmatch(column); m != nil {
		p.Period, column = strings.ToLower(m[1]), m[2]
		_, known = periodLayouts[p.Period]
	}
	key, err := schema.ParseKey(column)
	if !known || err != nil || len(key) != 1 || key[0].Descending {
		return p, fault.Invalid.Errorf("cannot partition by %.80q: use COL, hour(COL), day(COL) or month(COL)", text)
	}
	p.Column = key[0].Name
	return p, nil
}

func (p Partitioning) String() string {
	switch {
	case p.Column == "":
		return ""
	case p.Period == "":
		return schema.QuoteName(p.Column)
	}
	return p.Period + "(" + schema.QuoteName(p.Column) + ")"
}

func (p Partitioning) check(s schema.Schema) error {
	if p.Column == "" {
		return nil
	}
	i := s.Index(p.Column)
	if i < 0 {
		return fault.Invalid.Errorf("partition column %q is not among the columns: %s", p.Column, s.Names())
	}
	t := s[i].Type
	if p.Period != "" && t.Kind != schema.Date && t.Kind != schema.Timestamp && t.Kind != schema.Int96 {
		return fault.Invalid.Errorf("%s needs a date or timestamp, but the column is a %s", p, t)
	}
	if !t.Orderable() {
		return fault.Invalid.Errorf("cannot partition by %s, which is a %s", p, t)
	}
	return nil
}

// Split groups a batch's rows by partition, as spans in row order. It stops with an error past limit partitions.
func (p Partitioning) Split(b *schema.Batch, limit int) (map[Partition][]schema.Span, error) {
	if p.Column == "" {
		return map[Partition][]schema.Span{wholeTable: {{To: b.Rows}}}, nil
	}
	column := b.Schema.Index(p.Column)
	t, values := b.Schema[column].Type, &b.Vectors[b.Schema.FirstLeaf(column)]
	split := map[Partition][]schema.Span{}
	names := map[string]Partition{}
	var hour [8]byte
	for row := range b.Rows {
		name := nullPartition
		if !values.IsNull(row) {
			// Naming is slow, so it is done once for each value, or for each hour.
			group := values.Value(row)
			if p.Period != "" {
				group = binary.LittleEndian.AppendUint64(hour[:0], uint64(floorDiv(unixSeconds(t, group), 3600)))
			}
			if name = names[string(group)]; name == "" {
				name = p.name(t, values.Value(row))
				names[string(group)] = name
			}
		}
		spans := split[name]
		if n := len(spans); n > 0 && spans[n-1].To == row {
			spans[n-1].To++
		} else if split[name] = append(spans, schema.Span{From: row, To: row + 1}); len(split) > limit {
			return nil, p.TooMany(limit)
		}
	}
	return split, nil
}

// TooMany is the error for an insert whose rows fall in more than limit partitions.
func (p Partitioning) TooMany(limit int) error {
	return fault.OverLimit.Errorf("the rows fall in more than %d partitions by %s, the limit for one insert; "+
		"send fewer at a time, or partition more coarsely", limit, p)
}

func (p Partitioning) name(t schema.Type, value []byte) Partition {
	if p.Period != "" {
		return Partition(time.Unix(unixSeconds(t, value), 0).UTC().Format(periodLayouts[p.Period]))
	}
	text := t.AppendText(nil, value)
	if len(text) == 0 {
		return emptyPartition
	}
	var name []byte
	for i, c := range text {
		beforeDigit := i+1 < len(text) && isDigit(text[i+1])
		if isDigit(c) || c|0x20 >= 'a' && c|0x20 <= 'z' || c == '-' || c == '.' && i > 0 || c == '_' && !beforeDigit {
			name = append(name, c)
		} else {
			name = fmt.Appendf(name, "~%02X", c)
		}
		if len(name) > maxPartitionLength {
			sum := sha256.Sum256(text)
			return Partition(fmt.Sprintf("%s%s%x", name[:maxPartitionLength/2], hashMark, sum[:16]))
		}
	}
	return Partition(name)
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

// Range returns what a partition's name tells about the partition column, which has type t.
func (p Partitioning) Range(t schema.Type, partition Partition) schema.Range {
	if partition == nullPartition {
		return schema.Range{AllNull: true}
	}
	r := schema.Range{NoNulls: true}
	if p.Period == "" {
		if text, ok := unescape(partition); ok {
			value, err := t.AppendValue(nil, text)
			r.Min, r.Max, r.HasMin, r.HasMax = value, value, err == nil, err == nil
		}
		return r
	}
	start, err := time.Parse(periodLayouts[p.Period], string(partition))
	if err != nil { // a year outside 0 to 9999
		return r
	}
	end := start.Add(time.Hour)
	switch p.Period {
	case "day":
		end = start.AddDate(0, 0, 1)
	case "month":
		end = start.AddDate(0, 1, 0)
	}
	switch t.Kind {
	case schema.Date:
		r.Min = binary.LittleEndian.AppendUint32(nil, uint32(floorDiv(start.Unix(), secondsPerDay)))
		r.Max = binary.LittleEndian.AppendUint32(nil, uint32(floorDiv(end.Unix()-1, secondsPerDay)))
	case schema.Timestamp:
		scale := t.Unit.PerSecond()
		if start.Unix() < math.MinInt64/scale || end.Unix() > math.MaxInt64/scale {
			return r
		}
		r.Min = binary.LittleEndian.AppendUint64(nil, uint64(start.Unix()*scale))
		r.Max = binary.LittleEndian.AppendUint64(nil, uint64(end.Unix()*scale-1))
	}
	r.HasMin, r.HasMax = r.Min != nil, r.Max != nil
	return r
}

func unescape(partition Partition) ([]byte, bool) {
	if partition == emptyPartition {
		return nil, true
	}
	if strings.Contains(string(partition), hashMark) {
		return nil, false
	}
	pieces := strings.Split(string(partition), "~")
	text := []byte(pieces[0])
	for _, piece := range pieces[1:] {
		c, err := strconv.ParseUint(piece[:min(2, len(piece))], 16, 8)
		if err != nil || len(piece) < 2 {
			return nil, false
		}
		text = append(append(text, byte(c)), piece[2:]...)
	}
	return text, true
}

const (
	secondsPerDay   = 86400
	julianDayOf1970 = 2440588
)

func unixSeconds(t schema.Type, value []byte) int64 {
	switch t.Kind {
	case schema.Date:
		return int64(int32(binary.LittleEndian.Uint32(value))) * secondsPerDay
	case schema.Int96:
		day := int64(int32(binary.LittleEndian.Uint32(value[8:]))) - julianDayOf1970
		return day*secondsPerDay + floorDiv(int64(binary.LittleEndian.Uint64(value)), 1e9)
	default:
		return floorDiv(int64(binary.LittleEndian.Uint64(value)), t.Unit.PerSecond())
	}
}

func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}
