// Package rowformat reads and writes rows in the formats that users send and ask for.
package rowformat

import (
	"bytes"
	"io"
	"path"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Format is a way to write rows down.
type Format string

// The formats. All can be written, and Parquet and NDJSON can be read.
const (
	Parquet  Format = "parquet"
	NDJSON   Format = "ndjson"
	CSV      Format = "csv"       // safe to open in a spreadsheet
	CSVExact Format = "csv-exact" // with text exactly as stored
	Arrow    Format = "arrow"     // an IPC stream
	Table    Format = "table"     // aligned for a terminal
)

const (
	parquetMedia = "application/vnd.apache.parquet"
	ndjsonMedia  = "application/x-ndjson"
	csvMedia     = "text/csv"
	arrowMedia   = "application/vnd.apache.arrow.stream"
)

// ParseFormat reads the name of a format, in any case.
func ParseFormat(name string) (Format, error) {
	switch f := Format(strings.ToLower(name)); f {
	case Parquet, NDJSON, CSV, CSVExact, Arrow, Table:
		return f, nil
	case "jsonl":
		return NDJSON, nil
	default:
		return "", unknownFormat(name)
	}
}

func unknownFormat(name string) error {
	return fault.Invalid.Errorf("%s is not a format; use table, csv, csv-exact, ndjson, parquet or arrow",
		schema.QuoteText([]byte(name)))
}

// FromContentType returns the format of a request's body. Parameters such as charset are ignored.
func FromContentType(contentType string) (Format, error) {
	mediaType, _, _ := strings.Cut(contentType, ";")
	switch strings.ToLower(strings.TrimSpace(mediaType)) {
	case parquetMedia, "application/x-parquet":
		return Parquet, nil
	case ndjsonMedia, "application/ndjson", "application/json", "application/jsonl":
		return NDJSON, nil
	case csvMedia:
		return CSV, nil
	case arrowMedia:
		return Arrow, nil
	default:
		return "", fault.Invalid.Errorf("rows cannot be sent as Content-Type %s; use %s or %s",
			schema.QuoteText([]byte(contentType)), ndjsonMedia, parquetMedia)
	}
}

// ContentType is the format's media type.
func (f Format) ContentType() string {
	switch f {
	case Parquet:
		return parquetMedia
	case NDJSON:
		return ndjsonMedia
	case CSV, CSVExact:
		return csvMedia + "; charset=utf-8"
	case Arrow:
		return arrowMedia
	default:
		return "text/plain; charset=utf-8"
	}
}

// signatures is how files begin. One without a format cannot be read, and says what it is instead.
var signatures = []struct {
	magic  string
	format Format
	what   string
}{
	{magic: "PAR1", format: Parquet},
	{magic: "PARE", format: Parquet}, // encrypted, which the Parquet reader explains
	{magic: "\xff\xff\xff\xff", format: Arrow},
	{magic: "ARROW1\x00", format: Arrow},
	{magic: "\x1f\x8b", what: "compressed with gzip; decompress it first"},
	{magic: "\x28\xb5\x2f\xfd", what: "compressed with zstd; decompress it first"},
	{magic: "\xfd7zXZ\x00", what: "compressed with xz; decompress it first"},
	{magic: "BZh", what: "compressed with bzip2; decompress it first"},
	{magic: "PK\x03\x04", what: "a zip archive or a spreadsheet; " + convertAdvice},
	{magic: "Obj\x01", what: "an Avro file; " + convertAdvice},
	{magic: "ORC", what: "an ORC file; " + convertAdvice},
	{magic: "SQLite format 3\x00", what: "a SQLite database; " + convertAdvice},
}

var extensions = map[string]Format{
	".parquet": Parquet, ".parq": Parquet, ".pq": Parquet,
	".ndjson": NDJSON, ".jsonl": NDJSON, ".json": NDJSON,
	".csv": CSV, ".tsv": CSV, ".arrow": Arrow, ".arrows": Arrow, ".feather": Arrow,
}

const convertAdvice = "convert it to Parquet or NDJSON"

// Detect tells the format of an input from its first bytes, of which 512 are plenty, and from its name, which may be
// empty. It refuses an input that cannot be read, and says what that is.
func Detect(name string, head []byte) (Format, error) {
	in := Input{Name: name, Format: extensions[strings.ToLower(path.Ext(name))]}
	for _, s := range signatures {
		if !bytes.HasPrefix(head, []byte(s.magic)) {
			continue
		}
		if in.Format = s.format; s.format == "" {
			return "", fault.Invalid.Errorf("%s is %s", in.label(), s.what)
		}
	}
	if in.Format == "" {
		in.Format = guessText(head)
	}
	if _, err := in.reader(); err != nil {
		return "", err
	}
	return in.Format, nil
}

func guessText(head []byte) Format {
	text, _ := io.ReadAll(asUTF8(bytes.NewReader(head))) // reading memory does not fail
	text = bytes.TrimSpace(bytes.TrimPrefix(text, []byte(byteOrderMark)))
	switch {
	case len(text) == 0 || text[0] == '{' || text[0] == '[':
		return NDJSON
	case bytes.ContainsAny(text, ",;\t") && bytes.IndexByte(text, 0) < 0:
		return CSV
	default:
		return ""
	}
}
