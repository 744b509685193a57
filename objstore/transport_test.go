package objstore

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// slowSource takes an hour over each read.
type slowSource struct{ io.Reader }

func (s slowSource) Read(p []byte) (int, error) {
	time.Sleep(time.Hour)
	return s.Reader.Read(p)
}

func TestOnlyAnIdleConnectionStalls(t *testing.T) {
	for pause, want := range map[time.Duration]error{59 * time.Second: nil, 61 * time.Second: errStalled} {
		synctest.Test(t, func(t *testing.T) {
			link := &transport{stall: time.Minute, next: roundTripFunc(func(r *http.Request) (*http.Response, error) {
				for {
					time.Sleep(pause)
					if _, err := r.Body.Read(make([]byte, 1)); errors.Is(err, io.EOF) {
						return &http.Response{Body: http.NoBody}, nil
					} else if err != nil {
						return nil, err
					}
				}
			})}
			request, err := http.NewRequest(http.MethodPut, "http://127.0.0.1/", slowSource{strings.NewReader("slow but steady")})
			must(t, err)
			response, err := link.RoundTrip(request)
			if !errors.Is(err, want) {
				t.Fatalf("with pauses of %v: got %v, want %v", pause, err, want)
			}
			if err == nil {
				must(t, response.Body.Close())
			}
		})
	}
}
