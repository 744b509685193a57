package materializer

import (
	"context"
	"path/filepath"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/parts"
)

// partition says how to read the rows that a volatile part is to have. The state must be pinned.
func (m *Materializer) partition(state *parts.State, p *parts.Part, scratch string) *revise.Partition {
	return &revise.Partition{
		State: state, Name: p.Name.Partition, Definition: state.DefinitionAt(p.Merge.Seen), Through: p.Name.Version, Open: m.Stored,
		Limits: merge.Limits{Threads: m.disk.limits.Threads, Memory: m.disk.limits.Memory, TempDir: scratch},
	}
}

// SumInputs returns the checksum that a volatile part has to give. It reads only the store: the normal parts beneath.
func (m *Materializer) SumInputs(ctx context.Context, p *parts.Part) (parts.Sum, error) {
	return m.sum(ctx, p, func(state *parts.State) (objects []revise.Object, _ error) {
		for _, normal := range state.Set(p.Name.Partition).Beneath(p.Name.Range) {
			for _, o := range normal.Objects {
				objects = append(objects, revise.Object{Object: o, Part: normal.Name, Source: m.Stored(o)})
			}
		}
		return objects, nil
	})
}

// SumOutputs returns the checksum of a materialized part, which the caller has acquired.
func (m *Materializer) SumOutputs(ctx context.Context, p *parts.Part, manifest parts.Manifest, dir string) (parts.Sum, error) {
	return m.sum(ctx, p, func(*parts.State) (objects []revise.Object, err error) {
		for _, o := range manifest.Objects {
			source := m.Stored(o)
			if !manifest.Carries(o) {
				if source, err = object.FileSource(filepath.Join(dir, o.Key)); err != nil {
					return nil, err
				}
			}
			objects = append(objects, revise.Object{Object: o, Part: p.Name, Source: source})
		}
		return objects, nil
	})
}

func (m *Materializer) sum(ctx context.Context, p *parts.Part, list func(*parts.State) ([]revise.Object, error)) (parts.Sum, error) {
	done, err := m.disk.turn(ctx, p.Size)
	if err != nil {
		return parts.Sum{}, err
	}
	defer done()
	state, release := m.cfg.Log.Pin()
	defer release()
	if now := state.Find(p.Name); now == nil || now.Added != p.Added {
		return parts.Sum{}, fault.Conflict.Errorf("%s is no longer a volatile part", p.Name)
	}
	objects, err := list(state)
	if err != nil {
		return parts.Sum{}, err
	}
	return m.partition(state, p, m.disk.limits.TempDir).Sum(ctx, objects)
}
