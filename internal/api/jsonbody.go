package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/sinter-io/sinter/internal/fault"
)

const (
	maxJSONBody = 4 << 20
	// Any number of requests may have a JSON body of the usual size, but only a few a larger one.
	usualJSONBody, concurrentLargeBodies = 32 << 10, 4
)

var errLargeJSON = fault.OverLimit.Errorf("the body is larger than the limit of %d MiB for JSON; ask for less at a time", maxJSONBody>>20)

// jsonBody takes one of the slots for large bodies once it turns out to be one, and keeps it for the whole request.
type jsonBody struct {
	io.ReadCloser
	large   chan struct{}
	size    int
	release func()
}

func (b *jsonBody) Read(p []byte) (n int, err error) {
	if b.size > usualJSONBody && b.release == nil {
		if b.release, err = take(b.large, "requests with a large JSON body"); err != nil {
			return 0, err
		}
	}
	n, err = b.ReadCloser.Read(p)
	b.size += n
	return n, err
}

func (b *jsonBody) done() {
	if b.release != nil {
		b.release()
	}
}

// readJSON decodes a request's body. An empty one gives the zero value.
func readJSON[T any](r *http.Request) (body T, err error) {
	if r.ContentLength > maxJSONBody {
		return body, errLargeJSON
	}
	data, err := io.ReadAll(io.LimitReader(r.Body, maxJSONBody+1))
	switch {
	case errors.Is(err, fault.Busy), errors.Is(err, errSlowSender):
		return body, err
	case err != nil:
		return body, fault.Invalid.Errorf("the body did not arrive whole: %w", err)
	case len(data) > maxJSONBody:
		return body, errLargeJSON
	case len(bytes.TrimSpace(data)) == 0:
		return body, nil
	}
	d := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte("\ufeff"))))
	d.DisallowUnknownFields()
	if err = d.Decode(&body); err == nil && !atEnd(d) {
		err = errors.New("there is more after the first value")
	}
	if mismatch := new(json.UnmarshalTypeError); errors.As(err, &mismatch) {
		err = fmt.Errorf("%q cannot be a JSON %s", mismatch.Field, mismatch.Value)
	}
	if err != nil {
		return body, fault.Invalid.Errorf("the body is not the JSON that this route takes: %w", err)
	}
	return body, nil
}

// atEnd reports whether only space is left. [json.Decoder.More] would pass over a stray closing bracket and all after it.
func atEnd(d *json.Decoder) bool {
	_, err := d.Token()
	return errors.Is(err, io.EOF)
}
