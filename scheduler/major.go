package scheduler

import (
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/parts"
)

// defaultRounds is what a progressive_merge_num of 0 stands for.
const defaultRounds = 100

// major carries out the major merge that the log has begun, so that it goes on whoever asked for it.
type major struct{}

func (major) name() string { return parts.MajorPolicy }
func (major) need() need   { return required }

func majorGoal(m parts.Major, partition parts.Partition) Goal {
	return Goal{Partition: partition, Blocks: parts.Range{Min: 1, Max: m.Through}, Version: m.Version, Rewrite: m.Rewrite}
}

func (major) selectMerges(p *partition) []selection {
	m := p.view.Major()
	if !m.Running() || majorGoal(m, p.set.Partition).Reached(p.view.State) {
		return nil
	}
	n := 0
	for n < len(p.candidates) && p.candidates[n].part.Name.Min <= m.Through {
		n++
	}
	w := p.candidates[:n]
	s := selection{
		sources: w, upload: true, reason: fmt.Sprintf("the %s major merge from position %d", m.Kind, m.Began),
		hold: !w.free() || p.settings.MajorRotate && p.majorsUnderWay > 0,
	}
	// The entry names only the objects of this partition.
	s.rewrite.Before = m.Rewrite.Before
	for _, normal := range p.set.Beneath(parts.Range{Min: 1, Max: w[n-1].part.Name.Max}) {
		for _, o := range normal.Objects {
			if (parts.Rewrite{Objects: m.Rewrite.Objects}).Has(&o) {
				s.rewrite.Objects = append(s.rewrite.Objects, o.Key)
			}
		}
	}
	slices.Sort(s.rewrite.Objects)
	if s.hold && w.free() {
		return nil // until its turn comes, the partition is free for other merges
	}
	if !s.hold {
		p.majorsUnderWay++
	}
	return []selection{s}
}

func (major) whyIdle(t *table) string {
	switch m := t.view.Major(); {
	case m.Running():
		return fmt.Sprintf("the %s major merge from position %d is under way", m.Kind, m.Began)
	case m.Failure != "":
		return "the last major merge failed: " + m.Failure
	case t.settings.MajorAfterFreezes > 0:
		return fmt.Sprintf("there have been %d freezes of the %d in major_after_freezes", t.view.Freezes(), t.settings.MajorAfterFreezes)
	case t.settings.MajorDutyTime != "":
		return fmt.Sprintf("the next one is at %s", t.settings.MajorDutyTime)
	}
	return "none has been asked for, and no trigger is set"
}

// NewMajor returns the entry that begins a major merge now.
func NewMajor(state *parts.State, full bool, trigger string) *parts.BeginMajor {
	d, last := state.Definition(), state.Major()
	begin := &parts.BeginMajor{Previous: last.Began, Kind: "incremental", Trigger: trigger}
	rounds := state.Settings().ProgressiveMergeNum
	if full = full || rounds == 1; rounds == 0 {
		rounds = defaultRounds
	}
	if last.Layout == d.Layout {
		rounds = max(rounds-last.Rounds, 1)
	}
	var old []parts.Object
	for set := range state.Sets() {
		for _, p := range set.Normal {
			for _, o := range p.Objects {
				if full || o.Layout < d.Layout {
					old = append(old, o)
				}
			}
		}
	}
	switch {
	case full:
		begin.Kind, begin.Rewrite = "full", parts.Rewrite{Before: d.Layout, Objects: sortedKeys(old)}
	case len(old) > 0 && rounds == 1: // this also catches what is materialized but not uploaded
		begin.Kind, begin.Rewrite.Before = "progressive", d.Layout
	case len(old) > 0:
		n := 1
		for share, total := parts.Total(old).Bytes/int64(rounds), old[0].Bytes; n < len(old) && total+old[n].Bytes/2 <= share; n++ {
			total += old[n].Bytes
		}
		begin.Kind, begin.Rewrite.Objects = "progressive", sortedKeys(old[:n])
	}
	return begin
}

// majorTrigger returns what calls for a major merge now, or "".
func (t *table) majorTrigger() string {
	last := t.view.Major()
	duty := t.settings.MajorDutyTime.Last(t.now)
	switch {
	case last.Running():
	case t.settings.MajorAfterFreezes > 0 && t.view.Freezes() >= t.settings.MajorAfterFreezes:
		return "major_after_freezes"
	case duty.After(last.Time) && duty.After(t.view.Revised()):
		return "major_duty_time"
	}
	return ""
}

// majorDone reports whether a major merge is running, and has nothing left to do.
func (t *table) majorDone() bool {
	m := t.view.Major()
	for set := range t.view.Sets() {
		if !m.Running() || !majorGoal(m, set.Partition).Reached(t.view.State) {
			return false
		}
	}
	return m.Running()
}

// MajorMerges lists what the running major merge has left to do, whether or not its sources are free.
func MajorMerges(view parts.View) (merges []Merge) {
	for set := range view.Sets() {
		if m, ok := majorGoal(view.Major(), set.Partition).Next(view); ok {
			m.Policy, m.Reason = parts.MajorPolicy, fmt.Sprintf("the %s major merge", view.Major().Kind)
			merges = append(merges, m)
		}
	}
	return merges
}
