package parts

import (
	"regexp"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Definition is what a table is created with.
type Definition struct {
	Key         schema.Key        `json:"order_by,omitempty"` // empty keeps rows in the order of their inserts
	PartitionBy Partitioning      `json:"partition_by,omitzero"`
	Schema      schema.Schema     `json:"schema,omitempty"`   // nil until the first insert gives it
	Settings    map[string]string `json:"settings,omitempty"` // only those that were set
}

// CheckSchema reports why the table cannot have these columns, if it cannot.
func (d *Definition) CheckSchema(s schema.Schema) error {
	if err := s.Validate(); err != nil {
		return fault.Invalid.Wrap(err)
	}
	if err := d.Key.Check(s); err != nil {
		return fault.Invalid.Wrap(err)
	}
	return d.PartitionBy.check(s)
}

func (d *Definition) apply(next *State, e *Entry) (err error) {
	if next.position != 1 {
		return fault.Conflict.Errorf("the table has been created already")
	}
	if d.Schema != nil {
		if err := d.CheckSchema(d.Schema); err != nil {
			return err
		}
	}
	next.definition, next.created = *d, e.Time
	next.settings, err = ParseSettings(d.Settings)
	return err
}

var plainName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}$`)

// CheckName reports whether a name will do for a table or replica. Such names become part of keys, paths and URLs.
func CheckName(what, name string) error {
	if !plainName.MatchString(name) {
		return fault.Invalid.Errorf("%.140q cannot name a %s: use 1 to 128 letters, digits, '_', '-' and '.', "+
			"and do not begin with '-' or '.'", name, what)
	}
	return nil
}
