package api

import (
	"net/http"
	"reflect"

	"github.com/sinter-io/sinter/internal/report"
)

// endpoint serves a route, and knows its documents for /openapi.json.
type endpoint struct {
	run               serveFunc
	request, response reflect.Type // nil for a body that is missing, or not JSON
	idempotent        bool         // it honours Idempotency-Key
}

type serveFunc = func(http.ResponseWriter, *http.Request) error

// raw makes a route of a function that writes its own response.
func raw(f serveFunc) endpoint { return endpoint{run: f} }

// takingRows makes a route of a write whose body is rows.
func takingRows(f serveFunc) endpoint {
	return endpoint{run: f, response: reflect.TypeFor[report.Inserted](), idempotent: true}
}

// taking notes that an endpoint reads a JSON body.
func taking[B any](e endpoint) endpoint {
	e.request = reflect.TypeFor[B]()
	return e
}

// keyed notes that an endpoint honours Idempotency-Key.
func keyed(e endpoint) endpoint {
	e.idempotent = true
	return e
}
