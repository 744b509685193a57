package api

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/sinter-io/sinter/internal/report"
)

// access decides who may call the routes other than the health checks.
type access struct {
	token, readToken string
	localOnly        bool // the listener is on loopback
	advertised       string
}

var errReadOnly = statusError{http.StatusForbidden,
	errors.New("the token is read-only, so nothing was changed; this needs the server's --token")}

// reading has all that the read-only token may call, by pattern. Whatever is not here is refused to it, so a new route
// is too. That includes the peers' routes, where even a GET can keep or drop a local part.
var reading = map[string]func(*http.Request) error{
	"GET /metrics":                 always,
	"GET /openapi.json":            always,
	"GET /v1/replicas":             always,
	"GET /v1/tables":               always,
	"GET /v1/tables/{table}":       always,
	"GET /v1/tables/{table}/rows":  always,
	"GET /v1/tables/{table}/parts": always,
	"GET /v1/tables/{table}/files": always,
	"GET /v1/tables/{table}/stats": always,
	"GET /v1/tables/{table}/plan":  always,
	"GET /v1/tables/{table}/log":   always,
	icebergPath:                    always, // the catalog refuses changes to everyone

	"POST /v1/tables/{table}/verify": always,
	"POST /v1/tables/{table}/gc":     ifBody(func(req report.GCRequest) bool { return req.DryRun }),
	"POST /v1/tables/{table}/merge":  ifBody(func(req report.MergeRequest) bool { return req.DryRun }),
}

func always(*http.Request) error { return nil }

// ifBody lets a request through if its body only reads. The route then gets the value that was judged, written anew,
// so that no spelling can mean one thing here and another there.
func ifBody[B any](reads func(B) bool) func(*http.Request) error {
	return func(r *http.Request) error {
		body, err := readJSON[B](r)
		if err != nil {
			return err
		} else if !reads(body) {
			return errReadOnly
		}
		judged, err := json.Marshal(body)
		r.Body = io.NopCloser(bytes.NewReader(judged))
		return err
	}
}

// readOnly reports whether a request that the guard has let through may only read.
func (a access) readOnly(r *http.Request) bool { return a.readToken != "" && !bears(r, a.token) }

// permit refuses a request with the read-only token, unless it only reads. The request has been routed.
func (a access) permit(r *http.Request) error {
	if !a.readOnly(r) {
		return nil
	} else if reads := reading[r.Pattern]; reads != nil {
		return reads(r)
	}
	return errReadOnly
}

// guard lets through only those who have one of the tokens; or, if there are none, all but foreign web pages.
func (a access) guard(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case bears(r, a.token) || bears(r, a.readToken):
			next.ServeHTTP(w, r)
		case a.token != "":
			w.Header().Set("WWW-Authenticate", "Bearer")
			refuse(w, r, http.StatusUnauthorized, "the token is missing or wrong; give the server's with --token, or as Authorization: Bearer")
		case origins.Check(r) != nil || embedded(r):
			refuse(w, r, http.StatusForbidden, "a web page from another origin may not use this server")
		// A page can point its own domain at this server, and is then of the same origin.
		case a.localOnly && !a.knownHost(r.Host):
			refuse(w, r, http.StatusForbidden, "without a token this server answers only to localhost, its IP address and its "+
				"--advertise name; give it a --token or --allow-anonymous to use it under another name")
		case r.Header.Get("Origin") != "" && !a.knownHost(r.Host):
			refuse(w, r, http.StatusForbidden, "without a token a web page may change this server only under localhost, its IP "+
				"address or its --advertise name; give it a --token to use it under another name")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// embedded reports whether a foreign page is loading a URL as a script, image or frame. It could not read the answer,
// but could run scans and see whether they fail.
func embedded(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document"
}

// bears reports whether a request has a token, which must not be empty.
func bears(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer") && token != ""
}

func (a access) knownHost(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if _, err := netip.ParseAddr(host); err == nil || host == "localhost" {
		return true
	}
	advertised, err := url.Parse(a.advertised)
	return err == nil && strings.EqualFold(advertised.Hostname(), host)
}
