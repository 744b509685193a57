package api

import (
	"cmp"
	"encoding/json"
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

// concurrentCalls is the limit of each route that names no other.
const concurrentCalls = 256

type handler struct {
	replica     *replica.Replica
	access      access
	peers       *http.Client
	spooler     *spooler
	largeBodies chan struct{}
	logger      *slog.Logger
}

// route is one operation of the API.
type route struct {
	method, path string
	query        []string // the parameters that it takes; any other is refused, so that a typo cannot go unnoticed
	concurrent   int      // how many may run at once, or 0 for concurrentCalls
	open         bool     // a health check: it needs no token, and ignores its query
	serve        endpoint
}

func (h *handler) mux() http.Handler {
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
	guarded.Handle(icebergPath, h.mount(h.icebergCatalog(), concurrentCalls))
	guarded.Handle(replica.PeerPath, traced(false, h.mount(h.replica.PeerHandler(), concurrentInserts)))
	guarded.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		writeProblem(w, http.StatusNotFound, "there is no such route; the API is below /v1")
	})

	mux := http.NewServeMux()
	for _, rt := range h.routes() {
		if rt.open {
			mux.Handle(rt.method+" "+rt.path, h.adapt(rt))
		}
	}
	mux.Handle("/", h.access.guard(guarded))
	return h.measured(mux)
}

// limit is how many requests a route serves at once. A health check is never turned away.
func (rt route) limit() int {
	if rt.open {
		return maxConnections
	}
	return cmp.Or(rt.concurrent, concurrentCalls)
}

// take returns an error at once if there is no slot free.
func take(slots chan struct{}, what string) (release func(), err error) {
	select {
	case slots <- struct{}{}:
		return func() { <-slots }, nil
	default:
		return nil, fault.Busy.Errorf("the replica is serving %d %s, which is its limit; try again", cap(slots), what)
	}
}

// mount serves routes that have a mux of their own.
func (h *handler) mount(routes http.Handler, concurrent int) http.Handler {
	slots := make(chan struct{}, concurrent)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		release, err := take(slots, "such requests")
		if err == nil {
			defer release()
			err = h.access.permit(r)
		}
		if err != nil {
			refuse(w, r, statusOf(err), err.Error())
			return
		}
		routes.ServeHTTP(w, r)
	})
}

func (h *handler) adapt(rt route) http.Handler {
	slots := make(chan struct{}, rt.limit())
	serve := func(w http.ResponseWriter, r *http.Request) error {
		if rt.open {
			return rt.serve.run(w, r)
		}
		release, err := take(slots, "such requests")
		if err != nil {
			return err
		}
		defer release()
		if rt.serve.request != nil {
			body := &jsonBody{ReadCloser: r.Body, large: h.largeBodies}
			defer body.done()
			r.Body = body
		}
		if err := h.access.permit(r); err != nil {
			return err
		}
		if err := checkQuery(r.URL.RawQuery, rt.query); err != nil {
			return err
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
