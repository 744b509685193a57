// Package credential reads secrets and certificates from the files that operators keep them in. No error of its
// quotes what a file holds.
package credential

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sinter-io/sinter/internal/fault"
)

// maxFileSize is ample for a bundle of every public authority.
const maxFileSize = 4 << 20

// readText returns a file as UTF-8 with \n for line ends, however an editor or a shell on Windows saved it.
func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if failed, ok := errors.AsType[*fs.PathError](err); ok && !errors.Is(err, fs.ErrPermission) {
		// The path is not quoted, since it may be the secret itself, given where its file belongs.
		return nil, fault.Invalid.Errorf("%w; give the path of a file", failed.Err)
	} else if err != nil {
		return nil, fault.Invalid.Wrap(err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(transform.NewReader(io.LimitReader(f, maxFileSize+1), utf.BOMOverride(encoding.Nop.NewDecoder())))
	if err != nil {
		return nil, fault.Invalid.Wrap(err)
	} else if len(data) > maxFileSize {
		return nil, fault.Invalid.Errorf("%s is too large to hold a secret or certificates", path)
	}
	return bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n")), nil
}

// ReadSecret returns the one line of a file that holds a token or a password, without the space around it.
func ReadSecret(path string) (string, error) {
	data, err := readText(path)
	if err != nil {
		return "", err
	}
	switch secret := strings.TrimSpace(string(data)); {
	case secret == "":
		return "", fault.Invalid.Errorf("%s is empty", path)
	case !utf8.ValidString(secret) || strings.Contains(secret, "\x00"):
		return "", fault.Invalid.Errorf("%s is not text in UTF-8; save it as that", path)
	case strings.ContainsFunc(secret, unicode.IsControl):
		return "", fault.Invalid.Errorf("%s has several lines or a control character; it must hold the secret alone", path)
	default:
		return secret, nil
	}
}
