package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestProxyCountsAndLeavesRequestsAsSigned(t *testing.T) {
	type arrival struct{ host, uri, body string }
	arrivals := make(chan arrival, 1)
	store := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		arrivals <- arrival{r.Host, r.RequestURI, string(body)}
		_, _ = io.WriteString(w, "answer")
	}))
	defer store.Close()
	p, err := startProxy(store.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer p.close()

	for _, c := range []struct {
		method, uri, body string
		header            http.Header
		want              traffic
	}{
		{"PUT", "/b/a%3Db%20c", "12345", nil, traffic{writes: 1, writeBytes: 5}},
		{"POST", "/b/k?uploads", "", nil, traffic{writes: 1}},
		{"PUT", "/b/k?uploadId=u&partNumber=1", "3;chunk-signature=s\r\n123\r\n",
			http.Header{"X-Amz-Decoded-Content-Length": {"3"}}, traffic{writes: 1, writeBytes: 3}},
		{"POST", "/b/k?uploadId=u", "<Parts/>", nil, traffic{writes: 1, writeBytes: 8}},
		{"POST", "/b?delete", "<Delete/>", nil, traffic{deletes: 1}},
		{"DELETE", "/b/k", "", nil, traffic{deletes: 1}},
		{"GET", "/b/k", "", nil, traffic{reads: 1, readBytes: 6}},
		{"HEAD", "/b/k", "", nil, traffic{reads: 1}},
	} {
		before := p.traffic()
		if err := request(t.Context(), c.method, p.url+c.uri, c.header, []byte(c.body), nil); err != nil {
			t.Fatal(err)
		}
		if got, want := <-arrivals, (arrival{p.url[len("http://"):], c.uri, c.body}); got != want {
			t.Errorf("%s %s arrived as %+v, want %+v", c.method, c.uri, got, want)
		}
		if got := p.traffic().since(before); got != c.want {
			t.Errorf("%s %s counted as %+v, want %+v", c.method, c.uri, got, c.want)
		}
	}
}
