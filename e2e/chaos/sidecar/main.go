// Command sidecar relays the connections of a cluster, and has its replicas' disks mounted below /disks. It breaks
// either when it is asked to:
//
//	POST /links/NAME/open?listen=ADDRESS&to=ADDRESS
//	POST /links/NAME/hold, refuse or mend
//	POST /disks/NAME/fill, free or wipe
package main

import (
	"fmt"
	"log"
	"net/http"
	"path/filepath"
	"sync"
)

type sidecar struct {
	mu    sync.Mutex
	links map[string]*link
	disks map[string]*disk
}

func (s *sidecar) act(r *http.Request) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	kind, name, verb := r.PathValue("kind"), r.PathValue("name"), r.PathValue("verb")
	if kind == "links" && verb == "open" && s.links[name] == nil {
		s.links[name] = &link{listen: r.FormValue("listen"), to: r.FormValue("to")}
		verb = "mend"
	}
	var verbs map[string]func() error
	if l := s.links[name]; kind == "links" && l != nil {
		verbs = map[string]func() error{"hold": l.hold, "refuse": l.refuse, "mend": l.mend}
	} else if d := s.disks[name]; kind == "disks" && d != nil {
		verbs = map[string]func() error{"fill": d.fill, "free": d.free, "wipe": d.wipe}
	}
	if verbs[verb] == nil {
		return fmt.Errorf("cannot %s %s/%s", verb, kind, name)
	}
	return verbs[verb]()
}

func main() {
	s := &sidecar{links: map[string]*link{}, disks: map[string]*disk{}}
	dirs, _ := filepath.Glob("/disks/*") // it fails only for a bad pattern
	for _, dir := range dirs {
		s.disks[filepath.Base(dir)] = &disk{dir: dir}
	}
	http.HandleFunc("GET /readyz", func(http.ResponseWriter, *http.Request) {})
	http.HandleFunc("POST /{kind}/{name}/{verb}", func(w http.ResponseWriter, r *http.Request) {
		if err := s.act(r); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		}
	})
	log.Fatal(http.ListenAndServe(":7000", nil))
}
