package api

import "net/http"

// withConsole serves the console's files beside the API. They hold no data, and are outside the guard because a
// browser cannot send a token for them.
func withConsole(console, api http.Handler) http.Handler {
	if console == nil {
		return api
	}
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", console)
	mux.Handle("GET /console/", console)
	mux.Handle("/", api)
	return mux
}
