package rowformat

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rivo/uniseg"

	"github.com/sinter-io/sinter/internal/schema"
)

// A table's widths come from its first rows. A longer cell is never cut: it pushes the rest of its line along.
const (
	measuredRows   = 1000
	measuredBytes  = 1 << 20
	maxColumnWidth = 80
)

type tableWriter struct {
	output
	encoder  *jsonEncoder
	held     [][]string // the header and first rows, until the widths are set
	heldSize int
	widths   []int
	cell     []byte
}

func newTableWriter(w io.Writer, s schema.Schema) *tableWriter {
	header := make([]string, len(s))
	for i, f := range s {
		header[i] = EscapeTerminal(f.Name)
	}
	return &tableWriter{output: output{w: w}, encoder: newJSONEncoder(s), held: [][]string{header}}
}

func (w *tableWriter) Write(b *schema.Batch) error {
	w.encoder.start(b)
	for row := 0; row < b.Rows && w.err == nil; row++ {
		cells := w.nextRow()
		if w.held == nil {
			w.writeLine(cells)
			continue
		}
		w.held = append(w.held, cells)
		for _, cell := range cells {
			w.heldSize += len(cell) + 1
		}
		if len(w.held) > measuredRows || w.heldSize > measuredBytes {
			w.release()
		}
	}
	return w.err
}

func (w *tableWriter) nextRow() []string {
	cells := make([]string, len(w.encoder.root.children))
	for i, n := range w.encoder.root.children {
		if cells[i] = "NULL"; !w.encoder.skipNull(n) {
			w.cell = w.encoder.appendCell(w.cell[:0], n)
			cells[i] = EscapeTerminal(string(w.cell))
		}
	}
	return cells
}

// release sets the widths and writes the rows that were held back.
func (w *tableWriter) release() {
	w.widths = make([]int, len(w.held[0]))
	rule := make([]string, len(w.widths))
	for i := range w.widths {
		for _, cells := range w.held {
			w.widths[i] = max(w.widths[i], min(displayWidth(cells[i]), maxColumnWidth))
		}
		rule[i] = strings.Repeat("-", w.widths[i])
	}
	w.writeLine(w.held[0])
	w.writeLine(rule)
	for _, cells := range w.held[1:] {
		w.writeLine(cells)
	}
	w.held = nil
}

func (w *tableWriter) writeLine(cells []string) {
	spaces := 0 // owed before the next text, so that no line ends in padding
	for i, cell := range cells {
		before, after := 0, max(w.widths[i]-displayWidth(cell), 0)
		if isNumber(w.encoder.root.children[i].Type.Kind) {
			before, after = after, before
		}
		if spaces += before; cell != "" {
			for ; spaces > 0; spaces-- {
				w.buffer = append(w.buffer, ' ')
			}
			w.buffer = append(w.buffer, cell...)
		}
		spaces += after + 2
	}
	_ = w.endLine() // the error sticks, and Write and Close return it
}

func (w *tableWriter) Close() error {
	if w.held != nil {
		w.release()
	}
	return w.flush()
}

func isPrintableASCII(text string) bool {
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			return false
		}
	}
	return true
}

func displayWidth(text string) int {
	if isPrintableASCII(text) {
		return len(text)
	}
	return uniseg.StringWidth(text)
}

// actsOnTerminal reports whether a character moves the cursor, starts an escape sequence or reorders text.
func actsOnTerminal(r rune) bool {
	const lineSeparator, paragraphSeparator = 0x2028, 0x2029
	return unicode.IsControl(r) || r == lineSeparator || r == paragraphSeparator || unicode.Is(unicode.Bidi_Control, r)
}

// EscapeTerminal makes text safe to show on one line of a terminal. Control characters, bidirectional controls and
// bytes that are not UTF-8 become escapes such as \n, \x1b and \u202e.
func EscapeTerminal(text string) string {
	if isPrintableASCII(text) {
		return text
	}
	out := make([]byte, 0, len(text)+8)
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			out = fmt.Appendf(out, `\x%02x`, text[0])
		case actsOnTerminal(r):
			out = append(out, strings.Trim(strconv.QuoteRuneToASCII(r), "'")...)
		default:
			out = append(out, text[:size]...)
		}
		text = text[size:]
	}
	return string(out)
}
