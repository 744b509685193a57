package api

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
)

const (
	icebergPath      = "/iceberg/"
	icebergNamespace = "sinter"
)

var errNoNamespace = fault.NotFound.Errorf("there is no such namespace; every table is in %q", icebergNamespace)

// icebergCatalog serves the reading half of Iceberg's REST catalog. Its clients send parameters that do not matter
// here, such as page sizes, so unknown ones are not refused.
func (h *handler) icebergCatalog() http.Handler {
	const namespace, table = "/namespaces/{namespace}", "/namespaces/{namespace}/tables/{table}"
	routes := []struct {
		path  string
		head  bool
		serve func(*http.Request) (any, error)
	}{
		{"/namespaces", false, listNamespaces},
		{namespace, true, func(*http.Request) (any, error) {
			return map[string]any{"namespace": []string{icebergNamespace}, "properties": struct{}{}}, nil
		}},
		{namespace + "/tables", false, h.listIcebergTables},
		{table, true, h.loadIcebergTable},
	}
	mux := http.NewServeMux()
	var endpoints []string
	for _, rt := range routes {
		mux.Handle("GET "+icebergPath+"v1"+rt.path, icebergRoute(rt.serve))
		if endpoints = append(endpoints, "GET /v1/{prefix}"+rt.path); rt.head {
			endpoints = append(endpoints, "HEAD /v1/{prefix}"+rt.path)
		}
	}
	mux.Handle("GET "+icebergPath+"v1/config", icebergRoute(func(*http.Request) (any, error) {
		return map[string]any{"defaults": struct{}{}, "overrides": struct{}{}, "endpoints": endpoints}, nil
	}))
	// Clients report on their scans unasked, and log an error if that fails.
	mux.HandleFunc("POST "+icebergPath+"v1"+table+"/metrics", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			writeIcebergError(w, http.StatusNotFound, "NotFoundException", "the catalog has no such route; its URI is the server's followed by /iceberg")
			return
		}
		writeIcebergError(w, http.StatusForbidden, "ForbiddenException", "this catalog is read-only; change tables with the sinter command or the API below /v1")
	})
	return mux
}

func icebergRoute(serve func(*http.Request) (any, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var result any
		err := errNoNamespace
		if namespace := r.PathValue("namespace"); namespace == "" || namespace == icebergNamespace {
			result, err = serve(r)
		}
		switch status := statusOf(err); {
		case err == nil && r.Method == http.MethodHead:
			w.WriteHeader(http.StatusNoContent)
		case err == nil:
			writeIceberg(w, http.StatusOK, result)
		case r.PathValue("table") != "" && (status == http.StatusNotFound || status == http.StatusBadRequest):
			// Engines probe for names that no table can have, and go on only if they are told that it is missing.
			writeIcebergError(w, http.StatusNotFound, "NoSuchTableException", err.Error())
		case errors.Is(err, errNoNamespace):
			writeIcebergError(w, status, "NoSuchNamespaceException", err.Error())
		default:
			writeIcebergError(w, status, "ServiceFailureException", err.Error())
		}
	})
}

func listNamespaces(r *http.Request) (any, error) {
	namespaces := [][]string{}
	switch r.URL.Query().Get("parent") {
	case "":
		namespaces = append(namespaces, []string{icebergNamespace})
	case icebergNamespace:
	default:
		return nil, errNoNamespace
	}
	return map[string]any{"namespaces": namespaces}, nil
}

func (h *handler) listIcebergTables(r *http.Request) (any, error) {
	names, err := h.replica.IcebergTables(r.Context())
	identifiers := make([]map[string]any, len(names))
	for i, name := range names {
		identifiers[i] = map[string]any{"namespace": []string{icebergNamespace}, "name": name}
	}
	return map[string]any{"identifiers": identifiers}, err
}

func (h *handler) loadIcebergTable(r *http.Request) (any, error) {
	url, file, err := h.replica.IcebergMetadata(r.Context(), r.PathValue("table"))
	return map[string]any{"metadata-location": url, "metadata": json.RawMessage(file), "config": struct{}{}}, err
}

func writeIceberg(w http.ResponseWriter, status int, document any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(document) // it fails only if the client has gone
}

func writeIcebergError(w http.ResponseWriter, status int, kind, message string) {
	if status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	writeIceberg(w, status, map[string]any{"error": map[string]any{"message": message, "type": kind, "code": status}})
}

// refuse turns a request away, in the kind of document that the route's clients read.
func refuse(w http.ResponseWriter, r *http.Request, status int, detail string) {
	switch {
	case !strings.HasPrefix(r.URL.Path, icebergPath):
		writeProblem(w, status, detail)
	case status == http.StatusUnauthorized:
		writeIcebergError(w, status, "NotAuthorizedException", detail)
	case status == http.StatusTooManyRequests: // the catalog's specification has 503 for this
		writeIcebergError(w, http.StatusServiceUnavailable, "SlowDownException", detail)
	default:
		writeIcebergError(w, status, "ForbiddenException", detail)
	}
}
