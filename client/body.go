package client

import (
	"bytes"
	"errors"
	"io"
	"net/http"
)

// bodyError is a failure to read the caller's own data, which no other server or later try would mend.
type bodyError struct{ cause error }

func (e bodyError) Error() string { return "cannot read the data to send: " + e.cause.Error() }
func (e bodyError) Unwrap() error { return e.cause }

// bodyReader reads a request's body from its start, for one try.
type bodyReader struct {
	body   *io.SectionReader
	offset int64
}

func (r *bodyReader) Read(p []byte) (int, error) {
	n, err := r.body.ReadAt(p, r.offset)
	r.offset += int64(n)
	switch {
	case err == nil:
		return n, nil
	case !errors.Is(err, io.EOF):
		return n, bodyError{err}
	case r.offset < r.body.Size():
		return n, bodyError{io.ErrUnexpectedEOF}
	}
	return n, io.EOF
}

// wholeAnswers makes an answer that breaks off a failed try. Otherwise an insert that has been applied would be
// reported as an error, and its caller would send it again under a new key.
type wholeAnswers struct{ http.RoundTripper }

func (t wholeAnswers) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := t.RoundTripper.RoundTrip(req)
	if err != nil || resp.StatusCode != http.StatusOK {
		return resp, err
	}
	body, err := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	if err != nil {
		return nil, err
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, nil
}
