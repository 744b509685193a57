package rowformat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/schema"
)

// jsonEncoder walks the rows of a batch in order, and spells their fields as JSON or as plain text.
type jsonEncoder struct {
	root    *node
	vectors []schema.Vector
	slots   []int // the next slot of each leaf
	scratch []byte
}

func newJSONEncoder(s schema.Schema) *jsonEncoder {
	root := newTree(s)
	return &jsonEncoder{root: root, slots: make([]int, root.end)}
}

func (e *jsonEncoder) start(b *schema.Batch) {
	e.vectors = b.Vectors
	clear(e.slots)
}

// skipBelow moves past a field if its definition level is below def, when each of its leaves has just one slot.
func (e *jsonEncoder) skipBelow(n *node, def uint8) bool {
	if def == 0 || e.vectors[n.first].Def[e.slots[n.first]] >= def {
		return false
	}
	for leaf := n.first; leaf < n.end; leaf++ {
		e.slots[leaf]++
	}
	return true
}

func (e *jsonEncoder) skipNull(n *node) bool { return e.skipBelow(n, n.def) }

// take returns the next value of a flat field.
func (e *jsonEncoder) take(n *node) []byte {
	e.slots[n.first]++
	return e.vectors[n.first].Value(e.slots[n.first] - 1)
}

// appendCell appends the next value of a column that is not null: as text if it is flat, else as JSON.
func (e *jsonEncoder) appendCell(dst []byte, n *node) []byte {
	if n.children == nil {
		return n.Type.AppendText(dst, e.take(n))
	}
	return e.appendValue(dst, n)
}

func (e *jsonEncoder) appendValue(dst []byte, n *node) []byte {
	switch {
	case e.skipNull(n):
		return append(dst, "null"...)
	case n.children == nil:
		return appendFlatJSON(dst, &n.Type, e.take(n))
	case n.repeated:
		return e.appendItems(dst, n)
	default:
		return e.appendObject(dst, n)
	}
}

func (e *jsonEncoder) appendObject(dst []byte, n *node) []byte {
	dst = append(dst, '{')
	for i, child := range n.children {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = e.appendValue(append(dst, child.member...), child)
	}
	return append(dst, '}')
}

// appendItems writes a map with flat keys as an object, and any other map or list as an array.
func (e *jsonEncoder) appendItems(dst []byte, n *node) []byte {
	item, brackets := n.children[0], "[]"
	asObject := n.Type.Kind == schema.Map && item.children[0].children == nil
	if asObject {
		brackets = "{}"
	}
	if e.skipBelow(n, n.def+1) {
		return append(dst, brackets...)
	}
	dst = append(dst, brackets[0])
	for reps := e.vectors[n.first].Rep; ; dst = append(dst, ',') {
		if asObject {
			e.scratch = e.appendCell(e.scratch[:0], item.children[0])
			dst = e.appendValue(append(appendJSONString(dst, e.scratch), ':'), item.children[1])
		} else {
			dst = e.appendValue(dst, item)
		}
		if next := e.slots[n.first]; next == len(reps) || reps[next] < n.rep {
			return append(dst, brackets[1])
		}
	}
}

func appendFlatJSON(dst []byte, t *schema.Type, value []byte) []byte {
	switch t.Kind {
	case schema.String, schema.Enum:
		return appendJSONString(dst, value)
	case schema.JSON:
		return appendEmbedded(dst, value)
	case schema.Float16, schema.Float32, schema.Float64:
		start := len(dst)
		dst = t.AppendText(dst, value)
		switch text := dst[start:]; {
		case !isDigit(text[len(text)-1]):
			return append(t.AppendText(append(dst[:start], '"'), value), '"')
		case bytes.IndexByte(text, '.') < 0 && bytes.IndexByte(text, 'e') < 0:
			return append(dst, ".0"...) // so that a reader which infers types sees a float
		}
		return dst
	}
	if isNumber(t.Kind) || t.Kind == schema.Bool || t.Kind == schema.Null {
		return t.AppendText(dst, value)
	}
	return append(t.AppendText(append(dst, '"'), value), '"')
}

// appendEmbedded writes the value of a json column as it is, but on one line. A Parquet file may hold anything under
// that type, so what is not JSON goes out as a string.
func appendEmbedded(dst, value []byte) []byte {
	if !utf8.Valid(value) || !json.Valid(value) {
		return appendJSONString(dst, value)
	}
	start := len(dst)
	dst = append(dst, value...)
	for i, c := range value {
		if c == '\n' || c == '\r' {
			dst[start+i] = ' '
		}
	}
	return dst
}

// appendJSONString also escapes what a terminal would act on. A byte that is not UTF-8 becomes U+FFFD.
func appendJSONString(dst, text []byte) []byte {
	dst = append(dst, '"')
	for {
		plain := plainLength(text)
		if dst, text = append(dst, text[:plain]...), text[plain:]; len(text) == 0 {
			return append(dst, '"')
		}
		r, size := utf8.DecodeRune(text)
		if i := strings.IndexByte("\"\\\n\r\t", text[0]); i >= 0 {
			dst = append(dst, '\\', `"\nrt`[i])
		} else if actsOnTerminal(r) {
			dst = fmt.Appendf(dst, `\u%04x`, r)
		} else {
			dst = utf8.AppendRune(dst, r)
		}
		text = text[size:]
	}
}
