package parts

import (
	"regexp"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Definition is a table's key, columns and settings. It is never changed once it is in a state.
type Definition struct {
	Key         schema.Key        `json:"order_by,omitempty"` // empty keeps rows in the order of their inserts
	PartitionBy Partitioning      `json:"partition_by,omitzero"`
	Upsert      bool              `json:"upsert,omitempty"`   // only the newest row of each key counts
	Schema      schema.Schema     `json:"schema,omitempty"`   // nil until the first insert gives it
	Settings    map[string]string `json:"settings,omitempty"` // only those that were set

	NextField schema.FieldID `json:"next_field,omitempty"` // above every id that a column has ever had
	// Layout is the position of the last alter of columns or codec, and Renamed of the last that dropped or renamed
	// one. A reader that goes by names would misread an object from before that.
	Layout  Position `json:"layout,omitempty"`
	Renamed Position `json:"renamed,omitempty"`
	// Retyped is the position of the last alter since which Iceberg cannot read the objects from before.
	Retyped Position `json:"retyped,omitempty"`
}

// Check returns the definition's settings, or why no table can have it.
func (d *Definition) Check() (Settings, error) {
	settings, err := ParseSettings(d.Settings)
	switch {
	case err != nil:
		return settings, err
	case d.Upsert && len(d.Key) == 0:
		return settings, fault.Invalid.Errorf("an upsert table needs a key")
	case d.Upsert && d.PartitionBy.Column != "" && !d.inKey(d.PartitionBy.Column):
		return settings, fault.Invalid.Errorf("in an upsert table the partition column %q has to be part of the key, "+
			"or a key could have a row in each of two partitions", d.PartitionBy.Column)
	case d.Schema == nil:
		return settings, nil
	}
	if err := d.Schema.Validate(); err != nil {
		return settings, fault.Invalid.Wrap(err)
	}
	if err := d.Key.Check(d.Schema); err != nil {
		return settings, fault.Invalid.Wrap(err)
	}
	if settings.Iceberg {
		if err := d.checkIceberg(); err != nil {
			return settings, err
		}
	}
	if name := settings.TTL.Column; name != "" {
		if i := d.Schema.Index(name); i < 0 || !HasTimeRange(d.Schema[i].Type) {
			return settings, fault.Invalid.Errorf("the ttl needs a date or timestamp column, and %q is not one", name)
		}
	}
	return settings, d.PartitionBy.check(d.Schema)
}

func (d *Definition) inKey(name string) bool {
	return slices.ContainsFunc(d.Key, func(c schema.KeyColumn) bool { return c.Name == name })
}

// role says what a column is needed for, or returns "".
func (d *Definition) role(name string) string {
	switch {
	case d.inKey(name):
		return "part of the key"
	case name == d.PartitionBy.Column:
		return "the partition column"
	}
	return ""
}

// KeyFields returns the columns of the key, which are those of a tombstone.
func (d *Definition) KeyFields() schema.Schema {
	fields := make(schema.Schema, len(d.Key))
	for i, c := range d.Key {
		fields[i] = d.Schema[d.Schema.Index(c.Name)]
	}
	return fields
}

func (d *Definition) apply(next *State, e *Entry) error {
	if next.position != 1 {
		return fault.Conflict.Errorf("the table has been created already")
	}
	first := *d
	if next.created = e.Time; d.Schema != nil {
		first.Schema, first.NextField = d.Schema.WithIDsFrom(1)
	}
	return next.revise(&first, e)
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
