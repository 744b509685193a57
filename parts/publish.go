package parts

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Publication is the Iceberg table that the log has agreed on. Its metadata file is a function of this alone, so any
// replica can write it.
type Publication struct {
	Added   Position  `json:"added"`   // of the last publish
	Time    time.Time `json:"time"`    // of the last publish that made a version
	Version int64     `json:"version"` // the N of vN.metadata.json
	Written int64     `json:"written"` // the last version whose file is known to be in the store

	// Seen is the position whose rows the current snapshot has. LastBlock and LastChange are as of then.
	Seen       Position `json:"seen"`
	LastBlock  Block    `json:"last_block"`
	LastChange Block    `json:"last_change"`
	// Floor is the position up to which no snapshot, written or still to come, lists anything that was retired.
	Floor Position `json:"floor"`

	Sequence  int64             `json:"sequence"`            // of the last snapshot ever
	Schemas   []IcebergSchema   `json:"schemas,omitempty"`   // the last is the current one
	Snapshots []IcebergSnapshot `json:"snapshots,omitempty"` // likewise
}

// Exists reports whether there is an Iceberg table, which may be an empty one.
func (p Publication) Exists() bool { return len(p.Schemas) > 0 }

// IcebergSchema is a definition, without its settings, under the number that Iceberg knows its columns by.
type IcebergSchema struct {
	ID         int64       `json:"id"`
	Definition *Definition `json:"definition"`
}

// IcebergSnapshot is a list of normal objects that held exactly the table's rows at some moment.
type IcebergSnapshot struct {
	ID        int64    `json:"id"`
	Operation string   `json:"operation"`
	Floor     Position `json:"floor"` // it lists nothing that was retired up to here
	Added     Files    `json:"added,omitzero"`
	Removed   Files    `json:"removed,omitzero"`
	Total     Files    `json:"total,omitzero"`

	// The state fills these in.
	Parent   int64     `json:"parent,omitempty"`
	Sequence int64     `json:"sequence,omitempty"`
	Version  int64     `json:"version,omitempty"` // the first that has it
	Schema   int64     `json:"schema,omitempty"`
	Time     time.Time `json:"time,omitzero"`
}

// Files counts objects.
type Files struct {
	Count int64 `json:"count"`
	Rows  int64 `json:"rows"`
	Bytes int64 `json:"bytes"`
}

// SchemaFor returns the schema under which the next publish has these columns, which may be the current one.
func (p Publication) SchemaFor(d *Definition) IcebergSchema {
	next := IcebergSchema{Definition: &Definition{Key: d.Key, PartitionBy: d.PartitionBy, Schema: d.Schema, NextField: d.NextField}}
	if p.Exists() {
		current := p.Schemas[len(p.Schemas)-1]
		sameID := func(a, b schema.Field) bool { return a.ID == b.ID }
		if have := current.Definition.Schema; have.Equal(d.Schema) && slices.EqualFunc(have, d.Schema, sameID) {
			return current
		}
		next.ID = current.ID + 1
	}
	return next
}

// Publish moves the Iceberg table on. The manifests of its snapshots are in the store; its metadata file follows.
type Publish struct {
	Previous Position `json:"previous"` // of the publish that it follows, or 0

	// Seen is the position whose rows and columns the table has from now on, or 0 to leave them as they are.
	Seen       Position          `json:"seen,omitempty"`
	LastBlock  Block             `json:"last_block,omitempty"`
	LastChange Block             `json:"last_change,omitempty"`
	Snapshots  []IcebergSnapshot `json:"snapshots,omitempty"`

	Expire int  `json:"expire,omitempty"` // how many of the oldest snapshots go
	Remove bool `json:"remove,omitempty"` // the whole Iceberg table goes
}

// Published records that the metadata file of a version is in the store.
type Published struct {
	Version int64 `json:"version"`
}

// Publication is the table's Iceberg table, or the zero value.
func (s *State) Publication() Publication { return s.publication }

func (c *Publish) check(s *State) error {
	switch p := s.publication; {
	case c.Previous != p.Added:
		return fault.Conflict.Errorf("the publish at position %d came first", p.Added)
	case p.Written != p.Version: // readers find the newest file by counting up, so none may be missing
		return fault.Conflict.Errorf("version %d of the Iceberg metadata has yet to be written", p.Version)
	case c.Remove && s.settings.Iceberg:
		return fault.Conflict.Errorf("iceberg has been turned on again")
	case c.Expire < 0, c.Expire > 0 && c.Expire >= len(p.Snapshots)+len(c.Snapshots), c.Seen >= s.position, c.Seen == 0 && len(c.Snapshots) > 0:
		return fault.Invalid.Errorf("a publish has to be of a past position, and leave a current snapshot")
	case c.Seen == 0:
		return nil
	// While iceberg is on, nothing retired after the floor is collected. So this is all that it takes to know that
	// the objects are still there, even those that a collector has deleted without yet saying so.
	case !s.settings.Iceberg || s.DefinitionAt(c.Seen) != s.definition || s.definition.Schema == nil:
		return fault.Conflict.Errorf("the table has been altered since %s", c.Seen.phrase())
	case c.Seen < p.Seen || slices.ContainsFunc(c.Snapshots, func(n IcebergSnapshot) bool { return n.Floor < p.Floor }):
		return fault.Conflict.Errorf("the objects of %s may have been collected", c.Seen.phrase())
	}
	return nil
}

