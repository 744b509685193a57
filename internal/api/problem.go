package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/sinter-io/sinter/internal/credential"
	"github.com/sinter-io/sinter/internal/fault"
)

// problem is an RFC 9457 document.
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
}

// statusError is a failure that only HTTP has a name for.
type statusError struct {
	status int
	error
}

var statusOfClass = map[fault.Class]int{
	fault.Invalid:     http.StatusBadRequest,
	fault.NotFound:    http.StatusNotFound,
	fault.Conflict:    http.StatusConflict,
	fault.OverLimit:   http.StatusRequestEntityTooLarge,
	fault.Busy:        http.StatusTooManyRequests,
	fault.Unavailable: http.StatusServiceUnavailable,
	fault.Unknown:     http.StatusServiceUnavailable,
}

func statusOf(err error) int {
	var own statusError
	var class fault.Class
	switch {
	case errors.As(err, &own):
		return own.status
	case errors.As(err, &class) && statusOfClass[class] != 0:
		return statusOfClass[class]
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

func writeProblem(w http.ResponseWriter, status int, detail string) {
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	// It fails only if the client has gone.
	_ = json.NewEncoder(w).Encode(problem{Type: "about:blank", Title: http.StatusText(status), Status: status, Detail: credential.Redact(detail)})
}
