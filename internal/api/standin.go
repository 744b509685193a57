package api

import (
	"io"
	"net/http"

	"github.com/sinter-io/sinter/internal/telemetry"
)

const (
	// servedBy names the replica that read the rows of a scan.
	servedBy = "Sinter-Replica"
	// passedOn marks a scan that another replica has passed on, so that it is not passed on again.
	passedOn = "Sinter-Passed-On"
)

// passOn has another replica serve a scan, if this one has its turn in a rotating major merge and another will. It
// relays the answer, since a client may not be able to reach the others.
func (h *handler) passOn(w http.ResponseWriter, r *http.Request) bool {
	if r.Header.Get(passedOn) != "" {
		return false
	}
	for _, url := range h.replica.StandIns(r.PathValue("table")) {
		req, err := http.NewRequestWithContext(r.Context(), http.MethodGet, url+r.URL.RequestURI(), http.NoBody)
		if err != nil {
			continue
		}
		req.Header = r.Header.Clone()
		telemetry.Inject(r.Context(), req.Header)
		req.Header.Set(passedOn, h.replica.Name())
		if resp, err := h.peers.Do(req); err == nil && relay(w, resp) {
			return true
		}
	}
	return false
}

func relay(w http.ResponseWriter, resp *http.Response) bool {
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return false
	}
	for _, name := range []string{"Content-Type", servedBy} {
		w.Header().Set(name, resp.Header.Get(name))
	}
	if _, err := io.Copy(&stream{w: w}, resp.Body); err != nil {
		panic(http.ErrAbortHandler) // the rows are incomplete
	}
	return true
}
