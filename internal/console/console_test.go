package console

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func get(path, etag string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	r.Header.Set("If-None-Match", etag)
	Handler().ServeHTTP(w, r)
	return w
}

func TestEveryFileIsServedAndSelfContained(t *testing.T) {
	files, err := static.ReadDir("static")
	if err != nil {
		t.Fatal(err)
	}
	links := regexp.MustCompile(`"(?:console|\.)/([\w.]+)"`)
	banned := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|(?:src|href)="(?:\w+:)?//|url\(`)
	for _, file := range files {
		path := strings.TrimSuffix("/console/"+file.Name(), "console/index.html")
		w := get(path, "")
		if w.Code != http.StatusOK || w.Header().Get("Content-Type") == "" || w.Header().Get("Content-Security-Policy") != policy {
			t.Errorf("%s: status %d with %v", path, w.Code, w.Header())
		}
		if code := get(path, w.Header().Get("ETag")).Code; code != http.StatusNotModified {
			t.Errorf("%s: status %d for a browser that has it", path, code)
		}
		if found := banned.FindString(w.Body.String()); found != "" {
			t.Errorf("%s has %s", path, found)
		}
		for _, link := range links.FindAllStringSubmatch(w.Body.String(), -1) {
			if get("/console/"+link[1], "").Code != http.StatusOK {
				t.Errorf("%s refers to %s, which is not served", path, link[1])
			}
		}
	}
}

func TestOtherPathsAreNotFound(t *testing.T) {
	for _, path := range []string{"/console/", "/console/missing.js", "/console/index.html", "/console/../console.go", "/main.js"} {
		if code := get(path, "").Code; code != http.StatusNotFound {
			t.Errorf("%s: status %d", path, code)
		}
	}
}
