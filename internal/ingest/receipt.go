package ingest

import (
	"crypto/sha256"
	"encoding/base64"
	"io"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// maxKeyLength is the limit on an idempotency key.
const maxKeyLength = 1024

// NewReceipt returns the receipt for a write of some kind with this body, or an empty one if there is no key.
func NewReceipt(key, kind string, body io.Reader) (parts.Receipt, error) {
	if key == "" {
		return parts.Receipt{}, nil
	}
	if len(key) > maxKeyLength {
		return parts.Receipt{}, fault.Invalid.Errorf("the idempotency key is longer than the limit of %d bytes", maxKeyLength)
	}
	token, digest := sha256.Sum256([]byte(key)), sha256.New()
	_, err := io.Copy(digest, io.MultiReader(strings.NewReader(kind+"\n"), body))
	text := base64.RawURLEncoding.EncodeToString
	return parts.Receipt{Token: text(token[:16]), Digest: text(digest.Sum(nil)[:8])}, err
}

// SameWrite checks that a write whose key has been used is a repeat. Another one is refused, and not silently lost.
func SameWrite(key string, receipt, first parts.Receipt) error {
	if first.Digest == receipt.Digest {
		return nil
	}
	return fault.Conflict.Errorf("the idempotency key %.80q was used at %s for another request; nothing was changed. "+
		"Give each write a key of its own", key, first.Time.Format(time.RFC3339))
}
