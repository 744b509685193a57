package merge

import (
	"context"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// Object is a sorted file that Sinter wrote. Its columns are matched to a schema by field id.
type Object struct {
	Source         object.Source
	Rows, RawBytes int64
	Bounds         schema.Bounds
	Carry          bool   // it may go into a result by reference, if nothing overlaps it
	Stamp          uint64 // see [StampID]
}

// Run is the objects of one part, in key order.
type Run []Object

// Job is one merge.
type Job struct {
	Schema schema.Schema
	Key    schema.Key
	Runs   []Run // oldest first: equal keys keep the order of runs, then of rows
	Codec  object.Codec
	// ObjectSize is the stored size near which the result is cut, as it is at 16 times that raw. A cut waits for the
	// key to change.
	ObjectSize int64
	Limits     Limits
	// Create makes the n-th new file, from 0. Each is closed before the next is made, also after a failure: the caller
	// then has to discard them all.
	Create   func(n int) (io.WriteCloser, error)
	Progress func(rows int64) // may be nil; told of each further stretch of the result
}

// Ref names an object of a job.
type Ref struct{ Run, Object int }

// Output is one object of a result.
type Output struct {
	object.Summary      // without a checksum if it is carried
	File           int  // what Create was given
	Carried        *Ref // set instead, for an input that is carried by reference
}

// Merge joins runs into one. It returns objects with disjoint keys, in key order. A source that cannot be read or is
// not what its Object says gives an [*object.SourceError].
func Merge(ctx context.Context, job Job) ([]Output, error) {
	k, err := newKernel(job.Schema, job.Key, job.Limits)
	if err != nil {
		return nil, err
	}
	defer k.close()
	s, err := k.newSink(job.Codec, job.ObjectSize, job.Create, job.Progress)
	if err != nil {
		return nil, err
	}
	defer s.abandon()
	var pieces []*piece
	var rows int64
	for i, run := range job.Runs {
		for j, o := range run {
			p := k.objectPiece(o)
			if o.Carry && o.Rows > 0 {
				p.ref = &Ref{Run: i, Object: j}
			}
			pieces, rows = append(pieces, p), rows+o.Rows
		}
	}
	// Objects of a result share no key, so one that merely touches another cannot be carried.
	for _, cluster := range clusters(ranked(pieces), func(a, b *piece) bool { return !a.bounds.Overlaps(b.bounds) }) {
		for i := 0; len(cluster) > 1 && i < len(cluster); i++ {
			cluster[i].ref = nil
		}
	}
	if pieces, err = s.splitLarge(ctx, pieces); err != nil {
		return nil, err
	}
	if err := s.writePieces(ctx, pieces); err != nil {
		return nil, err
	}
	return s.finish(rows)
}

func (k *kernel) objectPiece(o Object) *piece {
	size := k.guessSize(o.Source, o.Rows, o.RawBytes)
	size.Bounds = o.Bounds
	return k.newPiece(&input{source: o.Source, rows: o.Rows, match: object.ByID, stamp: o.Stamp}, wholeFile, size)
}

// splitLarge replaces objects by their row groups where one of those could be worth copying.
func (s *sink) splitLarge(ctx context.Context, objects []*piece) ([]*piece, error) {
	pieces := make([][]*piece, len(objects))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(maxOpening)
	for i, whole := range objects {
		if pieces[i] = objects[i : i+1]; whole.ref != nil || !s.worthCopying(whole.size) {
			continue
		}
		g.Go(func() error {
			whole.sparse = true // all of these are open at once
			f, err := whole.open(ctx)
			if err != nil {
				return err
			}
			groups := f.Groups()
			if slices.ContainsFunc(groups, func(g object.Group) bool { return len(g.Bounds.Min) == 0 }) {
				return nil
			}
			pieces[i] = nil
			for j, size := range groups {
				pieces[i] = append(pieces[i], s.newPiece(whole.input, j, size))
			}
			whole.done()
			return nil
		})
	}
	err := g.Wait()
	return ranked(slices.Concat(pieces...)), err
}
