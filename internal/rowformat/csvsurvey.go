package rowformat

import (
	"bytes"
	"cmp"
	"context"

	"github.com/sinter-io/sinter/internal/schema"
)

// evidence is what the values of a column say about their convention.
type evidence struct {
	ruledOut  bool // some value is not of this sort at all
	shown     convention
	usual     bool  // the first value that can be read both ways is plain in the first way
	ambiguity error // about the first of them
}

// cellGuess finds a type that holds each cell of a column.
type cellGuess struct {
	values         int
	number, moment evidence
	numbers        [2]numberGuess // with each decimal mark
	times          [2]timeGuess   // in each order
	nonFinite      bool
	shortYear      error
	notClock       bool
	notBool        bool
	yes, no        bool
}

// csvSurvey looks at every row of a CSV file.
type csvSurvey struct {
	*csvTable
	guesses  []cellGuess
	readings readings
}

func (r csvReader) infer(ctx context.Context, known schema.Schema) (columns schema.Schema, _ error) {
	s, err := surveyCSV(ctx, r.in, known, false)
	if err != nil {
		return nil, err
	}
	for i, h := range s.headings {
		if h.column >= 0 || h.unnamed && s.guesses[i].values == 0 {
			continue
		}
		t, err := s.typeOf(i)
		if err != nil {
			return nil, err
		}
		columns = append(columns, schema.Field{Name: h.name, Type: t, Nullable: true})
	}
	return columns, nil
}

// surveyCSV surveys the columns that are not known, and the known ones that could show a convention. If all are known,
// it reads the rows only if it is to be thorough.
func surveyCSV(ctx context.Context, in Input, known schema.Schema, thorough bool) (*csvSurvey, error) {
	table, err := openCSV(ctx, in, known)
	if err != nil {
		return nil, err
	}
	s := &csvSurvey{csvTable: table, guesses: make([]cellGuess, len(table.headings))}
	needed := thorough
	for i, h := range s.headings {
		if g := &s.guesses[i]; h.column >= 0 {
			kind := known[h.column].Type.Kind
			g.number.ruledOut, g.moment.ruledOut, g.notBool, g.notClock = !isNumber(kind), !isMoment(kind), true, true
		} else {
			needed = true
		}
	}
	for needed {
		if needed, err = s.nextRow(); err != nil {
			return nil, err
		}
		for i := 0; needed && i < len(s.guesses); i++ {
			s.add(i)
		}
	}
	return s, nil
}

func (s *csvSurvey) add(i int) {
	g := &s.guesses[i]
	if g.number.ruledOut && g.moment.ruledOut && g.notBool && g.notClock {
		return
	}
	text, open := bytes.TrimSpace(s.cells[i].text), s.headings[i].column < 0
	if isNullWord(text) || s.in.Options.isNull(text) || s.in.Options.isNull(s.cells[i].text) {
		return
	}
	g.values++
	if !g.number.ruledOut && !s.addNumber(i, text, open) {
		g.number.ruledOut = open
	}
	if !g.moment.ruledOut && !s.addMoment(i, text) {
		g.moment.ruledOut = open
	}
	if !g.notBool && !equalsAny(text, "true", "false") {
		yes, no := equalsAny(text, "yes"), equalsAny(text, "no")
		g.yes, g.no, g.notBool = g.yes || yes, g.no || no, !yes && !no
	}
	if !g.notClock {
		// 12:30 may as well be a score or a duration.
		plain, ok := appendPlainClock(nil, text)
		ok = ok && len(plain) <= len("15:04:05.000000") && !bytes.ContainsAny(plain, "Z+-") &&
			(len(plain) > len("15:04") || bytes.ContainsAny(text, "Mm"))
		if ok {
			_, ok = clockType.TryValue(nil, plain)
		}
		g.notClock = !ok
	}
}

var clockType = schema.Type{Kind: schema.Time, Unit: schema.Micros}

func (s *csvSurvey) addNumber(i int, text []byte, inferring bool) bool {
	g, r := &s.guesses[i], &s.readings
	unsigned := bytes.TrimPrefix(text, []byte("-"))
	digits, rest := cutDigits(unsigned)
	switch {
	case len(digits) == 0 && (isNonFinite(text) || string(text) == "nan" || string(unsigned) == "inf"):
		g.nonFinite = true
		return true
	case inferring && (len(digits) > 1 && digits[0] == '0' || text[0] == '+' || bytes.IndexByte(rest, ' ') >= 0):
		return false // codes and telephone numbers
	case len(digits) > 0 && len(rest) == 0:
		g.numbers[0].add(text, true, s.first)
		g.numbers[1].add(text, true, s.first)
		return true
	}
	r.ofNumber(text)
	s.note(i, &g.number, text, s.pointIsUsual() && bytes.Equal(r.text[0], text))
	for way, plain := range r.text {
		if r.ok[way] {
			g.numbers[way].add(plain, len(trimDigits(bytes.TrimPrefix(plain, []byte("-")))) == 0, s.first)
		}
	}
	return r.ok != [2]bool{}
}

