package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// access decides who may call the routes other than the health checks.
type access struct {
	token      string
	localOnly  bool // the listener is on loopback
	advertised string
}

func (a access) guard(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case a.token != "" && !a.hasToken(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			refuse(w, r, http.StatusUnauthorized, "the token is missing or wrong; give the server's with --token, or as Authorization: Bearer")
		case a.token == "" && origins.Check(r) != nil:
			refuse(w, r, http.StatusForbidden, "a web page from another origin may not use this server")
		case a.token == "" && a.localOnly && !a.knownHost(r.Host):
			// A page can point its own domain at loopback, and is then of the same origin.
			refuse(w, r, http.StatusForbidden, "without a token this server answers only to localhost, its IP address and its "+
				"--advertise name; give it a --token or --allow-anonymous to use it under another name")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (a access) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(a.token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

func (a access) knownHost(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if _, err := netip.ParseAddr(host); err == nil || host == "localhost" {
		return true
	}
	advertised, err := url.Parse(a.advertised)
	return err == nil && strings.EqualFold(advertised.Hostname(), host)
}
