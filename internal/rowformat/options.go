package rowformat

import (
	"errors"
	"maps"
	"mime"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Options settle what a text input leaves open. The zero value finds out what it can, and stops where it cannot.
type Options struct {
	Nulls     []string // texts that stand for null
	Delimiter byte
	Decimal   Mark
	DateOrder DateOrder
	Encoding  string // a label of the WHATWG Encoding Standard
	Header    Header
	SkipRows  int // lines to leave out at the top of a CSV file
	Epoch     EpochUnit
	FirstLine int // the number of the first line, or of Arrow's first row, in errors; 0 means 1
}

// Mark is what stands between a number and its fraction.
type Mark string

// The marks.
const (
	Point Mark = "point"
	Comma Mark = "comma"
)

// DateOrder is the way to read 03/04/2026.
type DateOrder string

// The orders.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

// Header says whether the first row of a CSV file names the columns.
type Header uint8

// The answers.
const (
	FindHeader Header = iota // there is one, perhaps below a title
	WithHeader               // the first row, whatever it looks like
	NoHeader
)

// EpochUnit is what a number in a timestamp column counts since 1970.
type EpochUnit string

// epochDigits is the number of decimal places of a second that each unit stands for.
var epochDigits = map[EpochUnit]int{"s": 0, "ms": 3, "us": 6, "ns": 9}

// OptionInfo describes an option, which is a flag and a query parameter of the same name.
type OptionInfo struct {
	Name, Usage string
	Repeatable  bool
	Switch      bool // it needs no value
}

// OptionList is the options that [ParseOptions] reads.
var OptionList = []OptionInfo{
	{Name: "null", Usage: "read this `text` as null (repeatable)", Repeatable: true},
	{Name: "delimiter", Usage: "the `character` between CSV fields, or comma, semicolon, tab, pipe or space (default: detected)"},
	{Name: "decimal", Usage: "the decimal `mark` in CSV: point or comma (default: detected)"},
	{Name: "date-order", Usage: "the `order` of dates such as 03/04/2026: dmy or mdy (default: detected)"},
	{Name: "encoding", Usage: "the `name` of the text encoding, such as utf-8, windows-1250 or shift_jis (default: detected)"},
	{Name: "header", Usage: "the first CSV row names the columns, whatever it looks like", Switch: true},
	{Name: "no-header", Usage: "the CSV has no header, and its fields are in the table's order", Switch: true},
	{Name: "skip-rows", Usage: "leave out this `number` of lines at the top of a CSV file"},
	{Name: "epoch", Usage: "the `unit` of numbers in timestamp columns: s, ms, us or ns"},
	{Name: "first-line", Usage: "the `number` that errors give the first line, for a piece of a larger file"},
}

// ParseOptions reads the options of [OptionList], and leaves other names alone. A switch is on if its value is empty or
// true.
func ParseOptions(values url.Values) (o Options, _ error) {
	for _, info := range OptionList {
		given := values[info.Name]
		if len(given) > 1 && !info.Repeatable {
			return Options{}, fault.Invalid.Errorf("--%s is given more than once", info.Name)
		}
		for _, value := range given {
			if err := o.set(info.Name, value); err != nil {
				return Options{}, fault.Invalid.Errorf("--%s cannot be %s; %w", info.Name, schema.QuoteText([]byte(value)), err)
			}
		}
	}
	return o, nil
}

var delimiterNames = map[string]byte{"comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "pipe": '|', "space": ' '}

const maxNulls = 32 // each is compared with every field

func (o *Options) set(name, value string) (err error) {
	lower := strings.ToLower(value)
	switch name {
	case "null":
		if o.Nulls = append(o.Nulls, value); len(o.Nulls) > maxNulls {
			return errors.New("the limit is " + strconv.Itoa(maxNulls) + " spellings")
		}
	case "delimiter":
		if o.Delimiter = delimiterNames[lower]; len(value) == 1 && canDelimit(value[0]) {
			o.Delimiter = value[0]
		}
		if o.Delimiter == 0 {
			return errors.New("use one ASCII character other than a quote, or comma, semicolon, tab, pipe or space")
		}
	case "decimal":
		if o.Decimal = map[string]Mark{".": Point, "point": Point, "dot": Point, ",": Comma, "comma": Comma}[lower]; o.Decimal == "" {
			return errors.New("use point or comma")
		}
	case "date-order":
		if o.DateOrder = DateOrder(lower); o.DateOrder != DayFirst && o.DateOrder != MonthFirst {
			return errors.New("use dmy or mdy")
		}
	case "encoding":
		o.Encoding, err = encodingName(value)
	case "header":
		return o.setHeader(WithHeader, value)
	case "no-header":
		return o.setHeader(NoHeader, value)
	case "skip-rows":
		o.SkipRows, err = parseCount(value)
	case "first-line":
		o.FirstLine, err = parseCount(value)
	case "epoch":
		o.Epoch = EpochUnit(lower)
		if _, ok := epochDigits[o.Epoch]; !ok {
			return errors.New("use s, ms, us or ns")
		}
	}
	return err
}

func canDelimit(c byte) bool { return c > 0 && c < 0x80 && c != '"' && c != '\r' && c != '\n' }

func parseCount(value string) (int, error) {
	n, err := strconv.ParseUint(value, 10, strconv.IntSize-2)
	if err != nil {
		return 0, errors.New("use a whole number")
	}
	return int(n), nil
}

func (o *Options) setHeader(h Header, value string) error {
	on, err := strconv.ParseBool(value)
	switch {
	case value != "" && err != nil:
		return errors.New("use true or false")
	case value != "" && !on:
	case o.Header != FindHeader:
		return errors.New("give either --header or --no-header")
	default:
		o.Header = h
	}
	return nil
}

// Values spells the options as [ParseOptions] reads them.
func (o Options) Values() url.Values {
	values := url.Values{
		"null": slices.Clone(o.Nulls), "decimal": {string(o.Decimal)}, "date-order": {string(o.DateOrder)},
		"encoding": {o.Encoding}, "epoch": {string(o.Epoch)},
	}
	maps.DeleteFunc(values, func(name string, v []string) bool { return len(v) == 0 || name != "null" && v[0] == "" })
	put := func(set bool, name, value string) {
		if set {
			values.Set(name, value)
		}
	}
	put(o.Delimiter != 0, "delimiter", string(rune(o.Delimiter)))
	put(o.Header == WithHeader, "header", "true")
	put(o.Header == NoHeader, "no-header", "true")
	put(o.SkipRows > 0, "skip-rows", strconv.Itoa(o.SkipRows))
	put(o.FirstLine > 0, "first-line", strconv.Itoa(o.FirstLine))
	return values
}

// WithContentType fills in the encoding from the charset of a Content-Type. UTF-8 is left to detection, since clients
// declare it whatever they send.
func (o Options) WithContentType(contentType string) Options {
	_, parameters, _ := mime.ParseMediaType(contentType) // without parameters there is nothing to fill in
	if name, err := encodingName(parameters["charset"]); err == nil && name != "utf-8" && o.Encoding == "" {
		o.Encoding = name
	}
	return o
}

func (o *Options) isNull(text []byte) bool {
	for _, null := range o.Nulls {
		if string(text) == null {
			return true
		}
	}
	return false
}

func (o *Options) firstLine() int { return max(o.FirstLine, 1) }
