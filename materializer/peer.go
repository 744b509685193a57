package materializer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// PeerPath is where replicas serve their parts to each other. Below it, TABLE-ID/POSITION is the manifest of the part
// that was added at that position, and TABLE-ID/POSITION/FILE is an object, read by range.
const PeerPath = "/peer/v1/"

const (
	peerTimeout      = 3 * time.Second // to connect and begin an answer
	peerLeastRate    = 1 << 20         // bytes a second; the store is the better source below this
	maxManifestBytes = 64 << 20
	// shunFor is how long a peer that let a request time out is not asked. Each read would otherwise wait for it anew.
	shunFor = 10 * time.Second
)

// Peers reads parts from other replicas.
type Peers struct {
	roster *oplog.Roster
	token  string
	client *http.Client

	mu      sync.Mutex
	shunned map[parts.Replica]time.Time // until when
}

// NewPeers returns a reader for the replicas on a roster, which expect this token if it is not empty. With a nil
// transport it reaches them over plain TCP.
func NewPeers(roster *oplog.Roster, token string, transport http.RoundTripper) *Peers {
	if transport == nil {
		transport = &http.Transport{
			DialContext:         (&net.Dialer{Timeout: peerTimeout}).DialContext,
			MaxIdleConnsPerHost: 16,
			IdleConnTimeout:     30 * time.Second,
			DisableCompression:  true,
		}
	}
	return &Peers{roster: roster, token: token, client: &http.Client{Transport: transport}, shunned: map[parts.Replica]time.Time{}}
}

// Close closes the idle connections.
func (p *Peers) Close() { p.client.CloseIdleConnections() }

// worthAsking reports whether a read should try a peer. Once a peer's time is up, only one read finds out if it is back.
func (p *Peers) worthAsking(peer parts.Replica) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	until, shunned := p.shunned[peer]
	if !shunned {
		return true
	}
	if time.Now().Before(until) {
		return false
	}
	p.shunned[peer] = time.Now().Add(shunFor)
	return true
}

// note is told how a request to a peer ended. A failure that comes at once costs a read nothing.
func (p *Peers) note(peer parts.Replica, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded) {
		p.shunned[peer] = time.Now().Add(shunFor)
	} else {
		delete(p.shunned, peer)
	}
}

// remotePart is a part on a peer's disk.
type remotePart struct {
	peers *Peers
	peer  parts.Replica
	url   string // empty if the peer has left
}

func (p *Peers) part(peer parts.Replica, table parts.TableID, part *parts.Part) remotePart {
	base, ok := p.roster.URL(peer)
	if !ok {
		return remotePart{}
	}
	return remotePart{p, peer, fmt.Sprintf("%s%s%s/%d", base, PeerPath, table, part.Added)}
}

// get makes one try, since there is always something to fall back on. With a size it asks for a range.
func (r remotePart) get(ctx context.Context, path string, off int64, size int, read func(io.Reader) error) (err error) {
	if r.url == "" {
		return fault.NotFound.Errorf("the peer has left")
	}
	ctx, ended := traceFetch(ctx, r.url+path, size)
	defer func(read context.Context) {
		if ended(err); read.Err() == nil {
			r.peers.note(r.peer, err)
		}
	}(ctx)
	ctx, cancel := context.WithTimeout(ctx, 2*peerTimeout+time.Duration(size/peerLeastRate)*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.url+path, http.NoBody)
	if err != nil {
		return fault.Unavailable.Wrap(err)
	}
	want := http.StatusOK
	if size > 0 {
		want = http.StatusPartialContent
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", off, off+int64(size)-1))
	}
	if r.peers.token != "" {
		req.Header.Set("Authorization", "Bearer "+r.peers.token)
	}
	otel.GetTextMapPropagator().Inject(ctx, propagation.HeaderCarrier(req.Header))
	late := time.AfterFunc(peerTimeout, cancel) // the transport also carries orders, which take long
	resp, err := r.peers.client.Do(req)
	if !late.Stop() && err != nil {
		err = fmt.Errorf("the peer did not answer within %v: %w", peerTimeout, os.ErrDeadlineExceeded)
	}
	if err != nil {
		return fault.Unavailable.Wrap(err)
	}
	defer func() { _ = resp.Body.Close() }()
	switch resp.StatusCode {
	case want:
		return fault.Unavailable.Wrap(read(resp.Body))
	case http.StatusNotFound:
		return fault.NotFound.Errorf("the peer no longer has the part")
	}
	return fault.Unavailable.Errorf("the peer answered %s", resp.Status)
}

func (r remotePart) manifest(ctx context.Context, check bool) (manifest parts.Manifest, err error) {
	err = r.get(ctx, "?check="+strconv.FormatBool(check), 0, 0, func(body io.Reader) error {
		return json.NewDecoder(io.LimitReader(body, maxManifestBytes)).Decode(&manifest)
	})
	return manifest, err
}

func (r remotePart) source(o parts.Object) object.Source {
	return object.Source{
		Name: r.url + "/" + o.Key, Size: o.Bytes, Remote: true,
		ReadAt: func(ctx context.Context, p []byte, off int64) error {
			if len(p) == 0 {
				return nil
			}
			return r.get(ctx, "/"+o.Key, off, len(p), func(body io.Reader) error {
				_, err := io.ReadFull(body, p)
				return err
			})
		},
	}
}

// PeerHandler serves [PeerPath]. The caller checks the token. find returns nil for a table that is not open.
func PeerHandler(find func(parts.TableID) *Materializer) http.Handler {
	serve := func(w http.ResponseWriter, r *http.Request) {
		added, _ := strconv.ParseUint(r.PathValue("added"), 10, 64) // no part has the position of a bad number
		m := find(parts.TableID(r.PathValue("table")))
		if m == nil || !m.serve(w, r, parts.Position(added), r.PathValue("file")) {
			http.NotFound(w, r)
		}
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+PeerPath+"{table}/{added}", serve)
	mux.HandleFunc("GET "+PeerPath+"{table}/{added}/{file}", serve)
	return mux
}

// serve answers with a part's manifest or one of its files, and reports whether there was such a thing.
func (m *Materializer) serve(w http.ResponseWriter, r *http.Request, added parts.Position, file string) bool {
	l := m.touch(added)
	if l == nil {
		return false
	}
	if file == "" {
		if r.URL.Query().Get("check") == "true" && !m.sound(r.Context(), l) {
			return false
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(l.Manifest) // it fails only if the peer has gone
		return true
	}
	if !slices.ContainsFunc(l.Objects, func(o parts.Object) bool { return o.Key == file && !l.Carries(o) }) {
		return false
	}
	f, err := os.Open(filepath.Join(l.dir, file))
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	w.Header().Set("Content-Type", "application/vnd.apache.parquet")
	http.ServeContent(w, r, "", time.Time{}, f)
	return true
}

// sound checks a part's files for a peer that is about to merge them, and drops the part if they are damaged.
func (m *Materializer) sound(ctx context.Context, l *local) bool {
	err := check(ctx, l.dir, l.Manifest)
	m.discard(l, damage(err))
	return err == nil
}

// touch finds a part for a peer, even one that is leaving, and keeps it a little longer.
func (m *Materializer) touch(added parts.Position) (found *local) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i := slices.IndexFunc(m.leaving, func(l *local) bool { return l.Added == added }); i >= 0 {
		found = m.leaving[i]
	}
	for _, l := range m.held {
		if l.Added == added {
			found = l
		}
	}
	if found != nil {
		found.peerRead = time.Now()
	}
	return found
}
