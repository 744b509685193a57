package revise

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// Job says how to write the result of a merge.
type Job struct {
	Settings parts.Settings
	Rewrite  parts.Rewrite
	Late     parts.LateData
	// Create makes the nth new file, from 0.
	Create func(n int) (io.WriteCloser, error)
}

// Output is one object of a result: a new file, or an input that is carried by reference.
type Output struct {
	object.Summary
	File    int
	Carried *parts.Object
}

// stretch is inputs whose keys lie apart from those of all others.
type stretch struct {
	objects []int
	dirty   bool // its rows have to be decoded and revised
}

// Merge joins objects into one sorted run that reflects the changes. It writes as little as it can: what a change
// empties is dropped unread, and a stored object that nothing touches or overlaps is carried.
func (p *Partition) Merge(ctx context.Context, objects []Object, job Job) ([]Output, error) {
	changes := p.pending(objects)
	if !p.Definition.Upsert { // there, even a row that is deleted has to hide the older ones
		objects = slices.DeleteFunc(slices.Clone(objects), func(o Object) bool { return p.effect(changes, &o) == parts.Emptied })
	}
	m := merger{Partition: p, job: job, objects: objects}
	for _, cluster := range p.clusters(objects) {
		members := m.pick(cluster)
		if n := m.inPlaceBase(members); n > 0 {
			if err := m.inPlace(ctx, members[:n], members[n:]); err != nil {
				return nil, err
			}
			continue
		}
		s := stretch{objects: cluster, dirty: p.superseding(members)}
		for _, i := range cluster {
			s.dirty = s.dirty || job.Rewrite.Has(&objects[i].Object) || len(cluster) > 1 && p.effect(changes, &objects[i]) != parts.Untouched
		}
		if o := &objects[cluster[0]]; len(cluster) == 1 {
			if p.effect(changes, o) == parts.Emptied {
				continue
			}
			if !s.dirty {
				var err error
				if s.dirty, err = p.alters(ctx, *o); err != nil {
					return nil, err
				}
			}
		}
		if err := m.add(ctx, s); err != nil {
			return nil, err
		}
	}
	err := m.flush(ctx)
	return m.outputs, err
}

var errAltered = errors.New("a row is altered")

// alters reports whether any pending change really applies to a row of the object. It reads only the columns that it
// needs. If none applies to the rows as they are, then none can be made to by another.
func (p *Partition) alters(ctx context.Context, o Object) (bool, error) {
	one := []Object{o}
	var tombstones []*parts.Change
	for _, c := range p.pending(one) {
		if c.Mutation == nil {
			tombstones = append(tombstones, c)
			continue
		}
		then := *p
		then.Definition = c.Program().Definition
		if matches, err := then.hasRows(ctx, one, c.Program().Where); matches || err != nil {
			return matches, err
		}
	}
	if tombstones == nil {
		return false, nil
	}
	err := p.newPipeline(tombstones, false, []int{}, nil).run(ctx, one, func(_ *schema.Batch, keep []bool) error {
		if slices.Contains(keep, false) {
			return errAltered
		}
		return nil
	})
	if errors.Is(err, errAltered) {
		return true, nil
	}
	return false, err
}

// merger writes stretches in key order, and joins those that follow each other.
type merger struct {
	*Partition
	job     Job
	objects []Object
	waiting stretch
	outputs []Output
	files   int
}

func (m *merger) pick(indexes []int) []Object {
	objects := make([]Object, len(indexes))
	for i, index := range indexes {
		objects[i] = m.objects[index]
	}
	return objects
}

func (m *merger) carriable(s stretch) bool {
	return len(s.objects) == 1 && !s.dirty && m.objects[s.objects[0]].Stored
}

func (m *merger) add(ctx context.Context, s stretch) error {
	// Small objects are joined, or they would stay small for ever. But a part that is only being rewritten in places,
	// or taking in late rows, keeps the rest as they are.
	o, first, last := m.objects[s.objects[0]], m.objects[0].Part, m.objects[len(m.objects)-1].Part
	alone := m.carriable(s) && (first == last || m.job.Late != "" && o.Part == first || m.job.Settings.Large(o.Plus(o.Size)))
	if alone || s.dirty && m.standsAlone(m.waiting) || m.waiting.dirty && m.standsAlone(s) {
		if err := m.flush(ctx); err != nil {
			return err
		}
	}
	m.waiting = stretch{append(m.waiting.objects, s.objects...), m.waiting.dirty || s.dirty}
	if alone {
		return m.flush(ctx)
	}
	return nil
}

// standsAlone reports whether a stretch is better carried than joined to a neighbour that has to be rewritten.
func (m *merger) standsAlone(s stretch) bool {
	return m.carriable(s) && m.objects[s.objects[0]].Weight() >= m.job.Settings.SmallObjectSize/16
}

func (m *merger) flush(ctx context.Context) error {
	s := m.waiting
	m.waiting = stretch{}
	if len(s.objects) == 0 {
		return nil
	}
	slices.Sort(s.objects)
	objects := m.pick(s.objects)
	size := total(objects)
	switch {
	case m.carriable(s):
		m.outputs = append(m.outputs, Output{Carried: &objects[0].Object})
		return nil
	case s.dirty:
		read, err := m.revised(ctx, objects, nil, size)
		return cmp.Or(err, checkRows(size.Rows, read))
	}
	job := m.kernelJob(size)
	job.Runs = runs(objects)
	return m.note(merge.Merge(ctx, job))
}

// revised writes the rows of the objects that pass a filter on their keys, which may be nil, through all that is pending.
// It returns how many there were before that.
func (m *merger) revised(ctx context.Context, objects []Object, filter merge.Filter, estimate parts.Size) (int64, error) {
	l := m.newPipeline(m.pending(objects), m.superseding(objects), nil, filter)
	err := m.note(merge.Write(m.kernelJob(estimate), l.batches(ctx, objects)))
	return l.rowsIn, err
}

func checkRows(want, read int64) error {
	if read != want {
		return fault.Corrupt.Errorf("a merge of %d rows read %d; this is a bug in Sinter, and nothing was changed", want, read)
	}
	return nil
}

func (m *merger) kernelJob(estimate parts.Size) merge.Job {
	return merge.Job{
		Schema: m.Definition.Schema, Key: m.Definition.Key, Codec: object.Codec(m.job.Settings.Compression), Limits: m.Limits,
		ObjectSize: objectSize(estimate.Weight(), m.job.Settings.TargetObjectSize),
		Create:     func(n int) (io.WriteCloser, error) { return m.job.Create(m.files + n) },
	}
}

func (m *merger) note(written []merge.Output, err error) error {
	for _, out := range written {
		m.outputs = append(m.outputs, Output{Summary: out.Summary, File: m.files + out.File})
	}
	m.files += len(written)
	return err
}

// objectSize spreads a result over a whole number of objects near the target, so that no sliver is left at its end.
func objectSize(estimate, target int64) int64 {
	count := max(1, (estimate+target/2)/target)
	// The slack is for a result that compresses worse than its sources.
	return max(target, estimate/count+estimate/count/(6*count))
}
