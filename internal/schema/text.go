package schema

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
)

// flaw is why a text is not a value. Its text ends the message, and has a place for the type's name.
type flaw string

const (
	flawless    flaw = ""
	flawSyntax  flaw = "is not %s"
	flawRange   flaw = "is out of range for %s"
	flawInexact flaw = "cannot be %s without rounding"
	flawUTF8    flaw = "is not %s: it is not valid UTF-8"
	flawJSON    flaw = "is not %s value"
	flawBase64  flaw = "is not %s value in base64"
	flawLength  flaw = "has the wrong length for %s"
)

// AppendValue parses text as one value of a flat type and appends it in the layout of a [Vector]. Only floats are
// rounded: any other value is exact or refused, with an error of class [fault.Invalid] and dst as it was.
//
// Times are ISO 8601. One with an offset is moved to UTC, and one without is taken as it stands, whether or not the
// type is UTC. Bytes are base64.
func (t Type) AppendValue(dst, text []byte) ([]byte, error) {
	out, f := t.parseText(dst, text)
	if f != flawless {
		return dst, fault.Invalid.Errorf("%s %s", QuoteText(text), fmt.Sprintf(string(f), t.WithArticle()))
	}
	return out, nil
}

// TryValue is [Type.AppendValue] for a caller that has other spellings to try, and would not pay for an error.
func (t *Type) TryValue(dst, text []byte) ([]byte, bool) {
	out, f := t.parseText(dst, text)
	if f != flawless {
		return dst, false
	}
	return out, true
}

func (t *Type) parseText(dst, text []byte) ([]byte, flaw) {
	switch t.Kind {
	case Bool:
		return parseBoolText(dst, text)
	case Int8:
		return parseIntText(dst, text, 4, -math.MinInt8, math.MaxInt8)
	case Int16:
		return parseIntText(dst, text, 4, -math.MinInt16, math.MaxInt16)
	case Int32:
		return parseIntText(dst, text, 4, -math.MinInt32, math.MaxInt32)
	case Int64:
		return parseIntText(dst, text, 8, -math.MinInt64, math.MaxInt64)
	case Uint8:
		return parseIntText(dst, text, 4, 0, math.MaxUint8)
	case Uint16:
		return parseIntText(dst, text, 4, 0, math.MaxUint16)
	case Uint32:
		return parseIntText(dst, text, 4, 0, math.MaxUint32)
	case Uint64:
		return parseIntText(dst, text, 8, 0, math.MaxUint64)
	case Float16:
		return parseFloatText(dst, text, 16)
	case Float32:
		return parseFloatText(dst, text, 32)
	case Float64:
		return parseFloatText(dst, text, 64)
	case Decimal:
		return parseDecimalText(dst, text, t.Precision, t.Scale)
	case String, Enum, JSON:
		if !utf8.Valid(text) {
			return dst, flawUTF8
		}
		if t.Kind == JSON && !json.Valid(text) {
			return dst, flawJSON
		}
		return append(dst, text...), flawless
	case Bytes, BSON, Fixed:
		out, err := base64.StdEncoding.AppendDecode(dst, text)
		if err != nil {
			return dst, flawBase64
		}
		if t.Kind == Fixed && len(out)-len(dst) != t.Length {
			return dst, flawLength
		}
		return out, flawless
	case UUID:
		return parseUUIDText(dst, text)
	case Date:
		return parseDateText(dst, text)
	case Time:
		return parseTimeText(dst, text, t.Unit)
	case Timestamp:
		return parseTimestampText(dst, text, t.Unit)
	case Int96:
		return parseInt96Text(dst, text)
	case Interval:
		return parseIntervalText(dst, text)
	default:
		return dst, flawSyntax
	}
}

// AppendText appends the text of one value of a flat type, which [Type.AppendValue] reads back exactly.
func (t Type) AppendText(dst, value []byte) []byte {
	switch t.Kind {
	case Null:
		return append(dst, "null"...)
	case Bool:
		return strconv.AppendBool(dst, value[0] != 0)
	case Int8, Int16, Int32, Int64:
		return strconv.AppendInt(dst, loadSigned(value), 10)
	case Uint8, Uint16, Uint32, Uint64:
		return strconv.AppendUint(dst, loadUnsigned(value), 10)
	case Float16:
		return appendHalfText(dst, value)
	case Float32, Float64:
		return appendFloatText(dst, LoadFloat(value), 8*len(value))
	case Decimal:
		return appendDecimalText(dst, value, t.Scale)
	case Bytes, BSON, Fixed:
		return base64.StdEncoding.AppendEncode(dst, value)
	case UUID:
		return appendUUIDText(dst, value)
	case Date:
		return appendDateText(dst, loadSigned(value))
	case Time:
		return appendZoneText(appendTimeText(dst, loadSigned(value), t.Unit), t.UTC)
	case Timestamp:
		return appendZoneText(appendTimestampText(dst, 0, loadSigned(value), t.Unit), t.UTC)
	case Int96:
		return appendTimestampText(dst, loadSigned(value[8:])-julianDayOf1970, loadSigned(value[:8]), Nanos)
	case Interval:
		return appendIntervalText(dst, value)
	default:
		return append(dst, value...)
	}
}

// WithArticle names the type in a sentence: "an int32", "a string".
func (t Type) WithArticle() string {
	if strings.HasPrefix(string(t.Kind), "int") || t.Kind == Enum {
		return "an " + t.String()
	}
	return "a " + t.String()
}

// QuoteText quotes a user's text for an error message: clipped, and with nothing left that a terminal acts on.
func QuoteText(text []byte) string {
	const most = 60
	if len(text) <= most {
		return strconv.Quote(string(text))
	}
	end := most
	for end > most-utf8.UTFMax && !utf8.RuneStart(text[end]) {
		end--
	}
	return strconv.Quote(string(text[:end])) + "..."
}

// appendWord writes a little-endian integer of 4 or 8 bytes.
func appendWord(dst []byte, n uint64, width int) []byte {
	if width == 4 {
		return binary.LittleEndian.AppendUint32(dst, uint32(n))
	}
	return binary.LittleEndian.AppendUint64(dst, n)
}

func parseBoolText(dst, text []byte) ([]byte, flaw) {
	switch string(text) {
	case "true", "True", "TRUE", "t", "T", "1":
		return append(dst, 1), flawless
	case "false", "False", "FALSE", "f", "F", "0":
		return append(dst, 0), flawless
	default:
		return dst, flawSyntax
	}
}

// uuidGroups is the bytes in each group of a UUID's text.
var uuidGroups = [...]int{4, 2, 2, 2, 6}

func parseUUIDText(dst, text []byte) ([]byte, flaw) {
	dashes := len(text) == 36
	if !dashes && len(text) != 32 {
		return dst, flawSyntax
	}
	for i, n := range uuidGroups {
		if dashes && i > 0 {
			var ok bool
			if text, ok = bytes.CutPrefix(text, []byte("-")); !ok {
				return dst, flawSyntax
			}
		}
		var err error
		if dst, err = hex.AppendDecode(dst, text[:2*n]); err != nil {
			return dst, flawSyntax
		}
		text = text[2*n:]
	}
	return dst, flawless
}

func appendUUIDText(dst, value []byte) []byte {
	for i, n := range uuidGroups {
		if i > 0 {
			dst = append(dst, '-')
		}
		dst, value = hex.AppendEncode(dst, value[:n]), value[n:]
	}
	return dst
}
