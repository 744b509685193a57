package rowformat

import (
	"math/bits"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// maxInferredFields is the most fields of an inferred struct. An object with more uses its names as data, and is kept
// as json.
const maxInferredFields = 1000

// sorts is a set of the sorts of JSON value, null aside.
type sorts uint8

const (
	booleans sorts = 1 << iota
	numbers
	texts
	nonFinites // the strings that stand for NaN and the infinities
	arrays
	objects
	opaque // values that only a json column can hold
)

// shape is what has been seen at one place in the rows.
type shape struct {
	name    string
	parent  *shape
	sorts   sorts
	numbers numberGuess
	times   timeGuess
	element *shape
	fields  []*shape
	byName  map[string]int
	lastIn  int // the serial number of the last object that had this field
}

func (s *shape) path() string {
	switch {
	case s.parent == nil || s.parent.parent == nil:
		return s.name
	case s.parent.element == s:
		return s.parent.path() + "[]"
	default:
		return s.parent.path() + "." + s.name
	}
}

// jsonSurvey looks at every row to find a schema that holds them all.
type jsonSurvey struct {
	jsonScanner
	in         Input
	known      map[string]int // columns to pass over
	lineNumber int
	root       shape
	shapes     int // made so far
	objects    int // seen so far
	failed     *shape
}

func (s *jsonSurvey) row(line []byte, number int) error {
	s.line, s.at, s.lineNumber = line, 0, number
	if err := s.object(&s.root, 0); err != nil {
		return err
	}
	return s.endRow()
}

func (s *jsonSurvey) failedColumn() string {
	if s.failed == nil {
		return ""
	}
	return s.failed.path()
}

func (s *jsonSurvey) value(sh *shape, depth int) (err error) {
	var text []byte
	switch c := s.peek(); {
	case c == 'n' && s.accept("null"), c == '"' && len(s.in.Options.Nulls) > 0 && s.acceptNull(&s.in.Options):
	case sh.sorts&opaque != 0, (c == '[' || c == '{') && depth == schema.MaxDepth:
		sh.sorts |= opaque
		_, err = s.raw()
	case c == '"':
		if text, err = s.text(); isNonFinite(text) {
			sh.sorts |= nonFinites
		} else {
			sh.sorts |= texts
		}
		sh.times.add(text)
	case c == '[':
		sh.sorts |= arrays
		err = s.array(sh, depth)
	case c == '{':
		sh.sorts |= objects
		err = s.object(sh, depth)
	case s.accept("true") || s.accept("false"):
		sh.sorts |= booleans
	default:
		var whole bool
		if text, whole, err = s.number(); err == nil {
			sh.sorts |= numbers
			sh.numbers.add(text, whole, s.lineNumber)
		}
	}
	if err != nil && s.failed == nil {
		s.failed = sh
	}
	return err
}

func (s *jsonSurvey) array(sh *shape, depth int) error {
	if sh.element == nil {
		sh.element = &shape{name: "element", parent: sh}
		s.shapes++
	}
	for first := true; ; first = false {
		if more, err := s.more(first, ']'); !more {
			return err
		}
		if err := s.value(sh.element, depth+1); err != nil {
			return err
		}
	}
}

func (s *jsonSurvey) object(sh *shape, depth int) error {
	s.objects++
	serial, next := s.objects, 0
	for first := true; ; first, next = false, next+1 {
		if more, err := s.more(first, '}'); !more {
			return err
		}
		name, err := s.name()
		if err != nil {
			return err
		}
		if next >= len(sh.fields) || sh.fields[next].name != string(name) {
			if next, err = s.field(sh, name); err != nil {
				return err
			}
		}
		switch {
		case sh.sorts&opaque != 0:
			next = 0
			_, err = s.raw()
		case sh.fields[next].lastIn == serial:
			s.failed, err = sh.fields[next], errRepeated
		default:
			sh.fields[next].lastIn = serial
			err = s.value(sh.fields[next], depth+1)
		}
		if err != nil {
			return err
		}
	}
}

// field finds or adds a field. If a struct cannot have it, the shape becomes opaque instead.
func (s *jsonSurvey) field(sh *shape, name []byte) (int, error) {
	if i, ok := sh.byName[string(name)]; ok {
		return i, nil
	}
	badName := len(name) == 0 || len(name) > schema.MaxNameLength
	switch {
	case sh != &s.root && (badName || len(sh.fields) == maxInferredFields):
		sh.sorts |= opaque
		return 0, nil
	case badName:
		return 0, fault.Invalid.Errorf("column name %s must be 1 to %d bytes", schema.QuoteText(name), schema.MaxNameLength)
	case len(sh.fields) == schema.MaxLeaves || s.shapes >= 4*schema.MaxLeaves:
		return 0, fault.OverLimit.Errorf("there are more columns than the limit of %d; %s", schema.MaxLeaves, columnsAdvice)
	case sh.byName == nil:
		sh.byName = map[string]int{}
	}
	s.shapes++
	field := &shape{name: string(name), parent: sh}
	if _, ok := s.known[field.name]; ok && sh == &s.root {
		field.sorts = opaque
	}
	sh.byName[field.name], sh.fields = len(sh.fields), append(sh.fields, field)
	return len(sh.fields) - 1, nil
}

const columnsAdvice = "create the table with --columns to give the types"

func (s *jsonSurvey) schema() (schema.Schema, error) {
	columns, err := s.fields(s.root.fields...)
	if columns = slices.DeleteFunc(columns, s.isKnown); err != nil || len(columns) == 0 {
		return nil, err
	}
	if err := columns.Validate(); err != nil {
		return nil, fault.OverLimit.Errorf("%s: %w; %s", s.in.label(), err, columnsAdvice)
	}
	return columns, nil
}

func (s *jsonSurvey) isKnown(f schema.Field) bool {
	_, ok := s.known[f.Name]
	return ok
}

func (s *jsonSurvey) fields(shapes ...*shape) (schema.Schema, error) {
	fields := make(schema.Schema, len(shapes))
	for i, sh := range shapes {
		t, err := s.typeOf(sh)
		if err != nil {
			return nil, err
		}
		fields[i] = schema.Field{Name: sh.name, Type: t, Nullable: true}
	}
	return fields, nil
}

func (s *jsonSurvey) typeOf(sh *shape) (t schema.Type, err error) {
	switch {
	case sh.sorts&^(texts|nonFinites) == 0:
		return sh.times.best(), nil
	case sh.sorts&^nonFinites == numbers:
		if t, err = sh.numbers.best(sh.sorts&nonFinites != 0); err != nil {
			err = s.in.errorAt(sh.numbers.inexactLine, sh.path(), err)
		}
	case bits.OnesCount8(uint8(sh.sorts)) > 1 || sh.sorts == opaque || sh.sorts == objects && len(sh.fields) == 0:
		t.Kind = schema.JSON
	case sh.sorts == booleans:
		t.Kind = schema.Bool
	case sh.sorts == arrays:
		t.Kind = schema.List
		t.Fields, err = s.fields(sh.element)
	default:
		t.Kind = schema.Struct
		t.Fields, err = s.fields(sh.fields...)
	}
	return t, err
}
