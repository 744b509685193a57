package rowformat

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/sinter-io/sinter/internal/fault"
)

// MaxLineLength is the most bytes in the text of one row.
const MaxLineLength = 64 << 20

const windowSize = 256 << 10

// window holds the part of a text that is being cut into rows, as UTF-8.
type window struct {
	in     Input // for errors and options
	source io.Reader
	buffer []byte
	data   []byte // read and not yet taken; the end of what is in the buffer
	line   int    // on which data begins
	taken  int64
	ended  error // why the source gives no more
}

func newWindow(in Input, r io.Reader, size int64) *window {
	if in.Format == CSVExact && in.Options.Encoding == "" {
		in.Options.Encoding = "utf-8"
	}
	w := &window{in: in, source: asUTF8(r, in.Options.Encoding), line: in.Options.firstLine()}
	w.buffer = make([]byte, min(max(size, 0)+16, windowSize))
	w.data = w.buffer[:0]
	return w
}

func (in Input) window(ctx context.Context) *window {
	return newWindow(in, &sizedReader{ctx: ctx, in: in}, in.Size)
}

// more makes data longer, and may move it. It waits for one read at most, so a pipe's rows are seen as they come.
func (w *window) more() bool {
	longest := min(MaxLineLength, w.in.Room.RowLimit())
	if w.ended == nil && len(w.data) > longest+len("\r\n") {
		w.ended = fault.OverLimit.Errorf("%s is longer than the limit of %d MiB; look for a quote or bracket that is not closed%s",
			w.in.line(w.line), longest>>20, w.in.Room.Advice(MaxLineLength))
	}
	for w.ended == nil {
		if len(w.data) == cap(w.data) {
			if size := min(2*len(w.buffer), longest+windowSize); len(w.data) > len(w.buffer)/2 {
				// A long row is also in the smaller buffer, in a second reader that surveys the text, and unescaped.
				if w.ended = w.in.Room.Take(4 * int64(size)); w.ended != nil {
					break
				}
				w.buffer = make([]byte, size)
			}
			w.data = w.buffer[:copy(w.buffer, w.data)]
		}
		n, err := w.source.Read(w.data[len(w.data):cap(w.data)])
		if w.data, w.ended = w.data[:len(w.data)+n], err; err != nil && !errors.Is(err, io.EOF) {
			w.ended = fmt.Errorf("reading %s: %w", w.in.label(), err)
		}
		if n > 0 {
			return true
		}
	}
	return false
}

// err tells why the text stopped early, if it did.
func (w *window) err() error {
	if errors.Is(w.ended, io.EOF) {
		return nil
	}
	return w.ended
}

// take returns the first bytes of data, which last until the next call of more.
func (w *window) take(n int) []byte {
	text := w.data[:n:n]
	w.data, w.taken = w.data[n:], w.taken+int64(n)
	return text
}

// find returns the place of the first c from some place on, or the length of data if the text has no more.
func (w *window) find(c byte, from int) int {
	for {
		if i := bytes.IndexByte(w.data[from:], c); i >= 0 {
			return from + i
		}
		if from = len(w.data); !w.more() {
			return from
		}
	}
}

// has reports whether data reaches a place, after reading on if need be.
func (w *window) has(i int) bool {
	for i >= len(w.data) {
		if !w.more() {
			return false
		}
	}
	return true
}

// skipMark takes a byte order mark. Files joined with cat have them on later lines too.
func (w *window) skipMark() bool {
	found := w.has(0) && w.data[0] == byteOrderMark[0] && w.has(2) && string(w.data[:3]) == byteOrderMark
	if found {
		w.take(len(byteOrderMark))
	}
	return found
}

// line names a line for an error.
func (in Input) line(number int) string {
	if in.Name == "" {
		return fmt.Sprintf("line %d", number)
	}
	return fmt.Sprintf("%s line %d", in.label(), number)
}

// errorAt puts the line and column, if there is one, before an error.
func (in Input) errorAt(line int, column string, err error) error {
	return errorIn(in.line(line), column, err)
}

func errorIn(place, column string, err error) error {
	if column == "" {
		return fmt.Errorf("%s: %w", place, err)
	}
	return fmt.Errorf("%s, column %.200q: %w", place, column, err)
}

// sizedReader reads an input from some offset. Data that ends before its stated size is an error, not fewer rows.
type sizedReader struct {
	ctx    context.Context
	in     Input
	offset int64
}

func (r *sizedReader) Read(p []byte) (int, error) {
	if r.offset >= r.in.Size {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), r.in.Size-r.offset)]
	if err := r.in.readAt(r.ctx, p, r.offset); err != nil {
		return 0, err
	}
	r.offset += int64(len(p))
	return len(p), nil
}

// readAt fills p.
func (in Input) readAt(ctx context.Context, p []byte, offset int64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	switch n, err := in.Data.ReadAt(p, offset); {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	default:
		return err
	}
}