func (s *csvSurvey) addMoment(i int, text []byte) bool {
	g, r := &s.guesses[i], &s.readings
	if t := timeTypeOf(text); t.Kind != schema.String {
		g.times[0].addTyped(text, t)
		g.times[1].addTyped(text, t)
		return true
	}
	shortYear := r.ofMoment(text)
	if r.ok == [2]bool{} || len(trimDigits(text)) == 0 {
		return false
	}
	if shortYear && s.in.Options.DateOrder == "" {
		if bytes.IndexByte(text, '/') < 0 {
			return false // as likely a version or a code
		}
		if g.shortYear == nil {
			g.shortYear = s.errorAt(i, shortYearError(text))
		}
	}
	s.note(i, &g.moment, text, isDotted(text))
	for way, plain := range r.text {
		if r.ok[way] {
			g.times[way].add(plain)
		}
	}
	return true
}

// note records what the current readings show.
func (s *csvSurvey) note(i int, e *evidence, text []byte, firstIsUsual bool) {
	r, number := &s.readings, e == &s.guesses[i].number
	if e.shown |= r.shows(); e.shown == unsettled && r.differ() && e.ambiguity == nil {
		e.ambiguity, e.usual = s.errorAt(i, r.ambiguous(text, number)), firstIsUsual
	}
}

func (g *cellGuess) evidence(number bool) *evidence {
	if number {
		return &g.number
	}
	return &g.moment
}

// convention returns what a column shows, or else what the other columns of its sort do. Numbers speak for other
// columns only between semicolons, where 1,5 is not likely to be a list.
func (s *csvSurvey) convention(i int, number bool) convention {
	var others convention
	for j := range s.guesses {
		if e := s.guesses[j].evidence(number); !e.ruledOut && (!number || s.delimiter == ';') {
			others |= e.shown
		}
	}
	return cmp.Or(s.guesses[i].evidence(number).shown, others)
}

// isList reports whether a column has values such as "1,2" in a file that sets its fields apart with commas, where they
// are as likely lists as numbers.
func (s *csvSurvey) isList(i int) bool {
	return s.headings[i].column < 0 && s.delimiter == ',' && s.in.Options.Decimal == "" && s.guesses[i].number.shown == secondWay
}

// way returns the place of the reading that fits all of a column, or -1 if none does.
func (s *csvSurvey) way(i int, number bool, given convention) (int, error) {
	e := s.guesses[i].evidence(number)
	way := cmp.Or(given, e.shown)
	if way == unsettled && e.ambiguity != nil && !e.usual {
		if way = s.convention(i, number); way != firstWay && way != secondWay {
			return -1, e.ambiguity
		}
	}
	if given == unsettled && e.usual && way == secondWay { // reading starts out in the usual way
		return -1, e.ambiguity
	}
	if way == bothWays || e.shown&^way != 0 {
		return -1, nil
	}
	return int(cmp.Or(way, firstWay)) - 1, nil
}

// typeOf falls back on string, which loses nothing.
func (s *csvSurvey) typeOf(i int) (schema.Type, error) {
	g, o, text := &s.guesses[i], &s.in.Options, schema.Type{Kind: schema.String}
	switch {
	case g.values == 0:
	case !g.notBool && g.yes == g.no: // NO by itself may be Norway
		return schema.Type{Kind: schema.Bool}, nil
	case !g.number.ruledOut && !s.isList(i):
		way, err := s.way(i, true, conventionOf(o.Decimal, marks))
		if way < 0 {
			return text, err
		}
		if t, err := g.numbers[way].best(g.nonFinite); err == nil && (g.numbers[way].digits > 0 || g.numbers[way].fractions) {
			return t, nil
		}
	case !g.moment.ruledOut:
		way, err := s.way(i, false, conventionOf(o.DateOrder, dateOrders))
		if err = cmp.Or(g.shortYear, err); way < 0 || err != nil {
			return text, err
		}
		return g.times[way].best(), nil
	case !g.notClock:
		return clockType, nil
	}
	return text, nil
}
