package parts

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // a zone has to mean the same on every replica, and an image may have no database of them

	"github.com/sinter-io/sinter/internal/fault"
)

// MajorPolicy is the policy of the merges of a major merge.
const MajorPolicy = "major"

// BeginMajor starts a major merge. From then on it is the whole cluster's to finish.
type BeginMajor struct {
	Previous Position `json:"previous,omitempty"` // where the one before began
	Kind     string   `json:"kind"`               // incremental, progressive or full
	Trigger  string   `json:"trigger"`
	Rewrite  Rewrite  `json:"rewrite,omitzero"`
}

// Major is a table's latest major merge, which brings each partition up to one block into one part.
type Major struct {
	BeginMajor
	Began   Position  `json:"began"`
	Time    time.Time `json:"time"`
	Through Block     `json:"through"`
	Version Block     `json:"version,omitempty"`
	// Rounds is how many major merges have been completed under Layout.
	Layout Position `json:"layout,omitempty"`
	Rounds int      `json:"rounds,omitempty"`

	Ended   bool   `json:"ended,omitempty"`
	Failure string `json:"failure,omitempty"`
}

// Running reports whether the major merge has begun and not ended.
func (m Major) Running() bool { return m.Began > 0 && !m.Ended }

// Major returns the latest major merge, or the zero value.
func (s *State) Major() Major { return s.major }

// Freezes counts the entries that have inserted rows since the latest major merge began.
func (s *State) Freezes() int { return s.freezes }

// Revised is when the table was created or last altered.
func (s *State) Revised() time.Time { return s.revisions[len(s.revisions)-1].Time }

// EndMajor ends a major merge. With a failure it also gives up the merges that are still under way.
type EndMajor struct {
	Began   Position `json:"began"`
	Failure string   `json:"failure,omitempty"`
}

// Sum is a checksum of rows, in their order.
type Sum struct {
	Rows int64  `json:"rows"`
	Hash string `json:"hash"`
}

// Checksum records what the rows of a volatile part have to add up to, as worked out from the normal parts beneath it.
type Checksum struct {
	Name  Name     `json:"name"`
	Added Position `json:"added"`
	Sum   Sum      `json:"sum"`
}

func (c *BeginMajor) apply(next *State, e *Entry) error {
	last := next.major
	if last.Running() || last.Began != c.Previous {
		return fault.Conflict.Errorf("another major merge began at %s", last.Began.phrase())
	}
	next.major = Major{
		BeginMajor: *c, Began: next.position, Time: e.Time, Through: next.lastBlock, Version: next.lastChange, Layout: next.definition.Layout,
	}
	if next.freezes = 0; last.Layout == next.major.Layout {
		next.major.Rounds = last.Rounds
	}
	return nil
}

func (c *EndMajor) apply(next *State, _ *Entry) error {
	if !next.major.Running() || next.major.Began != c.Began {
		return fault.Conflict.Errorf("the major merge that began at %s has ended", c.Began.phrase())
	}
	next.major.Ended, next.major.Failure, next.major.Rewrite = true, c.Failure, Rewrite{}
	if c.Failure == "" {
		next.major.Rounds++
		return nil
	}
	for set := range next.Sets() {
		changed := *set
		changed.Volatile = slices.DeleteFunc(slices.Clone(set.Volatile), func(p *Part) bool { return p.Merge.Checked() && set.IsActive(p.Name) })
		if len(changed.Volatile) < len(set.Volatile) {
			if err := next.put(changed); err != nil {
				return err
			}
		}
	}
	return nil
}

// Checked reports whether the merge can only be committed with the right checksum.
func (m *Merge) Checked() bool { return m.Policy == MajorPolicy }

func (c *Checksum) apply(next *State, _ *Entry) error {
	old, set, err := next.activeVolatile(c.Name)
	if err != nil {
		return err
	}
	if old.Added != c.Added || old.Merge.Sum != nil || !old.Merge.Checked() {
		return fault.Conflict.Errorf("%s needs no checksum", c.Name)
	}
	part, merge := *old, *old.Merge
	merge.Sum, part.Merge = &c.Sum, &merge
	set.Volatile = with(set.Volatile, &part)
	return next.put(set)
}

func (c *BeginMajor) describe() (kind, detail string) {
	return "begin-major", fmt.Sprintf("%s, by %s, with %s to rewrite", c.Kind, c.Trigger, counted(int64(len(c.Rewrite.Objects)), "object"))
}

func (c *EndMajor) describe() (kind, detail string) {
	if c.Failure != "" {
		return "end-major", "failed: " + c.Failure
	}
	return "end-major", "the one from " + c.Began.phrase()
}

func (c *Checksum) describe() (kind, detail string) {
	return "checksum", fmt.Sprintf("%s has to give %s over %s", c.Name, c.Sum.Hash, counted(c.Sum.Rows, "row"))
}

// DutyTime is a time of day, such as "02:00" in UTC or "02:00 Europe/Berlin". The zero value is never.
type DutyTime string

func (d DutyTime) parse() (clock time.Time, zone *time.Location, err error) {
	text, name, _ := strings.Cut(string(d), " ")
	if clock, err = time.Parse("15:04", text); err != nil {
		return clock, nil, err
	}
	if offset, err := time.Parse("Z07:00", name); err == nil {
		_, seconds := offset.Zone()
		return clock, time.FixedZone(name, seconds), nil
	}
	if name == "Local" {
		return clock, nil, errors.New("each replica may have another local zone")
	}
	zone, err = time.LoadLocation(name)
	return clock, zone, err
}

// Last returns the latest such time that is not after now, or the zero time.
func (d DutyTime) Last(now time.Time) time.Time {
	clock, zone, err := d.parse()
	if err != nil {
		return time.Time{}
	}
	year, month, today := now.In(zone).Date()
	last := time.Date(year, month, today, clock.Hour(), clock.Minute(), 0, 0, zone)
	if last.After(now) {
		return time.Date(year, month, today-1, clock.Hour(), clock.Minute(), 0, 0, zone)
	}
	return last
}

func dutySetting(field *DutyTime) setting {
	return setting{
		set: func(text string) error {
			if *field = DutyTime(strings.Join(strings.Fields(text), " ")); text == "" || strings.EqualFold(text, "off") {
				*field = ""
			} else if _, _, err := field.parse(); err != nil {
				return errors.New("use a time of day such as 02:00, 02:00 +08:00 or 02:00 Europe/Berlin, or off")
			}
			return nil
		},
		get: func() string { return cmp.Or(string(*field), "off") },
	}
}

// Checked lists the active volatile parts that belong to a major merge.
func (s *State) Checked() (checked []*Part) {
	for set := range s.Sets() {
		for _, p := range set.Volatile {
			if p.Merge.Checked() && set.IsActive(p.Name) {
				checked = append(checked, p)
			}
		}
	}
	return checked
}
