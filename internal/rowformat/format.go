// Package rowformat reads and writes rows in the formats that users send and ask for.
package rowformat

import (
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// Format is a way to write rows down.
type Format string

// The formats. All can be written, and all but Table can be read.
const (
	Parquet  Format = "parquet"
	NDJSON   Format = "ndjson"    // as input, also arrays of objects and objects one after another
	CSV      Format = "csv"       // safe to open in a spreadsheet
	CSVExact Format = "csv-exact" // with text exactly as stored; as input, nothing is guessed or skipped
	TSV      Format = "tsv"       // CSV with tabs
	Arrow    Format = "arrow"     // an IPC stream; as input, also an IPC file
	Table    Format = "table"     // aligned for a terminal
)

const (
	parquetMedia = "application/vnd.apache.parquet"
	ndjsonMedia  = "application/x-ndjson"
	csvMedia     = "text/csv"
	tsvMedia     = "text/tab-separated-values"
	arrowMedia   = "application/vnd.apache.arrow.stream"

	exactParameter = "exact=true"
)

// ParseFormat reads the name of a format, in any case.
func ParseFormat(name string) (Format, error) {
	switch f := Format(strings.ToLower(name)); f {
	case Parquet, NDJSON, CSV, CSVExact, TSV, Arrow, Table:
		return f, nil
	case "jsonl", "json":
		return NDJSON, nil
	default:
		return "", unknownFormat(name)
	}
}

func unknownFormat(name string) error {
	return fault.Invalid.Errorf("%s is not a format; use table, csv, csv-exact, tsv, ndjson, parquet or arrow",
		schema.QuoteText([]byte(name)))
}

// FromContentType returns the format of a request's body. For its charset see [Options.WithContentType].
func FromContentType(contentType string) (Format, error) {
	mediaType, parameters, _ := strings.Cut(contentType, ";")
	switch strings.ToLower(strings.TrimSpace(mediaType)) {
	case parquetMedia, "application/x-parquet":
		return Parquet, nil
	case ndjsonMedia, "application/ndjson", "application/json", "application/jsonl", "application/x-jsonlines",
		"application/jsonlines", "application/stream+json", "text/json":
		return NDJSON, nil
	case csvMedia, "application/csv":
		if strings.Contains(parameters, exactParameter) {
			return CSVExact, nil
		}
		return CSV, nil
	case tsvMedia:
		return TSV, nil
	case arrowMedia, "application/vnd.apache.arrow.file":
		return Arrow, nil
	default:
		return "", fault.Invalid.Errorf("rows cannot be sent as Content-Type %s; use %s, %s, %s or %s",
			schema.QuoteText([]byte(contentType)), ndjsonMedia, csvMedia, parquetMedia, arrowMedia)
	}
}

// ContentType is the format's media type.
func (f Format) ContentType() string {
	switch f {
	case Parquet:
		return parquetMedia
	case NDJSON:
		return ndjsonMedia
	case CSV:
		return csvMedia + "; charset=utf-8"
	case CSVExact:
		return csvMedia + "; charset=utf-8; " + exactParameter
	case TSV:
		return tsvMedia + "; charset=utf-8"
	case Arrow:
		return arrowMedia
	default:
		return "text/plain; charset=utf-8"
	}
}