func (c *Publish) apply(next *State, e *Entry) error {
	if err := c.check(next); err != nil {
		return err
	}
	p := next.publication
	p.Added, p.Schemas, p.Snapshots = next.position, slices.Clone(p.Schemas), slices.Clone(p.Snapshots)
	changed := c.Remove || c.Expire+len(c.Snapshots) > 0
	if c.Seen > 0 {
		changed = c.advance(&p, next.definition, e.Time) || changed
	}
	if c.Remove {
		p.Schemas, p.Snapshots = nil, nil
	}
	p.Snapshots = p.Snapshots[min(c.Expire, len(p.Snapshots)):]
	for len(p.Schemas) > 1 && (len(p.Snapshots) == 0 || p.Schemas[0].ID < p.Snapshots[0].Schema) {
		p.Schemas = p.Schemas[1:]
	}
	if changed {
		p.Version++
		p.tick(e.Time)
	} else {
		p.raiseFloor()
	}
	next.publication = p
	return nil
}

// advance adds the snapshots, and reports whether they come with a new schema.
func (c *Publish) advance(p *Publication, d *Definition, now time.Time) bool {
	columns := p.SchemaFor(d)
	isNew := !slices.Contains(p.Schemas, columns)
	if isNew {
		p.Schemas = append(p.Schemas, columns)
	}
	for _, s := range c.Snapshots {
		p.Sequence++
		if n := len(p.Snapshots); n > 0 {
			s.Parent = p.Snapshots[n-1].ID
		}
		s.Sequence, s.Version, s.Schema, s.Time = p.Sequence, p.Version+1, columns.ID, p.tick(now)
		p.Snapshots = append(p.Snapshots, s)
	}
	p.Seen, p.LastBlock, p.LastChange = c.Seen, c.LastBlock, c.LastChange
	if n := len(p.Snapshots); n > 0 {
		p.Snapshots[n-1].Floor = c.Seen
	}
	return isNew
}

// tick moves the time on, by a millisecond at least: readers look snapshots up by it, whatever the replicas' clocks say.
func (p *Publication) tick(now time.Time) time.Time {
	if p.Time = p.Time.Add(time.Millisecond); now.After(p.Time) {
		p.Time = now.Truncate(time.Millisecond)
	}
	return p.Time
}

func (p *Publication) raiseFloor() {
	if p.Floor = p.Seen; len(p.Snapshots) > 0 {
		p.Floor = p.Snapshots[0].Floor
	}
}

func (c *Published) apply(next *State, _ *Entry) error {
	p := &next.publication
	if c.Version != p.Version || p.Written == p.Version {
		return fault.Conflict.Errorf("version %d of the Iceberg metadata has been written already", c.Version)
	}
	// Until now, the newest file in the store still named the snapshots that have expired.
	p.Written = c.Version
	p.raiseFloor()
	return nil
}

// Collectable lists the oldest retirements, as far as no Iceberg snapshot lists their objects or may yet do so.
func (s *State) Collectable() []Retirement {
	if p := s.publication; s.settings.Iceberg || p.Exists() || p.Written < p.Version {
		if i := slices.IndexFunc(s.retired, func(r Retirement) bool { return r.Position > p.Floor && len(r.Parts) > 0 }); i >= 0 {
			return s.retired[:i]
		}
	}
	return s.retired
}

func (c *Publish) describe() (kind, detail string) {
	var steps []string
	if c.Seen > 0 {
		steps = append(steps, "the rows at "+c.Seen.phrase())
	}
	for _, s := range c.Snapshots {
		steps = append(steps, fmt.Sprintf("%s snapshot of %s", s.Operation, counted(s.Total.Count, "object")))
	}
	if c.Expire > 0 {
		steps = append(steps, "expire "+counted(int64(c.Expire), "snapshot"))
	}
	if c.Remove {
		steps = append(steps, "remove the Iceberg table")
	}
	return "publish", cmp.Or(strings.Join(steps, "; "), "nothing, to fence the publishes under way")
}

func (c *Published) describe() (kind, detail string) {
	return "published", fmt.Sprintf("version %d of the Iceberg metadata", c.Version)
}
