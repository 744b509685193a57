package rowformat

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// The layout of a file is found from its first rows.
const (
	layoutBytes = 64 << 10
	layoutRows  = 100
)

// sampled is one of the first rows, as some delimiter cuts it.
type sampled struct {
	line   int
	cells  []string // trimmed; nil if the row is broken
	filled int
	blank  bool
}

func (s sampled) has(is func([]byte) bool) bool {
	return slices.ContainsFunc(s.cells, func(text string) bool { return is([]byte(text)) })
}

func needsDecimalComma(text []byte) bool {
	var r readings
	if bytes.IndexByte(text, ',') >= 0 {
		r.ofNumber(text)
	}
	return r.shows() == secondWay
}

// layout is a way to read the first rows.
type layout struct {
	delimiter byte
	rows      []sampled
	header    int // its place among the rows
	named     int // how many of its cells name known columns
	score     int // how many rows are as wide as the header, if that has several cells
}

// findLayout sets the dialect, and moves to the header or else to the first row. A pipe's layout is found from the lines
// that have come, so that its first rows do not wait for more.
func (r *csvRecords) findLayout(known schema.Schema, pipe bool) error {
	o := &r.in.Options
	if r.skipMark() || o.Encoding != "" {
		r.notWestern = true
	}
	r.readSample(pipe)
	if err := r.in.refuseForeign(r.data); err != nil {
		return err
	}
	r.delimiter, r.newline = o.Delimiter, '\n'
	if bytes.IndexByte(r.data, '\n') < 0 && bytes.IndexByte(r.data, '\r') >= 0 {
		r.newline = '\r'
	}
	for i := 0; i < o.SkipRows && r.has(0); i++ {
		r.skipLine()
	}
	if r.in.Format == CSVExact {
		if r.delimiter == 0 {
			r.delimiter = ','
		}
		return nil
	}
	r.readSeparatorLine()
	if r.readSample(pipe); r.delimiter == 0 && r.in.Format == TSV && bytes.IndexByte(r.data, '\t') >= 0 {
		r.delimiter = '\t'
	}
	best, err := r.bestLayout(newNameMatcher(known))
	if r.delimiter = best.delimiter; err != nil || len(best.rows) == 0 {
		return err
	}
	r.commaNumbers = slices.ContainsFunc(best.rows, func(row sampled) bool { return row.has(needsDecimalComma) })
	for r.line < best.rows[best.header].line {
		r.skipLine()
	}
	return nil
}

func (r *csvRecords) readSample(pipe bool) {
	for !r.hasSample(pipe) && r.more() {
		if !pipe || len(r.data) >= layoutBytes {
			r.has(2 * len(r.data))
		}
	}
}

func (r *csvRecords) hasSample(pipe bool) bool {
	whole := r.data[:bytes.LastIndexAny(r.data, "\r\n")+1]
	if large := len(r.data) >= layoutBytes; large || !pipe {
		return large && len(whole) > 0
	}
	lines, delimited := 0, 0
	for line := range bytes.Lines(whole) {
		if line[len(line)-1] == '\n' && len(bytes.TrimSpace(line)) > 0 {
			if lines++; bytes.ContainsAny(line, ",;\t|") {
				delimited++
			}
		}
	}
	return lines > 1 && delimited != 1 || lines > 0 && r.in.Options.Header != FindHeader
}

func (r *csvRecords) skipLine() {
	end := r.find(r.newline, 0)
	r.take(min(end+1, len(r.data)))
	r.line++
}

// readSeparatorLine takes a line such as sep=; with which Excel is told the delimiter.
func (r *csvRecords) readSeparatorLine() {
	end := r.find(r.newline, 0)
	line := bytes.Trim(r.data[:end], "\"\r")
	if len(line) == len("sep=;") && equalsAny(line[:4], "sep=") && canDelimit(line[4]) {
		if r.delimiter == 0 {
			r.delimiter = line[4]
		}
		r.skipLine()
	}
}

func (r *csvRecords) bestLayout(names nameMatcher) (layout, error) {
	if r.delimiter != 0 {
		return r.tryLayout(r.delimiter, names), nil
	}
	best, rival := r.tryLayout(',', names), byte(0)
	for _, delimiter := range []byte(";\t|") {
		switch l := r.tryLayout(delimiter, names); {
		case l.score == 0, l.named < best.named, delimiter == '|' && l.header > 0 && l.named == 0:
		case l.named > best.named || l.score > best.score:
			best, rival = l, 0
		case l.score == best.score && delimiter == '\t':
			best, rival = l, 0
		case l.score == best.score && delimiter == ';':
			rival = delimiter
		}
	}
	if rival != 0 {
		row := best.rows[best.header]
		return best, r.in.errorAt(row.line, "", fault.Invalid.Errorf("%s could be cut at commas or at semicolons; "+
			"pass --delimiter comma or --delimiter semicolon", schema.QuoteText([]byte(strings.Join(row.cells, ",")))))
	}
	return best, nil
}

