package rowformat

import (
	"bytes"
	"cmp"
	"io"
	"path"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
)

// signature is how some files begin. One without a format cannot be read, and says what it is instead.
type signature struct {
	magic  string
	format Format
	what   string
}

var signatures = []signature{
	{magic: "PAR1", format: Parquet},
	{magic: "PARE", format: Parquet}, // encrypted, which the Parquet reader explains
	{magic: "\xff\xff\xff\xff", format: Arrow},
	{magic: arrowFileMagic, format: Arrow},
	{magic: gzipMagic, what: "compressed with gzip; decompress it first"},
	{magic: zstdMagic, what: "compressed with zstd; decompress it first"},
	{magic: "\xfd7zXZ\x00", what: "compressed with xz; decompress it first"},
	{magic: "BZh", what: "compressed with bzip2; decompress it first"},
	{magic: "PK\x03\x04", what: "a zip archive or a spreadsheet; " + convertAdvice},
	{magic: "\xd0\xcf\x11\xe0", what: "an Excel workbook; save it as CSV"},
	{magic: "Obj\x01", what: "an Avro file; " + convertAdvice},
	{magic: "ORC", what: "an ORC file; " + convertAdvice},
	{magic: "SQLite format 3\x00", what: "a SQLite database; " + convertAdvice},
}

var extensions = map[string]Format{
	".parquet": Parquet, ".parq": Parquet, ".pq": Parquet,
	".ndjson": NDJSON, ".jsonl": NDJSON, ".json": NDJSON,
	".csv": CSV, ".tsv": TSV, ".tab": TSV, ".arrow": Arrow, ".arrows": Arrow, ".feather": Arrow,
}

const convertAdvice = "convert it to CSV, NDJSON or Parquet"

// signatureOf does not take a header such as PARENT or ORCID for a signature.
func signatureOf(head []byte) signature {
	for _, s := range signatures {
		if bytes.HasPrefix(head, []byte(s.magic)) && (!isASCII([]byte(s.magic)) || !isText(head[:min(len(head), 512)])) {
			return s
		}
	}
	return signature{}
}

func isText(head []byte) bool {
	return !bytes.ContainsFunc(head, func(r rune) bool { return r < ' ' && !isSpace(byte(r)) })
}

// refuseForeign says what an input is that should be text, and begins like something else.
func (in Input) refuseForeign(head []byte) error {
	switch s := signatureOf(head); {
	case s.what != "":
		return fault.Invalid.Errorf("%s is %s", in.label(), s.what)
	case s.format != "":
		return fault.Invalid.Errorf("%s is in %s format, not %s", in.label(), s.format, in.Format)
	default:
		return nil
	}
}

// Detect tells the format of an input from its first bytes, of which 512 are plenty, and from its name, which may be
// empty. It refuses an input that cannot be read, and says what that is. The bytes are those that [Decompress] gives,
// and the name may still end in .gz or .zst.
func Detect(name string, head []byte) (Format, error) {
	in, s := Input{Name: name}, signatureOf(head)
	if s.what != "" {
		return "", in.refuseForeign(head)
	}
	name = strings.ToLower(name)
	for _, compressed := range []string{".gz", ".gzip", ".zst", ".zstd"} {
		name = strings.TrimSuffix(name, compressed)
	}
	in.Format = cmp.Or(s.format, extensions[path.Ext(name)], guessText(head))
	if _, err := in.reader(); err != nil {
		return "", err
	}
	return in.Format, nil
}

func guessText(head []byte) Format {
	text, _ := io.ReadAll(asUTF8(bytes.NewReader(head), "")) // reading memory does not fail
	text = bytes.TrimSpace(bytes.TrimPrefix(text, []byte(byteOrderMark)))
	firstLine, _, _ := bytes.Cut(text, []byte("\n"))
	switch {
	case len(text) == 0 || text[0] == '{' || text[0] == '[':
		return NDJSON
	case isText(text) && (bytes.ContainsAny(text, ",;\t|") || bytes.IndexByte(firstLine, ' ') < 0):
		return CSV
	default:
		return ""
	}
}
