package rowformat

import (
	"bytes"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// jsonDecoder appends JSON objects to a batch.
type jsonDecoder struct {
	jsonScanner
	builder
	options       Options
	ignoreUnknown bool
	seen          []bool // a stack: for each open object, which of its fields it has had
	spellers      map[*node]*speller
}

func newJSONDecoder(s schema.Schema) *jsonDecoder {
	return &jsonDecoder{builder: newBuilder(s), spellers: map[*node]*speller{}}
}

func (d *jsonDecoder) row(line []byte) error {
	d.line, d.at = line, 0
	if err := d.beginRow(len(line)); err != nil {
		return err
	}
	if err := d.object(d.root, 0); err != nil {
		return err
	}
	d.batch.Rows++
	return d.endRow()
}

// value reads a field. The first slot that it adds to each leaf has the repetition level rep.
func (d *jsonDecoder) value(n *node, rep uint8) (err error) {
	switch c := d.peek(); {
	case c == 'n' && (n.Nullable || n.Type.Kind != schema.JSON) && d.accept("null"),
		c == '"' && len(d.options.Nulls) > 0 && d.acceptNull(&d.options):
		err = d.null(n, rep, "null")
	case n.children == nil:
		err = d.flat(n, c, rep)
	case c == '[' && n.repeated:
		err = d.list(n, rep)
	case c == '{' && !n.repeated:
		err = d.object(n, rep)
	case c == '{' && n.Type.Kind == schema.Map && !n.Type.Fields[0].Type.Nested():
		err = d.entries(n, rep)
	default:
		err = d.mismatch(n)
	}
	if err != nil {
		return d.blame(n, err)
	}
	return nil
}

func (d *jsonDecoder) speller(n *node) *speller {
	if d.spellers[n] == nil {
		d.spellers[n] = newSpeller(&n.Type, &d.options)
	}
	return d.spellers[n]
}

// mismatch is the error for a value that is the wrong sort of JSON for its field.
func (d *jsonDecoder) mismatch(n *node) error {
	raw, err := d.raw()
	if err != nil {
		return err
	}
	sort, quoted := "the number ", schema.QuoteText(raw)
	switch raw[0] {
	case '{':
		sort = "the object "
	case '[':
		sort = "the array "
	case 't', 'f':
		sort = "the boolean "
	case '"':
		sort, quoted = "", schema.QuoteText(raw[1:len(raw)-1])
		if _, err := n.Type.AppendValue(nil, raw[1:len(raw)-1]); err == nil {
			return fault.Invalid.Errorf("%s is not %s but a string; leave out the quotes", quoted, n.Type.WithArticle())
		}
	}
	return fault.Invalid.Errorf("%s%s is not %.200s", sort, quoted, EscapeTerminal(n.Type.WithArticle()))
}

func (d *jsonDecoder) flat(n *node, c byte, rep uint8) (err error) {
	v, kind, start := &d.batch.Vectors[n.first], n.Type.Kind, d.at
	var text []byte
	switch {
	case c == '"' && kind == schema.String:
		v.Data, err = d.appendText(v.Data)
	case kind == schema.JSON:
		text, err = d.raw()
		v.Data = append(v.Data, text...)
	case c == '"':
		if text, err = d.text(); err != nil {
			return err
		}
		// JSON has its own spelling of these. Decimals often travel as strings, to get past readers that would round.
		if kind == schema.Bool || isNumber(kind) && kind != schema.Decimal && !isNonFinite(text) {
			d.at = start
			return d.mismatch(n)
		}
		var plain bool
		if v.Data, plain = n.Type.TryValue(v.Data, text); !plain && isNumber(kind) {
			v.Data, err = n.Type.AppendValue(v.Data, text)
		} else if !plain {
			v.Data, err = d.speller(n).appendValue(v.Data, text)
		}
	case kind == schema.Timestamp && (c == '-' || isDigit(c)):
		if text, _, err = d.number(); err == nil {
			v.Data, err = d.speller(n).appendEpoch(v.Data, text)
		}
	case isNumber(kind) && (c == '-' || isDigit(c)):
		if text, _, err = d.number(); err == nil {
			v.Data, err = n.Type.AppendValue(v.Data, text)
		}
	case kind == schema.Bool && d.accept("true"):
		v.Data = append(v.Data, 1)
	case kind == schema.Bool && d.accept("false"):
		v.Data = append(v.Data, 0)
	default:
		return d.mismatch(n)
	}
	v.EndSlot(v.MaxDef, rep)
	return err
}

func isNonFinite(text []byte) bool {
	return string(text) == "NaN" || string(text) == "Infinity" || string(text) == "-Infinity"
}

func (d *jsonDecoder) object(n *node, rep uint8) error {
	base := len(d.seen)
	d.seen = append(d.seen, make([]bool, len(n.children))...)
	for count, next := 0, 0; ; count++ {
		more, err := d.more(count == 0, '}')
		if err != nil {
			return err
		}
		if !more {
			break
		}
		if next, err = d.member(n, next); err != nil {
			return err
		}
		if next < 0 {
			if _, err := d.raw(); err != nil {
				return err
			}
			next = 0
			continue
		}
		child := n.children[next]
		if d.seen[base+next] {
			return d.blame(child, errRepeated)
		}
		d.seen[base+next] = true
		if err := d.value(child, rep); err != nil {
			return err
		}
		next++
	}
	for i, seen := range d.seen[base:] {
		if seen {
			continue
		}
		if err := d.null(n.children[i], rep, "missing"); err != nil {
			return d.blame(n.children[i], err)
		}
	}
	d.seen = d.seen[:base]
	return nil
}

var errRepeated = fault.Invalid.Errorf("the field appears twice in one object")

// member reads a name and returns the place of its field, or -1 for one to leave out. Most rows have their fields in
// the schema's order, so the likely one is tried first.
func (d *jsonDecoder) member(n *node, likely int) (int, error) {
	if d.peek(); likely < len(n.children) && bytes.HasPrefix(d.line[d.at:], n.children[likely].member) {
		d.at += len(n.children[likely].member)
		return likely, nil
	}
	name, err := d.name()
	if err != nil {
		return 0, err
	}
	switch i, ok := n.childByName[string(name)]; {
	case ok:
		return i, nil
	case n != d.root:
		return 0, fault.Invalid.Errorf("there is no field %s; the fields are %s",
			schema.QuoteText(name), schema.Schema(n.Type.Fields).Names())
	case d.ignoreUnknown:
		return -1, nil
	default:
		return 0, unknownColumn(string(name), n.Type.Fields)
	}
}

// nextItem moves to the next item of a list or map, and records one that has none as empty.
func (d *jsonDecoder) nextItem(n *node, first bool, closing byte, rep uint8) (bool, error) {
	more, err := d.more(first, closing)
	switch {
	case more:
		err = d.spend(n.slotSize)
	case first:
		d.pad(n, n.def, rep)
	}
	return more && err == nil, err
}

func (d *jsonDecoder) list(n *node, rep uint8) error {
	for first := true; ; first, rep = false, n.rep {
		if more, err := d.nextItem(n, first, ']', rep); !more {
			return err
		}
		if err := d.value(n.children[0], rep); err != nil {
			return err
		}
	}
}

// entries reads a map from an object, whose names are the text of the keys.
func (d *jsonDecoder) entries(n *node, rep uint8) error {
	key, value := n.children[0].children[0], n.children[0].children[1]
	keys := &d.batch.Vectors[key.first]
	distinct := distinctSlots{vector: keys, first: keys.Len()}
	for first := true; ; first, rep = false, n.rep {
		if more, err := d.nextItem(n, first, '}', rep); !more {
			return err
		}
		name, err := d.name()
		if err != nil {
			return err
		}
		if keys.Data, err = key.Type.AppendValue(keys.Data, name); err != nil {
			return d.blame(key, err)
		}
		if keys.EndSlot(keys.MaxDef, rep); !distinct.addLast() {
			return fault.Invalid.Errorf("the key %s appears twice in one map", schema.QuoteText(name))
		}
		if err := d.value(value, rep); err != nil {
			return err
		}
	}
}

// distinctSlots finds repeats among the slots at the end of a vector: by looking at each while they are few.
type distinctSlots struct {
	vector *schema.Vector
	first  int
	hashed map[string]bool
}

// addLast reports whether the last slot differs from those before it.
func (s *distinctSlots) addLast() bool {
	const few = 16
	last := s.vector.Len() - 1
	value := s.vector.Value(last)
	for slot := s.first; slot < min(last, s.first+few); slot++ {
		if bytes.Equal(s.vector.Value(slot), value) {
			return false
		}
	}
	switch {
	case last < s.first+few:
		return true
	case s.hashed == nil:
		s.hashed = map[string]bool{}
	case s.hashed[string(value)]:
		return false
	}
	s.hashed[string(value)] = true
	return true
}