func (r *csvRecords) tryLayout(delimiter byte, names nameMatcher) layout {
	l := layout{delimiter: delimiter}
	head := r.data
	if end := bytes.LastIndexByte(head, r.newline); r.ended == nil && end >= 0 {
		head = head[:end+1]
	}
	sample := csvRecords{
		window:  &window{data: head, line: r.line, ended: io.EOF},
		dialect: dialect{delimiter: delimiter, newline: r.newline},
	}
	for len(l.rows) < layoutRows {
		if more, _ := sample.next(); !more { // reading memory does not fail
			break
		}
		row := sampled{line: sample.first}
		if sample.valid = true; sample.split() == nil {
			for _, c := range sample.cells {
				if row.cells = append(row.cells, string(bytes.TrimSpace(c.text))); row.cells[len(row.cells)-1] != "" {
					row.filled++
				}
			}
			row.blank = row.filled == 0
		}
		if !row.blank || len(l.rows) > 0 && !l.rows[len(l.rows)-1].blank {
			l.rows = append(l.rows, row)
		}
	}
	if len(l.rows) == 0 {
		return l
	}
	if r.in.Options.Header == FindHeader {
		l.header = findHeader(l.rows, names)
	}
	header := l.rows[l.header]
	l.named = names.count(header.cells)
	for _, row := range l.rows[l.header:] {
		if len(header.cells) > 1 && len(row.cells) >= len(header.cells) && row.filled <= len(header.cells) {
			l.score++
		}
	}
	return l
}

// findHeader returns the place of the first row that is not part of a title.
func findHeader(rows []sampled, names nameMatcher) int {
	best, mostNamed, widestAbove, gap := 0, 0, 0, false
	for i, row := range rows {
		// Rows as full as the header, right above it, may be data, and are never skipped.
		if named := names.count(row.cells); named > mostNamed && (mostNamed == 0 || gap && named > 1) &&
			(widestAbove < row.filled || gap && 2*named > row.filled) {
			best, mostNamed = i, named
		}
		widestAbove, gap = max(widestAbove, row.filled), row.blank
	}
	if mostNamed > 0 {
		return best
	}
	width, wide, others := 0, 0, 0
	for _, row := range rows {
		width = max(width, row.filled)
	}
	for i, row := range rows {
		beforeGap := slices.ContainsFunc(rows[i:min(i+10, len(rows)-1)], func(s sampled) bool { return s.blank })
		comment := len(row.cells) > 0 && strings.HasPrefix(row.cells[0], "#") && len(row.cells) != len(rows[len(rows)-1].cells)
		lone := row.filled == 1 && (row.cells[0] != "" || beforeGap)
		// Labels for groups of columns lie above a full row of names, which lies above values.
		labels := row.filled > 1 && 2*row.filled <= width && i+2 < len(rows) && rows[i+1].filled == width &&
			!rows[i+1].has(looksLikeValue) && rows[i+2].has(looksLikeValue)
		if !row.blank && !comment && !labels && (row.filled == width || !lone && (row.filled > 2 || !beforeGap)) {
			best = i
			break
		}
	}
	// One column with a stray delimiter somewhere is no title above a wider table.
	for _, row := range rows[best:] {
		if len(row.cells) > 1 {
			wide++
		} else if !row.blank {
			others++
		}
	}
	if wide < 2 || wide <= others {
		return 0
	}
	return best
}

// nameMatcher finds the column that a cell of a header names: exactly, or else whatever its case and spacing.
type nameMatcher struct{ exact, folded map[string]int }

func newNameMatcher(s schema.Schema) nameMatcher {
	m := nameMatcher{exact: placesByName(s), folded: make(map[string]int, len(s))}
	for i, f := range s {
		name := foldName(f.Name)
		if _, taken := m.folded[name]; taken || name == "" {
			i = -1
		}
		m.folded[name] = i
	}
	return m
}

// foldName also drops the apostrophe with which a spreadsheet is kept from reading a name as a formula.
func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' || r == '-' || r == '\'' {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

func (m nameMatcher) find(name string) int {
	if i, ok := m.exact[name]; ok {
		return i
	}
	if i, ok := m.folded[foldName(name)]; ok {
		return i
	}
	return -1
}

func (m nameMatcher) count(names []string) (n int) {
	for _, name := range names {
		if len(m.exact) > 0 && m.find(name) >= 0 {
			n++
		}
	}
	return n
}
