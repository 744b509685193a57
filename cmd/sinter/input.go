package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/sinter-io/sinter/internal/rowformat"
)

const (
	// headSize is how much of an input is looked at to tell its format.
	headSize = 512
	// leastHead is enough to tell a binary format's signature from a word of text.
	leastHead = 8
)

// input is a file or pipe whose format is known.
type input struct {
	format  rowformat.Format
	head    []byte
	plain   io.Reader         // all of it, decompressed
	file    *io.SectionReader // the same, if it is a regular file and not compressed
	pipe    bool
	closers []io.Closer
}

// openInput opens a path, or standard input. A read of a pipe ends with the context.
func openInput(ctx context.Context, path string, stdin io.Reader, format rowformat.Format) (in *input, err error) {
	raw := stdin
	if path != stdinPath {
		if raw, err = os.Open(path); err != nil {
			return nil, errors.Unwrap(err)
		}
	}
	var stored *io.SectionReader
	f, isFile := raw.(*os.File)
	if info, err := f.Stat(); isFile && err == nil && info.Mode().IsRegular() {
		start, _ := f.Seek(0, io.SeekCurrent) // a shell may have read some of standard input
		stored = io.NewSectionReader(f, start, max(info.Size()-start, 0))
		raw = stored
	} else {
		raw = interruptible(ctx, raw)
	}
	if in, err = newInput(displayName(path), raw, stored, format); isFile && err == nil {
		in.closers = append(in.closers, f)
	} else if isFile {
		_ = f.Close() // it was only read
	}
	return in, err
}

// interruptible returns a reader that fails once the context ends, even in the midst of a read. Nothing can interrupt
// a read of standard input itself, so that one is left to end with the process.
func interruptible(ctx context.Context, r io.Reader) io.ReadCloser {
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.CopyBuffer(in, struct{ io.Reader }{r}, make([]byte, 64<<10))
		stop()
		in.CloseWithError(err)
	}()
	return out
}

// newInput finds out what raw holds. stored has the same bytes, and is nil for a pipe.
func newInput(name string, raw io.Reader, stored *io.SectionReader, format rowformat.Format) (*input, error) {
	plain, err := rowformat.Decompress(raw)
	if err != nil {
		return nil, err
	}
	buffered := bufio.NewReader(plain)
	in := &input{plain: buffered, pipe: stored == nil, closers: []io.Closer{plain}}
	if in.pipe {
		// A pipe may pause for long after its first line, so it is judged by what has come.
		for err == nil && len(in.head) < leastHead && !bytes.Contains(in.head, []byte("\n")) {
			_, err = buffered.Peek(len(in.head) + 1)
			in.head, _ = buffered.Peek(min(buffered.Buffered(), headSize))
		}
	} else {
		in.head, err = buffered.Peek(headSize)
		first := make([]byte, len(in.head))
		if _, _ = stored.ReadAt(first, 0); bytes.Equal(first, in.head) { // it has just been read
			in.file = stored
		}
	}
	in.head = bytes.Clone(in.head)
	if err == nil || errors.Is(err, io.EOF) {
		var detected rowformat.Format
		detected, err = rowformat.Detect(name, in.head)
		if in.format = cmp.Or(format, detected); in.format != "" {
			return in, nil
		}
	}
	in.close()
	return nil, err
}

// seekable returns all of the input in a form that can be read more than once, which may take a temporary file in dir.
func (in *input) seekable(dir string) (*io.SectionReader, error) {
	if in.file != nil {
		return in.file, nil
	}
	f, err := os.CreateTemp(dir, "sinter-input-")
	if err != nil {
		return nil, err
	}
	in.closers = append(in.closers, f)
	_ = os.Remove(f.Name()) // it lives until it is closed
	size, err := io.Copy(f, in.plain)
	return io.NewSectionReader(f, 0, size), err
}

func (in *input) close() {
	for _, c := range in.closers {
		_ = c.Close() // it was only read
	}
}

func displayName(path string) string {
	if path == stdinPath {
		return "standard input"
	}
	return path
}

// naming makes an error begin with the name of the input that it is about.
func naming(name string, err error) error {
	if strings.HasPrefix(err.Error(), name) {
		return err
	}
	return fmt.Errorf("%s: %w", name, err)
}
