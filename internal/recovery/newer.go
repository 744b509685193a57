package recovery

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

// newer is an object that a table's state does not know, and that the lost log may have.
type newer struct {
	objstore.Info
	began   parts.Position
	deletes bool

	rows       int64
	newColumns []string
	provenance ingest.Provenance // of a write; zero for the others
	kind       Kind
	// untraceable is set if the state would show no sign of the write, had it been applied long ago.
	untraceable bool
}

func (o *newer) offered() bool { return o.kind == Insert || o.kind == Delete }

// readFooters settles the kind of all objects but those of writes.
func (r *run) readFooters(ctx context.Context, t *table) error {
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(concurrentObjects)
	for _, o := range t.newer {
		if parts.IsCopy(o.Key) {
			o.kind = Attached
		}
		reads.Go(func() error {
			file, err := object.OpenSparse(ctx, object.Source{
				Name: r.store.URL(o.Key), Size: o.Size, Remote: r.store.Remote(),
				ReadAt: func(ctx context.Context, p []byte, off int64) error { return r.store.ReadAt(ctx, o.Key, p, off) },
			})
			if errors.Is(err, fault.Corrupt) || errors.Is(err, fault.Invalid) || errors.Is(err, fault.OverLimit) {
				o.kind = Damaged
				return nil
			} else if err == nil {
				o.learn(t.state, file)
			}
			return err
		})
	}
	return reads.Wait()
}

func (o *newer) learn(state *parts.State, file *object.File) {
	o.rows = file.Rows()
	if p, ok := ingest.ProvenanceOf(file); o.kind == "" && ok {
		objects, key := state.Forgets(o.began)
		o.provenance, o.untraceable = p, objects && (key || p.Unkeyed > 0)
	} else if o.kind == "" && file.Provenance() != nil {
		o.kind = Damaged
	} else if o.kind == "" {
		o.kind = Merge
	}
	if have := state.Definition().Schema; have != nil && !state.Settings().AddColumns {
		for _, f := range file.Schema() {
			if have.Index(f.Name) < 0 {
				o.newColumns = append(o.newColumns, f.Name+" "+f.Type.String())
			}
		}
	}
}

// judge settles the kind of the objects of writes, which are in the order in which they were written. Each request
// with an idempotency key is offered at most once, and not at all if it has been applied.
func judge(objects []*newer, applied func(token string) bool) {
	writes := map[string][]*newer{}
	var order []string
	damage := false
	for _, o := range objects {
		if id := o.provenance.Write; id != "" {
			if writes[id] = append(writes[id], o); len(writes[id]) == 1 {
				order = append(order, id)
			}
		}
		damage = damage || o.kind == Damaged
	}
	offered := map[string]bool{}
	// Latest first, since a sender stops at the try that is acknowledged.
	for _, id := range slices.Backward(order) {
		var rows, total int64
		for _, o := range writes[id] {
			rows, total = rows+o.provenance.Rows, max(total, o.provenance.Total)
		}
		p, kind := writes[id][0].provenance, Insert
		some, all := p.Repeated(func(token string) bool { return offered[token] || applied(token) })
		switch {
		case all:
			kind = Repeat
		case rows != total && damage:
			kind = Damaged
		case rows != total:
			kind = Unfinished
		case p.Files > 0 && len(p.Receipts)+p.Unkeyed == 0:
			kind = Attached
		case p.Files > 0 || some:
			kind = Mixed
		case slices.ContainsFunc(writes[id], func(o *newer) bool { return o.untraceable }):
			kind = Doubtful
		default:
			for _, receipt := range p.Receipts {
				offered[receipt.Token] = true
			}
		}
		for _, o := range writes[id] {
			if o.kind = kind; kind == Insert && o.deletes {
				o.kind = Delete
			}
		}
	}
}

// doubtMerges looks for signs that the store has lost a later state. Inserts may then have been merged and collected
// since this one, and their rows be only in what they were merged into.
func (t *table) doubtMerges() {
	rows := t.rows()
	for _, o := range t.newer {
		if o.kind != Merge && !o.deletes {
			rows += o.rows
		}
	}
	for _, o := range t.newer {
		if o.kind == Merge && !o.deletes && (o.rows > rows || len(t.missing)+len(t.unreadable) > 0) {
			o.kind = Doubtful
		}
	}
}
