package parts

import (
	"maps"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// resetSetting is the value that gives a setting its default again.
const resetSetting = "default"

// Alter changes columns and settings, in the order of its fields. No object is rewritten for it: columns are matched
// by id when they are read.
type Alter struct {
	Drop   []string          `json:"drop,omitempty"`
	Rename map[string]string `json:"rename,omitempty"` // all at once, so that two columns can swap names
	Widen  schema.Schema     `json:"widen,omitempty"`
	Add    schema.Schema     `json:"add,omitempty"`
	Set    map[string]string `json:"set,omitempty"`
}

func (c *Alter) apply(next *State, e *Entry) error {
	before := next.definition
	d := *before
	d.Schema, d.Key, d.Settings = slices.Clone(d.Schema), slices.Clone(d.Key), maps.Clone(d.Settings)
	columns := len(c.Drop) + len(c.Rename) + len(c.Widen) + len(c.Add)
	switch {
	case columns+len(c.Set) == 0:
		return fault.Invalid.Errorf("there is nothing to alter")
	case columns > 0 && d.Schema == nil:
		return fault.Invalid.Errorf("the table has no columns yet; its first insert gives them")
	}
	ttl := next.settings.TTL
	if _, replaced := c.Set["ttl"]; replaced {
		ttl = TTL{}
	}
	if err := c.drop(&d, ttl); err != nil {
		return err
	}
	if err := c.rename(&d, ttl); err != nil {
		return err
	}
	if err := c.widen(&d, next); err != nil {
		return err
	}
	if err := d.AddColumns(c.Add); err != nil {
		return err
	}
	for name, value := range c.Set {
		d.set(name, value)
	}
	if len(c.Drop)+len(c.Rename) > 0 {
		d.Renamed = next.position
	}
	codec := next.settings.Compression
	if err := next.revise(&d, e); err != nil {
		return err
	}
	if columns > 0 || codec != next.settings.Compression {
		d.Layout = next.position
	}
	if next.settings.Iceberg && next.hasForeign() { // they are rewritten before the table is published
		d.Layout, d.Retyped = next.position, next.position
	}
	// Collecting this lets the old definition go, once no read can ask for it.
	next.retire(Retirement{}, e)
	return nil
}

func (d *Definition) set(name, value string) {
	if d.Settings == nil {
		d.Settings = map[string]string{}
	}
	if _, known := new(Settings).fields()[name]; known && value == resetSetting {
		delete(d.Settings, name)
	} else {
		d.Settings[name] = value
	}
}

func (d *Definition) column(name string) (int, error) {
	i := d.Schema.Index(name)
	if i < 0 {
		return 0, fault.Invalid.Errorf("there is no column %.80q; the columns are %s", name, d.Schema.Names())
	}
	return i, nil
}

func (c *Alter) drop(d *Definition, ttl TTL) error {
	for _, name := range c.Drop {
		i, err := d.column(name)
		if err != nil {
			return err
		}
		if role := d.role(name); role != "" {
			return fault.Invalid.Errorf("%q is %s, and cannot be dropped", name, role)
		}
		if name == ttl.Column {
			return fault.Invalid.Errorf("the ttl depends on %q; set ttl=off to drop it", name)
		}
		d.Schema = slices.Delete(d.Schema, i, i+1)
	}
	return nil
}

func (c *Alter) rename(d *Definition, ttl TTL) error {
	for _, old := range slices.Sorted(maps.Keys(c.Rename)) {
		if _, err := d.column(old); err != nil {
			return err
		}
	}
	rename := func(name *string) bool {
		to, ok := c.Rename[*name]
		if ok {
			*name = to
		}
		return ok
	}
	for i := range d.Schema {
		rename(&d.Schema[i].Name)
	}
	for i := range d.Key {
		rename(&d.Key[i].Name)
	}
	rename(&d.PartitionBy.Column)
	if rename(&ttl.Column) {
		d.set("ttl", ttl.String())
	}
	return nil
}

func (c *Alter) widen(d *Definition, next *State) error {
	for _, to := range c.Widen {
		i, err := d.column(to.Name)
		if err != nil {
			return err
		}
		f := &d.Schema[i]
		// Zonemaps and partition names are kept in the column's own terms, and have to go on meaning the same.
		switch role := d.role(f.Name); {
		case f.Type.Equal(to.Type) && !f.Nullable && to.Nullable:
			f.Nullable = true
			continue
		case f.Type.Equal(to.Type):
			return fault.Invalid.Errorf("%q has the type %s already", f.Name, f.Type)
		case !f.Type.Widens(to.Type) || HasTimeRange(f.Type) || f.Type.Kind != schema.Null && HasTimeRange(to.Type):
			return fault.Invalid.Errorf("%q cannot be widened from %s to %s, which does not hold every value exactly as it is", f.Name, f.Type, to.Type)
		case role != "" && !f.Type.KeepsKeys(to.Type), f.Name == d.PartitionBy.Column && f.Type.Order() == schema.OrderFloat:
			return fault.Invalid.Errorf("%q is %s, and cannot be widened from %s to %s", f.Name, role, f.Type, to.Type)
		}
		if slices.ContainsFunc(next.changes, func(c *Change) bool { return c.program != nil && !c.program.survives(f.ID, to.Type) }) {
			return fault.Conflict.Errorf("a mutation that uses %q is still being written out; run `sinter settle`, and then widen it", f.Name)
		}
		if err := d.noteWidening(next, *f, to.Type); err != nil {
			return err
		}
		f.Type = to.Type
	}
	return nil
}

// survives reports whether the program can still be run on a column that is read in a wider type.
func (p *Program) survives(id schema.FieldID, wider schema.Type) bool {
	for _, column := range p.Columns() {
		if f := p.Definition.Schema[column]; f.ID == id {
			return f.Type.Kind == schema.Null || f.Type.Width()+wider.Width() == 0 || schema.Convertible(wider, f.Type)
		}
	}
	return true
}

// AddColumns appends columns, under ids that no column has had before. It leaves the old schema's memory alone.
func (d *Definition) AddColumns(columns schema.Schema) error {
	for _, f := range columns {
		if !f.Nullable && d.Schema != nil {
			return fault.Invalid.Errorf("the added column %q has to be nullable, since the rows so far have no value for it", f.Name)
		}
	}
	if len(columns) > 0 {
		columns, d.NextField = columns.WithIDsFrom(max(d.NextField, 1))
		d.Schema = slices.Concat(d.Schema, columns)
	}
	return nil
}
