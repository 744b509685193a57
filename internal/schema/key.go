package schema

import (
	"fmt"
	"strings"
)

// MaxKeyColumns is the most columns that a key can have.
const MaxKeyColumns = 32

// KeyColumn is one column of a sort key.
type KeyColumn struct {
	Name       string `json:"name"`
	Descending bool   `json:"descending,omitempty"`
}

// String spells the column as in an ORDER BY clause.
func (c KeyColumn) String() string {
	if c.Descending {
		return QuoteName(c.Name) + " desc"
	}
	return QuoteName(c.Name)
}

// Key is a sort order. In either direction nulls sort last. NaN is above every number, -0 equals 0, and strings
// compare by bytes.
type Key []KeyColumn

// String spells the key as in an ORDER BY clause.
func (k Key) String() string {
	texts := make([]string, len(k))
	for i, c := range k {
		texts[i] = c.String()
	}
	return strings.Join(texts, ",")
}

// Check reports why rows of this schema cannot be sorted by the key, if they cannot.
func (k Key) Check(s Schema) error {
	for _, c := range k {
		i := s.Index(c.Name)
		if i < 0 {
			return fmt.Errorf("key column %q is not among the columns: %s", c.Name, s.Names())
		}
		if !s[i].Type.Orderable() {
			return fmt.Errorf("key column %q is a %s, which has no order; choose another key", c.Name, s[i].Type)
		}
	}
	return nil
}

// Names lists the first few column names, for an error message.
func (s Schema) Names() string {
	const most = 20
	names := make([]string, 0, most+1)
	for _, f := range s[:min(len(s), most)] {
		names = append(names, fmt.Sprintf("%q", f.Name))
	}
	if len(s) > most {
		names = append(names, fmt.Sprintf("and %d more", len(s)-most))
	}
	return strings.Join(names, ", ")
}

// Bounds encloses the keys of some rows. Both ends are encoded keys, which compare as plain bytes. A very long key
// is clipped outwards, so the ends need not be keys that occur.
type Bounds struct {
	Min []byte `json:"min"`
	Max []byte `json:"max"`
}
