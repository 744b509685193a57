// Package object reads and writes Parquet files, a column at a time.
//
// A [Reader] decodes a file into small [Block]s, and a [Writer] takes rows picked from any number of blocks. Memory
// on both sides follows the size of a page, not of the file. Every length and count in a file is checked before it
// is used, since users' own files are read on the server.
package object

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Limits on the files that are read. Beyond one of them the error is [fault.OverLimit].
const (
	MaxFooterBytes = 128 << 20
	MaxChunks      = 1 << 20   // row groups times leaves
	MaxRowBytes    = 256 << 20 // one decoded row
	MaxPageMemory  = 1 << 30   // the pages and dictionaries of one row group that have to be held at once
)

// Source is the bytes of one file.
type Source struct {
	Name string
	Size int64
	// Remote says that a request is slow and costs money, so that few large ones are better than many small.
	Remote bool
	// ReadAt fills p or fails. It is called from several goroutines at once.
	ReadAt func(ctx context.Context, p []byte, off int64) error
	// FieldIDs, if set, are the ids of the file's columns, for another writer's file that has none or others.
	FieldIDs []schema.FieldID
	Room     Room

	footer uint32 // see [Source.Expecting]
}

// ReaderSource returns a source that reads from r.
func ReaderSource(name string, r io.ReaderAt, size int64) Source {
	return Source{Name: name, Size: size, ReadAt: func(_ context.Context, p []byte, off int64) error {
		_, err := io.ReadFull(io.NewSectionReader(r, off, int64(len(p))), p)
		return err
	}}
}

// BytesSource returns a source that reads from memory.
func BytesSource(name string, data []byte) Source {
	return Source{Name: name, Size: int64(len(data)), ReadAt: func(_ context.Context, p []byte, off int64) error {
		if off < 0 || off > int64(len(data)) || copy(p, data[off:]) < len(p) {
			return io.ErrUnexpectedEOF
		}
		return nil
	}}
}

// FileSource returns a source that reads a local file. It holds no descriptor between reads, so the file has to stay
// in place for as long as it is read.
func FileSource(path string) (Source, error) {
	first, err := os.Stat(path)
	if err != nil {
		return Source{}, &SourceError{Name: path, Err: err}
	}
	if !first.Mode().IsRegular() {
		return Source{}, &SourceError{Name: path, Err: fault.Invalid.Errorf("it is not a regular file")}
	}
	return Source{Name: path, Size: first.Size(), ReadAt: func(_ context.Context, p []byte, off int64) error {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = f.Close() }()
		now, err := f.Stat()
		if err != nil {
			return err
		}
		if !os.SameFile(first, now) || now.Size() != first.Size() {
			return errors.New("the file changed while it was being read")
		}
		_, err = f.ReadAt(p, off)
		return err
	}}, nil
}

// SourceError is a failure to read or decode one source. A caller that has another copy can try that.
type SourceError struct {
	Name string
	Err  error
}

func (e *SourceError) Error() string { return fmt.Sprintf("%s: %v", e.Name, e.Err) }

func (e *SourceError) Unwrap() error { return e.Err }

// blame puts an error down to the source, unless the work was called off.
func (s Source) blame(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		return &SourceError{Name: s.Name, Err: err}
	}
}

func damaged(format string, args ...any) error {
	return fault.Corrupt.Errorf("the file is damaged: "+format, args...)
}

var errShortPage = damaged("a page ends before its values do")
