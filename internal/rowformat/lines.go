package rowformat

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"

	"github.com/sinter-io/sinter/internal/fault"
)

// MaxLineLength is the most bytes in a line of text.
const MaxLineLength = 64 << 20

const byteOrderMark = "\uFEFF"

// lines reads the lines of a text input as UTF-8.
type lines struct {
	in      Input
	scanner *bufio.Scanner
	source  *sizedReader
	text    []byte // the current line, without its end
	number  int
}

func newLines(ctx context.Context, in Input) *lines {
	l := &lines{in: in, source: &sizedReader{ctx: ctx, in: in}}
	l.scanner = bufio.NewScanner(asUTF8(l.source))
	l.scanner.Buffer(make([]byte, min(max(in.Size, 0)+1, 256<<10)), MaxLineLength+len("\r\n"))
	return l
}

// next moves to the next line that is not blank.
func (l *lines) next() bool {
	// After a failed read the scanner still offers what it has of the last line.
	for l.scanner.Scan() && l.scanner.Err() == nil {
		l.number++
		// Files joined with cat have marks on later lines too.
		if l.text = bytes.TrimPrefix(l.scanner.Bytes(), []byte(byteOrderMark)); !isBlank(l.text) {
			return true
		}
	}
	return false
}

func isBlank(text []byte) bool {
	for _, c := range text {
		if !isSpace(c) {
			return false
		}
	}
	return true
}

// err tells why next stopped early, if it did.
func (l *lines) err() error {
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fault.OverLimit.Errorf("%s is longer than the limit of %d MiB; put each row on a line of its own",
			l.in.line(l.number+1), MaxLineLength>>20)
	case err != nil:
		return fmt.Errorf("reading %s: %w", l.in.label(), err)
	default:
		return nil
	}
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
	if column == "" {
		return fmt.Errorf("%s: %w", in.line(line), err)
	}
	return fmt.Errorf("%s, column %.200q: %w", in.line(line), column, err)
}

// sizedReader reads an input from its start. Data that ends before its stated size is an error, not fewer rows.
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

// asUTF8 converts text that starts with the byte order mark of UTF-16, mark and all, and passes any other through.
func asUTF8(r io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(r, 16)
	// Peek forgets an error, and the readers used here give it again.
	switch mark, _ := buffered.Peek(2); string(mark) {
	case "\xff\xfe":
		return transform.NewReader(buffered, fromUTF16{order: binary.LittleEndian})
	case "\xfe\xff":
		return transform.NewReader(buffered, fromUTF16{order: binary.BigEndian})
	default:
		return buffered
	}
}

// fromUTF16 turns half a character into a byte that is not UTF-8, so that its line is refused. The decoder of x/text
// would put U+FFFD there without a word.
type fromUTF16 struct {
	transform.NopResetter
	order binary.ByteOrder
}

func (t fromUTF16) Transform(dst, src []byte, atEOF bool) (written, read int, _ error) {
	for read < len(src) {
		rest := src[read:]
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		if len(rest) < 4 && !atEOF {
			return written, read, transform.ErrShortSrc
		}
		r, size := rune(-1), min(len(rest), 2)
		if size == 2 {
			r = rune(t.order.Uint16(rest))
		}
		if utf16.IsSurrogate(r) && len(rest) >= 4 {
			if pair := utf16.DecodeRune(r, rune(t.order.Uint16(rest[2:]))); pair != utf8.RuneError {
				r, size = pair, 4
			}
		}
		if read += size; utf8.ValidRune(r) {
			written += utf8.EncodeRune(dst[written:], r)
		} else {
			dst[written] = 0xff
			written++
		}
	}
	return written, read, nil
}
