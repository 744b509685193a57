package parts

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"

	"github.com/sinter-io/sinter/internal/fault"
)

// Block is the order of an insert, tombstone or mutation within a table. The first is 1.
type Block uint64

// Position is the index of an entry in a table's log. The first is 1.
type Position uint64

func (p Position) phrase() string { return fmt.Sprintf("position %d", p) }

// Replica is the name of a replica.
type Replica string

// Range is the blocks from Min to Max, both included.
type Range struct{ Min, Max Block }

// Intersects reports whether the ranges share a block.
func (r Range) Intersects(o Range) bool { return r.Min <= o.Max && o.Min <= r.Max }

// Contains reports whether every block of o is in r.
func (r Range) Contains(o Range) bool { return r.Min <= o.Min && o.Max <= r.Max }

// Name identifies a part, and is written partition_min_max_level[_version].
type Name struct {
	Partition Partition
	Range
	Level   int   // 0 for an insert; a merge is one above its highest source
	Version Block // the highest block whose deletes and mutations the part reflects
}

// Covers reports whether n replaces o.
func (n Name) Covers(o Name) bool {
	newer := n.Level > o.Level || n.Level == o.Level && n.Version > o.Version
	return n.Partition == o.Partition && n.Contains(o.Range) && newer
}

// Reflects is the highest block whose tombstones and mutations cannot apply to the part any more. Those that came
// before an insert never do, and a merge applies all that lie among its own blocks.
func (n Name) Reflects() Block { return max(n.Version, n.Max) }

// mergeOf names the result of merging parts, which must be in block order.
func mergeOf(sources []Name) Name {
	result := sources[0]
	result.Max = sources[len(sources)-1].Max
	for _, s := range sources {
		result.Level = max(result.Level, s.Level+1)
		result.Version = max(result.Version, s.Version)
	}
	return result
}

// compareNames orders the parts of a partition by first block, and a part before those that it covers.
func compareNames(a, b Name) int {
	return cmp.Or(cmp.Compare(a.Min, b.Min), cmp.Compare(b.Max, a.Max),
		cmp.Compare(b.Level, a.Level), cmp.Compare(b.Version, a.Version))
}

func (n Name) String() string {
	text := fmt.Sprintf("%s_%d_%d_%d", n.Partition, n.Min, n.Max, n.Level)
	if n.Version > 0 {
		text += "_" + strconv.FormatUint(uint64(n.Version), 10)
	}
	return text
}

// A partition never has a digit after an underscore, so the numbers begin at the first such place.
var namePattern = regexp.MustCompile(`^([\w.~-]+?)_(\d{1,18})_(\d{1,18})_(\d{1,9})(?:_(\d{1,18}))?$`)

// ParseName reads a part's name.
func ParseName(text string) (Name, error) {
	m := namePattern.FindStringSubmatch(text)
	if m == nil {
		return Name{}, fault.Invalid.Errorf("%.80q is not a part's name, which looks like all_1_16_1", text)
	}
	var numbers [4]Block
	for i, digits := range m[2:] {
		n, _ := strconv.ParseUint(cmp.Or(digits, "0"), 10, 64) // the pattern leaves no way to fail
		numbers[i] = Block(n)
	}
	return Name{Partition(m[1]), Range{numbers[0], numbers[1]}, int(numbers[2]), numbers[3]}, nil
}

// MarshalText writes the name as [Name.String] does.
func (n Name) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText reads the name as [ParseName] does.
func (n *Name) UnmarshalText(text []byte) (err error) {
	*n, err = ParseName(string(text))
	return err
}
