package api

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/parts"
)

const (
	concurrentInserts = 1024
	concurrentScans   = 64
	concurrentChecks  = 4

	defaultLogEntries, maxLogEntries = 100, 50_000

	readyTimeout = 3 * time.Second
)

func (h *handler) routes() []route {
	const table = "/v1/tables/{table}"
	r := h.replica
	return []route{
		{method: "GET", path: "/healthz", open: true, serve: raw(plainOK)},
		{method: "GET", path: "/readyz", open: true, serve: raw(h.ready)},
		{method: "GET", path: "/metrics", concurrent: concurrentScans, serve: raw(h.metrics)},
		{method: "GET", path: "/openapi.json", serve: raw(h.openAPI)},
		{method: "GET", path: "/v1/tables", serve: plain(r.Tables)},
		{method: "PUT", path: table, serve: withBody(r.Create)},
		{method: "GET", path: table, serve: onTable(r.Describe)},
		{method: "DELETE", path: table, query: []string{"id"}, serve: answer(h.drop)},
		{method: "PATCH", path: table, serve: change(r.Alter)},
		{method: "POST", path: table + "/rows", query: inputOptions(), concurrent: concurrentInserts, serve: takingRows(h.insert)},
		{method: "POST", path: table + "/delete-keys", query: inputOptions(), concurrent: concurrentInserts, serve: takingRows(h.deleteKeys)},
		{method: "POST", path: table + "/delete", serve: change(r.DeleteWhere)},
		{method: "POST", path: table + "/update", concurrent: concurrentScans, serve: change(r.Update)},
		{method: "POST", path: table + "/truncate", serve: change(r.Truncate)},
		{method: "GET", path: table + "/rows", query: []string{"where", "columns", "limit", "at", "format"}, concurrent: concurrentScans, serve: raw(h.scan)},
		{method: "GET", path: table + "/parts", query: []string{"all"}, serve: answer(h.parts)},
		{method: "GET", path: table + "/files", query: []string{"raw"}, serve: answer(h.files)},
		{method: "GET", path: table + "/stats", serve: onTable(r.Stats)},
		{method: "GET", path: table + "/plan", serve: onTable(r.Plan)},
		{method: "GET", path: table + "/log", query: []string{"limit"}, serve: answer(h.log)},
		{method: "POST", path: table + "/attach", concurrent: concurrentChecks, serve: withBody(r.Attach)},
		{method: "POST", path: table + "/detach", serve: change(r.Detach)},
		{method: "POST", path: table + "/settle", serve: onTable(r.Settle)},
		{method: "POST", path: table + "/merge", serve: withBody(r.Merge)},
		{method: "POST", path: table + "/discard", concurrent: concurrentChecks, serve: change(r.Discard)},
		{method: "POST", path: table + "/gc", concurrent: concurrentChecks, serve: withBody(r.GC)},
		{method: "POST", path: table + "/verify", concurrent: concurrentChecks, serve: answer(h.verify)},
		{method: "POST", path: "/v1/freeze", query: []string{"table", "replica", "partition"}, serve: answer(h.freeze)},
		{method: "GET", path: "/v1/replicas", serve: plain(r.Replicas)},
		{method: "POST", path: "/v1/replicas/{replica}/drain", serve: answer(h.drain)},
	}
}

func plain[T any](f func(context.Context) (T, error)) endpoint {
	return answer(func(r *http.Request) (T, error) { return f(r.Context()) })
}

func onTable[T any](f func(context.Context, string) (T, error)) endpoint {
	return answer(func(r *http.Request) (T, error) { return f(r.Context(), r.PathValue("table")) })
}

func withBody[B, T any](f func(context.Context, string, B) (T, error)) endpoint {
	return taking[B](answer(func(r *http.Request) (result T, err error) {
		body, err := readJSON[B](r)
		if err != nil {
			return result, err
		}
		return f(r.Context(), r.PathValue("table"), body)
	}))
}

// change makes a route of a write that honours Idempotency-Key.
func change[B, T any](f func(context.Context, replica.Write, B) (T, error)) endpoint {
	return keyed(taking[B](answer(func(r *http.Request) (result T, err error) {
		body, err := readJSON[B](r)
		if err != nil {
			return result, err
		}
		return f(r.Context(), replica.Write{Table: r.PathValue("table"), Key: r.Header.Get("Idempotency-Key")}, body)
	})))
}

func (h *handler) drop(r *http.Request) (report.Named, error) {
	name := r.PathValue("table")
	return report.Named{Name: name}, h.replica.Drop(r.Context(), name, parts.TableID(r.URL.Query().Get("id")))
}

func (h *handler) verify(r *http.Request) (report.Verified, error) {
	if h.access.readOnly(r) {
		return h.replica.VerifyReadOnly(r.Context(), r.PathValue("table"))
	}
	return h.replica.Verify(r.Context(), r.PathValue("table"))
}

func (h *handler) drain(r *http.Request) (report.Named, error) {
	name := r.PathValue("replica")
	return report.Named{Name: name}, h.replica.Drain(r.Context(), name)
}

func (h *handler) parts(r *http.Request) ([]report.Part, error) {
	all, err := switchParameter(r, "all")
	if err != nil {
		return nil, err
	}
	return h.replica.Parts(r.Context(), r.PathValue("table"), all)
}

func (h *handler) files(r *http.Request) ([]string, error) {
	raw, err := switchParameter(r, "raw")
	if err != nil {
		return nil, err
	}
	return h.replica.Files(r.Context(), r.PathValue("table"), raw)
}

func (h *handler) log(r *http.Request) ([]report.Entry, error) {
	limit, err := countParameter(r, "limit", defaultLogEntries)
	if err != nil {
		return nil, err
	}
	return h.replica.Log(r.Context(), r.PathValue("table"), int(min(limit, maxLogEntries)))
}

func (h *handler) freeze(r *http.Request) (report.Frozen, error) {
	query := r.URL.Query()
	return h.replica.Freeze(r.Context(), query.Get("table"), query.Get("replica"), query.Get("partition"))
}

func plainOK(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, "ok\n") // it fails only if the client has gone
	return nil
}

func (h *handler) ready(w http.ResponseWriter, r *http.Request) error {
	ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
	defer cancel()
	if err := h.replica.Ready(ctx); err != nil {
		return err
	}
	return plainOK(w, r)
}
