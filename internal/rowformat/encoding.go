package rowformat

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark  = "\uFEFF"
	encodingAdvice = "name its encoding with --encoding, such as windows-1252, windows-1250 or shift_jis"
)

// encodingName returns the standard name of an encoding.
func encodingName(label string) (string, error) {
	label = strings.ToLower(label)
	if common, ok := map[string]string{"latin-1": "latin1", "cp932": "shift_jis", "cp949": "euc-kr", "cp950": "big5"}[label]; ok {
		label = common
	}
	if e, err := htmlindex.Get(label); err == nil {
		if name, err := htmlindex.Name(e); err == nil && name != "replacement" {
			return name, nil
		}
	}
	return "", errors.New("use a name such as utf-8, utf-16le, windows-1252, iso-8859-2, shift_jis or gbk")
}

// asUTF8 converts text from an encoding, or from the one that its first bytes show. A byte order mark overrules the
// name, and is kept. What cannot be converted becomes a byte that is not UTF-8, so that its line is refused.
func asUTF8(r io.Reader, name string) io.Reader {
	buffered := bufio.NewReaderSize(r, 32<<10)
	// Peek forgets an error, and the readers used here give it again.
	head, _ := buffered.Peek(2)
	if string(head) == byteOrderMark[:2] {
		head, _ = buffered.Peek(3)
	}
	unnamed := name == "" && len(head) == 2
	switch {
	case string(head) == byteOrderMark:
		return buffered
	case string(head) == "\xff\xfe", unnamed && head[0] != 0 && head[1] == 0:
		name = "utf-16le"
	case string(head) == "\xfe\xff", unnamed && head[0] == 0 && head[1] != 0:
		name = "utf-16be"
	}
	var t transform.Transformer
	switch e, err := htmlindex.Get(name); {
	case name == "utf-16le":
		t = fromUTF16{order: binary.LittleEndian}
	case name == "utf-16be":
		t = fromUTF16{order: binary.BigEndian}
	case name == "utf-8" || err != nil:
		return buffered
	default:
		t = withoutReplacements{e.NewDecoder()}
	}
	return transform.NewReader(buffered, t)
}

// withoutReplacements spoils each U+FFFD, which the decoders of x/text put for bad bytes without a word.
type withoutReplacements struct{ transform.Transformer }

func (t withoutReplacements) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	written, read, err = t.Transformer.Transform(dst, src, atEOF)
	for rest := dst[:written]; ; {
		i := bytes.Index(rest, []byte("\uFFFD"))
		if i < 0 {
			return written, read, err
		}
		rest[i], rest = 0xff, rest[i+1:]
	}
}

type fromUTF16 struct {
	transform.NopResetter
	order binary.ByteOrder
}

func (t fromUTF16) Transform(dst, src []byte, atEOF bool) (written, read int, _ error) {
	for read < len(src) {
		rest := src[read:]
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		r, size := rune(-1), min(len(rest), 2)
		if size == 2 {
			r = rune(t.order.Uint16(rest))
		}
		if !atEOF && (size < 2 || utf16.IsSurrogate(r) && len(rest) < 4) {
			return written, read, transform.ErrShortSrc
		}
		if utf16.IsSurrogate(r) && len(rest) >= 4 {
			if pair := utf16.DecodeRune(r, rune(t.order.Uint16(rest[2:]))); pair != utf8.RuneError {
				r, size = pair, 4
			}
		}
		if read += size; utf8.ValidRune(r) {
			written += utf8.EncodeRune(dst[written:], r)
		} else {
			dst[written] = 0xff
			written++
		}
	}
	return written, read, nil
}

func isASCII(text []byte) bool {
	var all uint64
	for ; len(text) >= 8; text = text[8:] {
		all |= binary.LittleEndian.Uint64(text)
	}
	for _, c := range text {
		all |= uint64(c)
	}
	return all&0x8080808080808080 == 0
}

// appendWestern converts Windows-1252, if the text reads like a Western European language in it. Other scripts show as
// long runs of accented letters, and most other Latin code pages as signs or capitals inside words.
func appendWestern(dst, text []byte) (_ []byte, ok bool) {
	const (
		longestRun = 3
		nearWords  = "\u00a0\u00ad‘’“”„‚«»‹›–—…•·°´®™©²€"
		foreign    = "ÐðÞþÝýŸ¤¦¨¬¯¸ˆ˜ƒ" // rare here, and letters in the Turkish and Central European pages
	)
	at := func(i int) rune {
		if i < 0 || i >= len(text) {
			return ' '
		}
		return charmap.Windows1252.DecodeByte(text[i])
	}
	start := 0 // of the current run of bytes beyond ASCII
	for i, c := range text {
		if c < utf8.RuneSelf {
			dst, start = append(dst, c), i+1
			continue
		}
		r, before, after := at(i), at(i-1), at(i+1)
		_, size := utf8.DecodeRune(text[i:])
		switch {
		case r == utf8.RuneError, unicode.IsControl(r), strings.ContainsRune(foreign, r), i-start >= longestRun,
			size > 1 && i == start,
			unicode.IsUpper(r) && unicode.IsLower(before),
			!unicode.IsLetter(r) && !strings.ContainsRune(nearWords, r) && unicode.IsLetter(after) &&
				(unicode.IsLetter(before) || r != '¿' && r != '¡'):
			return dst, false
		}
		dst = utf8.AppendRune(dst, r)
	}
	return dst, true
}
