package api_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/api"
)

// wire is a connection on which a test writes HTTP by hand.
type wire struct {
	net.Conn
	answers *bufio.Reader
}

func (s server) dial() wire {
	conn := must(new(net.Dialer).DialContext(s.t.Context(), "tcp", strings.TrimPrefix(s.URL, "http://")))
	s.t.Cleanup(func() { _ = conn.Close() })
	must(0, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	return wire{conn, bufio.NewReader(conn)}
}

// begin sends the headers of a request whose body has this length.
func (w wire) begin(route string, length int, headers ...string) wire {
	headers = append(headers, "Host: localhost", fmt.Sprint("Content-Length: ", length))
	must(fmt.Fprintf(w, "%s HTTP/1.1\r\n%s\r\n\r\n", route, strings.Join(headers, "\r\n")))
	return w
}

// answer returns the status and the body, and "close" if the connection ends with them.
func (w wire) answer() string {
	resp := must(http.ReadResponse(w.answers, nil))
	defer func() { _ = resp.Body.Close() }()
	return fmt.Sprintf("%d close=%v %s", resp.StatusCode, resp.Close, must(io.ReadAll(resp.Body)))
}

func (s server) hears(w wire, words ...string) {
	s.t.Helper()
	got := w.answer()
	for _, word := range words {
		if !strings.Contains(got, word) {
			s.t.Errorf("got %.300q, want %q", got, word)
		}
	}
}

func TestSlowClientsAreCutOff(t *testing.T) {
	const wait = 2 * time.Second
	var cfg api.Config
	cfg.Hurry(wait)
	cfg.Replica.MemtableWait = 2 * wait
	s := start(t, cfg)
	s.want(200, "", create, byID)

	noHeaders := s.dial()
	must(io.WriteString(noHeaders, "GET /v1/tab"))
	silent, silentJSON, refused := s.dial().begin(insert, 100, ndjson), s.dial().begin("PATCH /v1/tables/t", 100), s.dial().begin("POST /v2", 100)
	trickle := s.dial().begin(insert, 1<<20, ndjson)
	go func() {
		for tick := time.Tick(wait / 20); ; <-tick {
			if _, err := io.WriteString(trickle, "\n"); err != nil {
				return
			}
		}
	}()
	// A request that has arrived may take longer than any of these waits.
	s.want(200, `"rows":1`, insert, `{"id":1}`, ndjson)

	for _, w := range []wire{silent, silentJSON, trickle} {
		s.hears(w, "408 close=true", "the body stopped arriving")
	}
	s.hears(refused, "404 close=true")
	if _, err := io.ReadAll(noHeaders); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("a connection without headers stayed open")
	}
	s.wantRows("{\"id\":1}\n")
}

func TestScanThatIsNotReadIsCutOff(t *testing.T) {
	var cfg api.Config
	cfg.HurryReaders(4500 * time.Millisecond)
	s := start(t, cfg)
	s.want(200, "", create, `{"unordered":true}`)
	s.want(200, "", insert, strings.Repeat(`{"text":"`+strings.Repeat("x", 1<<10)+"\"}\n", 24<<10), ndjson)
	s.dial().begin(scan, 0)
	eventually(t, func() error {
		if _, metrics := s.want(200, "", "GET /metrics", ""); !strings.Contains(metrics, `status_code="499"`) {
			return errors.New("the scan goes on")
		}
		return nil
	})
}

func TestConnectionsBeyondTheLimitWait(t *testing.T) {
	var cfg api.Config
	cfg.LimitConnections(6)
	s := start(t, cfg)
	first := s.dial().begin("GET /healthz", 0)
	s.hears(first, "200 close=false")
	for range 5 {
		s.hears(s.dial().begin("PUT /v1/tables/t", 100, "Expect: 100-continue"), "100 ")
	}
	waiting := s.dial().begin("GET /healthz", 0)
	must(0, waiting.SetReadDeadline(time.Now().Add(200*time.Millisecond)))
	if _, err := waiting.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("a seventh connection was served: %v", err)
	}
	must(0, waiting.SetReadDeadline(time.Now().Add(2*time.Minute)))
	s.hears(first.begin("GET /healthz", 0), "200 close=true")
	s.hears(waiting, "200 ")
}

func TestRequestsBeyondTheLimitGet429(t *testing.T) {
	s := start(t, api.Config{})
	s.want(200, "", create, byID)
	const update, asking = "POST /v1/tables/t/update", "Expect: 100-continue"
	var held []wire
	for range 64 {
		held = append(held, s.dial().begin(update, 2, asking))
		s.hears(held[len(held)-1], "100 ")
	}
	if header, _ := s.want(429, "serving 64 such requests", update, "{}"); header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	s.want(200, "", insert, `{"id":1}`, ndjson)
	for _, w := range held {
		_ = w.Close()
	}

	large := strings.Repeat(" ", 100<<10)
	answered := make(chan wire, 5)
	for range cap(answered) { // one more than there are slots, so that its refusal shows them all to be taken
		w := s.dial().begin(create, 1<<20)
		_, _ = io.WriteString(w, large)
		go func() {
			_, _ = w.answers.Peek(1)
			answered <- w
		}()
	}
	s.hears(<-answered, "429 ", "large JSON body")
	eventually(t, func() error {
		if s.status(create, large+byID) != 429 || s.status(update, "{}") != 400 {
			return errors.New("large bodies are not held back, or updates still are")
		}
		return nil
	})
	s.want(200, "", create, byID)
}

func TestScansBeyondTheMemoryGet429(t *testing.T) {
	var cfg api.Config
	cfg.Replica.Memory = 64 << 20
	s := start(t, cfg)
	s.want(200, "", create, `{"unordered":true}`)
	s.want(200, "", insert, strings.Repeat(`{"text":"`+strings.Repeat("x", 1<<10)+"\"}\n", 24<<10), ndjson)
	s.want(200, "", "PUT /v1/tables/small", byID)
	unread := s.dial().begin(scan, 0)
	must(unread.answers.Peek(1))
	s.want(200, "", "GET /v1/tables/small/rows", "")
	s.want(429, "no memory free for scans", scan, "")
	_ = unread.Close()
	s.want(200, "xxx", scan+"?limit=1", "")
}
