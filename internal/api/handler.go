package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/telemetry"
)

const maxJSONBody = 4 << 20

type handler struct {
	replica *replica.Replica
	spooler *spooler
	logger  *slog.Logger
}

// route is one operation of the API.
type route struct {
	method, path string
	query        []string // the parameters that it takes; any other is refused, so that a typo cannot go unnoticed
	concurrent   int      // how many may run at once, or 0 for any number
	open         bool     // a health check: it needs no token, and ignores its query
	serve        endpoint
}

func newHandler(r *replica.Replica, a access, maxInsertSize int64, logger *slog.Logger) http.Handler {
	h := &handler{replica: r, spooler: newSpooler(r.TempDir(), maxInsertSize), logger: logger}
	guarded := http.NewServeMux()
	methods := map[string][]string{}
	for _, rt := range h.routes() {
		guarded.Handle(rt.method+" "+rt.path, h.adapt(rt))
		methods[rt.path] = append(methods[rt.path], rt.method)
	}
	for path, allowed := range methods {
		guarded.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			writeProblem(w, http.StatusMethodNotAllowed, "this route takes "+strings.Join(allowed, " or "))
		})
	}
	guarded.Handle(icebergPath, h.icebergCatalog())
	guarded.Handle(replica.PeerPath, traced(false, r.PeerHandler()))
	guarded.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		writeProblem(w, http.StatusNotFound, "there is no such route; the API is below /v1")
	})

	mux := http.NewServeMux()
	for _, rt := range h.routes() {
		if rt.open {
			mux.Handle(rt.method+" "+rt.path, h.adapt(rt))
		}
	}
	mux.Handle("/", a.guard(guarded))
	return h.measured(mux)
}

func (h *handler) adapt(rt route) http.Handler {
	slots := make(chan struct{}, rt.concurrent)
	serve := func(w http.ResponseWriter, r *http.Request) error {
		if err := checkQuery(r.URL.RawQuery, rt.query); err != nil && !rt.open {
			return err
		}
		if rt.concurrent > 0 {
			select {
			case slots <- struct{}{}:
				defer func() { <-slots }()
			default:
				return fault.Busy.Errorf("the replica is serving %d such requests, which is its limit; try again", rt.concurrent)
			}
		}
		return rt.serve.run(w, r)
	}
	// Probes, scrapes and the console poll, so of the reads only a scan begins a trace.
	id := rt.summary().id
	return traced(rt.method != http.MethodGet || id == "scan", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		r = r.WithContext(telemetry.WithCause(r.Context(), id))
		if err := serve(w, r); err != nil {
			status := statusOf(err)
			if status >= http.StatusInternalServerError && r.Context().Err() == nil {
				h.logger.WarnContext(r.Context(), "a request failed", "route", r.Pattern, "table", r.PathValue("table"), "error", err)
			}
			writeProblem(w, status, err.Error())
		}
	}))
}

func checkQuery(raw string, known []string) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return fault.Invalid.Errorf("the query string cannot be read: %w", err)
	}
	for name, values := range query {
		if !slices.Contains(known, name) {
			return fault.Invalid.Errorf("%.40q is not a parameter of this route, which takes %q", name, known)
		}
		if len(values) > 1 && !slices.ContainsFunc(rowformat.OptionList, func(o rowformat.OptionInfo) bool { return o.Name == name && o.Repeatable }) {
			return fault.Invalid.Errorf("the parameter %s is given more than once", name)
		}
	}
	return nil
}

// answer makes a route of a function whose result is sent as JSON.
func answer[T any](f func(*http.Request) (T, error)) endpoint {
	return endpoint{response: reflect.TypeFor[T](), run: func(w http.ResponseWriter, r *http.Request) error {
		result, err := f(r)
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(result) // it fails only if the client has gone
		return nil
	}}
}

// readJSON decodes a request's body. An empty one gives the zero value.
func readJSON[T any](r *http.Request) (body T, err error) {
	data, err := io.ReadAll(io.LimitReader(r.Body, maxJSONBody+1))
	switch {
	case err != nil:
		return body, fault.Invalid.Errorf("the body did not arrive whole: %w", err)
	case len(data) > maxJSONBody:
		return body, fault.OverLimit.Errorf("the body is larger than the limit of %d bytes", maxJSONBody)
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

// countParameter reads a whole number from the query.
func countParameter(r *http.Request, name string, otherwise int64) (int64, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return otherwise, nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 {
		return 0, fault.Invalid.Errorf("%s must be a whole number of 0 or more, not %.40q", name, text)
	}
	return n, nil
}

// switchParameter reads a boolean from the query; its name alone means true.
func switchParameter(r *http.Request, name string) (bool, error) {
	query := r.URL.Query()
	if query.Get(name) == "" {
		return query.Has(name), nil
	}
	on, err := strconv.ParseBool(query.Get(name))
	if err != nil {
		return false, fault.Invalid.Errorf("%s must be true or false, not %.40q", name, query.Get(name))
	}
	return on, nil
}
