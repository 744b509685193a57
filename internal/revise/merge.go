package revise

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/sinter-io/sinter/internal/arrange"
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

// Merge joins objects into one sorted run that reflects the changes. It writes as little as it can: what a change
// empties is dropped unread, and a stored object that nothing touches or overlaps is carried.
func (p *Partition) Merge(ctx context.Context, objects []Object, job Job) ([]Output, error) {
	changes := p.pending(objects)
	if !p.Definition.Upsert { // there, even a row that is deleted has to hide the older ones
		objects = slices.DeleteFunc(slices.Clone(objects), func(o Object) bool { return p.effect(changes, &o) == parts.Emptied })
	}
	m := p.newMerger(objects, job)
	for _, cluster := range p.clusters(objects) {
		members := m.pick(cluster)
		if n := m.rules.InPlaceBase(cluster); n > 0 {
			if err := m.inPlace(ctx, members[:n], members[n:]); err != nil {
				return nil, err
			}
			continue
		}
		s := arrange.Stretch{Inputs: cluster, Dirty: p.superseding(members)}
		for _, i := range cluster {
			s.Dirty = s.Dirty || job.Rewrite.Has(&objects[i].Object) || len(cluster) > 1 && p.effect(changes, &objects[i]) != parts.Untouched
		}
		if o := &objects[cluster[0]]; len(cluster) == 1 {
			if p.effect(changes, o) == parts.Emptied {
				continue
			}
			if !s.Dirty {
				var err error
				if s.Dirty, err = p.alters(ctx, *o); err != nil {
					return nil, err
				}
			}
		}
		if err := m.write(ctx, m.rules.Add(s)); err != nil {
			return nil, err
		}
	}
	err := m.write(ctx, m.rules.Flush())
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
	rules   arrange.Merge
	outputs []Output
	files   int
}

func (p *Partition) newMerger(objects []Object, job Job) *merger {
	m := &merger{Partition: p, job: job, objects: objects, rules: arrange.Merge{Settings: &job.Settings, Late: job.Late}}
	source := 0
	for i := range objects {
		if i > 0 && objects[i].Part != objects[i-1].Part {
			source++
		}
		m.rules.Inputs = append(m.rules.Inputs, arrange.Input{Object: &objects[i].Object, Source: source, Stored: objects[i].Stored})
	}
	return m
}

func (m *merger) pick(indexes []int) []Object {
	objects := make([]Object, len(indexes))
	for i, index := range indexes {
		objects[i] = m.objects[index]
	}
	return objects
}

func (m *merger) write(ctx context.Context, ready []arrange.Stretch) error {
	for _, s := range ready {
		if err := m.writeStretch(ctx, s); err != nil {
			return err
		}
	}
	return nil
}

func (m *merger) writeStretch(ctx context.Context, s arrange.Stretch) error {
	objects := m.pick(s.Inputs)
	size := total(objects)
	switch {
	case m.rules.Carries(s):
		m.outputs = append(m.outputs, Output{Carried: &objects[0].Object})
		return nil
	case s.Dirty:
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
		ObjectSize: arrange.ObjectSize(estimate.Weight(), m.job.Settings.TargetObjectSize),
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
