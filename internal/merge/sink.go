package merge

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"sort"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
)

// maxExpansion caps the raw size of an object, as a multiple of the stored size that it aims at.
const maxExpansion = 16

// sink cuts a result into objects.
type sink struct {
	*kernel
	codec      object.Codec
	objectSize int64
	create     func(n int) (io.WriteCloser, error)
	progress   func(rows int64)

	outputs []Output
	files   int
	file    io.WriteCloser
	writer  *object.Writer
	last    []byte         // no key so far is above it
	seen    object.Summary // what the writer had written when expansion was last worked out
	// expansion is raw over stored bytes in the last row group. Sizing groups by it, rather than by the pages that
	// happen to be compressed yet, makes the same input give the same objects.
	expansion float64
}

func (k *kernel) newSink(codec object.Codec, objectSize int64, create func(int) (io.WriteCloser, error), progress func(int64)) (*sink, error) {
	codec, err := object.ParseCodec(string(codec))
	if objectSize <= 0 {
		objectSize = DefaultObjectSize
	}
	if progress == nil {
		progress = func(int64) {}
	}
	return &sink{kernel: k, codec: codec, objectSize: min(objectSize, 1<<50), create: create, progress: progress, expansion: 1}, err
}

// full reports whether the open object is near enough to its size, or would be further off with more bytes.
func (s *sink) full(more int64) bool {
	if s.writer == nil {
		return false
	}
	near, written := s.objectSize-s.objectSize/16, s.writer.Written()
	return written.Rows > 0 && (written.Bytes >= near || written.Bytes+more/2 > s.objectSize || written.RawBytes >= maxExpansion*near)
}

// groupBytes is the raw size of a row group that would fill the open object.
func (s *sink) groupBytes() int64 {
	written := s.writer.Written()
	if written.Rows > s.seen.Rows {
		s.expansion = float64(written.RawBytes-s.seen.RawBytes) / float64(written.Bytes-s.seen.Bytes)
		s.seen = written
	}
	if s.full(0) {
		return object.GroupBytes // the key has not changed yet
	}
	room := min(float64(s.objectSize-written.Bytes)*s.expansion, object.GroupBytes)
	return min(int64(room), maxExpansion*s.objectSize-written.RawBytes)
}

func (s *sink) open() error {
	if s.writer != nil {
		return nil
	}
	file, err := s.create(s.files)
	if err != nil {
		return err
	}
	s.file, s.writer, s.seen = file, s.writeOptions(s.codec).NewWriter(file), object.Summary{}
	return nil
}

// cut finishes the open object, if there is one.
func (s *sink) cut() error {
	if s.writer == nil {
		return nil
	}
	summary, err := s.writer.Close()
	err = cmp.Or(err, s.file.Close())
	s.outputs = append(s.outputs, Output{Summary: summary, File: s.files})
	s.files, s.file, s.writer = s.files+1, nil, nil
	return err
}

// abandon closes an object that a failure has left without a footer.
func (s *sink) abandon() {
	if s.writer != nil {
		s.writer.Abandon()
		_ = s.file.Close() // the failure that led here is the one to report
	}
}

func (s *sink) write(blocks []*object.Block, picks []object.Pick) error {
	var key []byte
	for len(picks) > 0 {
		n := len(picks)
		if s.full(0) {
			n = sort.Search(n, func(i int) bool {
				key = s.keyer.Append(key[:0], blocks[picks[i].Block], int(picks[i].Row))
				return s.changes(key)
			})
		}
		if n == 0 {
			if err := s.cut(); err != nil {
				return err
			}
			continue
		}
		if err := s.open(); err != nil {
			return err
		}
		n, err := s.writer.Fill(blocks, picks[:n], s.groupBytes())
		if err != nil {
			return err
		}
		s.last = s.keyer.Append(s.last[:0], blocks[picks[n-1].Block], int(picks[n-1].Row))
		s.progress(int64(n))
		picks = picks[n:]
	}
	return nil
}

// changes reports whether an object may start at a key.
func (s *sink) changes(key []byte) bool { return len(s.key) == 0 || bytes.Compare(s.last, key) < 0 }

// worthCopying reports whether rows would make a fair row group. Smaller ones are joined.
func (s *sink) worthCopying(size object.Group) bool {
	return size.Rows >= s.sizes.copyRows || size.RawBytes >= object.GroupBytes/4
}

// copyable returns the file of a piece that overlaps nothing, if the piece is best copied without decoding.
func (s *sink) copyable(ctx context.Context, p *piece) (*object.File, error) {
	if p.group == wholeFile || !s.worthCopying(p.size) || p.size.Bytes > s.objectSize+s.objectSize/4 {
		return nil, nil
	}
	f, err := p.open(ctx)
	if err != nil || !f.CanCopy(p.group, s.schema, p.match, s.codec) {
		return nil, err
	}
	return f, nil
}

// prepare opens the object that a whole row group of this stored size and first key goes into.
func (s *sink) prepare(size int64, first []byte) (err error) {
	if s.writer != nil {
		err = s.writer.EndGroup()
	}
	if err == nil && s.full(size) && s.changes(first) {
		err = s.cut()
	}
	if err == nil {
		err = s.open()
	}
	return err
}

func (s *sink) copy(ctx context.Context, f *object.File, p *piece) error {
	defer p.done()
	err := s.prepare(p.size.Bytes, p.bounds.Min)
	if err == nil {
		err = s.writer.Copy(ctx, f, p.group, p.match, p.bounds)
	}
	s.last = append(s.last[:0], p.bounds.Max...)
	s.progress(p.size.Rows)
	return err
}

func (s *sink) carry(p *piece) error {
	err := s.cut()
	summary := object.Summary{Rows: p.rows, Bytes: p.source.Size, RawBytes: p.size.RawBytes, Bounds: p.bounds}
	s.outputs = append(s.outputs, Output{Summary: summary, Carried: p.ref})
	s.progress(p.rows)
	return err
}

// writePieces writes the rows of all pieces in order, decoding only those that it has to.
func (s *sink) writePieces(ctx context.Context, pieces []*piece) error {
	var waiting []*piece
	for _, cluster := range clusters(pieces, (*piece).precedes) {
		p := cluster[0]
		var f *object.File
		var err error
		if len(cluster) == 1 && p.ref == nil {
			if f, err = s.copyable(ctx, p); err != nil {
				return err
			}
		}
		if f == nil && p.ref == nil {
			waiting = append(waiting, cluster...)
			continue
		}
		if err := s.mergePieces(ctx, waiting); err != nil {
			return err
		}
		if waiting = nil; f != nil {
			err = s.copy(ctx, f, p)
		} else {
			err = s.carry(p)
		}
		if err != nil {
			return err
		}
	}
	return s.mergePieces(ctx, waiting)
}

// finish ends the last object, and checks that the result has the rows that went in.
func (s *sink) finish(rows int64) ([]Output, error) {
	if err := s.cut(); err != nil {
		return nil, err
	}
	var written int64
	for _, o := range s.outputs {
		written += o.Rows
	}
	if written != rows {
		return nil, fault.Corrupt.Errorf("a merge of %d rows gave %d; this is a bug in Sinter, and nothing was changed", rows, written)
	}
	return s.outputs, nil
}
