package api

import (
	"cmp"
	"io"
	"net/http"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/sinter-io/sinter/internal/telemetry"
)

// statusClientGone is what proxies log for a request that its client gave up. It is never sent.
const statusClientGone = 499

func (h *handler) metrics(w http.ResponseWriter, r *http.Request) error {
	h.replica.Metrics().Handler.ServeHTTP(w, r)
	return nil
}

// measured counts every request, those that are refused included.
func (h *handler) measured(mux http.Handler) http.Handler {
	metrics := h.replica.Metrics()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		began, reply := time.Now(), &reply{ResponseWriter: w}
		r = r.WithContext(metrics.Context(r.Context()))
		// The muxes note the pattern in the request as they route it.
		defer func() { metrics.HTTPRequest(r.Context(), time.Since(began), describeRequest(r, reply.outcome(r))...) }()
		mux.ServeHTTP(reply, r)
		reply.finished = true
	})
}

// traced serves a request in a span if its caller has a trace, or else if it may begin one.
func traced(begins bool, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := otel.GetTextMapPropagator().Extract(r.Context(), propagation.HeaderCarrier(r.Header))
		if !begins && !trace.SpanContextFromContext(ctx).IsValid() {
			next.ServeHTTP(w, r)
			return
		}
		ctx, span := telemetry.Serve(ctx, methodOf(r)+" "+routeOf(r))
		r, reply := r.WithContext(ctx), &reply{ResponseWriter: w}
		if table := r.PathValue("table"); table != "" && len(table) <= maxTableInSpan {
			span.SetAttributes(telemetry.Table(table))
		}
		defer func() {
			status := reply.outcome(r)
			span.SetName(methodOf(r) + " " + routeOf(r)) // a mux further in may have found a closer route
			span.SetAttributes(describeRequest(r, status)...)
			if status >= http.StatusInternalServerError {
				span.SetStatus(codes.Error, http.StatusText(status))
			}
			span.End()
		}()
		next.ServeHTTP(reply, r)
		reply.finished = true
	})
}

// maxTableInSpan keeps a long path, which names no table, out of traces.
const maxTableInSpan = 256

// describeRequest gives only values from fixed sets, whatever the client sent.
func describeRequest(r *http.Request, status int) []attribute.KeyValue {
	return []attribute.KeyValue{
		attribute.String("http.request.method", methodOf(r)), attribute.String("http.route", routeOf(r)),
		attribute.Int("http.response.status_code", status),
	}
}

func methodOf(r *http.Request) string {
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions:
		return r.Method
	}
	return "_OTHER"
}

// routeOf is the path of the pattern that matched, and "/" for a request that reached no route.
func routeOf(r *http.Request) string {
	// For a CONNECT that it redirects, the mux gives the client's path as the pattern.
	if _, path, ok := strings.Cut(r.Pattern, "/"); ok && r.Method != http.MethodConnect {
		return "/" + path
	}
	return "/"
}

// reply is a response that remembers its status.
type reply struct {
	http.ResponseWriter
	status   int
	finished bool // the handler did not break the connection
}

func (w *reply) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

// ReadFrom lets the kernel send a file to a peer.
func (w *reply) ReadFrom(r io.Reader) (int64, error) { return io.Copy(w.ResponseWriter, r) }

// Unwrap is for [http.ResponseController].
func (w *reply) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// outcome is the status, unless that would hide a scan that broke off or blame the replica for a client that left.
func (w *reply) outcome(r *http.Request) int {
	status := cmp.Or(w.status, http.StatusOK)
	if !w.finished {
		status = http.StatusInternalServerError
	}
	if status >= http.StatusInternalServerError && r.Context().Err() != nil {
		return statusClientGone
	}
	return status
}
