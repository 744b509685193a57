package merge

import (
	"context"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// CompactJob is a merge of any writer's files, sorted or not.
type CompactJob struct {
	Sources    []object.Source
	Key        schema.Key // nil joins the files in the order given
	Codec      object.Codec
	ObjectSize int64
	Limits     Limits
	Create     func(n int) (io.WriteCloser, error) // as in [Job]
	Progress   func(done, total int64)             // may be nil; total is the number of rows
}

// Compact writes the rows of all sources as objects with disjoint keys, in key order. Equal keys keep the order of
// the sources. Columns are matched by name, and are null in the rows of a file that lacks them. Files without any rows
// give one object without any.
func Compact(ctx context.Context, job CompactJob) ([]Output, error) {
	if len(job.Sources) == 0 {
		return nil, fault.Invalid.Errorf("there are no files to compact")
	}
	if _, err := object.ParseCodec(string(job.Codec)); err != nil {
		return nil, err
	}
	files, columns, err := describe(ctx, job.Sources, job.Limits.Memory)
	if err != nil {
		return nil, err
	}
	k, err := newKernel(columns, job.Key, job.Limits)
	if err != nil {
		return nil, err
	}
	defer k.close()
	var pieces []*piece
	var rows int64
	for _, f := range files {
		for group, size := range f.groups {
			size.Bounds = schema.Bounds{} // those of an earlier key, if any
			pieces, rows = append(pieces, k.newPiece(f.input, group, size)), rows+size.Rows
		}
	}
	if err := k.survey(ctx, ranked(pieces), len(files)); err != nil {
		return nil, err
	}
	meter := newMeter(job.Progress, rows, pieces, k.unsorted)
	s, err := k.newSink(job.Codec, job.ObjectSize, job.Create, meter.add)
	if err != nil {
		return nil, err
	}
	defer s.abandon()
	if pieces, err = s.sortUnsorted(ctx, pieces); err != nil {
		return nil, err
	}
	if rows == 0 {
		err = s.open()
	} else {
		err = s.writePieces(ctx, pieces)
	}
	if err != nil {
		return nil, err
	}
	outputs, err := s.finish(rows)
	if err == nil {
		meter.finish()
	}
	return outputs, err
}

// describedFile is what is kept of a footer.
type describedFile struct {
	*input
	groups []object.Group
}

// describe reads every footer. Files stay open for as long as they take a small share of the memory.
func describe(ctx context.Context, sources []object.Source, memory int64) ([]describedFile, schema.Schema, error) {
	if memory <= 0 {
		memory = DefaultMemory
	}
	room := memory / 8
	var files []describedFile
	var columns union
	for batch := range slices.Chunk(sources, 2*maxOpening) {
		opened := make([]*object.File, len(batch))
		g, ctx := errgroup.WithContext(ctx)
		for i, src := range batch {
			open := object.OpenSparse
			if src.Size*int64(len(batch)) <= room {
				open = object.Open
			}
			g.Go(func() (err error) {
				opened[i], err = open(ctx, src)
				return err
			})
		}
		if err := g.Wait(); err != nil {
			return nil, nil, err
		}
		for i, f := range opened {
			if err := columns.add(f.Schema(), batch[i].Name, ""); err != nil {
				return nil, nil, err
			}
			in := &input{source: batch[i], rows: f.Rows(), match: object.ByName}
			if f.Memory() <= room {
				in.file, room = f, room-f.Memory()
			}
			files = append(files, describedFile{in, f.Groups()})
		}
	}
	s, err := columns.schema()
	return files, s, err
}

// unsorted reports whether the survey has left a piece without bounds.
func (k *kernel) unsorted(p *piece) bool { return len(k.key) > 0 && p.bounds.Min == nil }

// survey reads the key columns, and gives bounds to the row groups that it finds sorted. What a footer says about order
// is not trusted.
func (k *kernel) survey(ctx context.Context, pieces []*piece, files int) error {
	// Among many files, it is cheaper to sort a tiny one than to open it twice and give it a lane.
	const manyFiles, tinyRows = 64, 4096
	if len(k.key) == 0 {
		return nil
	}
	var columns schema.Schema
	for _, c := range k.key {
		if columns.Index(c.Name) < 0 {
			columns = append(columns, k.schema[k.schema.Index(c.Name)])
		}
	}
	g, ctx := errgroup.WithContext(ctx)
	limit := k.Threads
	if slices.ContainsFunc(pieces, func(p *piece) bool { return p.source.Remote }) {
		limit = max(limit, maxOpening)
	}
	g.SetLimit(limit)
	var scout *input
	for _, p := range pieces {
		if files > manyFiles && p.rows < tinyRows || ctx.Err() != nil {
			continue
		}
		// An input of its own lets the file be closed again between the survey and the merge.
		if p.group == 0 {
			scout = &input{source: p.source, rows: p.rows, sparse: true, file: p.file, uses: p.uses}
		}
		in := scout
		g.Go(func() error { return k.surveyGroup(ctx, in, p, columns) })
	}
	return g.Wait()
}

func (k *kernel) surveyGroup(ctx context.Context, in *input, p *piece, columns schema.Schema) error {
	f, err := in.open(ctx)
	if err != nil {
		return err
	}
	defer in.done()
	options := object.ReadOptions{Schema: columns, Match: object.SomeByName, Workers: k.workers, BlockRows: k.sizes.blockRows}
	r, err := f.NewReader(ctx, p.group, p.group+1, options)
	if err != nil {
		return err
	}
	defer r.Close()
	keys := object.Tracker{Keyer: object.NewKeyer(columns, k.key)}
	for sorted := true; sorted; {
		block, err := r.Next()
		if err != nil {
			return err
		}
		if block == nil {
			p.bounds = schema.NewBounds(keys.First, keys.Last)
			break
		}
		k.workers.Do(func() { sorted = keys.Add(block) })
		block.Release()
	}
	return nil
}

// meter reports progress in rows, although a row that has to be sorted is handled twice.
type meter struct {
	report           func(done, total int64)
	rows, work, done int64
}

func newMeter(report func(done, total int64), rows int64, pieces []*piece, twice func(*piece) bool) *meter {
	m := &meter{report: report, rows: rows, work: max(rows, 1)}
	for _, p := range pieces {
		if twice(p) {
			m.work += p.size.Rows
		}
	}
	m.add(0)
	return m
}

func (m *meter) add(rows int64) {
	if m.done += rows; m.report != nil {
		m.report(min(int64(float64(m.done)*float64(m.rows)/float64(m.work)), m.rows), m.rows)
	}
}

func (m *meter) finish() {
	if m.report != nil {
		m.report(m.rows, m.rows)
	}
}
